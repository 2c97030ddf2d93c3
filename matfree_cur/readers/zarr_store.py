"""Zarr stores in a folder."""

from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from .annotated import annotated, is_sparse_group, sparse_group
from .dimensions import as_names, with_coordinates
from .variable import Variable, optional, read_part


def is_zarr(folder: Path) -> bool:
    """Tell a store, of format 2 or 3, from any other folder."""
    return any((folder / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def list_zarr(folder: Path, wanted: str) -> list[Variable]:
    """Return the array of a store, or those of its groups, named by their paths."""
    root = optional("zarr", "zarr", "a zarr store").open(folder.absolute(), mode="r")
    if hasattr(root, "shape"):
        return with_coordinates([(_describe("", root), root.attrs)])
    members, opener = dict(sorted(root.members(max_depth=None))), partial(nullcontext, root)
    arrays = {name: each for name, each in members.items() if hasattr(each, "shape")}
    sparse = {
        name: sparse_group(folder, name, each, opener)
        for name, each in members.items()
        if f"{name}/indptr" in arrays and is_sparse_group(each)
    }
    dense = [
        (_describe(name, each), each.attrs)
        for name, each in arrays.items()
        if name.rpartition("/")[0] not in sparse or each.ndim > 1
    ]
    return annotated([*sparse.values(), *with_coordinates(dense)], root, opener, wanted)


def _describe(name: str, array: Any) -> Variable:
    numeric = array.dtype.kind in "biufc"
    named = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    return Variable(
        name,
        array.shape,
        str(array.dtype),
        partial(read_part, array) if numeric else None,
        chunks=array.chunks,
        dtype=array.dtype,
        dimensions=tuple(named) if named and all(named) and len(named) == array.ndim else (),
        names=None if numeric or array.ndim != 1 else lambda axis: as_names(array[:]),
    )
