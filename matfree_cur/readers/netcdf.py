"""NetCDF files, classic and 4."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..operators.adapters.conventions import attributes_of
from .dimensions import Described, as_names, with_coordinates
from .netcdf_length import require_whole
from .variable import Names, Variable, optional, read_part


def list_netcdf(file: Path) -> list[Variable]:
    """Return the variables of a file, named by their paths."""
    with _open(file) as root:
        if root.data_model.startswith("NETCDF3"):
            require_whole(file, root)
        return with_coordinates(list(_variables(file, root, "")))


def _open(file: Path) -> Any:
    # An absolute path, which the library cannot take for a URL.
    return optional("netCDF4", "netcdf", "NetCDF").Dataset(file.absolute(), auto_complex=True)


def _variables(file: Path, group: Any, prefix: str) -> Iterator[Described]:
    for name, each in group.variables.items():
        yield _describe(file, prefix + name, each), attributes_of(each)
    for name, child in group.groups.items():
        yield from _variables(file, child, f"{prefix}{name}/")


def _describe(file: Path, name: str, variable: Any) -> Variable:
    dtype, layout = np.dtype(variable.dtype), variable.chunking()
    numeric = dtype.kind in "iufc" and type(variable.datatype).__name__ != "VLType"
    return Variable(
        name,
        variable.shape,
        dtype.name,
        partial(_read, file, name) if numeric else None,
        chunks=tuple(layout) if isinstance(layout, list) else None,
        dtype=dtype,
        dimensions=variable.dimensions[: len(variable.shape)],
        names=partial(_read_text, file, name) if dtype.kind in "SU" else None,
    )


def _read(file: Path, name: str, index: tuple[Any, ...]) -> Any:
    with _open(file) as root:
        return read_part(root[name], index)


def _read_text(file: Path, name: str, axis: int) -> Names:
    with _open(file) as root:
        root[name].set_auto_chartostring(False)
        values = np.ma.getdata(root[name][:])
    return as_names(map(b"".join, values) if values.ndim == 2 else values)  # classic: characters
