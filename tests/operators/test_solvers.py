"""Any kind of solver, exact or rough, and any kind of load."""

import gc
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import LinearOperator, cg, factorized, gmres, spilu, splu

import matfree_cur as mc
from matfree_cur.operators import AffineFamily, SolutionFamily, SolutionOperator, check_operator
from matfree_cur.operators.kinds import superlu

from ..support import gaussian, products_only

SIDE, N = 8, 64
LINE = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
STIFFNESS, MASS = sp.kronsum(LINE, LINE, "csc"), sp.eye_array(N, format="csc")
FLOW = sp.diags_array([-0.3, 0.3], offsets=[-1, 1], shape=(N, N), format="csc")
B, C = gaussian((N, 3), complex), gaussian((2, N))


def vectors_only(K):
    def solve(load):
        assert load.shape == (N,)
        assert K.dtype == complex or load.dtype == float
        return np.linalg.solve(K.toarray(), load)

    return solve


def inverse_operator(K):
    return products_only(np.linalg.inv(K.toarray()))


WITH_ADJOINT = {
    "splu": splu,
    "factorized": factorized,
    "matrix": lambda K: np.linalg.inv(K.toarray()),
    "operator": inverse_operator,
}
EXACT = WITH_ADJOINT | {
    "function": vectors_only,
    "object": lambda K: SimpleNamespace(solve=vectors_only(K)),
}
ROUGH = {
    "ilu": lambda K: spilu(K, drop_tol=0.1),
    "gauss-seidel": lambda K: splu(sp.tril(K, format="csc")),
    "jacobi": lambda K: sp.diags_array(1 / K.diagonal()),
    "single precision": lambda K: splu(K.astype(np.complex64 if K.dtype == complex else "f")),
    "absolute tolerance": lambda K: lambda b: gmres(K, b, rtol=0, atol=1e-3),
    "multigrid": lambda K: pyamg.smoothed_aggregation_solver(K.tocsr()),
}
SOLVERS = EXACT | ROUGH


def reference(K, inputs=B, outputs=C):
    return outputs @ np.linalg.solve(K.toarray(), inputs)


@pytest.mark.parametrize("shift", [0.5, 0.5 + 0.2j])
@pytest.mark.parametrize("name", SOLVERS)
def test_any_solver_gives_the_matrix_to_rounding(name, shift):
    system, K = AffineFamily([STIFFNESS + FLOW, MASS], lambda t: (1, t)), STIFFNESS + FLOW
    K = K + shift * MASS
    factored = SolutionOperator(K, B, C, factorize=SOLVERS[name])
    solved = SolutionFamily(system, B, C, solver=lambda t: SOLVERS[name](K))(shift)
    for read in factored.cols(range(3)), factored.rows(range(2)), solved.cols(range(3)):
        assert_allclose(read, reference(K), rtol=1e-11)


@pytest.mark.parametrize("name", EXACT)
def test_from_solver_takes_any_solver_and_the_adjoint_that_it_has(name):
    K = STIFFNESS + FLOW
    adjoint = None if name in WITH_ADJOINT else EXACT[name](K.T.tocsc())
    operator = SolutionOperator.from_solver(EXACT[name](K), adjoint, inputs=B, outputs=C)
    assert_allclose(operator.cols(range(3)), reference(K))
    assert_allclose(operator.rows(range(2)), reference(K))
    check_operator(operator, rng=0)


def test_a_sweep_over_a_preconditioner_is_right():
    system = AffineFamily([STIFFNESS, MASS], lambda t: (1, t))
    family = SolutionFamily(system, solver=lambda t: ROUGH["ilu"](STIFFNESS + t * MASS))
    exact = np.linalg.inv((STIFFNESS + 0.01 * MASS).toarray())
    step = mc.adacur(family, [0.01], rank=20, rng=0)[0]
    assert_allclose(step.C, exact[:, step.col_indices], rtol=1e-11)


