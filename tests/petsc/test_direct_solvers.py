"""The direct solvers that pip cannot install everywhere, each where it is installed."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import matfree_cur as mc
from matfree_cur.operators import AffineFamily, SolutionFamily, SolutionOperator

from ..support import gaussian

N = 50
STIFFNESS = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(N, N), format="csc")
SKEW = sp.diags_array([-0.02, 0.02], offsets=[-1, 1], shape=(N, N), format="csc")
MASS, B, C = sp.eye_array(N, format="csc"), gaussian((N, 3), complex), gaussian((2, N))


def cholmod(K):
    module = pytest.importorskip("sksparse.cholmod")
    if hasattr(module, "cho_factor"):
        return module.cho_factor(K)
    return module.cholesky(sp.csc_matrix(K))  # before scikit-sparse 0.5


def umfpack(K):
    return pytest.importorskip("sksparse.umfpack").umf_factor(K)


def mumps(K):
    context = pytest.importorskip("mumps").Context()
    context.factor(K)
    return context


def pardiso(K):
    solver = pytest.importorskip("pypardiso").PyPardisoSolver()
    solver.factorize(sp.csr_matrix(K))
    return solver


def pardiso_function(K):
    return pytest.importorskip("pypardiso").factorized(sp.csr_matrix(K))


@pytest.mark.parametrize(
    ("factorize", "skew"),
    [
        (cholmod, 0),
        (cholmod, 1j),
        (umfpack, 1),
        (umfpack, 1 + 1j),
        (mumps, 1),
        (mumps, 1 + 1j),
        (pardiso, 1),
        (pardiso_function, 1),
    ],
)
def test_it_is_a_solver_everywhere(factorize, skew):
    K = STIFFNESS + skew * SKEW

    def exact(t):
        return C @ np.linalg.solve((K + t * MASS).toarray(), B)

    wrapped = SolutionOperator.from_solver(factorize(K), inputs=B, outputs=C, dtype=K.dtype)
    factored = SolutionOperator(K, B, C, factorize=factorize)
    for read in wrapped.cols(range(3)), factored.cols(range(3)), factored.rows(range(2)):
        assert_allclose(read, exact(0))
    family = SolutionFamily(AffineFamily([K, MASS], lambda t: (1, t)), B, C, factorize=factorize)
    model = mc.surrogate(family, (0.1, 1), tol=1e-6, rng=0)
    assert np.linalg.norm(model(0.3).toarray() - exact(0.3)) <= 1e-6 * np.linalg.norm(exact(0.3))


def test_cholmod_does_not_pass_off_one_triangle_for_an_unsymmetric_matrix():
    K = STIFFNESS + MASS + SKEW
    operator = SolutionOperator(K, B, C, factorize=cholmod)
    for read in operator.cols(range(3)), operator.rows(range(2)):
        assert_allclose(read, C @ np.linalg.solve(K.toarray(), B))
