import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator

import matfree_cur as mc
from matfree_cur.operators import EntryOperator, as_operator

from ..support import Recording, decaying, gaussian

A = gaussian((5, 4))
positions = st.integers(-6, 5)
ends = st.none() | positions
PARTS = st.one_of(
    positions,
    st.builds(slice, ends, ends, st.sampled_from([None, 1, 2, -1, -3])),
    st.lists(positions, max_size=3),
    st.lists(positions, min_size=1, max_size=3).map(lambda each: np.array(each)[:, None]),
    st.lists(st.booleans(), min_size=4, max_size=5),
    st.sampled_from([None, ..., True, A > 0, np.array(2), np.uint8(1), 1.0]),
)


@settings(max_examples=400)
@given(st.lists(PARTS, max_size=3).map(tuple) | PARTS)
def test_any_index_means_what_it_does_to_numpy(key):
    try:
        expected = A[key]
    except IndexError:
        with pytest.raises(IndexError):
            Recording(A)[key]
        return
    try:
        got = Recording(A)[key]
    except IndexError:  # NumPy lets a position out of range pass if nothing is selected
        assert expected.size == 0
        return
    assert type(got) is type(expected)
    assert_array_equal(got, expected, strict=True)


def test_only_what_is_asked_for_is_read():
    read = []

    def entries(i, j):
        read.append(np.broadcast(i, j).size)
        return i - j / 2

    huge, along = EntryOperator(entries, (10**10, 10**10)), np.arange(500)
    for key, count in (np.s_[3, -1], 1), (np.s_[:9, 4:6], 18), ((along, along), 500):
        read.clear()
        assert np.size(huge[key]) == sum(read) == count


def test_a_result_that_cannot_fit_is_refused_before_anything_is_read():
    n, along = 3_000_000, np.arange(3_000_000)
    unreadable = EntryOperator(lambda i, j: 1 / 0, (n, n))
    thin = mc.CUR(np.ones((n, 1)), np.ones((1, 1)), np.ones((1, n)), [0], [0])
    for attempt in unreadable.toarray, thin.toarray, lambda: unreadable[along[:, None], along]:
        with pytest.raises(MemoryError, match="3000000x3000000 entries would take"):
            attempt()


def test_expressions_form_and_a_sparse_matrix_multiplies_from_the_left():
    matrix = decaying(30, 20)
    approx = mc.cur(matrix, tol=1e-13, rng=0)
    assert_allclose((approx + as_operator(matrix)).toarray(), 2 * matrix, atol=1e-12)
    assert_allclose(sp.eye_array(4, 30, format="csr") @ approx, matrix[:4], atol=1e-12)
    assert not np.iterable(approx)


def test_numpy_forms_an_operator_wherever_scipy_does_not_need_otherwise():
    operator = Recording(A)
    if np.lib.NumpyVersion(np.__version__) >= "2.1.0":  # 2.0 does not say that it wants a copy
        assert_array_equal(np.array(operator), A, strict=True)
    assert_array_equal(np.asarray(operator, complex), A + 0j, strict=True)
    assert "toarray" in repr(np.asarray(operator))
    for kind in None, object:
        assert [each is operator for each in np.array([operator] * 2, kind)] == [True] * 2


def test_a_wide_operator_with_no_adjoint_is_read_by_its_columns():
    forward = as_operator(LinearOperator((4, 5), A.T.dot, dtype=float))
    assert_allclose(forward.toarray(), A.T)
    assert_allclose(forward[1], A.T[1])


def test_an_object_that_is_no_matrix_is_named():
    class Endless:
        def __len__(self):
            return 3

        def __getitem__(self, key):
            return self

    with pytest.raises(TypeError, match="got Endless: pass the array"):
        as_operator(Endless())
    with pytest.raises(TypeError, match=r"got AnnData: pass its matrix, \.X"):
        mc.cur(type("AnnData", (Endless,), {})(), rank=1)
    rows = type("Rows", (Endless,), {"__getitem__": lambda self, k: A[:3][k]})()
    assert_array_equal(as_operator(rows).toarray(), A[:3])