@settings(max_examples=15)
@given(
    st.sampled_from(["splu", "gauss-seidel", "jacobi"]),
    st.sampled_from([0.0, 1e8, 1e30]),
    st.sampled_from(["rows", "both", "apart"]),
    st.booleans(),
    st.integers(0, 99),
)
def test_units_and_penalties_change_nothing(name, penalty, sides, stored, seed):
    rows, cols = 10 ** np.random.default_rng(seed).uniform(-8, 8, (2, N))
    cols = {"rows": np.ones(N), "both": rows, "apart": cols}[sides]
    plain = STIFFNESS + FLOW + sp.diags_array(penalty * (np.arange(N) < SIDE))
    K = sp.csc_array(sp.diags_array(rows) @ plain @ sp.diags_array(cols))
    inputs, outputs = rows[:, None] * B, C * cols
    exact = C @ np.linalg.solve(
        plain / plain.diagonal()[:, None] @ np.eye(N), B / plain.diagonal()[:, None]
    )

    def solver(t):  # in the user's units
        inner = SOLVERS[name](sp.csc_array(plain))
        solve = getattr(inner, "solve", None) or inner.dot
        return lambda load: solve(load / rows) / cols

    system = AffineFamily([K if stored else products_only(K)], lambda t: [1])
    operators = [SolutionFamily(system, inputs, outputs, solver=solver)(0)]
    operators += [SolutionOperator(K, inputs, outputs, factorize=f) for f in (None, SOLVERS[name])]
    for operator in operators:
        assert_allclose(operator.cols(range(3)), exact, rtol=1e-9)


def test_a_solution_that_decays_is_right_far_from_its_load():
    K = sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(32, 32), format="csc")
    operator = SolutionOperator(K, np.eye(32)[0], np.eye(32)[-1], factorize=ROUGH["jacobi"])
    assert_allclose(operator[0, 0], np.linalg.inv(K.toarray())[-1, 0], rtol=1e-9)  # 5e-19


def test_an_exact_solver_solves_once_for_each_load():
    loads = []

    def factorize(K):
        assert (K.format, K.indices.dtype) == ("csc", np.int32)
        return lambda load: loads.append(load) or vectors_only(K)(load)

    SolutionOperator(STIFFNESS, B.real, factorize=factorize).toarray()
    assert len(loads) == 3


def test_a_definite_system_reaches_cholesky_as_one_and_is_factored_once():
    units, matrices = sp.diags_array(10.0 ** (12 * (np.arange(N) % 2))), []

    def cholesky(K):
        matrices.append(K.toarray())
        factor = cho_factor(matrices[-1])
        return lambda load: cho_solve(factor, load)

    operator = SolutionOperator(units @ STIFFNESS @ units, units @ B, C @ units, factorize=cholesky)
    assert_allclose(operator.rows(range(2)), reference(STIFFNESS))
    (K,) = matrices
    assert np.array_equal(K, K.T)
    assert K.diagonal().max() < 1e6 * K.diagonal().min()


@pytest.mark.parametrize(
    ("factorize", "error", "cause"),
    [
        (lambda K: lambda b: cg(K, b, maxiter=1), ValueError, "did not converge"),
        (lambda K: lambda b: 0 * b, ValueError, "too inexact"),
        (lambda K: lambda b: b * (np.arange(N) > 9), ValueError, "too inexact"),
        (lambda K: lambda b: np.nan * b, np.linalg.LinAlgError, "NaN"),
        (lambda K: lambda b: b[1:], ValueError, "wrong shape"),
        (lambda K: np.eye(3), ValueError, "must have the shape"),
        (lambda K: None, TypeError, "a solver is"),
        (lambda K: cho_factor(K.toarray()), TypeError, "has returned factors"),
        (lambda K: sp.csc_array(np.linalg.cholesky(K.toarray())), TypeError, "returned factors"),
        (splu(STIFFNESS), TypeError, "must be a callable K"),
    ],
)
def test_a_useless_solver_is_refused(factorize, error, cause):
    with pytest.raises(error, match=cause):
        SolutionOperator(STIFFNESS, B, C, factorize=factorize).toarray()


def test_a_singular_system_is_refused_whatever_the_solver_says():
    K = sp.csc_array(STIFFNESS - sp.diags_array(STIFFNESS.sum(axis=0)))
    for factorize in ROUGH["jacobi"], lambda K: splu(K + 1e-15 * MASS):
        for load in B, np.eye(N)[0]:
            with pytest.raises(ValueError, match="singular"):
                SolutionOperator(K, load, factorize=factorize).toarray()
    nearly = SolutionOperator(K + 2**-36 * MASS, np.ones(N), factorize=splu)
    assert_allclose(nearly.toarray(), 2**36, rtol=1e-2)


