"""Keeps scipy's BLAS threads asleep during small factorizations.

The numpy and scipy wheels each carry a thread pool, and alternating between two pools that
both spin is several times slower than one thread. Products go through numpy and keep its
threads. Where the two packages share one BLAS there is no fight, and nothing is limited.
"""

import functools
import threading
from pathlib import Path
from typing import Any

import scipy

from ..machine.threads import blas_pools


@functools.cache
def _scipy_pools() -> list[Any]:
    home = str(Path(scipy.__file__).resolve().parent)  # also the prefix of "scipy.libs"
    return [pool for pool in blas_pools() if pool.filepath.startswith(home)]


class _SerialScipy:
    """A context that several threads may be in; the last to leave restores the limits."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._before: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if self._inside == 0:
                self._before = [(pool, pool.get_num_threads()) for pool in _scipy_pools()]
                for pool, _ in self._before:
                    pool.set_num_threads(1)
            self._inside += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._inside == 0:
                for pool, threads in self._before:
                    pool.set_num_threads(threads)


serial_scipy = _SerialScipy()
