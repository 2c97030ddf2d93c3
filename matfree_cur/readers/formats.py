"""Which reader a file needs. Only text that announces no format is taken for a table."""

from pathlib import Path

from .foreign import OCTAVE_TEXT, foreign_by_bytes, foreign_by_text
from .harwell_boeing import is_harwell_boeing, list_harwell_boeing
from .hdf5 import list_hdf5
from .matlab import list_mat
from .matrix_market import list_matrix_market
from .netcdf import list_netcdf
from .numpy_files import list_npy, list_npz
from .table import TableFormat, list_table
from .text import open_text, open_unpacked
from .triplets import list_triplets
from .variable import Variable
from .zarr_store import list_zarr

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)
_LONGEST_MARK = 64  # bytes
_FIRST_CHARACTERS = 1 << 16  # enough to get past the comments above a format's mark
_OCTAVE_FULL = ("type: matrix", "type: float matrix", "type: bool matrix")


def list_variables(file: Path, wanted: str, table: TableFormat) -> list[Variable]:
    """Tell the format by content; only MATLAB 4 has no signature, and needs its extension."""
    if file.is_dir():
        return list_zarr(file, wanted)
    with file.open("rb") as stream:
        start = stream.read(_HDF5_OFFSETS[-1] + len(_HDF5))
    if not start:
        raise ValueError("it is empty")
    with open_unpacked(file) as stream:
        unpacked = stream.read(_LONGEST_MARK)
    if foreign := foreign_by_bytes(unpacked):
        raise ValueError(foreign.refusal(file))
    if start.startswith(b"\x93NUMPY"):
        return list_npy(file)
    if start.startswith((b"PK\3\4", b"PK\5\6")):
        return list_npz(file)
    if start.startswith((b"CDF\1", b"CDF\2", b"CDF\5")):
        return list_netcdf(file)
    if any(start.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        return list_hdf5(file, wanted)
    if (start.startswith(b"MATLAB") and b"\0" in start) or (
        file.suffix.lower() == ".mat" and b"\0" in start[:4] and start.startswith(unpacked)
    ):
        return list_mat(file, wanted)
    return _list_text(file, table)


def _list_text(file: Path, table: TableFormat) -> list[Variable]:
    with open_text(file) as stream:
        start = stream.read(_FIRST_CHARACTERS)
    # Without its banner, a list of entries would pass for a table of three columns.
    if "matrixmarket" in start[:4096].lower() or {".mtx", ".mm"} & {*map(str.lower, file.suffixes)}:
        return list_matrix_market(file)
    if "\0" in start[:4096]:
        raise ValueError("it has NUL bytes, and is no NumPy, MATLAB, HDF5, NetCDF or text file")
    if is_harwell_boeing(start.split("\n")):
        return list_harwell_boeing(file)
    list_it = list_triplets if table.triplets else list_table
    if (foreign := foreign_by_text(file, start)) is None:
        return list_it(file, table)
    if foreign is OCTAVE_TEXT and (line := _line_above_sole_matrix(file)):
        return list_it(file, table._replace(header=table.header or line, labels=table.labels or 0))
    if table.header is None and table.labels is None:
        raise ValueError(foreign.refusal(file))
    doubt = f"it is read as a plain table, as the flags ask, but {foreign.refusal(file)}"
    return [each._replace(doubts=(doubt, *each.doubts)) for each in list_it(file, table)]


def _line_above_sole_matrix(file: Path) -> int | None:
    """Find the one case in which Octave's text is a table: it ends with its only, full matrix."""
    with open_text(file) as stream:
        marks = [(k, line[2:].strip()) for k, line in enumerate(stream, 1) if line[0] in "#%"]
    *others, last = (mark.replace("global ", "") for _, mark in marks if mark.startswith("type: "))
    full = last in _OCTAVE_FULL and marks[-1][1].startswith("columns:")
    alone = all(each.endswith("string") for each in others)
    return marks[-1][0] if alone and (full or last == "type: scalar") else None
