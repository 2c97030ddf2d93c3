"""Each of pylops's operators that needs no further library and compiles nothing."""

import numpy as np
import pylops as p
import pytest
from numpy.testing import assert_allclose
from pylops import avo
from pylops import signalprocessing as s
from pylops import waveeqprocessing as w
from pylops.optimization.basic import lsqr

import matfree_cur as mc
from matfree_cur.operators import AffineFamily, SolutionFamily, as_operator

from ..support import gaussian

D, CUBE, AXIS = (4, 5), (3, 3, 4), np.arange(4.0)
REAL, COMPLEX = (
    p.MatrixMult(gaussian((4, 4))),
    p.MatrixMult(gaussian((4, 4), complex), dtype=complex),
)
PULSE, ANGLES, SLOPES = np.array([0.2, 1, -0.5]), np.array([0.0, 20]), np.array([-0.5, 0.5])
CENTRED, TIMES = np.array([-1.0, 0, 1]), np.array([0, 1.5])
WINDOW = p.Diagonal(gaussian((4,)))

OPERATORS = {
    "FunctionOperator": lambda: p.FunctionOperator(REAL.matvec, REAL.rmatvec, 4),
    "MemoizeOperator": lambda: p.MemoizeOperator(REAL),
    "Regression": lambda: p.Regression(AXIS, 2),
    "LinearRegression": lambda: p.LinearRegression(AXIS),
    "MatrixMult": lambda: p.MatrixMult(gaussian((3, 2)), otherdims=2),
    "Diagonal": lambda: p.Diagonal(gaussian((5,), complex), D, dtype=complex),
    "Zero": lambda: p.Zero(3, 4),
    "Identity": lambda: p.Identity(3, 4),
    "Restriction": lambda: p.Restriction(D, [3, 1]),
    "Flip": lambda: p.Flip(D),
    "Symmetrize": lambda: p.Symmetrize(D),
    "Spread": lambda: p.Spread((2, 2), (2, 3), table=np.arange(8.0).reshape(2, 2, 2) % 3),
    "Transpose": lambda: p.Transpose(D, (1, 0)),
    "Roll": lambda: p.Roll(D),
    "Pad": lambda: p.Pad(D, ((1, 0), (0, 2))),
    "Sum": lambda: p.Sum(D),
    "VStack": lambda: p.VStack([REAL, COMPLEX]),
    "HStack": lambda: p.HStack([REAL, COMPLEX]),
    "Block": lambda: p.Block([[REAL, COMPLEX], [COMPLEX, REAL]]),
    "BlockDiag": lambda: p.BlockDiag([REAL, COMPLEX]),
    "Kronecker": lambda: p.Kronecker(REAL, COMPLEX, dtype=complex),
    "Real": lambda: p.Real(4, dtype=float),
    "Conj": lambda: p.Conj(4, dtype=float),
    "Smoothing1D": lambda: p.Smoothing1D(3, D),
    "Smoothing2D": lambda: p.Smoothing2D((3, 3), D),
    "CausalIntegration": lambda: p.CausalIntegration(D),
    "FirstDerivative": lambda: p.FirstDerivative(D),
    "SecondDerivative": lambda: p.SecondDerivative(D),
    "Laplacian": lambda: p.Laplacian(D),
    "Gradient": lambda: p.Gradient(D),
    "FirstDirectionalDerivative": lambda: p.FirstDirectionalDerivative(D, SLOPES),
    "SecondDirectionalDerivative": lambda: p.SecondDirectionalDerivative(D, SLOPES),
    "FFT": lambda: s.FFT(D),
    "FFT2D": lambda: s.FFT2D(D),
    "FFTND": lambda: s.FFTND(CUBE),
    "Shift": lambda: s.Shift(D, 0.3),
    "real Shift": lambda: s.Shift(D, 0.3, real=True, dtype=float),
    "Convolve1D": lambda: s.Convolve1D(D, PULSE),
    "Convolve2D": lambda: s.Convolve2D(D, gaussian((2, 3))),
    "ConvolveND": lambda: s.ConvolveND(CUBE, gaussian((2, 2, 3))),
    "NonStationaryConvolve1D": lambda: s.NonStationaryConvolve1D(D, gaussian((2, 3)), (1, 3)),
    "NonStationaryConvolve2D": lambda: s.NonStationaryConvolve2D(
        D, gaussian((2, 2, 3, 3)), (1, 2), (1, 3)
    ),
    "NonStationaryConvolve3D": lambda: s.NonStationaryConvolve3D(
        CUBE, gaussian((2, 2, 2, 1, 1, 3)), (0, 1), (0, 1), (0, 1)
    ),
    "NonStationaryFilters1D": lambda: s.NonStationaryFilters1D(gaussian((6,)), 3, (1, 3)),
    "NonStationaryFilters2D": lambda: s.NonStationaryFilters2D(gaussian(D), (1, 3), (1, 2), (1, 3)),
    "Interp": lambda: s.Interp(D, np.array([0.3, 2.5]), kind="sinc")[0],
    "Bilinear": lambda: s.Bilinear(np.array([[0.3, 2.5], [1.2, 3.1]]), D),
    "Radon2D": lambda: s.Radon2D(AXIS, CENTRED, SLOPES),
    "Radon3D": lambda: s.Radon3D(AXIS, CENTRED, CENTRED, SLOPES, SLOPES),
    "FourierRadon2D": lambda: s.FourierRadon2D(AXIS, CENTRED, SLOPES, 8),
    "FourierRadon3D": lambda: s.FourierRadon3D(AXIS, CENTRED, CENTRED, SLOPES, SLOPES, 8),
    "ChirpRadon2D": lambda: s.ChirpRadon2D(AXIS, CENTRED, 0.5),
    "ChirpRadon3D": lambda: s.ChirpRadon3D(AXIS, CENTRED, CENTRED, (0.5, 0.5)),
    "Sliding1D": lambda: s.Sliding1D(WINDOW, 8, 6, 4, 2),
    "Sliding2D": lambda: s.Sliding2D(p.Identity(8), (8, 2), (6, 2), 4, 2),
    "Sliding3D": lambda: s.Sliding3D(
        p.Identity(16), (8, 4, 1), (6, 4, 1), (4, 4), (2, 2), (4, 4, 1)
    ),
    "Patch2D": lambda: s.Patch2D(p.Identity(16), (8, 4), (6, 4), (4, 4), (2, 2), (4, 4)),
    "Patch3D": lambda: s.Patch3D(
        p.Identity(8), (4, 2, 2), (3, 2, 2), (2, 2, 2), (1, 1, 1), (2, 2, 2)
    ),
    "Fredholm1": lambda: s.Fredholm1(gaussian(CUBE, complex), 2, dtype=complex),
    "Seislet": lambda: s.Seislet(0.1 * gaussian((4, 4))),
    "DCT": lambda: s.DCT(D),
    "MDC": lambda: w.MDC(np.fft.rfft(gaussian((6, 3, 2)), axis=0), 6, 1, twosided=False),
    "PressureToVelocity": lambda: w.PressureToVelocity(7, 7, 1, 1, 1, 0.5, ntaper=2),
    "UpDownComposition2D": lambda: w.UpDownComposition2D(7, 7, 1, 1, 1, 0.5, ntaper=2),
    "UpDownComposition3D": lambda: w.UpDownComposition3D(
        2, (2, 2), 1, (1, 1), 1, 0.5, (7, 7, 7), ntaper=2
    ),
    "PhaseShift": lambda: w.PhaseShift(1, 1, 4, np.fft.rfftfreq(4), 0.1 * CENTRED),
    "BlendingContinuous": lambda: w.BlendingContinuous(4, 2, 2, 1, TIMES),
    "BlendingGroup": lambda: w.BlendingGroup(4, 2, 2, 1, TIMES[:, None], 2, 1),
    "BlendingHalf": lambda: w.BlendingHalf(4, 2, 2, 1, TIMES[:, None], 2, 1),
    "Kirchhoff": lambda: w.Kirchhoff(
        AXIS[1:], AXIS, np.arange(9.0), np.zeros((2, 1)), np.eye(2), 2.0, PULSE, 1, mode="analytic"
    ),
    "AVOLinearModelling": lambda: avo.avo.AVOLinearModelling(ANGLES, nt0=3),
    "PoststackLinearModelling": lambda: avo.poststack.PoststackLinearModelling(PULSE, 5),
    "PrestackLinearModelling": lambda: avo.prestack.PrestackLinearModelling(PULSE, ANGLES, nt0=5),
    "PrestackWaveletModelling": lambda: avo.prestack.PrestackWaveletModelling(
        gaussian((5, 3)), ANGLES, 3
    ),
    "expression": lambda: (2j * REAL - COMPLEX.H @ COMPLEX.conj() ** 2).T,
    "columns": lambda: COMPLEX.apply_columns([2, 0]),
}
RECENT = {
    "SmoothingND": lambda: p.SmoothingND((3, 3, 3), CUBE),
    "InterpCubicSpline": lambda: s.InterpCubicSpline(D, np.array([0.3, 2.5])),
    "Downsample2D": lambda: s.Downsample2D((4, 6)),
}
OPERATORS |= {name: make for name, make in RECENT.items() if hasattr(p, name) or hasattr(s, name)}


