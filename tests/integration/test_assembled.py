"""Equations as real codes assemble them: in any units, with penalties, and from any time."""

import functools

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.fft import dst
from scipy.linalg import null_space

import matfree_cur as mc
from benchmarks.ode import assembled, equations
from benchmarks.ode.equations import Equation, outer
from matfree_cur import IntegrationError, integrate

from .support import SMOOTH, X, Y, worst_error
from .test_elements import COEFFICIENTS, PATCHES, E, F, K, M, exactly


def solved(equation, tol, **options):
    """Check that a run is right and says so, and return its calls of rhs."""
    path, times = equation.integrate(tol=tol, rng=0, **options)
    assert path.converged
    assert worst_error(path, equation.dense(rtol=tol / 100)) <= tol
    return times


@pytest.mark.parametrize(
    "make",
    [
        lambda: assembled.penalised(1e8, n=20, mass=True),
        lambda: assembled.penalised(1e30, n=20, wind=1),
        lambda: assembled.penalised(1e18, n=12, mass=True, wind=1, reaction=1, end=0.02),
        lambda: assembled.penalised_cookie(1e30, cells=5, columns=4),
        lambda: assembled.penalised_cookie(1e12, cells=5, columns=4, in_term=True),
    ],
    ids=["mass", "wind", "sampled", "terms", "in a term"],
)
def test_a_penalty_holds_moving_values_that_the_initial_state_violates(make):
    solved(make(), 1e-5)


def held_string(penalty, factor=1.0):
    """Return L for a string with these weights on its first two nodes, and a state."""
    x, laplacian = equations.second_difference(20, 1)
    L = laplacian / 50 - sp.block_diag([penalty, sp.csr_array((18, 18))])
    return sp.csr_array(factor * L), np.sin(np.pi * np.maximum(x - x[1], 0))[:, None] ** 2


@pytest.mark.parametrize(
    ("penalty", "factor"),
    [([[2e20, 1e20], [1e20, 2e20]], 1), (np.diag([1e12, 1e30]), 1), (1e20 * np.eye(2), 1j)],
    ids=["a boundary's mass", "two sizes", "a wall for a wave"],
)
def test_other_kinds_of_penalty(penalty, factor):
    L, start = held_string(penalty, factor)
    path = integrate(lambda t, A: 0 * A, start, [0, 0.3], tol=1e-6, linear=(L, None), rng=0)
    inner = assembled.propagator(sp.eye_array(18), L[2:, 2:], 0.3) @ start[2:]
    assert path.converged
    assert worst_error(path, [start, np.pad(inner, ((2, 0), (0, 0)))]) <= 1e-6


def test_a_wall_does_not_damp_what_violates_it():
    L, start = held_string(1e20 * np.eye(2), 1j)
    with pytest.warns(mc.ToleranceWarning, match="penalty"):
        integrate(lambda t, A: 0 * A, start + 1, [0, 0.3], tol=1e-3, linear=(L, None), rng=0)


def test_the_lag_of_a_weak_penalty_is_counted():
    equation = assembled.penalised(1e8, n=12, end=0.15)
    with pytest.warns(mc.ToleranceWarning, match="penalty is too weak"):
        path, _ = equation.integrate(tol=1e-8, rng=0)
    assert worst_error(path, equation.dense()) <= path.error_estimates[-1]


def test_a_penalty_that_ties_unknowns_is_right_or_refused():
    tie = np.array([[1.0, -1.0], [-1.0, 1.0]])
    (L, start), N = held_string(0 * tie), null_space(np.eye(20)[:1] - np.eye(20)[1])
    exact = N @ assembled.propagator(sp.eye_array(19), sp.csr_array(N.T @ L @ N), 1) @ N.T @ start

    def run(penalty):
        linear = held_string(penalty * tie)[0], None
        return integrate(lambda t, A: 0 * A, start, [0, 1], tol=1e-4, linear=linear, rng=0)

    assert worst_error(run(1e9), [start, exact]) <= 1e-4
    with pytest.raises(IntegrationError, match="eliminate the unknowns"):
        run(1e30)


def test_the_rounding_of_a_fine_biharmonic_term_is_counted():
    x, laplacian = equations.second_difference(8191, 1)
    start, linear = np.exp(-80 * (x - 0.4) ** 2) * np.sin(np.pi * x), (-laplacian @ laplacian, None)
    decay = np.exp(-0.01 * (2 * 8192 * np.sin(np.pi * x / 2)) ** 4)
    exact = dst(decay * dst(start, 1, norm="ortho"), 1, norm="ortho")
    with pytest.warns(mc.ToleranceWarning, match="rounding"):
        path = integrate(
            lambda t, A: 0 * A, start[:, None], [0, 0.01], tol=1e-6, linear=linear, rng=0
        )
    assert worst_error(path[1:], [exact[:, None]]) <= path.error_estimates[-1]


