import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

from benchmarks.ode import equations
from matfree_cur import integrate
from matfree_cur.integration.exponential import diagonalized, propagate
from matfree_cur.operators import as_operator

from ..support import gaussian
from .support import worst_error

N = 60
NODES, LAPLACIAN = equations.second_difference(N, 1)
UPWIND = sp.diags_array([1.0, -1.0], offsets=[-1, 0], shape=(N, N)) * N
NEUMANN = LAPLACIAN.tolil()
NEUMANN[0, 1] *= 2
NEUMANN[-1, -2] *= 2


@settings(max_examples=25)
@given(
    size=st.sampled_from([0, 1e-6, 1, 5, 300]),
    phase=st.sampled_from([-1, 1j]),
    degree=st.integers(0, 9),
    stops=st.sampled_from([1, 3]),
    seed=st.integers(0, 99),
)
def test_the_small_solution_is_that_of_the_augmented_exponential(size, phase, degree, stops, seed):
    L, M = (size * (B := gaussian((k, k), complex, seed + k)) @ B.conj().T / k for k in (3, 2))
    start, forcing = gaussian((3, 2), seed=seed), gaussian((degree + 1, 3, 2), seed=seed)
    whole = np.zeros((7 + degree, 7 + degree), complex)  # of Z, and of 1, x, x², …
    whole[:6, :6] = phase * (np.kron(L, np.eye(2)) + np.kron(np.eye(3), M))
    whole[:6, 6:] = forcing.reshape(-1, 6).T
    whole[6:, 6:] = np.diag(np.arange(1, degree + 1), -1)
    exact = expm(whole)[:6, :7] @ np.append(start, 1)
    for known in phase, None:
        pair = [diagonalized(phase * A, known) for A in (L, M)]
        course = propagate(*pair, 1.0, start, forcing, stops)
        assert_allclose(course[-1].ravel(), exact, atol=1e-11)


@pytest.mark.parametrize(
    "L",
    [LAPLACIAN, NEUMANN, UPWIND, UPWIND.toarray(), UPWIND - UPWIND.T, 0.1j * LAPLACIAN],
    ids=["heat", "neumann", "defective", "dense", "transport", "wave"],
)
def test_a_rough_state_is_carried_exactly(L):
    start, ts = np.outer(abs(NODES - 0.3) < 0.2, NODES < 0.5), [0, 0.001, 0.05]
    path = integrate(lambda t, A: 0 * A, start, ts, tol=1e-7, linear=(L, L.T), rng=0)
    flows = [expm(t * sp.csr_array(L).toarray()) for t in ts]
    assert worst_error(path, [flow @ start @ flow.T for flow in flows]) <= 1e-7
    assert path[-1].dtype == L.dtype


def test_boundary_values_as_a_source_reach_their_steady_state():
    x, L = equations.second_difference(500, 1)
    edge = np.outer(np.eye(500)[-1] * 501**2, 1 + NODES)
    path = integrate(lambda t, A: edge, 0 * edge, [0, 5], tol=1e-7, linear=(L, None), rng=0)
    assert worst_error(path[1:], [np.outer(x, 1 + NODES)]) <= 1e-7


def test_the_steps_do_not_shrink_with_the_mesh():
    def evaluations(n):
        equation, times = equations.allen_cahn(n, end=1), []

        def rhs(t, A):
            times.append(t)
            return equation.rest(t, A)

        integrate(rhs, equation.initial, equation.ts, tol=1e-4, linear=equation.linear, rng=0)
        return len(times)

    assert evaluations(1024) <= 1.2 * evaluations(64)


@pytest.mark.parametrize(("end", "tol"), [(5, 1e-4), (3.3, 1e-2)])
def test_a_wave_that_leaves_the_frame_and_comes_back_is_followed(end, tol):
    equation = equations.advection(256, end)
    path, _ = equation.integrate(tol=tol, rng=0)
    exact = expm(end * equation.linear[0].toarray()) @ equation.initial.toarray()
    assert path.converged
    assert worst_error(path[1:], [exact]) <= tol


def test_a_faint_fast_part_costs_few_steps():
    x, laplacian = equations.second_difference(1000, 40, periodic=True)
    start = np.exp(-((x - 20) ** 2)) + 0.01 * np.exp(-((x - 23) ** 2) + 25j * x)
    equation = equations.Equation(lambda t, A: 0 * A, start[:, None], [0, 0.5])
    path, times = equation._replace(linear=(0.5j * laplacian, None)).integrate(tol=1e-3, rng=0)
    rates = 0.5j * np.fft.fft(laplacian[:, [0]].toarray(), axis=0)
    exact = np.fft.ifft(np.exp(0.5 * rates) * np.fft.fft(start)[:, None], axis=0)
    assert worst_error(path[1:], [exact]) <= 1e-3
    assert len(times) <= 30


def test_waves_on_both_sides_keep_the_bases_narrow():
    equation, widths = equations.wave_packet(500, wavenumber=25), []

    def rest(t, A):
        widths.append(len(as_operator(A).known_factors()[1]))
        return 0 * A

    path, _ = equation._replace(rest=rest).integrate(tol=1e-3, rng=0)
    flow = expm_multiply(0.5 * equation.linear[0], equation.initial[:, 250])
    assert worst_error(path[1:], [np.outer(flow, flow) / equation.initial[250, 250]]) <= 1e-3
    assert max(widths) <= 64
