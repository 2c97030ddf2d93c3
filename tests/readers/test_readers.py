import bz2
import gzip
import io

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from benchmarks.reference import as_array
from matfree_cur.readers.inputs import open_input

from ..support import gaussian

A = np.array([[150.0, 0, 0], [-2.5, 0, 4]])
BANNER = "%%MatrixMarket matrix coordinate real general\n"
TEXT = BANNER + "% Größe\n2 3 3\n1 1 1.5e+02\n2 1 -2.5\n2 3 4\n"


def read(*files, **options):
    source = open_input(files, **options)
    return np.array([as_array(source.family(t)) for t in source.ts])


@pytest.fixture
def read_bytes(tmp_path):
    def run(data, name="A.mtx"):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return read(tmp_path / name)[0]

    return run


SPELLINGS = {
    "plain": TEXT,
    "Fortran exponent": TEXT.replace("e+02", "D+02"),
    "plus sign": TEXT.replace(" 4\n", " +4.\n"),
    "BOM": "\ufeff" + TEXT,
    "CR": TEXT.replace("\n", "\r"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "upper case": TEXT.upper(),
    "tabs and blank lines": TEXT.replace(" ", " \t").replace("\n", " \n\n "),
    "no final newline": TEXT.rstrip(),
    "trailing comment": TEXT + "% done\n",
    "mislabelled integer": TEXT.replace("real", "double"),
    "UTF-16": TEXT.encode("utf-16"),
    "Latin-1": TEXT.encode("latin-1"),
    "gzip": gzip.compress(TEXT.replace("\n", "\r").encode("utf-8-sig")),
    "bzip2": bz2.compress(TEXT.encode()),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_matrix_market_as_people_save_it(read_bytes, spelling):
    assert_array_equal(read_bytes(SPELLINGS[spelling], "A.MTX"), A)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace("1.5e", "1,5e"), "line 4.*comma"),
        (TEXT.replace("1.5e+02", "1.5+102"), "line 4.*not an entry"),
        (TEXT.replace("-2.5", "-2.5 1"), "line 5.*not an entry of a real"),
        (TEXT.replace("real", "integer"), "line 4.*not an entry of a.* integer"),
        (TEXT.replace("2 3 4\n", ""), "declares 3 entries, and it lists 2"),
        (TEXT.replace("2 3 4", "0 3 4"), "Line 6.*out of bounds"),
        (TEXT.replace("general", "symmetric"), "not square"),
        (BANNER + f"{10**7} {10**7} {10**13}\n1 1 1\n", "header declares.*memory"),
        (BANNER + f"{10**13} 2 1\n1 1 1\n", "header declares.*memory"),
        ("1,2\n3,4\n", "%%MatrixMarket"),
        (TEXT.replace("2 3 3\n", ""), "no size line.*line 3 is '1 1 1.5e"),
        (BANNER + "2 3 4\n1 1 1\n", "no size line"),
        (BANNER + "1 1 1\n2 3 4\n", "no size line"),
        (BANNER, "no size line"),
        ("", "empty"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-20], "ended"),
    ],
)
def test_matrix_market_that_scipy_would_misread_is_refused(read_bytes, text, cause):
    with pytest.raises(ValueError, match=rf"A\.mtx: .*{cause}"):
        read_bytes(text)


@pytest.mark.parametrize("part", [np.tril, np.triu, np.array])
@pytest.mark.parametrize("symmetry", ["symmetric", "hermitian", "skew-symmetric"])
def test_either_triangle_or_both_give_the_same_matrix(read_bytes, symmetry, part):
    B = gaussian((4, 4), complex)
    B = B + {"symmetric": B.T, "hermitian": B.conj().T}.get(symmetry, -B.T)

    def written(matrix):
        stream = io.BytesIO()
        scipy.io.mmwrite(stream, matrix, symmetry="general")
        return stream.getvalue().replace(b"general", symmetry.encode())

    assert_array_equal(read_bytes(written(sp.coo_array(part(B)))), B)
    assert_array_equal(read_bytes(written(B)), B)
    B[0, 1] += 1
    with pytest.raises(ValueError, match="triangles disagree"):
        read_bytes(written(sp.coo_array(B)))


def test_a_packed_symmetric_array_is_completed(read_bytes):
    text = "%%MatrixMarket matrix array real symmetric\n2 2\n1\n2\n3\n"
    assert_array_equal(read_bytes(text), [[1, 2], [2, 3]])


def matlab_73(file, **arrays):
    with h5py.File(file, "w", userblock_size=512) as root:
        for name, array in arrays.items():
            if sp.issparse(array):
                item, array = root.create_group(name), sp.csc_array(array)
                item.update(data=array.data, ir=array.indices, jc=array.indptr)
                item.attrs["MATLAB_sparse"] = array.shape[0]
            else:
                pairs = np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
                item = root.create_dataset(name, data=pairs if np.iscomplexobj(array) else array.T)
            item.attrs["MATLAB_class"] = np.bytes_("double")


