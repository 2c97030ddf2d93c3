"""What `integrate` owes the functions that it is given: `rhs` and `factorize`."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import factorized, spilu, splu

from benchmarks.ode.equations import Equation
from matfree_cur import integrate

from .support import SMOOTH, worst_error
from .test_elements import COEFFICIENTS, PATCHES, E, F, K, M, exactly


def cholesky(matrix):
    factors = scipy.linalg.cho_factor(matrix.toarray())
    return lambda load: scipy.linalg.cho_solve(factors, load)


@pytest.mark.parametrize(
    ("factorize", "stiff"),
    [
        (splu, "wave"),
        (factorized, "heat"),
        (cholesky, "terms"),
        (lambda matrix: spilu(matrix.astype(float), drop_tol=0.3), "heat"),
    ],
    ids=["an object, complex", "a function, real", "Cholesky", "inexact"],
)
def test_the_callers_solver_does_every_factorization(factorize, stiff, monkeypatch):
    for module in "integration.matrices", "operators.kinds.inverse":
        monkeypatch.setattr(f"matfree_cur.{module}.superlu", None)
    start, load, given = np.outer(np.arange(24) < 9, np.ones(12)), np.ones((24, 12)) / 300, []
    L, right = {"wave": 0.01j * K}.get(stiff, -K), -M * (stiff != "terms")
    terms, G = ([(-PATCHES[0], COEFFICIENTS[0])], sp.eye_array(12)) if stiff == "terms" else ([], F)
    equation = Equation(lambda t, A: load, start, [0, 0.05], (L, right), (E, G), terms)
    path, _ = equation.integrate(
        tol=1e-6, rng=0, factorize=lambda matrix: given.append(matrix) or factorize(matrix)
    )
    exact = exactly(E, G, [(L, G), (E, right), *terms], load, start, 0.05)
    assert worst_error(path[1:], [exact]) <= 1e-6
    assert {matrix.format for matrix in given} == {"csc"}


def test_a_factorize_that_is_no_function_is_refused():
    with pytest.raises(TypeError, match="factorize must be a callable"):
        integrate(lambda t, A: A, SMOOTH, [0, 1], tol=1e-3, factorize="cholmod")


def test_the_callers_errstate_holds_in_rhs():
    with np.errstate(over="raise"), pytest.raises(FloatingPointError, match="overflow"):
        integrate(lambda t, A: A / np.exp(np.float64(1e3) * (t > 0)), SMOOTH, [0, 1], tol=1e-3)


@pytest.mark.parametrize("kind", [ValueError, np.linalg.LinAlgError, RuntimeError])
@pytest.mark.parametrize("name", ["rhs", "factorize"])
def test_the_callers_exception_keeps_its_type(name, kind):
    def fail(*_):
        raise kind("mine holds NaN or inf")

    arguments = {"rhs": lambda t, A: A, "linear": (-K, None), "tol": 1e-3, name: fail}
    with pytest.raises(kind, match="mine") as caught:
        integrate(initial=np.ones((24, 3)), ts=[0, 1], **arguments)
    assert caught.type is kind
