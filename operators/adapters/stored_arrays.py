"""Arrays on disk: h5py datasets, zarr arrays, netCDF4 variables, and xarray's views of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...arrays.basics import Array
from ...machine.memory import available_memory
from .containers import is_instance, is_xarray
from .conventions import coding_of, read_decoded
from .virtual import require_sources

_MEMORY_SHARE = 0.25  # leaves room for the previous step, a converted copy and the factors
_SMALL = 1 << 26  # bytes that are not worth a second reading


@dataclass(frozen=True)
class StoredArray:
    """An array of which ``read(index)`` returns a part, masked where cells are missing."""

    read: Callable[[tuple[Any, ...]], Array]
    shape: tuple[Any, ...]
    dtype: np.dtype[Any]
    chunks: tuple[Any, ...]
    limit: float = math.inf  # the most bytes that are worth loading at once

    @property
    def nbytes(self) -> int:
        return int(math.prod(self.shape) * self.dtype.itemsize)

    def room(self) -> float:
        """Return the bytes that may be loaded now."""
        return min(self.limit, _MEMORY_SHARE * available_memory())


def as_stored(array: Any) -> StoredArray | None:
    """Describe an array on disk, decoded as its attributes say; return None for anything else."""
    if hasattr(array, "read_direct"):
        require_sources(array)
    return _describe(array)


def _describe(array: Any) -> StoredArray | None:
    if isinstance(array, StoredArray):
        return array
    limit: float = _SMALL
    if hasattr(array, "read_direct"):  # h5py
        chunks, limit = array.chunks, math.inf if _is_encoded(array) else 0
    elif is_instance(array, "zarr", "Array"):
        chunks = array.chunks
    elif is_instance(array, "netCDF4", "Variable", "_Variable"):
        layout = array.chunking() if is_instance(array, "netCDF4", "Variable") else None
        chunks = layout if isinstance(layout, list) else None
    elif is_xarray(array) and _is_unread(getattr(array, "variable", array)):
        preferred = array.encoding.get("preferred_chunks", {})
        chunks = preferred and [preferred.get(name, 1) for name in array.dims]
    else:
        return None
    shape, coding = tuple(map(int, array.shape or ())), coding_of(array)
    dtype, read = np.dtype(array.dtype), partial(read_decoded, array, coding)
    if shape and (coding or hasattr(array, "scale_factor") or hasattr(array, "add_offset")):
        dtype = read((slice(0),) * len(shape)).dtype
    lines = (1,) * (len(shape) - 1) + shape[-1:]
    return StoredArray(read, shape, dtype, tuple(chunks or lines), limit)


def _is_unread(variable: Any) -> bool:
    """Tell whether xarray has yet to read a variable from its file, and would do so whole."""
    wrapped = is_instance(variable._data, "xarray.core.indexing", "ExplicitlyIndexed")
    return wrapped and not variable._in_memory


def _is_encoded(dataset: Any) -> bool:
    """Tell whether a reading may have to decompress, which costs as much as many products."""
    return bool(dataset.is_virtual or dataset.id.get_create_plist().get_nfilters())


class StoredSteps:
    """The matrices of a 3-D array on disk. Those that share their chunks are read together."""

    def __init__(self, stack: Any, axis: int = 0) -> None:
        self.stack, self._axis = stack, axis
        self._held: tuple[range, Array] = range(0), np.empty(0)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.stack, self._axis)

    def __len__(self) -> int:
        return int(self.stack.shape[self._axis])

    def __getitem__(self, position: int) -> Any:
        """Return a matrix, or its description if it is not to be loaded."""
        position %= len(self)
        positions, slab = self._held
        if position not in positions:
            self._held = positions, slab = range(0), np.empty(0)  # make room first
            stored = _describe(self.stack)  # anew, since a stack may have grown
            assert stored is not None
            positions = self._neighbours(stored, position)
            if not positions:
                return self._layer(stored, position)
            index = _along(self._axis, slice(positions.start, positions.stop), (slice(None),) * 2)
            slab = np.moveaxis(stored.read(index), self._axis, 0)
            if len(positions) == 1:
                return slab[0]
            self._held = positions, slab
        return slab[position - positions.start].copy()

    def _neighbours(self, stored: StoredArray, position: int) -> range:
        """Return the positions that share chunks with this one, as many of them as fit."""
        depth = stored.chunks[self._axis]
        fitting = int(min(depth, stored.room() * len(self) / max(stored.nbytes, 1)))
        if hasattr(self.stack, "read_direct") and self.stack.file.mode != "r":
            fitting = min(fitting, 1)  # the next steps may be yet to be written
        if not fitting:
            return range(0)
        start = position - position % depth % fitting
        return range(start, min(start + fitting, (position // depth + 1) * depth, len(self)))

    def _layer(self, stored: StoredArray, position: int) -> StoredArray:
        shape, chunks = (
            each[: self._axis] + each[self._axis + 1 :] for each in (stored.shape, stored.chunks)
        )
        read = partial(_read_layer, stored.read, self._axis, position)
        return replace(stored, read=read, shape=shape, chunks=chunks)


def _along(axis: int, at: int | slice, others: tuple[Any, ...]) -> tuple[Any, ...]:
    return (*others[:axis], at, *others[axis:])


def _read_layer(read: Callable[..., Array], axis: int, at: int, index: tuple[Any, ...]) -> Array:
    return read(_along(axis, at, index))