def test_a_penalty_hides_no_advection():
    L = assembled.penalised(1e30, n=24, wind=0.3).linear[0]
    with pytest.raises(ValueError, match="linear's L is not"):
        integrate(
            lambda t, A: 0 * A,
            np.ones((24, 12)),
            [0, 1],
            tol=1e-3,
            linear=(L, None),
            linear_terms=[(-K, COEFFICIENTS[0])],
        )


def test_a_large_entry_hides_no_failure_to_commute():
    terms = [(-K, M + 1e15 * sp.diags_array(np.eye(12)[5])), (-PATCHES[0], COEFFICIENTS[0])]
    with pytest.raises(ValueError, match="must commute"):
        integrate(lambda t, A: 0 * A, np.ones((24, 12)), [0, 1], tol=1e-3, linear_terms=terms)


@functools.cache
def plain(kind):
    """Return an equation with masses, and the calls of rhs that it takes."""
    load, start = outer([E @ np.ones(24)], [np.linspace(1, 2, 12)]), 1 / (1 + X[:24, None] + Y[:12])
    drift = sp.diags_array([0.5, -0.5], offsets=[-1, 1], shape=K.shape) * (kind == "advection")
    L, G, right, terms = drift - K, F, -M, []
    if kind == "terms":
        G, right, terms = sp.eye_array(12), 0 * M, [(-PATCHES[0], COEFFICIENTS[0])]
    end = exactly(E, G, [(L, G), (E, right), *terms], load.toarray(), start, 0.02)
    equation = Equation(lambda t, A: load, start, [0, 0.02], (L, right), (E, G), terms)
    equation = equation._replace(solution=lambda ts: [start, end])
    return equation, len(solved(equation, 1e-5))


@settings(max_examples=5)
@given(
    kind=st.sampled_from(["heat", "advection", "terms"]),
    unknowns=st.booleans(),
    seed=st.integers(0, 999),
)
def test_units_change_neither_the_accuracy_nor_much_the_cost(kind, unknowns, seed):
    """The error is in the norm of the caller's units, where a few entries make up all of it."""
    equation, calls = plain(kind)
    times = solved(assembled.in_random_units(equation, seed, unknowns=unknowns), 1e-5)
    passes = times.count(0)
    assert passes <= 1 + unknowns
    assert len(times) <= 1.5 * calls * passes


def test_a_field_in_small_numbers_drives_one_in_large_ones_also_on_resuming(tmp_path):
    equation = assembled.two_species(n=10, unit=1e12)._replace(ts=[0, 0.05, 0.1])

    def failing(t, A):
        return equation.rest(t, A) * (np.nan if t > 0.09 else 1)

    options = {"store": tmp_path, "resume": True}
    with pytest.raises(IntegrationError):
        equation._replace(rest=failing).integrate(tol=1e-3, rng=0, **options)
    assert len(mc.load(tmp_path)) == 2
    solved(equation, 1e-3, **options)


def test_a_late_start_costs_no_accuracy():
    path = integrate(lambda t, A: -A * A, [[1.0]], [1.7e9, 1.7e9 + 1], tol=1e-9, rng=0)
    assert path.converged
    assert path[1][0, 0] == pytest.approx(0.5, rel=1e-9)


def test_with_atol_a_state_may_pass_through_zero():
    shape, ts = outer([X], [1 + Y]), [0, np.pi / 2, 3]
    with pytest.warns(mc.ToleranceWarning, match="set atol"):
        integrate(lambda t, A: -np.sin(t) * shape, shape, ts, tol=1e-3, rng=0)
    path = integrate(lambda t, A: -np.sin(t) * shape, shape, ts, tol=1e-3, atol=1e-8, rng=0)
    assert path.converged
    assert np.linalg.norm(path[1].toarray()) <= 1e-8
    assert worst_error(path[2:], [np.cos(3) * shape.toarray()]) <= 1e-3


def test_with_atol_a_decayed_state_is_not_followed():
    equation = Equation(lambda t, A: -A, SMOOTH[:4, :3], [0, 30])
    (path, times), (_, without) = (equation.integrate(tol=1e-3, atol=a, rng=0) for a in (1e-4, 0))
    assert path.converged
    assert np.linalg.norm(path[1].toarray()) <= 1e-4
    assert len(times) <= len(without) / 2
