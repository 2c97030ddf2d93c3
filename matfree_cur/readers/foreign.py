"""Formats that announce themselves and that we do not read, each with a line that converts it."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple


class Foreign(NamedTuple):
    """A format, and a program that turns FILE into one that we read."""

    name: str
    program: str
    code: str

    def refusal(self, file: Path) -> str:
        """Return the message for a file of this format."""
        code = self.code.replace("FILE", json.dumps(str(file), ensure_ascii=False))
        quoted = subprocess.list2cmdline([code]) if sys.platform == "win32" else shlex.quote(code)
        return f"it is {self.name}. Convert it with: {self.program} {quoted}"


def _octave(name: str) -> Foreign:
    return Foreign(name, "octave --eval", "load(FILE); save -v7 converted.mat")


def _python(name: str, code: str) -> Foreign:
    return Foreign(name, "python -c", code)


def _pandas(name: str, kind: str) -> Foreign:
    return _python(name, f'import pandas; pandas.read_{kind}(FILE).to_csv("converted.csv")')


def _r(name: str, value: str) -> Foreign:
    return Foreign(name, "Rscript -e", f'write.csv(as.matrix({value}), "converted.csv")')


OCTAVE_TEXT = _octave("in Octave's text format")
OCTAVE_SPARSE = _octave("a sparse matrix in Octave's HDF5 format")
PANDAS_HDF5 = _pandas("a pandas frame, whose columns are stored apart", "hdf")
SPREADSHEET = _python(
    "a spreadsheet",
    "import pandas; pandas.read_excel(FILE, header=None)"
    '.to_csv("converted.csv", header=False, index=False)',
)
TEN_X = _python(
    "a 10x Genomics matrix",
    'import scanpy; scanpy.read_10x_h5(FILE).write_h5ad("converted.h5ad")',
)
_TOUCHSTONE = _python(
    "a Touchstone file", 'import numpy, skrf; numpy.save("converted.npy", skrf.Network(FILE).s)'
)
_PETSC = _python(
    "a PETSc binary file",
    "import PetscBinaryIO as p, scipy.io; scipy.io.mmwrite("
    '"converted.mtx", p.PetscBinaryIO().readBinaryFile(FILE, mattype="scipy.sparse")[0])',
)

_BY_FIRST_BYTES = {
    rb"Octave-1-[LB]": _octave("in Octave's binary format"),
    rb"PAR1[\0-\x1f]": _pandas("a Parquet file", "parquet"),
    rb"ARROW1\0|FEA1\0": _pandas("a Feather file", "feather"),
    rb"<stata_dta>|[qrs][\x01\x02]\x01\0": _pandas("a Stata file", "stata"),
    rb"\x80[\x02-\x05]": _pandas("a pickle, which runs code when it is loaded", "pickle"),
    rb"\xd0\xcf\x11\xe0": SPREADSHEET,
    rb"(\0{4})?\0\x12\x7b\x50": _PETSC,
    rb"RD[ABX][23]\r?\n": _r("an R workspace", "get(load(FILE)[1])"),
    # The letter is followed by the versions of the format, of R, and of the oldest R that reads it.
    rb"X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)\r?\n": _r(
        "an R object", "readRDS(FILE)"
    ),
    rb"HDF5-based Julia|Julia data file": Foreign(
        "in Julia's own format",
        "julia -e",
        'using FileIO, MAT; matwrite("converted.mat", load(FILE))',
    ),
}
_OCTAVE_TYPES = r"matrix|scalar|bool|\w*range|\w*string|cell|struct|handle"
_OPTION = r"[ \t]*(?:[kmg]?hz|[syzgh]|ri|ma|db|r[ \t]+[\d.]+)\b"
_BY_TEXT = {
    rf"^[#%] name: .*\n[#%] type: (\w+ )*({_OCTAVE_TYPES})$": OCTAVE_TEXT,
    rf"^[ \t]*#(?=.*\b(ri|ma|db)\b)({_OPTION}){{3,}}[ \t]*(!.*)?$": _TOUCHSTONE,
    r"\A\s*(structure\(|c\()": _r("R code", "dget(FILE)"),
    r'\A\s*\[?\s*\{\s*"': _pandas("JSON", "json"),
}


def foreign_by_bytes(start: bytes) -> Foreign | None:
    """Return the format that the first bytes of a file announce."""
    return next((each for mark, each in _BY_FIRST_BYTES.items() if re.match(mark, start)), None)


def foreign_by_text(file: Path, start: str) -> Foreign | None:
    """Return the format that the name or the first lines of a text file announce."""
    if any(re.fullmatch(r"\.[syz]\d+p", suffix.lower()) for suffix in file.suffixes):
        return _TOUCHSTONE
    marks = _BY_TEXT.items()
    return next((each for mark, each in marks if re.search(mark, start, re.I | re.M)), None)
