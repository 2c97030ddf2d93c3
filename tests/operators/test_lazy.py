"""Lazy matrices mean what NumPy means, and read no more than they must."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.special
from numpy.testing import assert_allclose

import matfree_cur as mc
from benchmarks.reference import true_error
from matfree_cur.operators import EntryOperator, as_operator, lazy
from matfree_cur.operators.kinds.low_rank import LowRank

from ..support import Recording, gaussian, products_only
from .expressions import DENSE, KINDS, ROW, STENCIL, N, assert_same_matrix


def accumulated(A):
    total = alias = np.zeros_like(A)
    total += A
    total *= 3
    total -= total[::-1]
    return alias


MATRICES = [
    accumulated,
    lambda A: A**3 - A**5.0 + 2**A,
    lambda A: scipy.special.erf(A),
    lambda A: (A > 0) & ~(A > 1) | (gaussian(A.shape) > 1),
    lambda A: (A > 0) * 2 - (A < 0) * 1.0,
    lambda A: np.clip(A, -0.5, ROW) + A.clip(min=0),
    lambda A: np.round(A, 1) + np.sinc(A) + np.angle(1j + A) + np.nan_to_num(A, nan=1),
    lambda A: A.astype(complex),
    lambda A: A * list(range(N)),
    lambda A: A * sp.csr_matrix(STENCIL) + (sp.csr_matrix(DENSE) * A.T).T,
    lambda A: STENCIL.dot(A.T) + np.dot(DENSE, A.transpose()) + np.dot(2, A.transpose(1, 0)),
    lambda A: A * products_only(DENSE) + A @ as_operator(DENSE),
    lambda A: A[1:, ..., ::2],
    lambda A: A[..., ROW > 0],
    lambda A: A[np.ix_([3, 1], [0, -1, 2])],
    lambda A: np.roll(A, (1, -2), (0, 1)) + np.flip(A) + np.flipud(A) - np.fliplr(A),
    lambda A: np.repeat(np.take(A, [2, 0], axis=1), 2, axis=0),
    lambda A: np.vstack([A[0], A, DENSE]),
    lambda A: np.column_stack([A[:, -1], A]),
    lambda A: np.diff(A, 2),
    lambda A: np.diff(A, axis=0, append=A[:1]),
    lambda A: np.pad(A, 1, constant_values=2.0) + np.pad(A, 1, "wrap") + np.pad(A, 1, "reflect"),
    lambda A: np.gradient(A, 0.1, axis=0) + np.gradient(A)[1],
    lambda A: np.gradient(A, np.arange(N) ** 2, axis=1, edge_order=2),
    lambda A: np.gradient(A[:2], axis=0),
    lambda A: np.ones_like(A) + np.full_like(A, 2) + A.copy(),
]
VALUES = [
    lambda A: A[2],
    lambda A: A[1:, -1],
    lambda A: A[2, 3],
    lambda A: A[[0, 1], [3, 2]],
    lambda A: A @ ROW,
    lambda A: ROW @ A.T,
    lambda A: A.sum() + A.mean() + A.std() + np.trace(A, 1) + np.linalg.norm(A * A),
    lambda A: (A > 0).sum(axis=0),
    lambda A: np.var(A, axis=1, ddof=1, keepdims=True),
    lambda A: A.max(axis=0) + np.min(A) + np.linalg.norm(A, axis=0),
    lambda A: A.min(axis=-1, keepdims=True),
    lambda A: ((A > 2).any(), np.isfinite(A).all()),
    lambda A: A.diagonal(-1),
    lambda A: (len(A), A.size, A.ndim, np.ndim(A), *np.shape(A), np.iscomplexobj(A)),
]


@pytest.mark.parametrize("kind", ["dense", "csr", "entry"])
def test_numpy_idioms_keep_their_meaning(kind):
    A = gaussian((5, N))
    A[abs(A) < 0.5] = 0
    for formula in MATRICES:
        assert_same_matrix(formula(lazy(KINDS[kind](A))), formula(A))
    for formula in VALUES:
        got, expected = np.asarray(formula(lazy(KINDS[kind](A)))), np.asarray(formula(A))
        assert (got.shape, got.dtype) == (expected.shape, expected.dtype)
        assert_allclose(got, expected, atol=1e-13)


def test_single_precision_stays_single():
    A = DENSE.astype(np.float32)
    for formula in (lambda A: 1 - 2.0 * A**3 / 7), (lambda A: 1j * A), (lambda A: A * ROW):
        got, expected = as_operator(formula(lazy(A))).rows(range(N)), formula(A)
        assert got.dtype == expected.dtype
        assert_allclose(got, expected, atol=1e-5)


def test_small_integers_do_not_lower_the_precision():
    def formula(A):
        return A + 0.1 * np.full_like(A, 3, np.int8)

    assert_allclose(formula(lazy(KINDS["factored"](DENSE))).toarray(), formula(DENSE), rtol=1e-14)


def test_complex_values_of_an_operator_that_declares_real_ones_are_kept():
    values = gaussian((N, N), complex)
    A = lazy(EntryOperator(lambda i, j: values[i, j], (N, N)))
    assert_allclose(np.exp(2 * A.T.conj() + 1).toarray(), np.exp(2 * values.T.conj() + 1))


def test_a_shared_subexpression_is_evaluated_once_for_each_read():
    source = Recording(DENSE)
    A = np.tanh(lazy(source))
    for _ in range(30):  # unshared, this would take a billion reads
        A = np.sin(A) * A + lazy(source)
    operator = as_operator(A)
    operator.rows([1, 2])
    assert source.read == 2 * N
    operator.matmat(np.ones((N, 3)))
    assert (source.read, source.products) == (2 * N + N * N, [3])


def test_reading_changes_no_operand_and_no_earlier_result():
    A, row, buffer = DENSE.copy(), ROW.copy(), np.empty((1, N))
    reusing = type("Reusing", (Recording,), {"_rows": lambda _, I: np.take(A, I, 0, buffer)})(A)
    operator = as_operator(-(2 * lazy(A) + row) * lazy(reusing))
    row[:] = 0
    first, _ = operator.rows([0]), operator.rows([1])
    assert_allclose(first, (-(2 * DENSE + ROW) * DENSE)[:1])
    np.testing.assert_array_equal(A, DENSE)


HUGE = 100_000
LAPLACIAN = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(HUGE, HUGE), format="csr")


@pytest.mark.parametrize(
    "stencil",
    [
        lambda A: LAPLACIAN @ A**2,
        lambda A: np.roll(A**2, 1, 0) - 2 * A**2 + np.roll(A**2, -1, 0),
        lambda A: np.diff(np.pad(A**2, ((1, 1), (0, 0))), 2, axis=0),
    ],
)
def test_a_stencil_reads_only_the_neighbouring_rows(stencil):
    rows = set()

    def entry(i, j):
        rows.update(np.unique(i))
        return i + 0 * j

    operator = as_operator(stencil(lazy(EntryOperator(entry, (HUGE, HUGE)))))
    assert_allclose(operator.rows([50]), 2)
    assert_allclose(operator.block([50], [3, 9]), 2)
    assert_allclose(operator.entries([50], [3]), 2)
    assert rows == {49, 50, 51}
    assert operator.cheap == {"rows", "cols", "entries"}


def test_sums_and_products_of_a_low_rank_matrix_use_its_factors():
    x = np.linspace(0, 1, HUGE)
    unreadable = type("Unreadable", (LowRank,), dict.fromkeys(["_rows", "_cols", "_block"]))
    A = lazy(unreadable(x[:, None] ** 2, x[None]))
    assert_allclose((1 - 2 * A * x).mean(axis=0), 1 - 2 * np.mean(x**2) * x**2)
    mixed = x[:, None] - LAPLACIAN @ A - (LAPLACIAN @ A) * x + 2 * A + A @ LAPLACIAN
    assert_allclose(mixed[7, 1:4], x[7] + 2 * x[1:4] * (x[7] ** 2 - x[1] ** 2 * (1 + x[1:4])))
    assert_allclose((LAPLACIAN @ A)[7, -3:], 2 * x[1] ** 2 * x[-3:])


@pytest.mark.parametrize(
    ("formula", "rank"),
    [
        (lambda A: np.roll(A, 1, 1) - 2 * A + np.roll(A, -1, 1), 2),
        (lambda A: np.roll(A, 1, 0) + np.roll(A, 1, 1) - A, 4),
        (lambda A: np.vstack([A[9:], -A[:9]]), 2),
        (lambda A: np.diff(np.pad(A, ((0, 0), (1, 1))), 2), 2),
        (lambda A: np.vstack([A[-1], A[:-1]]), 3),
        (lambda A: A.conj().T, 2),
        (lambda A: A.real, 4),
        (lambda A: operand(A, gaussian((20, 20))) @ A, 2),
        (lambda A: A @ operand(A, gaussian((20, 20))), 2),
        (lambda A: A + operand(A, gaussian((20, 3)), np.array) @ gaussian((3, 20)), 5),
    ],
)
def test_linear_operations_keep_exact_factors(formula, rank):
    A = LowRank(gaussian((20, 2), complex), gaussian((2, 20), complex, seed=1))
    result = formula(lazy(A))
    assert len(as_operator(result).known_factors()[1]) == rank
    assert_same_matrix(result, formula(A.toarray()))


def operand(beside, matrix, kind=products_only):
    return matrix if isinstance(beside, np.ndarray) else lazy(kind(matrix))


def test_sparse_stays_sparse():
    S = lazy(LAPLACIAN)
    evaluated = []
    weights = EntryOperator(lambda i, j: evaluated.append(i.size) or 2 + 0 * i, S.shape)
    for A, row in [
        (abs(S) - S / 2, [0.5, 3, 0.5]),
        (np.maximum(S, S.T**2), [1, 4, 1]),
        (S * np.full(HUGE, 3), [3, -6, 3]),
        (S * weights, [2, -4, 2]),
    ]:
        operator = as_operator(A)
        assert sp.issparse(operator.cols([8]))
        assert_allclose(operator.rows([8]).data, row)
        assert_allclose(A.sum(axis=1)[8], sum(row))
    assert sum(evaluated) <= LAPLACIAN.nnz + 6


def test_reductions_run_over_strips_in_either_direction():
    for A in gaussian((400, 300)), gaussian((300, 400)):
        for axis in None, 0, 1:
            for reduce in np.max, np.sum, np.linalg.norm:
                assert_allclose(reduce(np.exp(lazy(A)), axis=axis), reduce(np.exp(A), axis=axis))


def assign(A):
    A[0] = 0


def add_to_a_view(A):
    inner = A[1:-1]
    inner += 1


def use_a_stale_view(A):
    view = A.T
    A += 1
    return view + 1


def add_to_an_array(A):
    total = np.zeros(A.shape)
    total += A


@pytest.mark.parametrize(
    ("operation", "named"),
    [
        (assign, "item assignment.*np.where"),
        (add_to_a_view, "item assignment"),
        (use_a_stale_view, "view after its matrix has changed"),
        (add_to_an_array, r"x = x \+ A"),
        (np.asarray, "conversion to an array"),
        (DENSE.dot, "L @ A for L.dot"),
        (lambda A: products_only(DENSE) @ A, r"lazy\(L\) @ A"),
        (lambda A: A[A > 0], "mask.*np.where"),
        (lambda A: A[:, None], "new axis"),
        (np.fft.fft2, r"np.fft.fft2.*lazy\(F\) @ A"),
        (STENCIL.tocsr().multiply, r"S.multiply\(A\).*np.multiply\(S, A\)"),
        (lambda A: np.nan_to_num(A, False), "in place"),
        (lambda A: np.nan_to_num(A, nan=ROW), "array as an option"),
        (lambda A: np.full_like(A, DENSE), "matrix as the value"),
        (np.add.accumulate, "np.add.accumulate"),
        (lambda A: A.reshape(-1), "reshape"),
        (lambda A: np.roll(A, 1), "give an axis"),
        (lambda A: A.sum(where=DENSE > 0), "np.sum.*where"),
        (lambda A: np.exp(A, where=DENSE > 0), "np.exp with where"),
        (bool, "truth value"),
        (list, "iteration"),
    ],
)
def test_what_cannot_be_lazy_is_named_with_a_way_round(operation, named):
    with pytest.raises(TypeError, match=f"{named}.*toarray"):
        operation(lazy(DENSE))


def test_bad_operands_are_named():
    A = lazy(DENSE)
    with pytest.raises(ValueError, match="broadcast"):
        A + np.ones(N + 1)
    with pytest.raises(ValueError, match=r"\(7, 7\) and \(3, 7\)"):
        A @ DENSE[:3]
    with pytest.raises(ValueError, match="masked"):
        A * np.ma.masked_less(ROW, 0)
    with pytest.raises(TypeError, match="ambiguous"):
        as_operator(DENSE) * A


def test_it_is_a_matrix_to_the_library_and_pickles():
    x = np.linspace(0, 1, 80)
    D = lazy(abs(x[:, None] - x))
    kernel = pickle.loads(pickle.dumps(np.exp(-D * D) + D**2))
    expected = np.exp(-((x[:, None] - x) ** 2)) + (x[:, None] - x) ** 2
    approximation = mc.cur(kernel, tol=1e-8, rng=0)
    assert true_error(expected, approximation) <= approximation.error_bound <= 1e-8
    assert_allclose(
        (approximation @ kernel - approximation).toarray(),
        expected @ expected - expected,
        atol=1e-5,
    )
