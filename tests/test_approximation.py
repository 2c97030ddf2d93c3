"""Reading a `CUR`, and what it says of its size."""

import pickle
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import matfree_cur as mc
from matfree_cur.kernels.core import Core

from .support import assert_identical, decaying, with_spectrum


def factors(m, n, rank, dtype=float, sparse=False, **options):
    random = np.random.default_rng(0)
    C, U, R = (
        (random.standard_normal(shape) * (1 + 2j if dtype is complex else 1)).astype(dtype)
        for shape in [(m, rank), (rank + 2, rank), (rank + 2, n)]
    )
    expected = C @ np.linalg.pinv(U) @ R
    if sparse:
        C, R = sp.csc_array(C), sp.csr_array(R)
    return mc.CUR(C, U, R, np.arange(rank + 2), np.arange(rank), **options), expected


@settings(max_examples=40)
@given(
    st.sampled_from([0, 1, 5]),
    st.sampled_from([float, complex, np.float32]),
    st.booleans(),
    st.lists(st.sampled_from([1, 3, 40, 900]), min_size=1, max_size=5),
)
def test_reads_are_right_whatever_was_read_before(rank, dtype, sparse, counts):
    approximation, expected = factors(90, 70, rank, dtype, sparse)
    random, atol = np.random.default_rng(1), 1000 * np.finfo(dtype).eps
    for count in counts:
        i, j = random.integers(-90, 90, count), random.integers(70, size=count)
        assert approximation.entries(i, j).dtype == dtype
        assert_allclose(approximation.entries(i, j), expected[i, j], atol=atol)
        assert_allclose(approximation.block(j, j[:4]), expected[np.ix_(j, j[:4])], atol=atol)


def test_each_row_is_solved_for_once_a_read_and_twice_in_all(monkeypatch):
    approximation, solved, left = factors(300, 200, 5)[0], [], Core.left
    monkeypatch.setattr(Core, "left", lambda core, C: solved.append(len(C)) or left(core, C))
    i, j = np.random.default_rng(0).integers(100, size=(2, 5000))
    first = approximation.entries(i, j)
    assert solved == [100]
    for _ in range(3):
        assert_array_equal(approximation.entries(i, j), first)
        approximation.block(i[:50], j[:50])
    assert solved == [100, 100]


def test_reading_does_not_grow_a_pickle():
    approximation, expected = factors(300, 200, 5)
    approximation.entries(0, 0)
    size = len(pickle.dumps(approximation))
    approximation.entries(np.arange(200), np.arange(200))
    assert len(pickle.dumps(approximation)) == size
    assert_allclose(pickle.loads(pickle.dumps(approximation)).entries(3, 4), expected[3, 4])


@pytest.mark.parametrize("of_scipy", [{}, {"_xp": np.empty(0), "ndim": 2}], ids=["1.17", "1.18"])
def test_a_pickle_of_the_first_release_opens_whichever_scipy_made_it(of_scipy):
    made, expected = factors(30, 20, 5)
    names = "dtype shape C U R row_indices col_indices error_estimate error_bound converged"
    loaded = mc.CUR.__new__(mc.CUR)
    loaded.__setstate__({name: getattr(made, name) for name in names.split()} | of_scipy)
    assert loaded.held == 600
    assert_allclose(pickle.loads(pickle.dumps(loaded)) @ np.eye(20), expected)


@pytest.mark.parametrize(
    ("held", "words"),
    [
        (None, "8.15% of the dense matrix"),
        (1630, "50% of the matrix's stored"),
        (815, "no smaller"),
    ],
)
def test_the_size_is_compared_with_what_the_user_holds(held, words):
    assert words in repr(factors(100, 100, 3, held=held)[0])


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize(
    ("dtype", "size"), [(float, 1.7e308), (complex, 1e-307), (np.float32, 3e38), (float, 1e-315)]
)
def test_every_access_works_at_the_ends_of_the_range(dtype, size, sparse):
    random = np.random.default_rng(0)
    unit = (1 + random.random((30, 3))) @ (1 + random.random((3, 20)))
    unit /= unit.max()
    A, lines = (size * unit).astype(dtype), np.arange(3)
    C, R = (sp.csr_array(each) if sparse else each for each in (A[:, :3], A[:3]))
    approximation = mc.CUR(C, A[:3, :3], R, lines, lines)
    for found, expected in [
        (approximation.toarray(), unit),
        (approximation.rows(lines), unit[:3]),
        (approximation.cols(lines), unit[:, :3]),
        (approximation.block(lines, lines), unit[:3, :3]),
        (approximation.entries(lines, lines), unit[lines, lines]),
        (approximation @ np.full(20, 0.01, dtype), unit.sum(axis=1) / 100),
        (approximation.H @ np.full(30, 0.01, dtype), unit.sum(axis=0) / 100),
    ]:
        assert_allclose(found / size, expected, rtol=1e-9 if 1e-310 < size != 3e38 else 1e-3)


