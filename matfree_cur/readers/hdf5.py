"""HDF5 files, among them those of MATLAB 7.3, Octave and AnnData."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays.basics import Array, Block
from ..operators.adapters.virtual import require_sources
from .annotated import SPARSE_PARTS, annotated, is_sparse_group, sparse_group
from .foreign import OCTAVE_SPARSE, PANDAS_HDF5
from .matlab import NUMERIC_CLASSES
from .netcdf import list_netcdf
from .variable import Variable, optional, read_part, require_room

_COMPLEX_FIELDS = {("real", "imag"), ("re", "im")}  # h5py itself knows ("r", "i")
_NETCDF_MARKS = {"_NCProperties", "_nc3_strict"}


def list_hdf5(file: Path, wanted: str = "") -> list[Variable]:
    """Return the datasets of a file, named by their paths; or only those at the path `wanted`."""
    with _open(file) as root:
        if _is_netcdf(root) and find_spec("netCDF4"):
            return list_netcdf(file)
        # Links give a dataset many names. Each is listed under one, and found under any.
        start = wanted if wanted and root.get(wanted) is not None else ""
        variables = list(_visit(file, start, root[start or "/"], set()))
        return annotated(variables, root, partial(_open, file), wanted)


def _is_netcdf(root: Any) -> bool:
    """Recognise NetCDF-4; before 2016 it marked only its dimensions."""
    members = (root[key] for key in root if not _is_link(root, key))
    return bool(_NETCDF_MARKS & root.attrs.keys()) or any(
        "_Netcdf4Dimid" in each.attrs for each in members
    )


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
        if whole := _matrix_in_parts(file, name, item):
            yield whole
            if not is_sparse_group(item):
                return
        keys = (key for key in item if not (whole and key in SPARSE_PARTS))
        for key in sorted(keys, key=partial(_is_link, item)):
            if name or not key.startswith("#"):  # MATLAB's own tables
                yield from _visit(file, f"{name}/{key}".lstrip("/"), _target(item, key), seen)


def _matrix_in_parts(file: Path, name: str, group: Any) -> Variable | None:
    """Describe a group that is one matrix, lest a part of it or a neighbour be taken for that."""
    if is_sparse_group(group):
        return sparse_group(file, name, group, partial(_open, file))
    if _octave_type(group).startswith("sparse"):
        return Variable(name, (), "sparse", None, refusal=OCTAVE_SPARSE.refusal(file))
    if "pandas_type" in group.attrs and ("table" in group or group.attrs.get("nblocks", 1) > 1):
        return Variable(name, (), "pandas frame", None, refusal=PANDAS_HDF5.refusal(file))
    return None


def _octave_type(group: Any) -> str:
    return _text(group["type"][()]) if "OCTAVE_NEW_FORMAT" in group.attrs else ""


def _text(value: Any) -> str:
    return str(np.asarray(value).astype(str).item())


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
    read = _dense_reader(file, name)
    if "MATLAB_class" in dataset.attrs:
        kind = _text(dataset.attrs["MATLAB_class"])
        usable = kind in NUMERIC_CLASSES and "MATLAB_empty" not in dataset.attrs
    elif name.endswith("value") and (kind := _octave_type(dataset.parent)):
        usable = kind.endswith("matrix")
    else:
        reader = read if numeric else None
        return Variable(name, shape, str(dataset.dtype), reader, chunks=chunks, dtype=dataset.dtype)

    def transposed(index: tuple[Any, ...]) -> Array:  # both store the axes in reverse
        return read(index[::-1]).T

    reader = transposed if numeric and usable else None
    found = Variable(name, shape[::-1], kind, reader, 2, chunks and chunks[::-1])
    return found._replace(container=kind == "cell", dtype=dataset.dtype)


def _dense_reader(file: Path, name: str) -> Callable[[tuple[Any, ...]], Array]:
    @cache
    def check_once() -> None:
        with _open(file) as root:
            require_sources(root[name])

    def read(index: tuple[Any, ...]) -> Array:
        check_once()
        with _open(file) as root:
            return _as_numbers(read_part(root[name], index))

    return read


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
