import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info

import matfree_cur as mc
from matfree_cur.kernels.core import Core
from matfree_cur.kernels.importance import column_importance, norm_from_below
from matfree_cur.kernels.lapack import QR, pivoted_lu
from matfree_cur.kernels.pivoting import pivot_rows
from matfree_cur.kernels.rrqr import strong_rrqr
from matfree_cur.kernels.volume import rows_to_add, rows_to_keep

from ..support import Recording, decaying, gaussian, with_spectrum

sizes, seeds = st.integers(1, 12), st.integers(0, 999)
dtypes = st.sampled_from([np.float32, float, np.complex64, complex])


@given(sizes, sizes, dtypes, seeds)
def test_lapack_pivots_become_zero_based_permutations(m, n, dtype, seed):
    M = gaussian((m, n), dtype, seed)
    qr, (packed, order), size = QR(M), pivoted_lu(M), min(m, n)
    assert_allclose(qr.Q @ qr.T, M[:, qr.permutation], atol=1e-4)
    L = np.tril(packed[:, :size], -1) + np.eye(m, size)
    assert_allclose(L @ np.triu(packed[:size]), M[order], atol=1e-4)


@pytest.mark.parametrize("pivoting", ["lu", "qr"])
def test_excluded_rows_are_never_chosen_even_if_all_others_are_zero(pivoting):
    M = np.vstack([np.eye(3), np.zeros((2, 3))])
    assert {*pivot_rows(M, 3, exclude=np.arange(3), pivoting=pivoting)} == {3, 4}


def kahan(n, angle=1.2):
    rows = np.sin(angle) ** np.arange(n)[:, None]
    return (
        rows
        * (np.eye(n) - np.cos(angle) * np.triu(np.ones((n, n)), 1))
        * (1 - 1e-10) ** np.arange(n)
    )


def assert_strong(M, k, bound=2.0):
    T, order = strong_rrqr(M, k, bound=bound)
    values, slack = scipy.linalg.svdvals(M), np.sqrt(1 + bound**2 * k * (M.shape[1] - k))
    assert_allclose(T.conj().T @ T, M[:, order].conj().T @ M[:, order], atol=1e-10)
    assert np.abs(np.linalg.solve(T[:k, :k], T[:k, k:])).max() <= bound * (1 + 1e-9)
    assert (scipy.linalg.svdvals(T[:k, :k]) >= values[:k] / slack).all()
    assert (scipy.linalg.svdvals(T[k:, k:]) <= values[k:] * slack).all()


def test_strong_rrqr_keeps_its_bound_on_a_kahan_matrix_where_pivoted_qr_fails():
    M = kahan(60)
    assert abs(QR(M).T[-1, -1]) > 1e6 * scipy.linalg.svdvals(M)[-1]
    assert_strong(M, 59)


@given(st.integers(2, 12), st.integers(2, 12), st.sampled_from([float, complex]), seeds)
def test_strong_rrqr_keeps_a_tight_bound(m, n, dtype, seed):
    assert_strong(gaussian((m, n), dtype, seed), 1 + seed % (min(m, n) - 1), bound=1.01)


def test_a_singular_core_is_truncated():
    A = with_spectrum(20, 15, [1.0, 0.5])
    core = Core(A[:8, :6])
    assert_allclose(core.left(A[:, :6]) @ core.right(A[:8]), A, atol=1e-13)
    assert Core(np.zeros((3, 2))).rank == 0


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_large_core_is_stable_whatever_pivot_order_is_suggested(dtype):
    U = with_spectrum(170, 140, np.geomspace(1, 1e-12, 140), dtype)
    U[:, 0] *= 1e-3
    B, good = U @ gaussian((140, 2), dtype), Core(U).kept
    for order in good, np.arange(140):
        core = Core(U, order)
        assert list(core.kept) == list(good)
        assert_allclose(U @ core.solve(B), B, atol=1e-14)
        assert_allclose(core.solve_left(U[:2]) @ U, U[:2], atol=1e-14)


@pytest.mark.parametrize("dtype", [float, complex])
def test_importance_predicts_what_dropping_columns_changes(dtype):
    A = decaying(60, 40, dtype)
    C, R = A[:, :12], A[:18]
    core = Core(R[:, :12])
    order, loss, *_ = column_importance(C, R, core)

    def approximation(columns):
        return C[:, columns] @ np.linalg.lstsq(R[:, columns], R)[0]

    changes = [np.linalg.norm(approximation(order) - approximation(order[:k])) for k in range(13)]
    assert_allclose(loss, changes, rtol=1e-6)
    assert changes[0] * (1 - 1e-8) <= norm_from_below(C, R, core) <= changes[0]


@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.csc_array])
def test_a_sample_of_a_long_matrix_predicts_that_nearly_as_well(wrap):
    A = decaying(9000, 40)
    A[:18] *= 30
    C, R = A[:, :12], A[:18]
    order, loss, *_ = column_importance(wrap(C), R, Core(R[:, :12]))
    fits = [C[:, order[:k]] @ np.linalg.lstsq(R[:, order[:k]], R)[0] for k in range(13)]
    assert_allclose(loss, [np.linalg.norm(fits[-1] - fit) for fit in fits], rtol=0.1)


def test_rows_are_added_and_dropped_by_volume():
    C, I = gaussian((16, 3), complex), [0, 1, 2, 3]

    def volume(rows):
        return scipy.linalg.svdvals(C[rows]).prod()

    assert rows_to_add(C, np.array(I), 1) == max(range(4, 16), key=lambda k: volume([*I, k]))
    best = max((np.delete(np.arange(16), k) for k in range(16)), key=volume)
    assert sorted(rows_to_keep(C, 15)) == list(best)


def thread_counts():
    return [pool["num_threads"] for pool in threadpool_info()]


def test_callbacks_keep_their_threads_and_limits_are_restored():
    before, seen = thread_counts(), []

    class Watching(Recording):
        def _cols(self, J):
            seen.append(thread_counts())
            return super()._cols(J)

    mc.cur(Watching(decaying()), tol=1e-6, rng=0)
    assert seen
    assert all(counts == before for counts in [*seen, thread_counts()])
