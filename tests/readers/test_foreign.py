"""Formats that announce themselves are never taken for something else."""

import gzip
import pickle

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from matfree_cur.readers.table import TableFormat

from .test_readers import A, read

OCTAVE = "# name: A\n# type: matrix\n# rows: 2\n# columns: 3\n 150 0 0\n -2.5 0 4\n\n\n"
OCTAVE_TITLE = "# name: s\n# type: string\n# elements: 1\n# length: 5\n1 2 3\n\n\n"
OCTAVE_SPARSE = "# name: S\n# type: sparse matrix\n# nnz: 1\n# rows: 4\n# columns: 4\n2 1 7.5\n"
TOUCHSTONE = "! one port\n# MHz S MA R 50.0\n100 0.9 12\n200 0.8 31\n"
FOREIGN = {
    "sparse.txt": (OCTAVE_SPARSE, "Octave's text format.*save -v7"),
    "two.txt": (OCTAVE + OCTAVE.replace("A", "B"), "Octave's text format"),
    "diagonal.txt": (OCTAVE.replace("matrix", "diagonal matrix"), "Octave's text format"),
    "zipped.mat": (gzip.compress(OCTAVE_SPARSE.encode()), "Octave's text format"),
    "binary.mat": (b"Octave-1-L\0\1\0\0\0", "Octave's binary format"),
    "port.txt": (TOUCHSTONE, "Touchstone.*skrf"),
    "port.S1P": ("100 0.9 12\n200 0.8 31\n", "Touchstone"),
    "A.parquet": (b"PAR1\x15\x04", r"Parquet.*read_parquet\(.*A\.parquet"),
    "petsc.mat": (np.array([1211216, 2, 2, 0], ">i4").tobytes(), "PETSc"),
    "petsc64": (np.array([1211216, 2, 2, 0], ">i8").tobytes(), "PETSc"),
    "A.rds": (gzip.compress(b"X\n\0\0\0\3\0\4\2\2"), "R object.*readRDS"),
    "text.rds": ("A\n3\n262658\n197888\n5\n", "R object"),
    "A.RData": (gzip.compress(b"RDX3\nX\n"), "R workspace"),
    "A.pkl": (pickle.dumps(A), "pickle"),
    "A.json": ('{"x":{"0":1.5,"1":2}}', "JSON"),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_foreign_format_is_named_with_the_line_that_converts_it(tmp_path, name):
    content, cause = FOREIGN[name]
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(ValueError, match=f"{name}: it is .*{cause}") as caught:
        read(tmp_path / name)
    assert "Convert it with: " in str(caught.value)


@pytest.mark.parametrize(
    "text", [OCTAVE, OCTAVE_TITLE + OCTAVE, "# Hz dB deg\n# name: A\n150 0 0\n-2.5 0 4"]
)
def test_one_full_matrix_from_octave_and_other_comments_are_tables(tmp_path, text):
    (tmp_path / "A.mat").write_text(text)
    assert_array_equal(read(tmp_path / "A.mat"), [A])


def test_a_flag_for_tables_reads_foreign_text_with_a_warning(tmp_path):
    (tmp_path / "A.s1p").write_text(TOUCHSTONE)
    with pytest.warns(UserWarning, match="plain table.*Touchstone"):
        matrix = read(tmp_path / "A.s1p", table=TableFormat(header=2, labels=1))
    assert_array_equal(matrix, [[[0.9, 12], [0.8, 31]]])


def octave_hdf5(root, name, kind):
    group = root.create_group(name)
    group.attrs["OCTAVE_NEW_FORMAT"], group["type"] = 1, np.bytes_(kind)
    return group


def test_octaves_hdf5_has_its_axes_in_reverse(tmp_path):
    file, stack = tmp_path / "A.h5", np.dstack([A, 2 * A])
    with h5py.File(file, "w") as root:
        octave_hdf5(root, "A", "matrix")["value"] = stack.T
        octave_hdf5(root, "notes", "string")["value"] = np.ones((2, 5), "i1")
    for name in None, "A", "A/value":
        assert_array_equal(read(file, variable=name), [A, 2 * A])


@pytest.mark.parametrize("writer", ["Octave", "10x Genomics", "pandas", "unknown layout"])
def test_no_neighbour_is_taken_for_a_matrix_that_is_stored_in_parts(tmp_path, writer):
    file = tmp_path / "A.h5"
    with h5py.File(file, "w") as root:
        if writer == "Octave":
            octave_hdf5(root, "S", "sparse matrix")["value/data"] = A[:, :1]
        elif writer == "pandas":
            root.update({"S/block0_values": A, "S/block1_values": A[:, :1]})
            root["S"].attrs.update(pandas_type="frame", nblocks=2)
        else:
            parts = ["data", "indices", "indptr", *["barcodes"] * (writer == "10x Genomics")]
            root.update({f"S/{part}": [0] for part in parts})
    with pytest.raises(ValueError, match=writer):
        read(file)
    with h5py.File(file, "a") as root:
        root["embedding"] = A
    with pytest.raises(ValueError, match=r"--variable; it holds S \("):
        read(file)
    assert_array_equal(read(file, variable="embedding"), [A])
