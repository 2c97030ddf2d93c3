"""MATLAB structs, HDF5 links, NetCDF's conventions, zarr, AnnData and Harwell–Boeing files."""

import warnings

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
import xarray
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import matfree_cur as mc
from benchmarks.reference import as_array
from matfree_cur import trouble
from matfree_cur.operators import SnapshotFamily, as_operator
from matfree_cur.operators.adapters.stored_arrays import as_stored
from matfree_cur.readers import hdf5
from matfree_cur.readers.inputs import open_input

from ..support import gaussian
from .test_readers import A, matlab_73, read

STACK = gaussian((5, 4, 3))


def test_a_field_of_a_struct_is_found_beside_other_things(tmp_path):
    file = tmp_path / "A.mat"
    notes = np.array(["a", "cell"], object)
    fields = {"title": "text", "A": sp.csc_array(A), "aux": {"year": np.ones((2, 1)), "e": []}}
    scipy.io.savemat(file, {"Problem": fields, "notes": notes})
    for name in None, "Problem", "Problem/A":
        assert_array_equal(read(file, variable=name), [A])
    assert_array_equal(read(file, variable="Problem/aux/year"), np.ones((1, 2, 1)))
    with pytest.raises(ValueError, match=r"Problem/title is not a numeric.*char"):
        read(file, variable="Problem/title")
    scipy.io.savemat(file, {"s": {"u": STACK}})
    assert_array_equal(read(file), np.moveaxis(STACK, 2, 0))
    matlab_73(file, **{"Problem/A": sp.csc_array(A), "#refs#/a": A})
    assert_array_equal(read(file), read(file, variable="Problem/A"))


def test_a_vector_beside_a_cell_is_not_taken_for_the_data(tmp_path):
    scipy.io.savemat(tmp_path / "A.mat", {"A": np.array([A, A.T, None], object)[:2], "b": A[0]})
    with pytest.raises(ValueError, match=r"--variable.*cell"):
        read(tmp_path / "A.mat")


@pytest.mark.parametrize("name", ["dynamicprops", "function_handles", "struct_table_datetime"])
def test_matlab_objects_are_no_matrices_and_hide_none(data, tmp_path, name):
    original = data / "saved" / f"{name}.mat"
    with pytest.raises(ValueError, match=r"no numeric matrix.*(object|function)\)$"):
        read(original)
    scipy.io.savemat(tmp_path / "A.mat", {"A": A})
    variable = (tmp_path / "A.mat").read_bytes()[128:]
    (tmp_path / "A.mat").write_bytes(original.read_bytes() + variable)
    assert_array_equal(read(tmp_path / "A.mat"), [A])


def test_hdf5_links_and_named_types(tmp_path):
    with h5py.File(tmp_path / "run.h5", "w") as root:
        root["data"] = A
    with h5py.File(tmp_path / "A.h5", "w") as root:
        root["run/A"], root["type"] = A, np.dtype("f8")
        root["again"], root["run/up"] = root["run/A"], root
        for name, target in {"latest": "/run", "dead": "/gone", "self": "/self"}.items():
            root[name] = h5py.SoftLink(target)
    for name in None, "run/A", "/latest/A", "latest", "again":
        assert_array_equal(read(tmp_path / "A.h5", variable=name), [A])
    with pytest.raises(ValueError, match=r"dead \(a link to nothing\)"):
        read(tmp_path / "A.h5", variable="dead")
    with h5py.File(tmp_path / "B.h5", "w") as root:
        root["first"] = h5py.ExternalLink("run.h5", "/data")
    assert_array_equal(read(tmp_path / "B.h5", variable="first"), [A])


@pytest.mark.parametrize("axis", [0, 2])
def test_steps_that_share_chunks_are_read_together(tmp_path, monkeypatch, axis):
    with h5py.File(tmp_path / "A.h5", "w") as root:
        root.create_dataset("A", data=STACK, chunks=(3, 2, 2), compression="gzip")
    reads, original = [], hdf5.read_part
    monkeypatch.setattr(hdf5, "read_part", lambda *given: reads.append(1) or original(*given))
    assert_array_equal(read(tmp_path / "A.h5", axis=axis), np.moveaxis(STACK, axis, 0))
    assert len(reads) == 2