@pytest.mark.parametrize("core", ["intersection", "optimal"])
@pytest.mark.parametrize("scale", [1e-290, 1, 1e290j])
def test_thin_factors_keep_the_accuracy_at_any_scale(core, scale):
    A = decaying()
    approx = mc.cur(scale * A, tol=1e-11, core=core, rng=0)
    left, right = approx.factors()
    assert left.shape[1] == len(right) <= approx.rank
    assert np.linalg.norm(left @ right / scale - A) <= 1e-11 * np.linalg.norm(A)


@pytest.mark.parametrize("core", ["intersection", "optimal"])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_new_rows_and_columns_are_completed_from_a_few_entries(core, form):
    whole = 1e200 * with_spectrum(50, 40, [3, 2, 1], complex)
    approx = mc.cur(form(whole[:40, :30]), tol=1e-10, core=core, rng=0)
    I, J = approx.row_indices, approx.col_indices
    close = partial(np.testing.assert_allclose, rtol=1e-9, strict=True)
    close(approx.complete_rows(form(whole[40:, J])), whole[40:, :30])
    close(approx.complete_cols(form(whole[I, 30:])), whole[:40, 30:])
    close(approx.complete_rows(whole[45, J]), whole[45, :30])
    close(approx.complete_cols(list(whole[I, 35])), whole[:40, 35])
    with pytest.raises(ValueError, match=r"needs its 3 entries in col_indices.*\(10, 30\)"):
        approx.complete_rows(whole[40:, :30])
    with pytest.raises(ValueError, match="NaN"):
        approx.complete_cols(np.full(len(I), np.nan))


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, np.zeros_like, np.complex64])
def test_a_saved_approximation_loads_as_it_was(form, tmp_path):
    approx = mc.cur(form(decaying()), tol=1e-3, rng=0)
    approx.converged = form is np.asarray
    approx.save(tmp_path)
    assert_identical(mc.load(tmp_path), approx)
    assert repr(mc.load(tmp_path)) == repr(approx)
    with pytest.raises(FileExistsError):
        approx.save(tmp_path)
    approx.save(tmp_path, overwrite=True)
    with pytest.raises(ValueError, match="cannot resume"):
        mc.adacur([decaying()], tol=1e-3, store=tmp_path, resume=True)


def warmed(approximation):
    for _ in range(2):
        approximation @ np.ones((approximation.shape[1], approximation.rank))
    return approximation


@pytest.mark.parametrize("dtype", [float, complex])
def test_repeated_products_take_no_solve_and_lose_no_accuracy(dtype, monkeypatch):
    A = with_spectrum(90, 70, np.logspace(0, -15, 40), dtype)
    approximation, x = mc.cur(A, tol=1e-13, rng=0), np.cos(np.arange(90)).astype(dtype)
    size = len(pickle.dumps(approximation))
    warmed(approximation)
    for name in "solve", "solve_left":
        monkeypatch.delattr(Core, name)
    for got, expected in [
        (approximation @ x[:70], A @ x[:70]),
        (approximation.matvec(x[:70]), A @ x[:70]),
        (approximation @ (1j * x[:70, None]), 1j * A @ x[:70, None]),
        (approximation.rmatvec(x), A.conj().T @ x),
        (approximation.H @ x, A.conj().T @ x),
    ]:
        assert_allclose(got, expected, rtol=0, atol=1e-13, strict=True)
    assert len(pickle.dumps(approximation)) == size
    with pytest.raises(ValueError, match="shape"):
        approximation @ x


def test_repeated_products_keep_the_precision_of_their_input():
    approximation, x = factors(30, 20, 4, np.float32)[0], np.cos(np.arange(20))
    first = approximation @ x
    assert_array_equal(warmed(approximation) @ x, first)
    assert (approximation @ x.astype(np.float32)).dtype == np.float32


def test_products_do_not_fill_in_sparse_factors():
    C = sp.eye_array(20_000, 10, format="csc")
    assert warmed(mc.CUR(C, np.eye(10), C.T, range(10), range(10)))._thin is None


def test_pylops_is_given_the_shapes_of_the_arrays():
    approximation, expected = factors(30, 20, 4)
    image = np.arange(20.0).reshape(4, 5)
    operator = approximation.to_pylops(dims=(4, 5), dimsd=(3, 10))
    assert_allclose(operator @ image, (expected @ image.ravel()).reshape(3, 10))
    with pytest.raises(ValueError, match="dims"):
        approximation.to_pylops(dims=(4, 4))
