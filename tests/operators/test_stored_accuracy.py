"""Norms and long sums of stored matrices, and sparse ones that store an entry twice."""

import functools
import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import matfree_cur as mc
from benchmarks.reference import true_error
from matfree_cur.arrays import basics
from matfree_cur.arrays.basics import canonical, epsilon, frobenius
from matfree_cur.arrays.residual import Residual
from matfree_cur.arrays.sparse_products import left_product
from matfree_cur.operators import as_operator

from ..support import cauchy, gaussian

EPS = epsilon(float)


def stored_twice(A, form):
    """Every entry as two that nearly cancel, in arrays that cannot be written to."""
    once = (sp.csc_array if form == "csc" else sp.csr_array)(A)
    values = np.outer(once.data, [1025, -1024]).ravel()
    twice = type(once)((values, np.repeat(once.indices, 2), 2 * once.indptr), shape=A.shape)
    if form == "coo":
        twice = twice.tocoo()
    elif form == "bsr":
        twice = sp.bsr_array((values[:, None, None], twice.indices, twice.indptr), shape=A.shape)
    twice.data.flags.writeable = False
    return twice


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr"])
def test_duplicates_count_as_their_sum_and_stay_in_the_users_matrix(form):
    A = cauchy(1)
    matrix = stored_twice(A, form)
    assert as_operator(matrix).known_norm() == pytest.approx(np.linalg.norm(A))
    assert frobenius(matrix) == pytest.approx(np.linalg.norm(A))
    family = lambda t: stored_twice(cauchy(t), form)  # noqa: E731
    assert true_error(A, mc.fast_adacur(family, [0, 1], tol=1e-6, rng=0)[1]) <= 2e-6
    assert matrix.data.size == 2 * A.size


@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_duplicates_of_a_small_integer_type_do_not_overflow(form):
    matrix = sp.csr_array((np.int8([100, 100]), [0, 0], [0, 2]), shape=(1, 1))
    matrix = {"csr": matrix, "csc": matrix.T, "coo": matrix.tocoo()}[form]
    assert canonical(matrix).data.tolist() == [200]
    assert matrix.data.tolist() == [100, 100]


@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_a_repeated_true_stays_one(form):
    edges = sp.csr_array(([True, True, True, False, True], [1, 0, 1, 0, 0], [0, 3, 5]), (2, 2))
    edges = {"csr": edges, "csc": edges.T, "coo": edges.tocoo()}[form]
    operator = as_operator(edges)
    assert_array_equal(operator @ np.eye(2), [[1, 1], [1, 0]])
    assert operator.known_norm() == frobenius(edges) == math.sqrt(3)
    assert edges.data.size == 5


def test_the_owner_may_sort_a_matrix_after_it_was_wrapped():
    A = gaussian((3000, 3))
    matrix = sp.csr_array((A[:, ::-1].ravel(), np.tile([2, 1, 0], 3000), 3 * np.arange(3001)))
    operator, x = as_operator(matrix), np.ones(3000)
    before = operator.rmatvec(x)
    assert matrix.indices[0] == 2
    matrix.sort_indices()
    assert_array_equal(operator.rmatvec(x), before)
    assert_allclose(before, A.sum(axis=0))
    assert operator.rows([5]).indices.tolist() == [0, 1, 2]
    assert operator.entries(5, 0) == A[5, 0]


@pytest.mark.parametrize("shape", [(5000, 30), (30, 5000)])
def test_a_thin_product_in_runs_is_the_whole_product(shape):
    X, block = gaussian((16, shape[0])), gaussian(shape, "D")
    assert_allclose(left_product(X, block), X @ block, atol=1e-11)


def test_a_refilled_matrix_is_not_trusted_to_be_free_of_duplicates():
    matrix = sp.csr_array([[3.0, -2.0]])
    assert matrix.has_canonical_format
    matrix.indices[:] = 0
    assert as_operator(matrix).known_norm() == 1


@given(st.sampled_from("fdFD"), st.floats(-1, 1), st.sampled_from([1, 255, 700]), st.booleans())
def test_the_norm_is_accurate_at_every_scale(dtype, place, count, sparse):
    exponent = int(place * (np.finfo(dtype).maxexp - 12))
    A = gaussian((count, 1), dtype)
    scaled = A * np.finfo(dtype).dtype.type(2.0**exponent)
    parts = np.ldexp(scaled.view(scaled.real.dtype).astype(float), -exponent)
    exact = math.sqrt(math.fsum(parts.ravel() ** 2))
    norm = as_operator(sp.csr_array(scaled) if sparse else scaled).known_norm()
    assert math.ldexp(norm, -exponent) == pytest.approx(exact, rel=4 * EPS, abs=0)


@pytest.mark.parametrize("dtype", "fd")
@pytest.mark.parametrize("value", [0.1, 1 / 3, 287.9])
def test_the_norm_of_millions_of_equal_entries_does_not_drift(dtype, value):
    A = np.full((2000, 2000), value, dtype)
    exact = float(2000 * Fraction(float(A[0, 0])))
    assert as_operator(A).known_norm() == pytest.approx(exact, rel=4 * EPS, abs=0)
    assert frobenius(A) == pytest.approx(exact, rel=1e-9)


def test_the_norm_is_accurate_if_blas_adds_one_term_after_another(monkeypatch):
    monkeypatch.setattr(np, "vecdot", lambda x, y: np.cumsum(x * y, axis=-1)[..., -1])
    monkeypatch.setattr(basics, "_dot_length", functools.cache(basics._dot_length.__wrapped__))
    for value in 1 + np.random.default_rng(0).random(200):
        norm = as_operator(np.full((64, 64), value)).known_norm()
        assert norm == pytest.approx(64 * value, rel=4 * EPS, abs=0)


@given(st.sampled_from("dD"), st.integers(-900, 900), st.integers(0, 11), st.integers(0, 99))
@settings(max_examples=30)
def test_a_residual_has_digits_beyond_double_precision(dtype, exponent, orders, seed):
    K, sizes = gaussian((6, 6), dtype, seed), 10.0 ** -np.repeat([0, orders], 3)[:, None]
    K[:3, 3:] = K[3:, :3] = 0  # so the small entries of X have equations of their own
    X = gaussian((6, 2), dtype, seed + 1) * sizes * [2.0**exponent, 1]
    B = K @ X
    (Kr, Ki), (Xr, Xi), (Br, Bi) = (np.vectorize(Fraction)([M.real, M.imag]) for M in (K, X, B))
    exact = (Br - Kr @ Xr + Ki @ Xi).astype(float) + 1j * (Bi - Kr @ Xi - Ki @ Xr).astype(float)
    assert (abs(Residual(sp.csc_array(K))(B, X) - exact) <= EPS / 1000 * (abs(K) @ abs(X))).all()


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_the_norm_does_not_hide_what_is_not_finite(value):
    assert_array_equal(as_operator(np.array([[1, value]])).known_norm(), value)


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("dtype", "fF")
def test_long_sums_keep_their_accuracy_beside_short_and_empty_ones(form, dtype):
    A = 3 + gaussian((300_000, 5), dtype)
    A[:, 1], A[7:, 2], A[np.arange(len(A)) % 12 > 0, 3] = 0, 0, 0
    X = 3 + gaussian((len(A), 2), "f", seed=1)
    exact = X.T.astype(float) @ A
    assert_allclose(left_product(X.T, form(A)), exact, rtol=12 * epsilon(dtype))
    assert_allclose(as_operator(form(A)).rmatmat(X).conj().T, exact, rtol=12 * epsilon(dtype))
    assert as_operator(form(A.T)).matmat(X).dtype == dtype
