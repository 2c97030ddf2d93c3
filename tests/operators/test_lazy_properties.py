"""Random expressions, indices and arguments give NumPy's result or are refused."""

import operator

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.reference import as_array
from matfree_cur.operators import lazy
from matfree_cur.operators.algebra.lazy_matrix import LazyMatrix

from ..support import gaussian
from .expressions import COLUMN, DENSE, KINDS, ROW, STENCIL, N, assert_same_matrix

MANY = settings(phases=[Phase.generate], max_examples=150)
PATTERN = sp.csr_array(DENSE > 0.5)


def in_place(operation, other):
    """Tell apart a change of the matrix, which an alias sees, from a new matrix."""

    def apply(A):
        alias = A.copy()
        result = operation(alias, other)
        return alias + 2 * (np.asarray(result) if isinstance(result, np.matrix) else result)

    return apply


def plain(value):
    return value if isinstance(value, LazyMatrix) else np.asarray(as_array(value))


UNARY = [
    lambda A: -A,
    lambda A: 2.5 * A,
    lambda A: A * (1 - 2j),
    lambda A: A / 3,
    lambda A: 1 - A,
    lambda A: A + COLUMN,
    lambda A: ROW - A,
    lambda A: A * ROW,
    lambda A: COLUMN * A,
    lambda A: A / COLUMN,
    lambda A: A * A,
    lambda A: abs(A + 0.0) ** 1.5,
    lambda A: np.exp(-0.1 * abs(A)),
    lambda A: np.sin(0.1 * A.real),
    lambda A: A.imag,
    lambda A: np.conjugate(A),
    lambda A: A.T,
    lambda A: STENCIL @ A,
    lambda A: A @ STENCIL,
    lambda A: sp.diags_array(ROW) @ A,
    lambda A: DENSE @ A,
    lambda A: A @ DENSE,
    lambda A: A - A.mean(axis=0),
    lambda A: A * A.sum(axis=1, keepdims=True),
    lambda A: A[::-1, [0, 0, 3, 2, 6, 5, 1]],
    lambda A: A[:, :2] @ A[:2],
    lambda A: A[:, :1] @ A[:1],
    lambda A: A + A[:, :1],
    lambda A: np.roll(A, 2, axis=1),
    lambda A: A + np.roll(A, 1, 0) / 2 + ROW * np.roll(A, -1, 1),
    lambda A: np.diff(A, axis=0, prepend=0),
    lambda A: np.gradient(A, axis=1),
    lambda A: np.pad(A[1:-1, 2:], ((1, 1), (2, 0))),
    lambda A: np.vstack([A[0], A[:-1]]),
    lambda A: np.where(A.real > 0.123, A, ROW),
    lambda A: np.dot(2, A),
    lambda A: A + np.full_like(A, ROW),
    # Booleans and integers
    lambda A: A.real > 0.123,
    lambda A: ~(A.real > 0.123) * 3,
    lambda A: 100 * (A.real > 0.123).astype(np.int8),
    lambda A: A + PATTERN,
    lambda A: A + (DENSE > 0).tolist(),
    lambda A: A @ PATTERN,
    lambda A: A + A @ (ROW > 0),
    lambda A: PATTERN * A,
    in_place(operator.iadd, 1),
    in_place(operator.iadd, STENCIL.tocsr()),
    in_place(operator.imul, sp.csr_matrix(STENCIL)),
]
BINARY = [
    lambda A, B: A + B,
    lambda A, B: A - B,
    lambda A, B: A - 2 * B,
    lambda A, B: A * B,
    lambda A, B: A @ B,
    lambda A, B: A / (1.5 + abs(B)),
    lambda A, B: np.maximum(A.real, B.real),
    lambda A, B: np.hstack([A[:, :3], B[:, 3:]]),
]


@st.composite
def operands(draw, seed):
    """A lazy matrix and its entries. It may be cut from a larger one that holds NaN and inf."""
    kind = draw(st.sampled_from(list(KINDS)))
    stored = kind in ("dense", "csr", "csc")
    dtype = draw(st.sampled_from([float, complex, *[bool] * stored]))
    A = gaussian((N, N), complex if dtype is complex else float, seed)
    A = np.where(abs(A) < 0.7, 0, A).astype(dtype)
    if dtype is bool or kind in ("products", "factored") or draw(st.booleans()):
        return lazy(KINDS[kind](A)), A
    framed = np.pad(A, ((1, 0), (0, 1)), constant_values=((np.nan, 0), (0, np.inf)))
    return (2 * lazy(KINDS[kind](framed)))[1:, :-1], 2 * A