def hdf5(file, **arrays):
    with h5py.File(file, "w") as root:
        root.update(arrays)


def through_stream(save):
    def write(file, **arrays):
        with file.open("wb") as stream:
            save(stream, arrays)

    return write


WRITERS = {
    "A.NPZ": through_stream(lambda stream, arrays: np.savez_compressed(stream, **arrays)),
    "A.MAT": through_stream(scipy.io.savemat),
    "A73.mat": matlab_73,
    "A.h5": hdf5,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("dtype", [float, complex])
def test_containers_give_the_chosen_variable_along_the_chosen_axis(tmp_path, name, dtype):
    file, stack = tmp_path / name, gaussian((2, 3, 4), dtype)
    WRITERS[name](file, stack=stack, times=np.ones((1, 4)))
    customary = 2 if name.lower().endswith(".mat") else 0
    assert_array_equal(read(file), np.moveaxis(stack, customary, 0))
    for axis in 0, 1, -1:
        assert_array_equal(read(file, axis=axis), np.moveaxis(stack, axis, 0))
    WRITERS[name](file, first=stack[0], second=A)
    assert_array_equal(read(file, variable="first"), stack[:1])
    with pytest.raises(ValueError, match=r"--variable; it holds first \(3x4 .*second \(2x3"):
        read(file)
    with pytest.raises(ValueError, match="no variable 'third'"):
        read(file, variable="third")
    file.write_bytes(file.read_bytes()[:150])
    with pytest.raises(ValueError, match=f"cannot read .*{name}"):
        read(file, variable="first")


@pytest.mark.parametrize("name", ["A.npz", "A.MAT", "A73.mat"])
def test_sparse_files_stay_sparse(tmp_path, name):
    WRITERS.get(name, lambda file, A: sp.save_npz(file, A))(tmp_path / name, A=sp.csr_array(A))
    source = open_input([tmp_path / name], None, None)
    assert_array_equal(source.family(source.ts[0]).toarray(), A)


@pytest.mark.parametrize("name", ["A.npz", "A73.mat"])
def test_sparse_indices_out_of_range_are_refused(tmp_path, name):
    damaged = sp.csc_array(A)
    damaged.indices[0] = 7
    WRITERS.get(name, lambda file, A: sp.save_npz(file, A))(tmp_path / name, A=damaged)
    with pytest.raises(ValueError, match=f"cannot read .*{name}: indices"):
        read(tmp_path / name)


def test_files_are_sorted_naturally(tmp_path):
    values = [10, 2, 0.5, 0.25, 1]
    for value in values:
        np.save(tmp_path / f"a{value}.npy", [[value]])
    assert list(read(*tmp_path.iterdir()).ravel()) == sorted(values)
    np.save(tmp_path / "b.npy", A)
    with pytest.raises(ValueError, match=r"shapes differ.*b\.npy"):
        read(*tmp_path.iterdir())


@pytest.mark.parametrize(
    "names",
    [
        [f"u_{t}" for t in (0, 5e-5, 1e-4, 2e-4, 3)],
        [f"v_{t:.2E}" for t in (0.05, 0.1, 0.5, 1, 5, 10)],
        ["Re500", "Re1e3", "Re2.e3", "Re1e4"],
        ["t=-2", "t=-1.5", "t=0", "t=1"],
        ["run-1", "run-2", "run-10"],
        ["ns17000000000000000001", "ns17000000000000000002"],
    ],
)
def test_a_folder_is_swept_in_the_order_of_the_numbers_in_its_names(tmp_path, names):
    for k, name in enumerate(names):
        np.save(tmp_path / f"{name}.npy", [[k]])
    for clutter in "README.md", ".DS_Store":
        (tmp_path / clutter).write_text("not a step")
    assert list(read(tmp_path).ravel()) == list(range(len(names)))
    (tmp_path / "times.txt").write_text("1 2 3")
    with pytest.raises(ValueError, match=r"several kinds.*npy.*txt"):
        read(tmp_path)


def test_headers_that_declare_too_much_are_refused(tmp_path):
    with h5py.File(tmp_path / "A.h5", "w") as root:
        root.create_dataset("A", (10**7, 10**7), float, chunks=(10, 10))
    with pytest.raises(ValueError, match=r"header declares.*memory"):
        read(tmp_path / "A.h5")
    with (tmp_path / "A.npy").open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)}
        np.lib.format.write_array_header_1_0(stream, header)
    with pytest.raises(ValueError, match="header declares"):
        read(tmp_path / "A.npy")


def test_pickled_arrays_are_never_unpickled(tmp_path):
    np.save(tmp_path / "A.npy", A.astype(object))
    with pytest.raises(ValueError, match=r"no numeric matrix.*object"):
        read(tmp_path / "A.npy")
