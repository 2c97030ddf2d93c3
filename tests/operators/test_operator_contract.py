"""Every kind of operator goes through the same tests."""

import dask.array
import h5py
import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.sparse as sp
import zarr
from numpy.testing import assert_allclose
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.vectorarrays.numpy import NumpyVectorSpace
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import matfree_cur as mc
from benchmarks.reference import as_array, true_error, true_errors
from matfree_cur.operators import (
    AffineFamily,
    EntryOperator,
    ODEFamily,
    Operator,
    SnapshotFamily,
    SolutionOperator,
    as_operator,
    check_operator,
    lazy,
)
from matfree_cur.operators.kinds.chunked import ChunkedOperator
from matfree_cur.operators.kinds.low_rank import LowRank

from ..support import SWEEPS, Recording, gaussian, products_only, with_spectrum


class ByVectors(Operator):
    def __init__(self, A):
        super().__init__(A.dtype, A.shape)
        self.A = A

    def _matvec(self, x):
        return self.A @ x

    def _rmatvec(self, x):
        return self.A.conj().T @ x


class WithEntries(ByVectors):
    def _entries(self, i, j):
        return self.A[i, j]


class WithRows(ByVectors):
    def _rows(self, I):
        return self.A[I]


def memmap(A, folder):
    np.save(folder / "A.npy", A)
    return np.load(folder / "A.npy", mmap_mode="r")


def hdf5(A, folder):
    return h5py.File(folder / "A.h5", "w").create_dataset("A", data=A)


def solution(A, folder):
    K = gaussian((len(A), len(A))) + 30 * np.eye(len(A))
    return SolutionOperator(sp.csr_array(K), inputs=K @ A)


def pymor_by_products(A, folder):
    return NumpyMatrixOperator(A) @ NumpyMatrixOperator(np.eye(A.shape[1]))


def by_entries(A):
    return EntryOperator(lambda i, j: A[i, j], A.shape, A.dtype)


def reversal(size):
    return sp.csr_array(np.eye(size)[::-1])


KINDS = {
    "dense": lambda A, _: A,
    "fortran": lambda A, _: np.asfortranarray(A),
    "strided": lambda A, _: np.repeat(A, 2, axis=1)[:, ::2],
    "big-endian": lambda A, _: A.astype(A.dtype.newbyteorder(">")),
    "memmap": memmap,
    "hdf5": hdf5,
    "hdf5-stack": lambda A, folder: SnapshotFamily(hdf5(np.array([0 * A, A]), folder))(1),
    "dask": lambda A, _: dask.array.from_array(A, chunks=(7, 5)),
    "dask-sparse": lambda A, _: dask.array.from_array(A, chunks=(7, 5)).map_blocks(sp.csr_array),
    "chunked": lambda A, _: ChunkedOperator(A.__getitem__, A.shape, A.dtype, (4, 2)),
    "zarr": lambda A, folder: zarr.create_array(folder / "A.zarr", data=A, overwrite=True),
    "sparse-frame": lambda A, _: pd.DataFrame.sparse.from_spmatrix(sp.csc_array(A)),
    "vector-array": lambda A, _: NumpyVectorSpace.from_numpy(A),
    **{
        f"{layout}_{flavour}": lambda A, _, name=f"{layout}_{flavour}": getattr(sp, name)(A)
        for layout in ("csr", "csc", "coo", "dia", "bsr", "lil", "dok")
        for flavour in ("array", "matrix")
    },
    "scipy": lambda A, _: products_only(A),
    "scipy-blocks": lambda A, _: aslinearoperator(A),
    "pylops": lambda A, _: pylops.MatrixMult(A, dtype=A.dtype),
    "pymor": lambda A, _: NumpyMatrixOperator(A),
    "pymor-products": pymor_by_products,
    "entry": lambda A, _: by_entries(A),
    "solution": solution,
    "affine": lambda A, _: AffineFamily([A, sp.csr_array(A)], lambda t: [t, 1 - t])(3),
    "affine-complex": lambda A, _: AffineFamily([A.real, A.imag], lambda t: [1, t])(1j),
    "subclass": lambda A, _: ByVectors(A),
    "subclass-entries": lambda A, _: WithEntries(A),
    "subclass-rows": lambda A, _: WithRows(A),
    "subclass-slices": lambda A, _: Recording(A),
    "adjoint": lambda A, _: as_operator(A.conj().T).H,
    "transpose": lambda A, _: ByVectors(A.T).T,
    "low-rank": lambda A, _: LowRank(A, np.eye(9)),
    "low-rank-core": lambda A, _: LowRank(A, np.eye(9)).orthonormalized(),
    "sum": lambda A, _: 3 * by_entries(A) - ByVectors(A) / 0.5,
    "product": lambda A, _: as_operator(reversal(13)) @ by_entries(A[::-1]),
    "lazy-entrywise": lambda A, _: np.log(np.exp(lazy(by_entries(A)))),
    "lazy-sparse": lambda A, _: np.sinh(lazy(sp.csr_array(np.arcsinh(A)))),
    "lazy-factored": lambda A, _: lazy(LowRank(A, np.eye(9)[::-1])) @ reversal(9),
    "lazy-broadcast": lambda A, _: (lazy(A.conj() / 2).conj() + 1) * np.full(9, 2) - 2,
    "lazy-stack": lambda A, _: np.vstack([lazy(A)[:4], A[4:]]),
    "cur": lambda A, _: mc.cur(A, rank=9, rng=0),
}


