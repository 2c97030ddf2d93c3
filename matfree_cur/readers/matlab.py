"""MATLAB files before version 7.3; later ones are HDF5."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ..arrays.basics import is_sparse
from .variable import Variable, require_room, unpacking_once

# A logical array may be sparse, and its header does not say.
NUMERIC_CLASSES: dict[str, np.dtype[Any] | None] = {"logical": None, "sparse": None} | {
    name: np.dtype(name)
    for name in ("double", "single", *(f"{u}int{8 << k}" for u in ("", "u") for k in range(4)))
}
_CLASS_BY_KIND = {"U": "char", "O": "cell", "V": "struct array"}


def list_mat(file: Path, wanted: str = "") -> list[Variable]:
    """Return the variables of a file, and the fields of its structs, named as paths.

    A struct must be loaded to be listed, so those beside the variable `wanted` are left closed.
    The last axis of a 3-D array counts its pages.
    """
    variables: list[Variable] = []
    for name, size, kind in _headers(file):
        shape = tuple(map(int, size))
        load = partial(_load, file, name, shape, kind)
        if kind == "struct" and shape == (1, 1) and wanted.split("/")[0] in ("", name):
            variables += _fields(load(), [name], load)
        elif name != "__function_workspace__":  # the bytes behind objects and function handles
            reader = unpacking_once(load) if kind in NUMERIC_CLASSES else None
            found = Variable(name, shape, kind, reader, 2, dtype=NUMERIC_CLASSES.get(kind))
            variables.append(found._replace(container=kind in ("cell", "struct")))
    return variables


def _headers(file: Path) -> list[tuple[str, tuple[int, ...], str]]:
    with file.open("rb") as stream:
        try:
            return list(scipy.io.whosmat(stream))
        except TypeError:  # a string, table or other object has no shape, and scipy trips on that
            return [_header(part) for _, part in scipy.io.matlab.varmats_from_mat(stream)]


def _header(part: Any) -> Any:
    try:
        return scipy.io.whosmat(part)[0]
    except TypeError:
        name, value = scipy.io.loadmat(part, spmatrix=False).popitem()
        if name == "None":  # until scipy 1.18, the name is the first field
            name = value[0][0].decode("latin-1")
        return name, (), "object"


def _fields(value: Any, path: list[str], load: Any) -> Iterator[Variable]:
    name, shape = "/".join(path), tuple(map(int, np.shape(value)))
    if is_sparse(value) or (type(value) is np.ndarray and value.dtype.kind in "biufc"):
        kind = "sparse" if is_sparse(value) else value.dtype.name
        reader = unpacking_once(partial(_load_field, load, path[1:]))
        yield Variable(
            name, shape, kind, reader, 2, dtype=None if is_sparse(value) else value.dtype
        )
    elif type(value) is not np.ndarray:
        yield Variable(name, (), "object", None)
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(value[field].item(), [*path, field], load)
    else:
        kind = _CLASS_BY_KIND.get(value.dtype.kind, "object")
        yield Variable(name, shape, kind, None, container=value.dtype.kind in "OV")


def _load_field(load: Any, path: list[str]) -> Any:
    value = load()
    for field in path:
        value = value[field].item()
    require_room(value.shape, 0)
    return value


def _load(file: Path, name: str, shape: tuple[int, ...], kind: str) -> Any:
    dtype = NUMERIC_CLASSES.get(kind)
    require_room(shape, 0 if dtype is None else dtype.itemsize)
    with file.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("error", scipy.io.matlab.MatReadWarning)
        # Not mat_dtype=True, which drops imaginary parts: doubles that come back as small
        # integers are promoted like any others.
        return scipy.io.loadmat(stream, variable_names=[name], spmatrix=False)[name]
