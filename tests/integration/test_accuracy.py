import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import matfree_cur as mc
from benchmarks.ode import equations, transport_peers
from benchmarks.ode.transport import measured
from benchmarks.reference import svd_rank
from matfree_cur import integrate
from matfree_cur.operators import EntryOperator

from ..support import gaussian
from .support import SMOOTH, X, Y, worst_error

EQUATIONS = {
    "schrodinger": lambda: equations.schrodinger(64),
    "allen-cahn": lambda: equations.allen_cahn(48, end=2),
    "cubic schrodinger": lambda: equations.cubic_schrodinger(40, end=0.5),
    "burgers": lambda: equations.burgers(50, 70, end=0.2),
}


@pytest.mark.parametrize(
    ("name", "tol", "split"),
    [
        ("schrodinger", 1e-8, False),
        ("allen-cahn", 1e-5, True),
        ("cubic schrodinger", 1e-4, True),
        ("burgers", 1e-8, False),
    ],
)
def test_the_error_is_below_its_estimate_and_that_below_tol(name, tol, split):
    equation = EQUATIONS[name]()
    rhs, linear = (equation.rest, equation.linear) if split else (equation.rhs, None)
    path = integrate(rhs, equation.initial, equation.ts, tol=tol, linear=linear, rng=0)
    assert worst_error(path, equation.dense()) <= path.error_estimates.max() <= tol
    assert path.converged
    assert np.isnan(path.error_bounds).all()


def test_the_cookie_data_from_a_zero_state(data):
    equation = equations.cookie(data, np.linspace(0, 100, 30), end=0.02, outputs=3)
    path = integrate(equation.rhs, equation.initial, equation.ts, tol=1e-5, rng=0)
    assert worst_error(path, equation.dense()) <= 1e-5


@settings(max_examples=6)
@given(
    shape=st.tuples(st.integers(1, 9), st.integers(1, 9)),
    dtype=st.sampled_from([float, complex]),
    exponent=st.sampled_from([0, -200, 200]),
    end=st.sampled_from([0.5, -0.5]),
    split=st.booleans(),
    seed=st.integers(0, 99),
)
def test_any_sylvester_equation_at_any_scale(shape, dtype, exponent, end, split, seed):
    L, M = (gaussian((size, size), dtype, seed + size) / 2 for size in shape)
    start, ts = gaussian(shape, seed=seed) * 10.0**exponent, [0, end / 3, end]
    rhs, linear = (lambda t, A: A @ M, (L, None)) if split else (lambda t, A: L @ A + A @ M, None)
    path = integrate(rhs, start, ts, tol=1e-5, linear=linear, rng=seed)
    assert worst_error(path, [expm(t * L) @ start @ expm(t * M) for t in ts]) <= 1e-5


def test_the_rank_rises_and_falls():
    u, v = np.linalg.qr(gaussian((60, 12)))[0], np.linalg.qr(gaussian((50, 12), seed=1))[0]
    damping, source = 5 * (np.outer(u[:, 0], u[:, 0]) - np.eye(60)), u[:, 1:] @ v[:, 1:].T
    path = integrate(
        lambda t, A: np.exp(-3 * t) * source,
        np.outer(u[:, 0], v[:, 0]),
        [0, 0.5, 6],
        tol=1e-4,
        linear=(damping, None),
        rng=0,
    )
    assert path.ranks.tolist() == [1, 12, 1]


@pytest.mark.parametrize(
    ("source", "integral"),
    [
        (lambda t: t**2, lambda t: t**3 / 3),
        (lambda t: float(t > 0.4), lambda t: max(t - 0.4, 0)),
        (lambda t: 1.0 + (t > 0.4), lambda t: t + max(t - 0.4, 0)),
        (lambda t: 0.0, lambda t: 0.0),
    ],
    ids=["gentle", "late", "jump", "none"],
)
def test_a_source_may_start_from_nothing_and_may_jump(source, integral):
    ts = [0, 0.25, 1]
    path = integrate(lambda t, A: source(t) * SMOOTH, 0 * SMOOTH, ts, tol=1e-5, rng=0)
    assert worst_error(path, [integral(t) * SMOOTH for t in ts]) <= 1e-5
    assert path.converged


@pytest.mark.parametrize("at", np.linspace(0.55, 0.95, 5))
def test_a_small_jump_within_a_long_step_is_seen(at):
    path = integrate(lambda t, A: [[np.cos(t) + 0.05 * (t > at)]], [[2.0]], [0, 1], tol=1e-3, rng=0)
    assert path[1][0, 0] == pytest.approx(2 + np.sin(1) + 0.05 * (1 - at), rel=1e-3)


@pytest.mark.parametrize("at", np.linspace(1.1, 1.9, 9))
def test_a_large_jump_is_seen_after_the_step_has_shrunk_towards_it(at):
    def rhs(t, A):
        return [[4 * np.cos(8 * t) * (t < at)]]

    path = integrate(rhs, [[1.0]], [0, 2], tol=1e-7, rng=0)
    assert path[1][0, 0] == pytest.approx(1 + np.sin(8 * at) / 2, rel=1e-7)


