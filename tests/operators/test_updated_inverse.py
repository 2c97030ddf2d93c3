import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import cg

import matfree_cur as mc
from matfree_cur.operators import EntryOperator, SolutionOperator, as_operator, check_operator, lazy

from ..support import decaying, gaussian, products_only

norm, N = np.linalg.norm, 60
LINE = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(N, N), format="csr")
X = np.linspace(0, 1, 400)
KERNEL = np.exp(-30 * (X[:, None] - X) ** 2)


@pytest.mark.parametrize("core", ["intersection", "optimal"])
@pytest.mark.parametrize("dtype", [float, complex])
def test_a_sum_with_low_rank_terms_is_inverted(core, dtype):
    approx = mc.cur(decaying(N, N, dtype), rank=7, core=core, rng=0)
    u, v = gaussian((N, 2)), gaussian((2, N), dtype)
    K = (
        2 * as_operator(LINE)
        - 0.5 * approx.H
        + as_operator(u) @ as_operator(v)
        + as_operator(np.eye(N))
    )
    inverse = pickle.loads(pickle.dumps(SolutionOperator(K, outputs=np.eye(N)[:5])))
    assert_allclose(inverse.toarray(), np.linalg.inv(K.toarray())[:5], atol=1e-12)
    check_operator(inverse, rng=0)


@settings(max_examples=40)
@given(st.integers(0, 30), st.sampled_from([float, complex]), st.sampled_from([1e-100, 1, 1e100]))
def test_the_solve_is_stable_however_nearly_singular_the_stored_part_is(digits, dtype, scale):
    S = sp.diags_array(scale * np.r_[np.full(3, 10.0**-digits * (digits < 30)), np.ones(N - 3)])
    u, v = scale * gaussian((N, 4), dtype, digits), gaussian((4, N), dtype, 99)
    K, x = S + u @ v, gaussian((N, 2), dtype, 50)
    inverse = SolutionOperator(lazy(S) + lazy(u) @ v)
    for matrix, solver in (K, inverse), (K.conj().T, inverse.H):
        solution = solver @ (matrix @ x)
        assert norm(matrix @ (solution - x) / scale) <= 1e-13 * norm(K / scale) * norm(solution)


def test_it_preconditions_a_covariance_with_a_tiny_nugget():
    approx = mc.cur(KERNEL, tol=1e-11, core="semidefinite", rng=0)
    inverse = SolutionOperator(as_operator(1e-8 * sp.eye_array(400)) + approx, symmetric=True)
    K, steps = KERNEL + 1e-8 * np.eye(400), []
    solution, info = cg(K, K @ X, rtol=1e-12, M=inverse, callback=steps.append)
    assert (info, len(steps) <= 8) == (0, True)
    assert norm(K @ (solution - X)) <= 2e-12 * norm(K @ X)


def test_a_sum_too_large_to_form_is_not_formed():
    n = 200_000
    x = np.linspace(0, 1, n)
    kernel = EntryOperator(lambda i, j: np.cos(x[i] - x[j]), (n, n))
    K = as_operator(sp.diags_array(1 + x)) + mc.cur(kernel, rank=2, core="semidefinite", rng=0)
    assert_allclose(SolutionOperator(K) @ (K @ x), x, atol=1e-8)


def test_what_cannot_be_inverted_is_named():
    ones = lazy(np.ones((N, 1))) @ np.ones((1, N))
    for singular in lazy(sp.eye_array(N)) - ones / N, ones:
        with pytest.raises(np.linalg.LinAlgError, match="singular"):
            SolutionOperator(singular)
    with pytest.raises(TypeError, match="from_solver"):
        SolutionOperator(as_operator(LINE) + as_operator(products_only(np.eye(N))))
    with pytest.raises(ValueError, match="differs from its transpose"):
        SolutionOperator(as_operator(LINE) + mc.cur(decaying(N, N), rank=3, rng=0), symmetric=True)
    with pytest.raises(ValueError, match="square"):
        SolutionOperator(mc.cur(decaying(), rank=3, rng=0))


@pytest.mark.parametrize("noise", [1e-8, 1e-10, 1e-11, 1e-12])
def test_tiny_noise_leaves_no_more_residual_than_a_dense_solve(noise):
    approx = mc.cur(KERNEL, tol=1e-12, core="semidefinite", rng=0)
    U, values, _ = np.linalg.svd(approx.factors()[0], full_matrices=False)
    data = U @ (values * gaussian(values.shape))
    K = as_operator(noise * sp.eye_array(400)) + approx
    exact, by_lu = U @ (U.T @ data / (values**2 + noise)), np.linalg.solve(K.toarray(), data)
    for inverse in SolutionOperator(K), SolutionOperator(K).H:
        assert norm(K @ (inverse @ data) - data) <= 3 * norm(K @ by_lu - data)
        assert norm(inverse @ data - exact) <= 1e-6 * norm(exact)