def write_netcdf(file, raw, kind="NETCDF4", fill_value=None, **attributes):
    with netCDF4.Dataset(file, "w", format=kind) as root:
        axes = [root.createDimension(f"axis{k}", n) for k, n in enumerate(raw.shape)]
        root.createVariable("lat", "f4", axes[-2:])[:] = 1
        variable = root.createVariable("sst", raw.dtype, axes, fill_value=fill_value)
        variable[:] = raw
        variable.setncatts({"coordinates": "lat", **attributes})


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_netcdf_is_unpacked_and_missing_cells_are_counted_or_filled(tmp_path, kind):
    file, raw = tmp_path / "A.nc", np.arange(600, dtype="i2").reshape(2, 20, 15)
    write_netcdf(file, raw, kind, 7, scale_factor=0.5, add_offset=280.0, valid_min=np.int16(2))
    with pytest.raises(ValueError, match="3 cells are missing: pass --fill VALUE"):
        read(file)
    assert_array_equal(read(file, fill=-1), np.where(np.isin(raw, [0, 1, 7]), -1, 280 + raw / 2))
    file.write_bytes(file.read_bytes()[:-1])
    with pytest.raises(ValueError, match=r"cut short|truncated"):
        read(file, fill=0)


def test_netcdf_markers_that_the_library_gets_wrong(tmp_path):
    with h5py.File(tmp_path / "A.h5", "w") as root:
        root["sst"] = np.where(A == 0, 1e20, A).astype("f4")
        root["sst"].attrs["missing_value"] = 1e20
    assert_array_equal(read(tmp_path / "A.h5", fill=0), [A])
    write_netcdf(tmp_path / "B.nc", np.where(A == 0, 1e20, A).astype("f4"), missing_value=1e20)
    assert_array_equal(read(tmp_path / "B.nc", fill=0), [A])
    write_netcdf(tmp_path / "B.nc", np.ma.masked_equal(A, 0))
    with h5py.File(tmp_path / "B.nc") as root, pytest.raises(ValueError, match="3 masked"):
        mc.cur(root["sst"], rank=1)
    write_netcdf(tmp_path / "A.nc", np.full((2, 2), 255, "u1"))
    assert_array_equal(read(tmp_path / "A.nc"), np.full((1, 2, 2), 255))


def test_axes_of_length_one_are_dropped(tmp_path):
    write_netcdf(tmp_path / "all.nc", STACK[:, None])
    assert_array_equal(read(tmp_path / "all.nc"), STACK)
    for k in range(2):
        write_netcdf(tmp_path / f"day{k}.nc", STACK[k, None, None])
    assert_array_equal(read(*tmp_path.glob("day*")), STACK[:2])


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_stores(tmp_path, version):
    zarr.create_array(tmp_path / "A.zarr", data=STACK, chunks=(2, 4, 3), zarr_format=version)
    assert_array_equal(read(tmp_path / "A.zarr"), STACK)
    packing = {"u": {"dtype": "i2", "scale_factor": 1e-3, "_FillValue": -9999}}
    dataset = xarray.Dataset({"u": (("t", "y", "x"), np.where(STACK > 1, np.nan, STACK))})
    dataset.to_zarr(tmp_path / "B", encoding=packing, zarr_format=version, consolidated=False)
    assert_allclose(read(tmp_path / "B", fill=1), np.minimum(STACK, 1), atol=1e-3)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("beside", [False, True])
def test_classic_netcdf_with_records_must_hold_its_last_value(tmp_path, kind, beside):
    file, raw = tmp_path / "A.nc", np.arange(1, 19, dtype="i2").reshape(2, 3, 3)
    with netCDF4.Dataset(file, "w", format=kind) as root:
        axes = [root.createDimension(*each) for each in (("record", None), ("y", 3), ("x", 3))]
        root.title = "odd length"
        if beside:  # records are then padded
            root.createVariable("flag", "i1", axes[:1])[:] = [1, 1]
        root.createVariable("u", "i2", axes)[:] = raw
    whole = file.read_bytes()
    end = whole.rindex(b"\0\x11\0\x12") + 4
    file.write_bytes(whole[:end])
    assert_array_equal(read(file), raw)
    file.write_bytes(whole[: end - 1])
    with pytest.raises(ValueError, match=f"cut short: it declares {end} bytes"):
        read(file)


def saved(dataset, file, **encoding):
    if file.suffix == ".nc":
        dataset.to_netcdf(file, encoding=encoding, format=file.stem)
    else:
        dataset.to_zarr(file, encoding=encoding, consolidated=False, zarr_format=int(file.stem))
    return file


