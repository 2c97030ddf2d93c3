"""What a file's header says of one array in it."""

import math
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..operators.adapters.conventions import coding_of, read_decoded
from ..trouble import require_memory

_BYTES_PER_LINE = 256  # for each row and column: pointers, probes and their products
_BYTES_FOR_DECODING = 9  # for each value: its mask, and the unpacked one

Names: TypeAlias = list[str] | None  # of the rows, or of the columns


class Variable(NamedTuple):
    """An array that has not been read yet.

    ``read(index)`` returns ``array[index]``, masked where cells are missing. The index is ``()``,
    or has an integer or a slice for each axis.
    """

    name: str
    shape: tuple[int, ...]
    kind: str  # for messages
    read: Callable[[tuple[Any, ...]], Any] | None  # None if it is not numeric
    step_axis: int = 0  # where this kind of file customarily has the parameter
    chunks: tuple[int, ...] | None = None
    dtype: np.dtype[Any] | None = None  # as stored; None for a sparse matrix, and for text
    auxiliary: bool = False  # it describes another variable, or is another name for one
    container: bool = False  # a cell or a struct, which may hold the data
    triplets: bool = False  # it is read from a list of entries
    linked: bool = False  # its numbers are in other files
    principal: bool = False  # the format says that this is the matrix
    dimensions: tuple[str, ...] = ()  # the names of the axes, if they have any
    names: Callable[[int], Names] | None = None  # reads those of the lines along an axis
    doubts: tuple[str, ...] = ()  # on whether it is read as it was meant
    refusal: str = ""  # for a matrix that is not read: what it is, and how to convert it

    def __str__(self) -> str:
        size = "x".join(map(str, self.shape))
        if self.dimensions:
            size = ", ".join(map("{}={}".format, self.dimensions, self.shape))
        return f"{self.name} ({f'{size} {self.kind}'.strip()})".strip()


def unpacking_once(load: Callable[[], Any]) -> Callable[[tuple[Any, ...]], Any]:
    """Return a `read` for an array that only loads whole: a stack is kept, a matrix is not."""
    stack = cache(load)

    def read(index: tuple[Any, ...]) -> Any:
        return stack()[index] if index else load()

    return read


def require_room(shape: tuple[int, ...], bytes_per_value: int, values: int | None = None) -> None:
    """Refuse an array that memory cannot hold. `values` counts the nonzeros of a sparse one."""
    stored = math.prod(shape) if values is None else values
    needed = stored * bytes_per_value + (_BYTES_PER_LINE * sum(shape) if len(shape) > 1 else 0)
    require_memory(needed, f"the {'x'.join(map(str, shape))} array that its header declares")


def read_part(array: Any, index: tuple[Any, ...]) -> Any:
    """Return a part of an array on disk, decoded, if memory can hold it."""
    index = index or (slice(None),) * len(array.shape)
    pairs = zip(array.shape, index, strict=True)
    coding = coding_of(array)
    size = array.dtype.itemsize + _BYTES_FOR_DECODING * bool(coding or hasattr(array, "ncattrs"))
    require_room(tuple(len(range(n)[at]) for n, at in pairs if type(at) is slice), size)
    return read_decoded(array, coding, index)


def optional(module: str, extra: str, purpose: str) -> Any:
    """Import a reader, or name the extra that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(f"{purpose} needs {module}: install the {extra!r} extra") from error
