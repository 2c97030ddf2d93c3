"""A stored matrix plus a low-rank one knows its norm, and rounds as a stored one does."""

import math
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import matfree_cur as mc
from benchmarks.reference import true_error
from matfree_cur.operators import as_operator, check_operator, lazy
from matfree_cur.operators.kinds.chunked import ChunkedOperator
from matfree_cur.operators.kinds.low_rank import LowRank

from ..support import Recording, gaussian, products_only

RANDOM = np.random.default_rng(0)
COUNTS = RANDOM.poisson(RANDOM.gamma(0.3, 0.4, (120, 6)) @ RANDOM.gamma(0.3, 1, (6, 90))) * 1.0
ROWS, COLS = RANDOM.uniform(0.1, 3, (120, 1)), RANDOM.uniform(0.1, 3, 90)
LEFT, RIGHT = gaussian((120, 3), complex), gaussian((3, 90), complex, seed=1)
KINDS = [np.asarray, np.asfortranarray, sp.csr_array, sp.csc_array]


def assert_as_if_stored(matrix, expected):
    A, eps = as_operator(matrix), float(np.finfo(expected.dtype).eps)
    assert "consistent" in A.claims
    exact = expected.astype(complex)
    norm = math.hypot(*abs(exact).flat)  # numpy's rounds by 50ε with ARM's BLAS
    assert A.known_norm() == pytest.approx(norm, rel=30 * eps, abs=0)
    for apply, wanted in (A.matmat, exact), (A.rmatmat, exact.conj().T):
        X = gaussian((wanted.shape[1], 4)).astype(expected.dtype)
        assert (product := apply(X)).dtype == expected.dtype
        assert np.linalg.norm(product / norm - wanted / norm @ X) <= 30 * eps


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "formula",
    [
        lambda X: X - COUNTS.mean(axis=0),
        lambda X: (X - COUNTS.mean(axis=0)) / COLS * ROWS,
        lambda X: (2 * X * COLS - ROWS - COLS + 1).T[::2],
        lambda X: sp.diags_array(ROWS[:, 0]) @ (X - 0.5) @ sp.diags_array(COLS),
        lambda X: (1j * X + X[::-1] - COLS).conj(),
        lambda X: 1e200 * (X - COLS),
        lambda X: 1e-200 * (X - COLS),
    ],
)
def test_centred_and_scaled_tables(formula, kind):
    assert_as_if_stored(formula(lazy(kind(COUNTS))), formula(COUNTS))


def test_weights_masks_and_sums_of_operators():
    S, low = as_operator(sp.csr_array(COUNTS)), LowRank(LEFT, RIGHT)
    scale = as_operator(sp.diags_array(COLS))
    assert_as_if_stored((S - 2 * low) @ scale, (COUNTS - 2 * LEFT @ RIGHT) * COLS)
    assert_as_if_stored(np.log1p(lazy(S)) - COLS, np.log1p(COUNTS) - COLS)
    assert_as_if_stored(lazy(sp.csr_array(COUNTS > 0)) - COLS, (COUNTS > 0) - COLS)
    on_disk = ChunkedOperator(COUNTS.__getitem__, COUNTS.shape, float, (50, 50))
    assert_as_if_stored(on_disk + low, COUNTS + LEFT @ RIGHT)
    assert (S + low).held_numbers() == np.count_nonzero(COUNTS) + LEFT.size + RIGHT.size
    check_operator(S + low, rng=0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("dtype", "offset"), [(float, 1e12), (np.float32, 1e5), (np.float32, 0)])
def test_a_large_mean_costs_no_digits(kind, dtype, offset):
    table = COUNTS.astype(dtype)
    table[:, [3, 50]] += offset
    for X, axis in (table, 0), (table.T, 1):
        mean = X.mean(axis=axis, keepdims=True)
        assert_as_if_stored((lazy(kind(X)) - mean) / 3, (X - mean) / 3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_difference_of_nearly_equal_tables(kind):
    changed = COUNTS.copy()
    changed[7, 3] += 1e-13
    assert_as_if_stored(lazy(kind(changed)) - lazy(kind(COUNTS)), changed - COUNTS)


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
def test_a_sum_follows_an_array_that_is_refilled(kind):
    table = kind(COUNTS)
    A = as_operator(table) + as_operator(kind(COUNTS[::-1]))
    assert_as_if_stored(A, COUNTS + COUNTS[::-1])
    (table.data if sp.issparse(table) else table)[:] *= 3
    assert_as_if_stored(A, 3 * COUNTS + COUNTS[::-1])


@pytest.mark.parametrize("kind", KINDS)
def test_in_single_precision_the_norm_is_that_of_the_products(kind):
    """An error that is computed outright subtracts the two, in double precision."""
    X, scales = (COUNTS / 3).astype("f"), COLS.astype("f")
    for matrix in lazy(kind(X)) - scales, (lazy(kind(X)) - 0.1 * scales) / scales:
        A = as_operator(matrix)
        assert A.known_norm() == pytest.approx(np.linalg.norm(A @ np.eye(90)), rel=1e-14)


def test_nothing_is_claimed_where_it_could_be_false():
    low = LowRank(LEFT, RIGHT)
    for A in [
        as_operator(LEFT @ RIGHT + 1e-9 * COUNTS) - low,
        as_operator(sp.csr_array(LEFT @ RIGHT + 1e-9 * COUNTS)) - low,
        as_operator(products_only(COUNTS)) + low,
        as_operator(Recording(COUNTS)) + low,
        as_operator(COUNTS) @ as_operator(COUNTS.T),
    ]:
        assert (set(A.claims), A.known_norm()) == ({"unshared"}, None)


def test_rows_and_other_claims_do_not_pay_for_the_norm(monkeypatch):
    x = np.linspace(1, 2, 300)
    table = as_operator(1 / (x[:, None] + x))
    monkeypatch.setattr(table, "known_norm", lambda: pytest.fail("the norm was taken"))
    A = as_operator(lazy(table) - x)
    assert "symmetric" not in A.claims - {"unshared"}
    assert_allclose(A.rows([0])[0], 1 / (1 + x) - x)


def test_a_centred_table_gets_the_rank_of_the_formed_one():
    centred = COUNTS - COUNTS.mean(axis=0)
    formed = mc.cur(centred, tol=0.7, core="optimal", rng=0)
    ours = mc.cur(lazy(sp.csr_array(COUNTS)) - COUNTS.mean(axis=0), tol=0.7, core="optimal", rng=0)
    assert ours.rank <= 1.1 * formed.rank
    assert true_error(centred, ours) <= ours.error_bound <= 0.7


def test_a_centred_table_is_never_dense():
    n = 20_000
    X = sp.hstack([sp.eye_array(n), 2000 + gaussian((n, 1))], format="csr")
    tracemalloc.start()
    A = as_operator(lazy(X) - X.mean(axis=0))
    norm, peak = A.known_norm(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert norm**2 == pytest.approx(n - 1 + n * gaussian((n, 1)).var())
    assert peak < 100 * 8 * n
    assert A.held_numbers() == X.nnz + n + 1