@pytest.mark.filterwarnings("ignore")  # of pylops, about its own defaults
@pytest.mark.parametrize("name", OPERATORS)
def test_an_operator_has_the_rows_and_columns_of_its_product(name):
    foreign = OPERATORS[name]()
    A, (m, n) = as_operator(foreign), foreign.shape
    exact = np.transpose([foreign.matvec(unit).copy() for unit in np.eye(n, dtype=A.dtype)])
    X, close = gaussian((n, 2), complex), {"atol": 1e3 * np.finfo(A.dtype).eps, "rtol": 0}
    assert_allclose(A @ X, exact @ X, **close)
    assert_allclose(A.rows(range(m)), exact, **close)
    family = SolutionFamily(AffineFamily([np.eye(m)], lambda t: [t]), foreign, A.H)
    assert_allclose(family(2) @ X, exact.conj().T @ exact @ X / 2, rtol=1e-6, atol=close["atol"])


def test_the_approximation_takes_and_returns_the_arrays_that_the_operator_does():
    foreign, image = p.Restriction(D, [3, 1]), gaussian(D)
    approximation = mc.cur(foreign, rank=8, rng=0)
    view = approximation.to_pylops()
    assert (view.dims, view.dimsd) == (D, (4, 2))
    assert_allclose(view @ image, foreign @ image)
    assert_allclose(view.H @ (view @ image), foreign.H @ (foreign @ image), atol=1e-12)
    assert_allclose(view @ image.ravel(), foreign @ image.ravel())
    assert lsqr(view, view @ image.ravel())[0].shape == (20,)
    assert approximation.to_pylops(dims=(2, 10)).dims == (2, 10)
