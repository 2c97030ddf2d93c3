"""The way to the loops of the `fast` extra, and the arrays that they take.

Whether they are used must depend on sizes alone, never on what ran before: they round differently
from BLAS, and a seed must give the same result every time.
"""

import functools
import math
from typing import Any

import numpy as np

from .basics import Array


@functools.cache
def loops() -> Any:
    """Return the module of compiled loops; None if numba is missing, broken or switched off."""
    try:
        import numba
    except (ImportError, OSError):  # also if numba refuses a numpy that is newer than itself
        return None
    if numba.config.DISABLE_JIT:
        return None
    from . import compiled_loops

    return compiled_loops


def lanes(dtype: np.dtype[Any]) -> int:
    """Return how many numbers make a cache line, which the loops treat as one vector."""
    return int(loops().LINE_BYTES // dtype.itemsize)


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Return zeros that start at a cache line."""
    size, line = math.prod(shape) * dtype.itemsize, loops().LINE_BYTES
    memory = np.zeros(size + line, np.uint8)
    start = -memory.ctypes.data % line
    return memory[start : start + size].view(dtype).reshape(shape)


def read_only(array: Array) -> Array:
    """Return a view that cannot be written to; numba would compile for each sort of array."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
