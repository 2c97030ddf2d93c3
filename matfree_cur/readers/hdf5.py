"""HDF5 files, MATLAB's version 7.3 among them."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays.basics import Array, Block
from .matlab import NUMERIC_CLASSES
from .netcdf import list_netcdf, needs_decoding, read_decoded
from .variable import Variable, optional, read_part, require_room

_COMPLEX_FIELDS = {("real", "imag"), ("re", "im")}  # h5py itself knows ("r", "i")
_NETCDF_MARKS = {"_NCProperties", "_nc3_strict"}


def list_hdf5(file: Path, wanted: str = "") -> list[Variable]:
    """Return the datasets of a file, named by their paths; or only those at the path `wanted`."""
    with _open(file) as root:
        if _NETCDF_MARKS & root.attrs.keys() and find_spec("netCDF4"):
            return list_netcdf(file)
        # Links give a dataset many names. Each is listed under one, and found under any.
        start = wanted if wanted and root.get(wanted) is not None else ""
        return list(_visit(file, start, root[start or "/"], set()))


def _open(file: Path) -> Any:
    return optional("h5py", "hdf5", "HDF5, which NetCDF-4 and MATLAB 7.3 are,").File(file, "r")


def _visit(file: Path, name: str, item: Any, seen: set[Any]) -> Iterator[Variable]:
    if item is None:
        yield Variable(name, (), "a link to nothing", None)
    elif "MATLAB_sparse" in item.attrs:
        shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
        yield Variable(name, shape, "sparse", partial(_read_sparse, file, name, shape))
    elif hasattr(item, "shape"):
        linked = bool(item.is_virtual or item.external) or not file.samefile(item.file.filename)
        yield _dataset(file, name, item)._replace(auxiliary=item.id in seen, linked=linked)
        seen.add(item.id)
    elif hasattr(item, "keys") and item.id not in seen:  # a group, and not a named type
        seen.add(item.id)
        for key in sorted(item, key=partial(_is_link, item)):
            if name or not key.startswith("#"):  # MATLAB's own tables
                yield from _visit(file, f"{name}/{key}".lstrip("/"), _target(item, key), seen)


def _is_link(group: Any, key: str) -> bool:
    return hasattr(group.get(key, getlink=True), "path")


def _target(group: Any, key: str) -> Any:
    try:
        return group[key]
    except (KeyError, RuntimeError):  # a dead link; a circle of links
        return None


def _dataset(file: Path, name: str, dataset: Any) -> Variable:
    shape, chunks = dataset.shape or (), dataset.chunks
    numeric = dataset.dtype.kind in "biufc" or dataset.dtype.names in _COMPLEX_FIELDS
    if "MATLAB_class" not in dataset.attrs:
        reader = partial(_read_dense, file, name)
        if numeric and needs_decoding(dataset.attrs):
            reader = partial(read_decoded, Path(dataset.file.filename), dataset.name)
        return Variable(name, shape, str(dataset.dtype), reader if numeric else None, chunks=chunks)

    def transposed(index: tuple[Any, ...]) -> Array:  # MATLAB stores the axes in reverse
        return _read_dense(file, name, index[::-1]).T

    kind = np.asarray(dataset.attrs["MATLAB_class"]).astype(str).item()
    usable = numeric and kind in NUMERIC_CLASSES and "MATLAB_empty" not in dataset.attrs
    return Variable(
        name, shape[::-1], kind, transposed if usable else None, 2, chunks and chunks[::-1]
    )


def _read_dense(file: Path, name: str, index: tuple[Any, ...]) -> Array:
    with _open(file) as root:
        dataset = root[name]
        return _as_numbers(read_part(dataset, index, dataset.dtype.itemsize))


def _read_sparse(file: Path, name: str, shape: tuple[int, int], index: tuple[Any, ...]) -> Block:
    with _open(file) as root:
        group = root[name]
        require_room(shape, 32, len(group.get("data", ())))
        if "data" not in group:  # MATLAB omits it for a zero matrix
            return sp.csc_array(shape)
        rows, starts = (group[part][()].astype(np.int64) for part in ("ir", "jc"))
        return sp.csc_array((_as_numbers(group["data"][()]), rows, starts), shape=shape)


def _as_numbers(values: Array) -> Array:
    if values.dtype.names is None:
        return values
    real, imaginary = values.dtype.names
    return np.asarray(values[real] + 1j * values[imaginary])