@pytest.mark.parametrize("name", ["NETCDF3_CLASSIC.nc", "NETCDF4.nc", "2.zarr", "3.zarr"])
def test_the_steps_lie_along_time_and_coordinates_name_the_lines(tmp_path, name):
    axes = {
        "y": [0.5, 1, 2, 3],
        "valid": pd.date_range("2020", periods=5),
        "site": ["a", "b", "cd"],
    }
    dataset = xarray.Dataset({"u": (list(axes), STACK.transpose(1, 0, 2))}, axes)
    dataset["site"] = dataset["site"].astype(object)
    dataset = dataset.expand_dims("depth").assign_coords(lat=(("y", "site"), STACK[0]))
    file = saved(dataset, tmp_path / name)
    assert_array_equal(read(file), STACK)
    source = open_input([file])
    assert "u (y=4, valid=5, site=3 float64), with the steps along axis 1 (valid)" in (
        source.description
    )
    assert source.row_names == {0: ["0.5", "1.0", "2.0", "3.0"]}
    assert source.col_names == {0: axes["site"]}
    assert open_input([file], axis=0).row_names[0][1] == "2020-01-02 00:00:00"


@pytest.mark.parametrize("name", ["NETCDF4.nc", "2.zarr", "3.zarr"])
@pytest.mark.parametrize(
    ("limits", "encoding"),
    [
        ({"valid_range": [180.1, 330.1]}, {"dtype": "f4", "_FillValue": 1e20}),
        ({"valid_min": 180.1}, {"_FillValue": 1e20}),
        ({"valid_range": [-7501, 7499]}, {"scale_factor": -0.01, "add_offset": 255.09}),
        ({"valid_range": [180.1, 330.1]}, {"scale_factor": 0.01, "add_offset": 255.1}),
    ],
    ids=["rounded", "one limit", "packed", "range of the unpacked values"],
)
def test_the_command_and_the_library_decode_alike(tmp_path, name, limits, encoding):
    if "scale_factor" in encoding:
        encoding = {**encoding, "dtype": "i2", "_FillValue": 30000}
    values = np.array([[180.1, 330.1, 200], [180.09, np.nan, 300]])
    dataset = xarray.Dataset({"u": (("y", "x"), values, limits)})
    file = saved(dataset, tmp_path / name, u=encoding)
    assert_allclose(read(file, fill=0), [[[180.1, 330.1, 200], [0, 0, 300]]], rtol=1e-7)
    if file.suffix == ".nc":
        handles = [netCDF4.Dataset(file), h5py.File(file), xarray.open_dataset(file)]
    else:
        handles = [zarr.open(file), xarray.open_zarr(file, chunks=None, consolidated=False)]
    for handle in handles:
        decoded = as_stored(handle["u"]).read((slice(None),) * 2)
        assert_allclose(np.nan_to_num(np.ma.filled(decoded, 0)), read(file, fill=0)[0], rtol=1e-7)
        with pytest.raises(ValueError, match="masked entr"):
            mc.cur(handle["u"], rank=1)


def test_unsigned_bytes_in_plain_hdf5_and_stored_values_on_request(tmp_path):
    raw = np.array([[-1, -2], [3, -56]], "i1")
    coding = {"_Unsigned": "true", "scale_factor": 0.5, "valid_max": np.int8(-2)}
    with h5py.File(tmp_path / "A.h5", "w") as root:
        root["A"] = raw
        root["A"].attrs.update(coding)
    write_netcdf(tmp_path / "A.nc", raw, **coding)
    for name in "A.h5", "A.nc":
        assert_array_equal(read(tmp_path / name, fill=0), [[[0, 127], [1.5, 100]]])
    with netCDF4.Dataset(tmp_path / "A.nc") as root:
        root.set_auto_maskandscale(False)
        assert_array_equal(as_operator(root["sst"]).toarray(), raw)
    with xarray.open_dataset(tmp_path / "A.nc", mask_and_scale=False) as dataset:
        assert_array_equal(as_operator(dataset["sst"]).toarray(), raw)


def through_every_library(file):
    """Yield the one row of `sst` as each library gives it to us, with NaN where it is missing."""
    yield np.where((row := read(file, variable="sst", fill=-777)[0, 0]) == -777, np.nan, row)
    for opened in netCDF4.Dataset, h5py.File, xarray.open_dataset:
        with opened(file) as root:
            row = as_stored(root["sst"]).read((slice(None),) * 2)[0]
            yield np.ma.filled(np.ma.asarray(row, float), np.nan)


