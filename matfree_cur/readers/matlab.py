"""MATLAB files before version 7.3; later ones are HDF5."""

import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any

import scipy.io

from ..operators.arrays import Block, is_sparse
from .variable import Variable, require_room

NUMERIC_CLASSES = frozenset(
    {"double", "single", "logical", "sparse"}
    | {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
)


def list_mat(file: Path) -> list[Variable]:
    """Return the variables of a file. The last axis of a 3-D array counts its pages."""

    @cache  # a stack should be unpacked once
    def whole(name: str) -> Block:
        with file.open("rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("error", scipy.io.matlab.MatReadWarning)
            # Not mat_dtype=True, which drops imaginary parts: doubles that come back as small
            # integers are promoted like any others.
            return scipy.io.loadmat(stream, variable_names=[name], spmatrix=False)[name]

    def read(name: str, shape: tuple[int, ...], kind: str, index: tuple[Any, ...]) -> Block:
        if not whole.cache_info().currsize:  # "logical" may be either dense or sparse
            require_room(shape, 8, 0 if kind in ("sparse", "logical") else None)
        array = whole(name)
        if index:
            return array[index]
        whole.cache_clear()
        if is_sparse(array) and hasattr(array, "check_format"):
            array.check_format(full_check=True)
        return array

    with file.open("rb") as stream:
        listing = scipy.io.whosmat(stream)
    variables = []
    for name, size, kind in listing:
        shape = tuple(map(int, size))
        reader = partial(read, name, shape, kind) if kind in NUMERIC_CLASSES else None
        variables.append(Variable(name, shape, kind, reader, step_axis=2))
    return variables
