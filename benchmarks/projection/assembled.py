"""Systems as real codes assemble them: in physical units, with penalties and with constraints."""

from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..reference import as_array
from . import systems
from .systems import System

_DAMPED = 1e-6  # of the domain: the least half-width of a peak at which a model is judged


class Case(NamedTuple):
    """A system, and the places besides random ones at which its models are judged."""

    system: System
    features: Any = ()
    atol: float = 0.0  # times the largest norm
    twin: System | None = None  # with the same response, in units that suit a direct solver

    def points(self, count):
        ts = self.system.unseen(count, corners=8)
        return np.concatenate([ts, np.reshape(self.features, (-1, *ts.shape[1:]))])

    def truth(self, ts):
        return np.array([solved(self.twin or self.system, t) for t in ts])


def solved(system, t):
    """The matrix at `t`, by SciPy's LU of the equilibrated system and a step of refinement."""
    K = sp.csr_array(system.matrix(t))
    rows = sp.diags_array(1 / abs(K).max(axis=1).toarray().ravel())
    cols = sp.diags_array(1 / abs(rows @ K).max(axis=0).toarray().ravel())
    K, loads = sp.csc_array(rows @ K @ cols), (rows @ as_array(system.inputs)).astype(K.dtype)
    factors = splu(K)
    solution = factors.solve(loads)
    # Summing the terms rounds away digits that a sharp peak needs, so they are applied apart.
    precise = (cols @ solution).astype(np.result_type(K.dtype, np.longdouble))
    pairs = zip(system.coefficients(t), system.terms, strict=True)
    residual = as_array(system.inputs) - sum(a * (term @ precise) for a, term in pairs)
    return system.outputs @ (cols @ (solution + factors.solve(rows @ residual.astype(K.dtype))))


def rescaled(system, rows, cols=None):
    """The same response from other units; without `cols`, a symmetric system stays so."""
    R, C = sp.diags_array(rows), sp.diags_array(rows if cols is None else cols)
    return system._replace(
        terms=[sp.csr_array(R @ K @ C) for K in system.terms],
        inputs=R @ system.inputs,
        outputs=system.outputs @ C,
        symmetric=system.symmetric and cols is None,
    )


def in_units(case, *scales):
    return case._replace(system=rescaled(case.system, *scales), twin=case.twin or case.system)


def with_peaks(system, **options):
    """The case of a system that is at most quadratic in ω, with its damped peaks."""
    (low, high), size = system.domain, system.terms[0].shape[0]
    unit = (low * high) ** 0.5
    below, K0, above = (as_array(system.matrix(unit * each)) for each in (-1, 0, 1))
    scales = 1 / np.sqrt((abs(below) + abs(above)).max(axis=1))
    K0, K1, K2 = (
        scales[:, None] * K * scales for K in (K0, (above - below) / 2, (above + below) / 2 - K0)
    )
    if abs(K2).max() < 1e-14:
        poles = scipy.linalg.eigvals(K0, -K1)
    else:
        one, zero = np.eye(size), np.zeros((size, size))
        pencil = np.block([[K0, K1], [zero, one]]), np.block([[zero, -K2], [one, zero]])
        poles = scipy.linalg.eigvals(*pencil)
    poles = unit * poles[np.isfinite(poles)]
    span = poles.real * np.log(high / low) if system.scale == "log" else high - low
    poles = poles[(poles.real > low) & (poles.real < high) & (abs(poles.imag) > _DAMPED * span)]
    return Case(system, poles.real, **options)


def _line(size, diagonal=2.0):
    return sp.diags_array([-1.0, diagonal, -1], offsets=[-1, 0, 1], shape=(size, size)).tocsr()


def _ports(size, loaded, read):
    identity = sp.eye_array(size, format="csr")
    return identity[loaded].T, identity[read]


def _vibration(omega):
    return 1, 1j * omega, -(omega**2)


def _first_order(omega):
    return 1j * omega, -1


