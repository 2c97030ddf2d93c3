"""Matrices as other libraries hold them: on disk, in frames, in Dask chunks, under masks."""

import copy
import io
import pickle
from collections import Counter
from itertools import product

import dask.array
import h5py
import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
import sparse
import xarray
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pymor.vectorarrays.numpy import NumpyVectorSpace

import matfree_cur as mc
from benchmarks.reference import as_array, true_error
from matfree_cur.operators import SnapshotFamily, as_operator
from matfree_cur.operators.adapters import stored_arrays
from matfree_cur.operators.adapters.containers import label_doubt, plain_label
from matfree_cur.operators.kinds import chunked

from ..support import cauchy, gaussian

A = np.where(gaussian((13, 9), seed=1) > 0, np.ceil(8 * abs(gaussian((13, 9)))), 0)
STACK = np.array([cauchy(t)[:30, :20] for t in np.linspace(0, 1, 7)])


def assert_is(operator, matrix):
    m, n = matrix.shape
    X, Y = gaussian((n, 2), complex), gaussian((m, 2), complex)
    assert_allclose(operator.matmat(X), matrix @ X, atol=1e-12)
    assert_allclose(operator.rmatmat(Y), matrix.conj().T @ Y, atol=1e-12)
    for I, J in ([m - 1, 0, m // 2, 0], [n // 2, n - 1, 0, 0]), ([], []):
        assert_array_equal(as_array(operator.rows(I)), matrix[I])
        assert_array_equal(as_array(operator.cols(J)), matrix[:, J])
        assert_array_equal(operator.block(I, J), matrix[I][:, J])
        assert_array_equal(operator.entries(I, J), matrix[I, J])
    assert operator.known_norm() == pytest.approx(np.linalg.norm(matrix), rel=1e-14)


@pytest.fixture
def no_room(monkeypatch):
    monkeypatch.setattr(stored_arrays, "available_memory", lambda: 0)
    monkeypatch.setattr(chunked, "BLOCK_ENTRIES", 40)


def netcdf(array, folder, dtype="f8", **attributes):
    with netCDF4.Dataset(folder / "A.nc", "w") as root:
        axes = [root.createDimension(f"axis{k}", n) for k, n in enumerate(array.shape)]
        variable = root.createVariable("A", dtype, axes, zlib=True, chunksizes=[4] * array.ndim)
        variable.setncatts(attributes)
        variable[:] = array
    return netCDF4.Dataset(folder / "A.nc")["A"]


def hdf5(array, folder):
    with h5py.File(folder / "A.h5", "w") as root:
        root.create_dataset("A", data=array, chunks=(4,) * array.ndim, compression="gzip")
    return h5py.File(folder / "A.h5")["A"]


ON_DISK = {
    "hdf5": hdf5,
    "netcdf": netcdf,
    "zarr": lambda A, folder: zarr.create_array(folder / "A", data=A, chunks=(7,) * A.ndim),
    "xarray": lambda A, folder: xarray.open_dataarray(netcdf(A, folder).group().filepath()),
}


@pytest.mark.parametrize("kind", ON_DISK)
def test_an_array_on_disk_is_read_in_blocks(kind, tmp_path, no_room):
    operator = as_operator(ON_DISK[kind](A, tmp_path))
    assert isinstance(operator, chunked.ChunkedOperator)
    assert_is(operator, A)


@pytest.mark.parametrize("steps_that_fit", [0, 1, 3, 100])
@pytest.mark.parametrize("kind", ON_DISK)
def test_an_array_on_disk_serves_as_a_stack(kind, steps_that_fit, tmp_path, monkeypatch):
    stack = STACK[:, :8, :6]
    room = steps_that_fit * stack[0].nbytes / stored_arrays._MEMORY_SHARE
    monkeypatch.setattr(stored_arrays, "available_memory", lambda: room)
    family = SnapshotFamily(ON_DISK[kind](stack, tmp_path))
    assert len(family) == 7
    for t in [*range(7), 2, -1, 0]:
        assert_array_equal(family(t).rows(range(8)), stack[t])


@settings(max_examples=30)
@given(st.tuples(st.integers(1, 15), st.integers(1, 15)), st.integers(1, 150))
def test_no_access_reads_a_chunk_twice(chunks, tile_entries):
    B, seen = gaussian((13, 9), complex), Counter()

    def read(index):
        ranges = [range(s.start // c, -(-s.stop // c)) for s, c in zip(index, chunks, strict=True)]
        seen.update(product(*ranges))
        return B[index]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunked, "BLOCK_ENTRIES", tile_entries)
        operator = chunked.ChunkedOperator(read, B.shape, B.dtype, chunks)
    assert_is(operator, B)
    I, J = np.array([12, 0, 5, 6]), np.array([8, 1, 2, 1])
    assert_array_equal(operator._rmatmat_with_cols(B, J)[1], B[:, J])
    for access, *arguments in [
        *[("matmat", B.T), ("rmatmat", B), ("rows", I), ("cols", J)],
        *[("block", I, J), ("entries", I, J)],
    ]:
        seen.clear()
        getattr(operator, access)(*arguments)
        assert max(seen.values()) == 1


@pytest.mark.parametrize("chunks", [(1, 30, 20), (7, 30, 2), (3, 10, 10)])
def test_a_compressed_stack_is_decompressed_once(chunks):
    class Counting(io.BytesIO):
        seen = 0

        def readinto(self, buffer):
            self.seen += len(buffer)
            return super().readinto(buffer)

    raw = Counting()
    with h5py.File(raw, "w") as root:
        root.create_dataset("A", data=STACK, chunks=chunks, compression="gzip")
    with h5py.File(raw, "r", rdcc_nbytes=0) as root:
        path = mc.adacur(SnapshotFamily(root["A"]), range(7), tol=1e-3, rng=0)
    assert raw.seen < 1.2 * len(raw.getvalue())
    assert true_error(STACK[-1], path[-1]) <= 1e-3


def test_a_stack_that_is_being_written_is_not_read_ahead(tmp_path):
    with h5py.File(tmp_path / "A.h5", "w") as root:
        stack = root.create_dataset("A", STACK.shape, float, chunks=(7, 9, 9), compression="gzip")
        family = SnapshotFamily(stack)
        for t in range(3):
            stack[t] = STACK[t]
            assert_array_equal(family(t).rows([0]), STACK[t, :1])


def test_copies_of_a_stack_leave_behind_what_was_read_ahead(tmp_path):
    family = SnapshotFamily(ON_DISK["zarr"](STACK, tmp_path))
    family(0)
    assert len(pickle.dumps(family)) < STACK[0].nbytes
    for twin in copy.copy(family), pickle.loads(pickle.dumps(family)):
        assert_array_equal(twin(3).rows([0]), STACK[3, :1])


def test_a_packed_netcdf_variable_is_unpacked(tmp_path, no_room):
    variable = netcdf(280 + A / 4, tmp_path, "i2", scale_factor=0.25, add_offset=280.0)
    assert_is(as_operator(variable), 280 + A / 4)


MASKED = np.ma.masked_array(A, np.eye(13, 9))
UNDER_A_MASK = {
    "array": lambda folder: MASKED,
    "rows": lambda folder: list(MASKED),
    "netcdf": lambda folder: netcdf(MASKED, folder),
    "netcdf stack": lambda folder: SnapshotFamily(netcdf(np.ma.stack([A] * 3 + [MASKED]), folder))(
        3
    ),
    "dask": lambda folder: dask.array.from_array(MASKED, chunks=5),
    "dask, undeclared": lambda folder: dask.array.from_delayed(
        dask.delayed(MASKED), A.shape, float
    ),
}


@pytest.mark.parametrize("loaded", [True, False])
@pytest.mark.parametrize("kind", UNDER_A_MASK)
def test_masked_entries_are_refused_with_their_count(kind, loaded, tmp_path, request):
    if not loaded:
        request.getfixturevalue("no_room")
    with pytest.raises(ValueError, match="9 masked entries"):
        mc.cur(UNDER_A_MASK[kind](tmp_path), tol=0.1, rng=0)


IN_MEMORY = {
    "a mask that hides nothing": lambda: list(np.ma.masked_array(A, False)),
    "frame": lambda: pd.DataFrame(A),
    "nullable": lambda: pd.DataFrame(A).astype("Float64"),
    "mixed": lambda: pd.DataFrame(A).astype({0: "Int64", 1: "float32", 2: "Float32"}),
    "polars": lambda: pl.DataFrame(A).cast({"column_0": pl.Int8, "column_1": pl.Decimal(9, 0)}),
    "vector array": lambda: NumpyVectorSpace.from_numpy(A),
    "xarray": lambda: xarray.DataArray(A),
    "xarray on dask": lambda: xarray.DataArray(A).chunk(7),
}


@pytest.mark.parametrize("kind", IN_MEMORY)
def test_containers_are_matrices(kind):
    assert_is(as_operator(IN_MEMORY[kind]()), A)


def test_an_xarray_on_dask_is_computed_a_chunk_at_a_time():
    stack = xarray.DataArray(STACK).chunk(dim_0=1, dim_1=10)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it was computed")):
        operator = SnapshotFamily(stack)(2)
    assert_array_equal(operator.cols([1]), STACK[2][:, [1]])


def in_chunks(convert, **options):
    return dask.array.from_array(A, chunks=(7, 5)).map_blocks(convert, **options)


SPARSE = {
    "frame": lambda: pd.DataFrame(A).astype(pd.SparseDtype(float, 0.0)),
    "partly sparse frame": lambda: pd.DataFrame(A).astype({3: pd.SparseDtype(int, 0), 4: "Int64"}),
    "pydata": lambda: sparse.COO.from_numpy(A),
    "xarray": lambda: xarray.DataArray(sparse.COO.from_numpy(A)),
    "dask of scipy": lambda: in_chunks(sp.csr_array),
    "dask, undeclared": lambda: in_chunks(sp.coo_matrix, meta=A),
    "dask of pydata": lambda: in_chunks(sparse.COO.from_numpy),
}


@pytest.mark.parametrize("kind", SPARSE)
def test_sparse_containers_stay_sparse(kind):
    operator = as_operator(SPARSE[kind]())
    assert_is(operator, A)
    assert kind == "dask, undeclared" or operator.held_numbers() == np.count_nonzero(A)
    assert sp.issparse(operator.rows([1]))
    assert sp.issparse(operator.cols([1]))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: pd.DataFrame([[1, None], [None, 2]], dtype="Float64"), "lacks 2 .*fillna"),
        (lambda: pd.DataFrame([[1, np.nan]]).astype("Sparse[float]"), "lacks 1 .*fillna"),
        (lambda: pd.DataFrame({"x": [1.0], "name": ["a"]}), "column 'name'"),
        (lambda: pl.DataFrame({"x": [1.0], "day": np.zeros(1, "M8[D]")}), "column 'day'"),
        (lambda: pl.DataFrame({"x": [1.0], "wait": np.ones(1, "m8[ms]")}), "column 'wait'"),
        (lambda: pl.DataFrame({"x": [1, None]}), "lacks 1 .*fill_null"),
        (lambda: sparse.COO.from_numpy(A, fill_value=1.0), "fill_value is 1"),
    ],
)
def test_containers_that_hold_no_matrix_say_why(make, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        as_operator(make())


@pytest.mark.parametrize("times", [[0, 0.5, 2], [1, 0, 2], [*"abc"], np.arange(3).astype("m8[ns]")])
def test_a_stack_with_labels_of_its_own_is_in_doubt_unless_ts_settles_it(times):
    stack = xarray.DataArray(STACK[:3], {"t": times}, ("t", "y", "x"))
    ts = [plain_label(t) for t in stack.t]
    assert_array_equal(ts, times)
    assert "pass ts=stack['t']" in label_doubt(stack, None)
    assert f"t={ts[2]} is the matrix whose coordinate 't' is {ts[0]}" in label_doubt(
        stack, ts[::-1]
    )
    assert [label_doubt(stack, each) for each in (ts, [0, 1, 2], [7, 8, 9])] == [None] * 3
    assert label_doubt(stack.assign_coords(t=[0.0, 1, 2]), None) is None
    assert "stack.index" in label_doubt(pd.Series(list(STACK[:3]), times), None)
