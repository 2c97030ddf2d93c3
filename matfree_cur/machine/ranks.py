"""Runs that several MPI processes, or ranks, make together.

Each rank runs the whole algorithm on whole vectors, and only products and solves are shared out. So
all must take the same decisions. They compare notes in `meet` before each collective operation,
where they also learn that one of them has failed. Outside `together`, nothing here has any effect.
"""

import sys
import time
import traceback
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

# Seconds that a rank which has failed waits for the others. They are at the same step, so if they
# take longer, they are waiting for it inside the caller's own collective code.
_PATIENCE = 60.0

_current: ContextVar[Any] = ContextVar("communicator", default=None)
_FAILED, _FINISHED = -1, -2


class RankError(Exception):
    """Another rank has failed, or the ranks no longer do the same."""


def are_several() -> bool:
    """Tell whether this run is shared with other ranks."""
    return _current.get() is not None


def leads() -> bool:
    """Tell whether this is the process that writes files and draws progress."""
    return not are_several() or bool(_current.get().rank == 0)


def shared(value: T) -> T:
    """Return the leader's value, such as its seed."""
    return by_leader(lambda: value)


def by_leader(action: Callable[[], T]) -> T:
    """Let the leader act alone while the others wait. All get its result, or its error."""
    comm = _current.get()
    if comm is None:
        return action()
    meet(comm)
    result = error = None
    if comm.rank == 0:
        try:
            with _using(None):
                result = action()
        except Exception as raised:
            error = raised
    meet(comm)
    outcome = comm.bcast((result, error))
    if (error := error or outcome[1]) is not None:
        raise error
    return result if comm.rank == 0 else outcome[0]  # type: ignore[return-value]


def meet(comm: Any, digest: int = 0) -> None:
    """Wait for the other ranks, which must be about to do the same: what `digest` stands for."""
    comm = _current.get() or comm
    _compare(comm, _notes(comm, digest))


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """Share a run among the ranks of an mpi4py communicator, so that all end if one does."""
    if comm is None or are_several():
        yield
        return
    own = comm.Dup()  # what a failed rank sends must not be taken for a message of the solver's
    try:
        with _using(own):
            yield
    except RankError:
        raise
    except BaseException as error:
        _notes(own, _FAILED, _PATIENCE)
        own.allgather(f"{type(error).__name__}: {error}")
        raise
    else:
        meet(own, _FINISHED)
    finally:
        own.Free()


@contextmanager
def _using(comm: Any) -> Iterator[None]:
    token = _current.set(comm)
    try:
        yield
    finally:
        _current.reset(token)


def _notes(comm: Any, note: int, patience: float | None = None) -> list[int]:
    """Return the note of each rank. If they do not all come in time, end the whole job."""
    mine, notes = array("q", [note]), array("q", [0] * comm.size)
    request = comm.Iallgather(mine, notes)
    deadline = time.monotonic() + (patience or 0)
    while patience is not None and not request.Test():
        if time.monotonic() > deadline:
            traceback.print_exc()
            sys.stderr.flush()
            comm.Abort(1)
        time.sleep(0.001)
    request.Wait()
    return list(notes)


def _compare(comm: Any, notes: list[int]) -> None:
    if _FAILED in notes:
        rank = notes.index(_FAILED)
        raise RankError(f"rank {rank} failed with {comm.allgather(None)[rank]}")
    if len(set(notes)) > 1:
        raise RankError(
            "the ranks no longer do the same: each must make the same calls with the same "
            "numbers, on the same kind of processor and with as many threads"
        )