@pytest.mark.parametrize(
    ("dtype", "packing"),
    [(each, {}) for each in ("f4", "i2", "u2", "i8")]
    + [(each, {"scale_factor": np.float32(0.1), "add_offset": np.float32(9)}) for each in "hid"],
)
def test_cells_that_were_never_written_are_missing(tmp_path, dtype, packing):
    file = tmp_path / "A.nc"
    with netCDF4.Dataset(file, "w") as root:
        axes = root.createDimension("y", 1), root.createDimension("x", 3)
        root.createVariable("sst", dtype, axes).setncatts(packing)
        root["sst"][0, :2] = [10, 11]
    for row in through_every_library(file):
        assert_allclose(row, [10, 11, np.nan], rtol=1e-6)
    with xarray.open_dataset(file) as dataset:
        for held in dataset["sst"].chunk(), dataset["sst"].load():
            with pytest.raises(ValueError, match="1 masked entry"):
                mc.cur(held, rank=1)


@pytest.mark.parametrize(
    ("raw", "attributes", "meant"),
    [
        (np.uint8([1, 255, 128]), {"_Unsigned": "false", "scale_factor": 0.5}, [0.5, -0.5, -64]),
        (np.uint8([255, 9]), {"_Unsigned": "false", "valid_range": np.uint8([251, 5])}, [-1, None]),
        (np.int8([-127, 99]), {"valid_max": np.int8(50)}, [-127, None]),
        (np.float32([1, 5]), {"valid_range": "0.f, 4.f"}, [1, None]),
        (  # as in NOAA's reanalyses
            np.int16([-20000, 0]),
            {"scale_factor": 0.01, "add_offset": 477.65, "valid_range": np.float32([150, 350])},
            [277.65, None],
        ),
        (
            np.uint16([15000, 9]),
            {"scale_factor": 0.02, "valid_range": [7500.0, 65535.0]},
            [300, None],
        ),
    ],
)
def test_signs_and_ranges_mean_the_same_in_every_library(tmp_path, raw, attributes, meant):
    write_netcdf(tmp_path / "A.nc", raw[None], **attributes)
    for row in through_every_library(tmp_path / "A.nc"):
        assert_allclose(row, np.array(meant, float))


def test_a_loaded_array_may_have_left_its_valid_range(tmp_path):
    write_netcdf(tmp_path / "A.nc", 280 + A, valid_min=100.0)
    loaded = xarray.load_dataset(tmp_path / "A.nc")["sst"]
    assert_array_equal(as_operator(loaded - 280).toarray(), A)
    loaded.values -= 280
    with pytest.warns(UserWarning, match="outside the valid range"):
        assert_array_equal(as_operator(loaded).toarray(), A)


def test_a_virtual_dataset_needs_its_sources(tmp_path):
    layout = h5py.VirtualLayout((2, *A.shape), float)
    for k in range(2):
        with h5py.File(tmp_path / f"{k}.h5", "w") as root:
            root["A"] = A
        layout[k] = h5py.VirtualSource(f"{k}.h5", "A", A.shape)
    with h5py.File(tmp_path / "all.h5", "w") as root:
        root.create_virtual_dataset("A", layout)
    assert_array_equal(read(tmp_path / "all.h5"), [A, A])
    (tmp_path / "1.h5").unlink()
    with pytest.raises(ValueError, match=r"source 'A' in 1\.h5 is missing"):
        read(tmp_path / "all.h5")
    with h5py.File(tmp_path / "all.h5") as root, pytest.raises(OSError, match="is missing"):
        SnapshotFamily(root["A"])


@pytest.mark.parametrize(
    ("name", "kind"), [("A.h5ad", sp.csr_matrix), ("A.h5ad", np.array), ("A.zarr", sp.csc_matrix)]
)
def test_anndata_gives_x_with_its_names(tmp_path, name, kind):
    import anndata

    file, table = tmp_path / name, anndata.AnnData(kind(A), layers={"twice": kind(2 * A)})
    table.obs_names, table.var_names, table.obsm["X_pca"] = ["c", "d"], [*"xyz"], A[:, :2]
    with warnings.catch_warnings(action="ignore"):  # of defaults that will change
        table.write_zarr(file) if file.suffix == ".zarr" else table.write_h5ad(file)
    for variable, expected in (None, A), ("layers/twice", 2 * A), ("obsm/X_pca", A[:, :2]):
        source = open_input([file], variable)
        assert_array_equal(as_array(source.family(source.ts[0])), expected)
        assert source.row_names == {0: ["c", "d"]}
        assert source.col_names == ({0: [*"xyz"]} if expected.shape == A.shape else {})


