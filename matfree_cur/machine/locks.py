"""Locks that a forked process never inherits from an owner that it does not have."""

import errno
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import IO, Any, TypeVar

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


_locked: set[IO[bytes]] = set()


def _close_inherited() -> None:
    """A worker that outlives a killed run must not keep its folder locked."""
    while _locked:
        _locked.pop().close()


_listing = lock_that_delays_forks(_close_inherited)


@contextmanager
def file_lock(file: Path) -> Iterator[None]:
    """Hold a file against all other threads and processes, until this ends or the process does."""
    with _listing:
        _locked.add(stream := file.open("ab", buffering=0))
    try:
        if not _acquire(stream, file):
            raise BlockingIOError(errno.EAGAIN, "another run is writing to it", str(file.parent))
        try:
            yield
        finally:
            if sys.platform == "win32":  # which deletes no open file, and so none that is locked
                stream.close()
            with suppress(OSError):
                file.unlink()
    finally:
        _locked.discard(stream)
        stream.close()


def _acquire(stream: IO[bytes], file: Path) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
            return True
        import fcntl

        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.path.samestat(os.fstat(stream.fileno()), file.stat())  # or its owner deleted it
    except OSError as error:  # any other comes from a file system that has no locks
        return not isinstance(error, BlockingIOError | PermissionError | FileNotFoundError)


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