def test_what_a_family_cannot_use_is_named():
    system = AffineFamily([STIFFNESS, MASS], lambda t: (1, t))
    with pytest.raises(TypeError, match="not both"):
        SolutionFamily(system, solver=lambda t: MASS, factorize=splu)
    for solver in splu(STIFFNESS), factorized(STIFFNESS), LinearOperator((N, N), np.copy):
        with pytest.raises(TypeError, match="not that operator itself"):
            SolutionFamily(system, solver=solver)
    with pytest.raises(TypeError, match="must be an AffineFamily, not a function"):
        SolutionFamily(system, lambda t: B)
    with pytest.raises(ValueError, match="differ in their lengths"):
        SolutionFamily(system, [np.ones(N), np.ones(3)])
    with pytest.raises(ValueError, match="masked"):
        SolutionFamily(system, np.ma.masked_less(C[0], 0))


def test_an_operator_with_factorize_pickles_without_its_factors():
    operator = pickle.loads(pickle.dumps(SolutionOperator(STIFFNESS + FLOW, B, C, factorize=splu)))
    assert_allclose(operator.rows(range(2)), reference(STIFFNESS + FLOW))


LOADS = {
    "vector": (lambda X: X[0], 1),
    "sparse vector": (lambda X: sp.coo_array(X[0]), 1),
    "numbers": (lambda X: X[0].tolist(), 1),
    "list": (list, 2),
    "tuple of one": (lambda X: (X[0],), 1),
}


@pytest.mark.parametrize("name", LOADS)
def test_loads_are_vectors_lists_or_families_of_them(name):
    (form, count), system = LOADS[name], AffineFamily([STIFFNESS, FLOW], lambda t: (1, t))
    K, (first, second) = STIFFNESS + 0.5 * FLOW, gaussian((2, 2, N), complex)
    fixed = SolutionFamily(system, form(first), form(second))(0.5)
    for operator in fixed, SolutionOperator(K, form(first), form(second)):
        assert_allclose(operator.toarray(), reference(K, first[:count].T, second[:count]))
    ports = AffineFamily([form(first), form(second)], lambda t: (1, 1j * t))
    varying, both = SolutionFamily(system, ports, ports)(0.5), (first + 0.5j * second)[:count]
    for read in varying.cols(range(count)), varying.rows(range(count)):
        assert_allclose(read, reference(K, both.T, both))


def test_a_nested_list_is_still_a_matrix():
    for inputs in B, gaussian((N, N)):
        operator = SolutionOperator(STIFFNESS, inputs.tolist(), C.tolist())
        assert_allclose(operator.toarray(), reference(STIFFNESS, inputs))


@pytest.mark.parametrize("maker", ["main", "worker"])
@pytest.mark.parametrize("dropper", ["main", "worker"])
def test_factors_are_freed_by_the_thread_that_made_them(maker, dropper, monkeypatch):
    """scipy frees SuperLU's memory in no other."""
    freed, threads = threading.Event(), []

    class Watched:
        def __init__(self, *arguments, **options):
            lu = splu(*arguments, **options)
            self.solve, self.nnz, self.maker = lu.solve, lu.nnz, threading.get_ident()

        def __del__(self):
            threads.append((self.maker, threading.get_ident()))
            freed.set()

    held = []
    monkeypatch.setattr(superlu, "splu", Watched)
    with ThreadPoolExecutor(1) as pool:
        places = {"main": lambda job: job(), "worker": lambda job: pool.submit(job).result()}
        places[maker](lambda: held.append(SolutionOperator(STIFFNESS)))
        monkeypatch.undo()
        assert_allclose(held[0] @ (STIFFNESS @ B), B)
        places[dropper](lambda: (held.clear(), gc.collect(1)))
    SolutionOperator(MASS)
    assert freed.wait(600)
    assert threads[0][0] == threads[0][1]


def test_factors_that_do_not_fit_are_refused_with_their_size(monkeypatch):
    monkeypatch.setattr(superlu, "splu", Mock(side_effect=MemoryError))
    with pytest.raises(MemoryError, match="64 unknowns and 288 nonzeros"):
        SolutionOperator(STIFFNESS)


def test_refinement_ends_as_soon_among_many_equations_as_among_few():
    size, loads = 50_000, []
    K = sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(size, size), format="csc")
    random = np.random.default_rng(0)

    def noisy(solve, load):
        loads.append(load)
        return solve(load) * (1 + 4e-3 * random.standard_normal(size))

    inverse = SolutionOperator(K, factorize=lambda K: partial(noisy, splu(K).solve))
    assert_allclose(K @ (inverse @ np.ones(size)), 1, rtol=1e-12)
    assert len(loads) <= 8
