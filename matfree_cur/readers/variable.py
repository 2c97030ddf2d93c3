"""What a file's header says of one array in it."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from ..trouble import require_memory

_BYTES_PER_LINE = 256  # for each row and column: pointers, probes and their products


class Variable(NamedTuple):
    """An array that has not been read yet.

    ``read(index)`` returns ``array[index]``; the index is ``()`` or picks one matrix of a stack.
    """

    name: str
    shape: tuple[int, ...]
    kind: str  # for messages
    read: Callable[[tuple[Any, ...]], Any] | None  # None if it is not numeric
    step_axis: int = 0  # where this kind of file customarily has the parameter

    def __str__(self) -> str:
        size = "x".join(map(str, self.shape)) or "scalar"
        return f"{self.name} ({size} {self.kind})".strip()


def unpacking_once(load: Callable[[], Any]) -> Callable[[tuple[Any, ...]], Any]:
    """Return a `read` for an array that only loads whole: a stack is kept, a matrix is not."""
    stack = cache(load)
    return lambda index: stack()[index] if index else load()


def require_room(shape: tuple[int, ...], bytes_per_value: int, values: int | None = None) -> None:
    """Refuse an array that memory cannot hold. `values` counts the nonzeros of a sparse one."""
    stored = math.prod(shape) if values is None else values
    needed = stored * bytes_per_value + (_BYTES_PER_LINE * sum(shape) if len(shape) > 1 else 0)
    require_memory(needed, f"the {'x'.join(map(str, shape))} array that its header declares")