@MANY
@pytest.mark.filterwarnings("ignore:invalid value encountered in multiply")  # 2 * (inf + 0j)
@given(operands(10), operands(11), st.data())
def test_random_expressions_agree_with_numpy(first, second, data):
    pool = [first, second]
    for _ in range(data.draw(st.integers(1, 5))):
        given = [pool[-1], data.draw(st.sampled_from(pool))][: data.draw(st.integers(1, 2))]
        step = data.draw(st.sampled_from(UNARY if len(given) == 1 else BINARY))
        matrices, arrays = zip(*given, strict=True)
        try:
            expected = plain(step(*arrays))
        except TypeError:  # such as a difference of Booleans
            continue
        pool.append((step(*matrices), expected))
    assert_same_matrix(*pool[-1])


def assert_same_or_refused(formula, A, kind):
    try:
        expected = np.asarray(formula(A))
    except (TypeError, ValueError, IndexError):
        with pytest.raises((TypeError, ValueError, IndexError)):
            formula(lazy(KINDS[kind](A)))
        return
    refusal = None
    try:
        got = formula(lazy(KINDS[kind](A)))
    except TypeError as error:
        refusal = str(error)
    if refusal is not None:
        assert "not possible on a lazy matrix" in refusal
        return
    got = got.toarray() if isinstance(got, LazyMatrix) else np.asarray(got)
    assert (got.shape, got.dtype) == (expected.shape, expected.dtype)
    assert_allclose(got, expected, atol=1e-5 if A.dtype == np.float32 else 1e-13)


POSITION = st.integers(-4, 3)
SEQUENCE = st.builds(
    operator.call,
    st.sampled_from([list, tuple, np.array]),
    st.lists(POSITION, max_size=3) | st.lists(st.booleans(), min_size=3, max_size=4),
)
PART = st.one_of(
    POSITION,
    SEQUENCE,
    st.slices(4),
    st.sampled_from([..., None, True, range(2), np.array(1), [[0], [2]], [[1, 0]]]),
)
AXIS = st.sampled_from([None, 0, 1, -1, 2, (), (0,), (1, 0), (0, 0)])
REDUCTIONS = [np.sum, np.mean, np.var, np.std, np.max, np.min, np.any, np.all, np.linalg.norm]
CALLS = st.one_of(
    st.builds(operator.itemgetter, PART | st.lists(PART, max_size=3).map(tuple)),
    st.builds(
        lambda function, values, axis: lambda A: function(A, values, axis),
        st.sampled_from([np.take, np.repeat, np.roll]),
        POSITION | SEQUENCE,
        AXIS,
    ),
    st.builds(
        lambda function, axis, keep: lambda A: function(A, axis=axis, keepdims=keep),
        st.sampled_from(REDUCTIONS),
        AXIS,
        st.booleans(),
    ),
    st.builds(
        lambda function, axis: lambda A: function(A, axis),
        st.sampled_from([np.flip, np.transpose, np.diagonal, np.trace, np.diff]),
        AXIS,
    ),
)


@settings(MANY, max_examples=2 * MANY.max_examples)
@given(CALLS, st.sampled_from([float, np.float32, bool]), st.sampled_from(["dense", "csr"]))
def test_random_indices_and_axes_agree_with_numpy_or_are_refused(formula, dtype, kind):
    A = np.maximum(gaussian((3, 4)), 0).astype(dtype)
    assert_same_or_refused(formula, A, kind)


@pytest.mark.parametrize("kind", ["dense", "csr", "entry"])
def test_a_nan_spreads_as_far_as_in_numpy_and_no_further(kind):
    A = DENSE.copy()
    A[0, 2], A[3, 3] = np.nan, np.inf
    picks = sp.eye_array(N, format="csr")[[1, 2, 3]]
    for formula in [
        lambda A: A[1:].sum(axis=0),
        lambda A: A[:, [0, 1, 3]] @ np.ones((3, 2)),
        lambda A: (DENSE @ A)[:, 4:] @ np.ones(3),
        lambda A: (picks @ A).sum(axis=0),
        lambda A: picks @ (A @ abs(DENSE)),
        lambda A: np.gradient(A, axis=0),
        lambda A: np.gradient(A, np.arange(N) ** 2, axis=1),
        lambda A: np.hstack([A[:, :3] @ np.ones((3, 1)), np.ones_like(A)]) + 1,
    ]:
        with np.errstate(invalid="ignore"):
            got, expected = formula(lazy(KINDS[kind](A))), formula(A)
            assert_allclose(got.toarray() if isinstance(got, LazyMatrix) else got, expected)


def test_large_integers_are_exact_or_refused():
    A = (lazy(DENSE) > 0) * (2**55 + 1)
    assert_array_equal(A.sum(axis=0), ((DENSE > 0) * (2**55 + 1)).sum(axis=0))
    with pytest.raises(OverflowError, match=r"2\*\*53"):
        A @ np.ones(N, int)


def test_a_sparse_mask_counts_as_numbers_where_booleans_have_no_meaning():
    mask, numbers = lazy(PATTERN), PATTERN.toarray() * 1.0
    assert_same_matrix(mask - mask.T, numbers - numbers.T)
    assert_same_matrix(np.log1p(mask), np.log1p(numbers))