def test_noise_does_not_fill_the_rank_of_a_transport():
    transport = transport_peers.rotation(512)
    exact = [transport.equation.initial.toarray(), *transport_peers.split_step(transport, 4, 1)]
    calls, rank, error, converged = measured(transport.equation, exact, 1e-2, 0)
    assert converged
    assert error <= 1
    assert rank <= 3 * svd_rank(exact[1], 1e-4)
    assert calls <= 1200


def test_a_step_far_beyond_stability_leaves_no_noise_in_the_state():
    """Landau damping starts with steps 200 times the grid's limit, and has only long waves."""
    equation, tol, states = equations.landau(2048), 1e-4, []

    def rhs(t, A):
        states.append(A)
        if len(states) == 100:
            raise TimeoutError
        return equation.rhs(t, A)

    with pytest.raises(TimeoutError):
        integrate(rhs, equation.initial, equation.ts, tol=tol, rng=0)
    waves = np.fft.rfft(states[-1].toarray(), axis=0)
    assert np.linalg.norm(waves[12:]) <= tol / 1000 * np.linalg.norm(waves)


def test_a_pulse_that_the_times_resolve_is_not_stepped_over():
    def rhs(t, A):
        return (np.sin(20 * np.pi * t) ** 4 if 0.7 < t < 0.75 else 0.0) * SMOOTH

    path = integrate(rhs, SMOOTH, np.linspace(0, 1, 41), tol=1e-3, rng=0)
    assert worst_error(path[-1:], [(1 + 0.05 * 3 / 8) * SMOOTH]) <= 1e-3


def test_a_reaction_that_ignites_in_one_entry_is_seen():
    start = np.full((700, 600), 0.01)
    start[123, 456] = 1

    def rhs(t, A):
        return 0.01 + max(t - 0.5, 0) ** 3 * np.where(A > 0.5, A, 0)

    exact = start + 0.01
    exact[123, 456] = mc.operators.ODEFamily(rhs, [[1.0]])(1)[0, 0]
    assert worst_error(integrate(rhs, start, [1], t0=0, tol=1e-4, rng=0), [exact]) <= 1e-4


POINT = sp.csr_array(([1.0], ([123], [456])), shape=(700, 600))


@pytest.mark.parametrize("strength", [lambda t: 1.0, np.sin], ids=["constant", "rising"])
def test_a_point_source_is_found(strength):
    def rhs(t, A, source=POINT):
        return strength(t) * source - A**2

    path = integrate(rhs, np.zeros(POINT.shape), [0, 0.5], tol=1e-3, rng=0)
    exact = mc.operators.ODEFamily(lambda t, A: rhs(t, A, 1.0), [[0.0]])(0.5) * POINT.toarray()
    assert worst_error(path[1:], [exact]) <= 1e-3


def test_a_point_source_that_is_found_late_is_reported():
    ones = np.ones(20_000)
    point = sp.csr_array(([1e3], ([123], [456])), shape=(len(ones), len(ones)))
    start = equations.outer([ones], [ones])
    with pytest.warns(mc.ToleranceWarning, match="found late"):
        path = integrate(lambda t, A: (t > 0.1) * point, start, [0, 1], tol=1e-2, rng=0)
    assert not path.converged


def test_the_error_stays_relative_while_the_solution_decays():
    path = integrate(lambda t, A: -A, SMOOTH, [0, 12], tol=1e-4, rng=0)
    assert worst_error(path, [SMOOTH, np.exp(-12) * SMOOTH]) <= 1e-4


@pytest.mark.parametrize(
    "initial",
    [
        mc.cur(SMOOTH, tol=1e-12, rng=0),
        sp.csr_array(SMOOTH),
        SMOOTH.astype(np.float32),
        EntryOperator(lambda i, j: 1 / (1 + X[i] + Y[j]), SMOOTH.shape),
    ],
    ids=["cur", "sparse", "single", "entries"],
)
def test_the_initial_state_is_any_matrix_and_may_turn_complex(initial):
    path = integrate(lambda t, A: 1j * A, initial, [1.5], t0=1, tol=1e-4, rng=0)
    assert worst_error(path, [np.exp(0.5j) * SMOOTH]) <= 1e-4


def test_a_tolerance_below_rounding_is_reported():
    with pytest.warns(mc.ToleranceWarning, match="add up"):
        path = integrate(lambda t, A: -A, SMOOTH, [0, 0.1], tol=1e-15, rng=0)
    assert not path.converged
    assert worst_error(path, [SMOOTH, np.exp(-0.1) * SMOOTH]) <= 1e-12


def test_a_huge_state_is_read_on_few_lines():
    x = np.linspace(0, 1, 20_000)
    path = integrate(lambda t, A: -abs(A), equations.outer([x], [1 + x]), [0, 0.1], tol=1e-3, rng=0)
    assert path[1].entries(-1, -1) == pytest.approx(2 * np.exp(-0.1), rel=1e-3)
    assert 0 < path.costs.entries.sum() < len(x) ** 2 / 4