@pytest.mark.parametrize("sparse", [False, True])
def test_anndata_as_it_was_written_before_2020(tmp_path, sparse):
    with h5py.File(file := tmp_path / "A.h5ad", "w") as root:
        if sparse:
            X = sp.csc_array(A)
            root.update({f"X/{part}": getattr(X, part) for part in ("data", "indices", "indptr")})
            root["X"].attrs.update(h5sparse_format="csc", h5sparse_shape=A.shape)
        else:
            root["X"] = A
        root["obs"] = np.rec.fromarrays([[b"c", b"d"], [7, 8]], names="index,count")
        root["var"] = np.rec.fromarrays([[b"x", b"y", b"z"]], names="index")
        root["uns/loadings"] = A.T
    with warnings.catch_warnings(action="ignore", category=PendingDeprecationWarning):
        assert_array_equal(read(file), [A])
    source = open_input([file])
    assert (source.row_names, source.col_names) == ({0: ["c", "d"]}, {0: [*"xyz"]})


def test_anndata_without_x_says_what_it_reads_instead(tmp_path):
    import anndata

    obs = pd.DataFrame(index=["c", "d"])
    anndata.AnnData(obs=obs, obsm={"X_pca": A}).write_h5ad(file := tmp_path / "A.h5ad")
    with pytest.warns(UserWarning, match="no X, so obsm/X_pca is read"):
        assert_array_equal(read(file), [A])
    assert open_input([file], "obsm/X_pca").row_names == {0: ["c", "d"]}


def test_a_matlab_file_that_exhausts_the_memory_is_refused_for_that(tmp_path, monkeypatch):
    scipy.io.savemat(tmp_path / "A.mat", {"s": {"A": sp.csc_array((2**31 - 1, 2))}})
    monkeypatch.setattr(trouble, "available_memory", lambda: 1e9)
    with pytest.raises(MemoryError, match=r"A\.mat: the 2147483647x2 array"):
        read(tmp_path / "A.mat")
    monkeypatch.setattr(scipy.io, "loadmat", lambda *_, **__: bytes(2**62))
    with pytest.raises(MemoryError, match=r"A\.mat: it is too large for the memory"):
        read(tmp_path / "A.mat")


HARWELL_BOEING = """\
A symmetric matrix with a right-hand side, whose fields touch
             5             1             1             2             1
RSA                        2             2             3             0
(3I1)           (3I1)           (1P,2D10.3)         (2D10.3)
F                          1             0
134
122
 1.000D+00-2.500D-01
-3.000D+00
 1.000D+00 1.000D+00
"""


def test_harwell_boeing(tmp_path):
    file, B = tmp_path / "A.rua", sp.random_array((30, 20), density=0.3, rng=0, format="csc")
    scipy.io.hb_write(file, B - 2 * (B > 0.5))
    assert_allclose(read(file)[0], (B - 2 * (B > 0.5)).toarray(), rtol=1e-15)
    file.write_text(HARWELL_BOEING)
    assert_array_equal(read(file), [[[1, -0.25], [-0.25, -3]]])
    for old, new, cause in [
        ("RSA", "CSA", "type is CSA"),
        ("-3.000D+00\n 1.000D+00 1.000D+00\n", "", "declares 3 values, and it lists 2"),
        ("\n122", "\n129", "indices"),
        ("-3.000D+00", "     -3000", "no decimal point"),
    ]:
        file.write_text(HARWELL_BOEING.replace(old, new))
        with pytest.raises(ValueError, match=cause):
            read(file)


def test_files_from_public_projects_agree_with_other_readers(data):
    saved = data / "saved"
    for name in "1138_bus.mat", "CSphd.mat":
        struct = scipy.io.loadmat(saved / name, simplify_cells=True, spmatrix=False)["Problem"]
        assert_array_equal(read(saved / name, variable="Problem/A")[0], struct["A"].toarray())
    tables = sorted(saved.glob("*.csv"))
    expected = [pd.read_csv(file) for file in tables]
    assert_allclose(read(*tables), expected, rtol=1e-14)
    ocean = next(saved.glob("nemo*.nc"))
    with h5py.File(ocean) as root:
        raw = root["tos"][()]
    assert_array_equal(read(ocean, fill=0), np.where(raw > 1e19, 0, raw))
    lines = (saved / "mahindas.rua").read_text().replace("D", "E").splitlines()[5:]
    starts, rows, values = (
        np.array(" ".join(part).split(), float) for part in np.split(lines, [126, 895, 2432])[:3]
    )
    expected = sp.csc_array((values, rows.astype(int) - 1, starts.astype(int) - 1), (1258, 1258))
    source = open_input([saved / "mahindas.rua"])
    assert (source.family(source.ts[0]) != expected).nnz == 0