@pytest.fixture(params=[float, complex])
def A(request):
    return with_spectrum(13, 9, [4.0, 2.0, 1.0], request.param)


@pytest.fixture(params=KINDS)
def make(request, tmp_path):
    return lambda A: as_operator(KINDS[request.param](A, tmp_path))


def assert_close(got, expected):
    assert got.shape == expected.shape
    assert not isinstance(got, np.matrix)
    assert_allclose(as_array(got), expected, atol=1e-13)


def test_products_agree_with_the_matrix(make, A):
    operator = make(A)
    assert isinstance(operator, LinearOperator)
    for dtype in float, complex:
        X, Y = gaussian((9, 3), dtype), gaussian((13, 3), dtype)
        for columns in slice(None), slice(1), slice(0), 0:
            assert_close(operator @ X[:, columns], A @ X[:, columns])
            assert_close(operator.H @ Y[:, columns], A.conj().T @ Y[:, columns])
        assert_close(Y.T @ operator, Y.T @ A)
    with pytest.raises(ValueError, match=r"\(9, k\).*\(13, 3\)"):
        operator.matmat(Y)


def test_slices_take_unordered_repeated_negative_and_no_indices(make, A):
    operator = make(A)
    for I, J in ([7, 2, 7, -1], [8, 0, -3, 0]), ([], []), ([4], [5]):
        assert_close(operator.rows(I), A[I])
        assert_close(operator.cols(J), A[:, J])
        assert_close(operator.block(I, J), A[I][:, J])
        assert_close(operator.entries(I, J), A[I, J])
    with pytest.raises(ValueError, match="row index 13 is out of range"):
        operator.rows([13])
    with pytest.raises(TypeError, match="integers"):
        operator.cols([0.5])


INDICES = [
    *(np.s_[3, -4], np.s_[:, 7], np.s_[-2], np.s_[::-3, 1:5], np.s_[[7, 2, 7], [8, 0, -3]]),
    *(np.ix_([5, 1], [0, 8, 0]), np.s_[np.arange(13) % 4 == 0, None, ...], np.s_[4:4, [1]]),
]


def test_indexing_is_that_of_numpy(make, A):
    operator = make(A)
    for key in INDICES:
        assert type(operator[key]) is np.ndarray or np.isscalar(A[key])
        assert_close(operator[key], A[key])
    operator.toarray()[...] = 0  # it is the caller's own
    assert_close(operator.toarray(), A)
    assert_close(operator.H.toarray(), A.conj().T)


def test_every_kind_is_consistent_and_can_be_approximated(make, A):
    operator = make(A)
    check_operator(operator, rng=0)
    approximation = mc.cur(operator, tol=1e-10, rng=0)
    assert approximation.rank == 3
    assert true_error(A, approximation) <= approximation.error_bound <= 1e-10


@pytest.mark.parametrize("kind", ["dense", "csr_array", "coo_matrix", "scipy", "entry", "subclass"])
@pytest.mark.parametrize("shape", [(0, 4), (4, 0), (0, 0)])
def test_empty_operators_work(kind, shape):
    operator = as_operator(KINDS[kind](np.zeros(shape), None))
    assert_close(operator @ np.ones((shape[1], 2)), np.zeros((shape[0], 2)))
    for sweep in SWEEPS.values():
        assert sweep(lambda t: operator, [0, 1], tol=1e-6)[1].toarray().shape == shape


def test_cheap_accesses_follow_from_what_a_subclass_defines(A):
    assert ByVectors(A).cheap == {"products"}
    assert WithRows(A).cheap == {"products", "rows"}
    assert WithRows(A).T.cheap == {"products", "cols"}
    assert type("Public", (ByVectors,), {"cols": None})(A).cheap == {"products", "cols"}
    assert WithEntries(A).cheap == {"products", "rows", "cols", "entries"}


@pytest.mark.parametrize("sweep", SWEEPS)
@pytest.mark.parametrize("form", ["dense", "sparse", "affine", "scipy", "pylops", "ode"])
def test_one_family_in_any_form_takes_the_same_call(form, sweep):
    first, second = (with_spectrum(70, 50, 0.1 ** np.arange(12), seed=seed) for seed in (0, 5))

    def dense(t):
        return first + np.exp(t) * second

    family = {
        "dense": dense,
        "sparse": lambda t: sp.coo_array(dense(t)),
        "affine": AffineFamily([first, second], lambda t: [1, np.exp(t)]),
        "scipy": lambda t: products_only(dense(t)),
        "pylops": lambda t: pylops.MatrixMult(dense(t)),
        "ode": ODEFamily(lambda t, A: A - first, dense(0)),
    }[form]
    ts = np.linspace(0, 1, 6)
    path = SWEEPS[sweep](family, ts, tol=1e-6, rng=0)
    assert true_errors(map(dense, ts), path).max() <= (1e-6 if sweep == "certified" else 5e-6)
    assert path.ranks.max() <= 18
