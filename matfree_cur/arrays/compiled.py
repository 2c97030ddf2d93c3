"""The way to the loops of the `fast` extra, and the arrays that they take.

Whether they are used must depend on sizes alone, never on what ran before: they round differently
from BLAS, and a seed must give the same result every time.
"""

import functools
import logging
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..machine.locks import lock_that_delays_forks
from .basics import Array

_loading = lock_that_delays_forks()  # a child would wait for ever on the locks that numba holds
_failures: list[str] = []


class Unavailable(Exception):
    """A loop could not be compiled. The caller goes on with numpy, as do all later ones."""


def available() -> bool:
    """Tell whether the loops can be used: not if numba is missing, broken or switched off."""
    with suppress(Unavailable):
        return not _failures and loops() is not None
    return False


def guarded(load: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a function that imports or compiles, so that it can fail only as `Unavailable`."""

    def attempt(*arguments: Any) -> Any:
        try:
            with _loading:
                return load(*arguments)
        except Exception as error:
            _failures.append(repr(error))
            logging.getLogger("matfree_cur").info("going on without numba: %r", error)
            raise Unavailable from error

    return attempt


@functools.cache
@guarded
def loops() -> Any:
    """Return the module of compiled loops. This and each of them may raise `Unavailable`."""
    import numba

    if numba.config.DISABLE_JIT:
        raise ImportError("NUMBA_DISABLE_JIT is set")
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