def wire(size=200, top=50):
    """A lightly damped string, which is not said to be symmetric."""
    stiffness = (size + 1) ** 2 * _line(size)
    ports = _ports(size, [size // 15, 2 * size // 3], [size // 4, 7 * size // 8])
    terms = [stiffness, sp.eye_array(size, format="csr")]
    system = System(terms, lambda omega: (1 + 1e-4j, -(omega**2)), *ports, (2, top))
    peaks = 2 * (size + 1) * np.sin(np.pi * np.arange(1, size + 1) / (2 * size + 2))
    return Case(system, peaks[peaks < top])


def two_fields(unit, size=200):
    """That string, with the equations and the unknowns of its second half in another unit."""
    return in_units(wire(size), np.where(np.arange(size) > size // 2, unit, 1.0))


def scattered(case, seed, *, alike=False):
    """A case with a random unit between 1e-8 and 1e8 for each equation and each unknown."""
    shape = 1 if alike else 2, case.system.terms[0].shape[0]
    return in_units(case, *10 ** np.random.default_rng(seed).uniform(-8, 8, shape))


def piezo(size=60):
    """A piezoelectric rod in SI units, from force and charge to displacement and voltage."""
    h = 0.02 / size
    line, identity = _line(size) / h, sp.eye_array(size)
    stiffness = sp.kron([[1.2e11, 15.0], [15.0, -7e-9]], line, "csr")
    elastic, mass = (
        sp.kron([[a, 0], [0, 0]], K, "csr") for a, K in ((1.2e11, line), (7600 * h, identity))
    )
    inputs, outputs = _ports(2 * size, [size // 5, size + size // 3], [size // 2, 2 * size - 9])
    ports = inputs @ np.diag([1, 1e-10]), np.diag([1e10, 1]) @ outputs
    return with_peaks(
        System([stiffness, 1e-10 * elastic, mass], _vibration, *ports, (1e5, 4e6), True)
    )


def plate(penalty, cells=24, *, lumped=True, symmetric=True):
    """Two materials, with a temperature along one edge that is imposed by a penalty."""
    steps = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(cells - 1, cells))
    line, size = sp.eye_array(cells), cells**2
    gradient = sp.vstack([sp.kron(steps, line), sp.kron(line, steps)], format="csr")
    x = np.repeat(np.arange(cells) / cells, cells)
    left = abs(gradient) @ (x < 0.5).astype(float) / 2
    terms = [gradient.T @ sp.diags_array(share) @ gradient for share in (1 - left, left)]
    along = line if lumped else abs(_line(cells, 4.0)) / 6
    held = penalty * sp.kron(along, sp.diags_array(1.0 * (np.arange(cells) == 0)), "csr")
    inputs = held @ np.sin(3 * x)[:, None]
    outputs = _ports(size, [0], [size // 9 + 3, size // 3 + cells // 2, size - 5])[1]
    return Case(
        System([terms[0] + held, terms[1]], lambda k: (1, k), inputs, outputs, (0.1, 10), symmetric)
    )


def reactions(penalty, cells=24):
    """That plate the other way round: heated inside, and read by the flux through its edge."""
    system = plate(penalty, cells).system
    return Case(system._replace(inputs=system.outputs.T, outputs=system.inputs.T))


def tied_chain(size=200):
    """Masses whose two ends are tied together by a multiplier: a system of index 3."""
    identity, springs = sp.eye_array(size, format="csr"), _line(size, 3.0)
    tie = identity[[0]] - identity[[size - 1]]
    E = sp.block_diag([identity, 100 * identity, sp.csr_array((1, 1))], format="csr")
    blocks = [[None, identity, None], [-2 * springs, -5 * springs, -tie.T], [tie, None, None]]
    ports = _ports(2 * size + 1, [size], [0, 1, size - 2])
    terms = [E, sp.block_array(blocks, format="csr")]
    return Case(System(terms, _first_order, *ports, (1e-4, 1e4), False, "log"))


def stokes(cells=10):
    """Oscillating flow on a staggered grid: a symmetric saddle point with a singular mass."""
    steps = cells * sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(cells, cells - 1))
    line = sp.eye_array(cells)
    divergence = sp.hstack([sp.kron(steps, line), sp.kron(line, steps)], format="csr")[1:]
    short, long = cells**2 * _line(cells - 1), cells**2 * _line(cells)
    viscous = sp.block_diag([sp.kronsum(long, short), sp.kronsum(short, long)])
    A = -sp.block_array([[viscous, divergence.T], [divergence, None]], format="csr")
    flows, size = viscous.shape[0], A.shape[0]
    E = sp.diags_array(1.0 * (np.arange(size) < flows)).tocsr()
    ports = _ports(size, [flows // 5, 2 * flows // 3], [flows // 3, flows - 12])
    return Case(System([E, A], _first_order, *ports, (1e-1, 1e6), True, "log"))


def absorber(width, size=200):
    """A rod on which one coefficient has a narrow peak."""
    patch = sp.diags_array(1.0 * (abs(np.arange(size) / size - 0.45) < 0.125))
    terms = [(size + 1) ** 2 * _line(size), sp.eye_array(size), patch]

    def coefficients(t):
        return 1, t, 3000 * np.exp(-(((t - 1.637) / width) ** 2))

    ports = _ports(size, [size // 10], [3 * size // 10, 3 * size // 4])
    return Case(System(terms, coefficients, *ports, (1, 2)), 1.637 + width * np.linspace(-4, 4, 33))


def ladder(size=60):
    """An RC ladder, whose response falls to 1e-60 of its peak."""
    terms, ports = [sp.eye_array(size), -_line(size)], _ports(size, [0], [size - 1])
    return Case(System(terms, _first_order, *ports, (1e-4, 10), False, "log"), atol=1e-8)


def made():
    """The kind of fault -> its cases."""
    convection = Case(systems.convection(10, (2, 2)))
    fields = [two_fields(1e-6), two_fields(1e9), piezo()]
    penalties = [plate(1e8), plate(1e12, symmetric=False), plate(1e16, lumped=False), plate(1e30)]
    return {
        "Mixed units": [*fields, scattered(wire(), 0), scattered(convection, 0)],
        "Penalties, 1e8 to 1e30": [*penalties, scattered(plate(1e30), 0), reactions(1e20)],
        "Tied chain, index 3": [tied_chain()],
        "Stokes flow": [stokes()],
        "Narrow coefficients": [absorber(1e-2), absorber(1e-3)],
        "RC ladder, `atol`": [ladder()],
    }


def real(folder):
    """Name -> a function that returns the case of a third-party model, as it is shipped."""

    def read(name):
        return scipy.io.loadmat(folder / "models" / f"{name}.mat", spmatrix=False)

    def second_order(name, names, loaded, seen, band, scale="linear"):
        terms = [sp.csr_array(read(name)[each]) for each in names]
        ports = _ports(terms[0].shape[0], loaded, seen)
        return System(terms, _vibration, *ports, band, True, scale)

    def circuit(name, band):
        system = systems.slicot(folder / "models" / f"{name}.mat", band)
        return system._replace(outputs=1.0 * system.outputs)

    return {
        "Speaker box": lambda: with_peaks(
            second_order("speaker_box", "CBA", [0], [106], (126, 12566))
        ),
        "Shaft": lambda: with_peaks(second_order("shaft", "KCM", [19], [19, 200], (10, 2e4))),
        "LF10": lambda: with_peaks(second_order("LF10", "KDM", [8], [8, 17], (1, 1e5), "log")),
        "Clamped beam": lambda: with_peaks(circuit("beam", (1e-2, 1e3))),
        "PEEC, `atol`": lambda: with_peaks(circuit("peec", (0.1, 1e5)), atol=1e-5),
        "Concrete": lambda: Case(
            second_order("concrete", ("K_c1", "C_c1", "M_c1"), [100, 900], [400, 2000], (1, 60))
        ),
        "Foundation": lambda: Case(
            second_order("foundation", "KDM", [100, 900], [400, 3000], (10, 400))
        ),
    }
