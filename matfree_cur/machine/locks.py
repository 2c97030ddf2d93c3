"""Locks that a forked process never inherits in the hands of a thread that it does not have."""

import functools
import os
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

_Value = TypeVar("_Value")


def lock_that_delays_forks(
    in_child: Callable[[], None] = lambda: None,
) -> AbstractContextManager[bool]:
    """Return a lock for which a fork waits. It lasts for good, and must never guard a user's code.

    `in_child` is called in each new process.
    """
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):  # not on Windows
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
        os.register_at_fork(after_in_child=in_child)
    return lock


class LockPerProcess:
    """Gives each process a lock of its own, so what it guards must be valid at every moment."""

    def __init__(self) -> None:
        self._locks: dict[int, AbstractContextManager[bool]] = {}

    def __call__(self) -> AbstractContextManager[bool]:
        return self._locks.setdefault(os.getpid(), threading.Lock())


class cached_property(functools.cached_property[_Value]):  # noqa: TID251
    """Python 3.12's. That of 3.11 computes under one lock for all the instances of a class."""

    def __init__(self, func: Callable[[Any], _Value]) -> None:
        super().__init__(func)
        self.lock = nullcontext()
