"""`.npy` and `.npz` files, dense or written by `scipy.sparse.save_npz`."""

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from ..arrays.basics import Array
from .foreign import SPREADSHEET
from .variable import Variable, require_room, unpacking_once


def list_npy(file: Path) -> list[Variable]:
    """Return the array of a `.npy` file, which is mapped and not loaded."""
    with file.open("rb") as stream:
        shape, dtype = _header(stream)
        held = file.stat().st_size - stream.tell()
    if dtype.kind not in "biufc":
        return [Variable("", shape, str(dtype), None)]
    if held < (declared := math.prod(shape) * dtype.itemsize):
        raise ValueError(f"it is cut short: its header declares {declared} bytes, it holds {held}")
    return [
        Variable("", shape, str(dtype), lambda at: np.load(file, mmap_mode="r")[at], dtype=dtype)
    ]


def list_npz(file: Path) -> list[Variable]:
    """Return the arrays of a `.npz` file, or its one sparse matrix."""
    headers = {}
    with zipfile.ZipFile(file) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    headers[member.removesuffix(".npy")] = _header(stream)
        if not headers and archive.namelist():
            if {"xl/workbook.xml", "content.xml"} & {*archive.namelist()}:
                raise ValueError(SPREADSHEET.refusal(file))
            raise ValueError("it is a zip archive without arrays: unpack it")

    def whole(name: str) -> Array:  # a member cannot be mapped
        require_room(headers[name][0], headers[name][1].itemsize)
        with np.load(file) as arrays:
            return np.asarray(arrays[name])

    if {"format", "shape", "data"} <= headers.keys():
        shape = tuple(whole("shape").tolist())
        require_room(shape, 32, max(math.prod(size) for size, _ in headers.values()))
        return [Variable("", shape, "sparse", unpacking_once(partial(sp.load_npz, file)))]
    variables = []
    for name, (shape, dtype) in headers.items():
        reader = unpacking_once(partial(whole, name)) if dtype.kind in "biufc" else None
        variables.append(Variable(name, shape, str(dtype), reader, dtype=dtype))
    return variables


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    formats = np.lib.format
    first = formats.read_magic(stream) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if first else formats.read_array_header_2_0)(
        stream
    )
    return shape, dtype
