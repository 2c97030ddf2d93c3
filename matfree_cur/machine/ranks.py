"""Runs that several MPI processes, or ranks, make together.

Each rank runs the whole algorithm on whole vectors, and only products and solves are shared out. So
all must take the same decisions. They compare notes before and after each collective operation,
and an error on one of them is then raised on all. A communicator is mpi4py's, or None for one rank.
"""

import pickle
import sys
import time
import traceback
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

# Seconds that a rank which has failed waits for the others. They are at the same step, so if they
# take longer, they are waiting for it inside the caller's own collective code.
_PATIENCE = 60.0

# What a rank notes after an operation, and after a run. Before an operation it notes a checksum.
_DONE, _FAILED, _FINISHED, _LEFT = -1, -2, -3, -4


class RankError(Exception):
    """The ranks no longer do the same."""


class _Found(BaseException):
    """Ends a trial at its first collective operation, and holds the communicator."""


class _Team:
    def __init__(self, comm: Any) -> None:
        self.comm = comm
        self._end: BaseException | None = None  # once set, on all ranks, nobody waits any more

    def compare(self, note: int, error: BaseException | None = None) -> None:
        """Exchange notes. Unless this rank has an error, raise that of another."""
        if self._end is not None:
            if error is None:
                raise RankError(f"the ranks have parted: {self._end}") from self._end
            return
        notes = self._notes(note, None if error is None else time.monotonic() + _PATIENCE)
        found = None
        if notes & {_FAILED, _LEFT}:
            found = next(filter(None, self.comm.allgather(error and self._portable(error))))
        elif len(notes) > 1:
            found = RankError(
                "the ranks no longer do the same: each must make the same calls with the same "
                "numbers, on the same kind of processor and with as many threads"
            )
        if not notes <= {_DONE, _FAILED}:
            self._end = found
        if found is not None and error is None:
            raise found

    def _notes(self, note: int, deadline: float | None) -> set[int]:
        """Return the notes of all ranks. If they do not come in time, end the whole job."""
        mine, notes = np.array([note], np.int64), np.zeros(self.comm.size, np.int64)
        request = self.comm.Iallgather(mine, notes)
        while deadline is not None and not request.Test():
            if time.monotonic() > deadline:
                traceback.print_exc()
                sys.stderr.flush()
                self.comm.Abort(1)
            time.sleep(0.001)
        request.Wait()
        return set(notes.tolist())

    def _portable(self, error: BaseException) -> BaseException:
        copy: BaseException = RankError(repr(error))
        with suppress(Exception):
            copy = pickle.loads(pickle.dumps(error))
        copy.add_note(f"raised on rank {self.comm.rank}")
        return copy


_team: ContextVar[_Team | None] = ContextVar("team", default=None)
_on_trial: ContextVar[bool] = ContextVar("on_trial", default=False)


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """Share a run among the ranks of a communicator, so that all end if one does."""
    if comm is None or are_several():
        yield
        return
    team = _Team(comm.Dup())  # what a failed rank sends must not be taken for a solver's message
    try:
        with _setting(_team, team):
            yield
    except BaseException as error:
        team.compare(_LEFT, error)
        raise
    else:
        team.compare(_FINISHED)
    finally:
        team.comm.Free()


def are_several() -> bool:
    """Tell whether this run is shared with other ranks."""
    return _team.get() is not None


def leads() -> bool:
    """Tell whether this is the process that writes files and draws progress."""
    return (team := _team.get()) is None or bool(team.comm.rank == 0)


def shared(value: T) -> T:
    """Return the leader's value, such as its seed."""
    return by_leader(lambda: value)


def by_leader(action: Callable[[], T]) -> T:
    """Let the leader act alone while the others wait. All get its result, or its error."""
    if (team := _team.get()) is None:
        return action()

    def alone() -> Any:
        with _setting(_team, None):
            return action() if team.comm.rank == 0 else None

    result: T = jointly(alone)
    copy: T = team.comm.bcast(result)
    return result if team.comm.rank == 0 else copy


def jointly(action: Callable[[], T], comm: Any = None, given: Any = ()) -> T:
    """Do what may be collective, if all ranks are about to, with the same array `given`."""
    if comm is not None and _on_trial.get():
        raise _Found(comm)
    team = _team.get() or (None if comm is None else _Team(comm))
    if team is None:
        return action()
    team.compare(zlib.crc32(np.ravel(given, "K").data))
    try:
        result = action()
    except Exception as error:
        team.compare(_FAILED, error)
        raise
    team.compare(_DONE)
    return result


def stacked(comm: Any, part: Any) -> Any:
    """Return the dense parts of all ranks, one above the other."""
    if comm is None:
        return part
    lengths = np.array(comm.allgather(len(part)))
    whole = np.empty((lengths.sum(), *part.shape[1:]), part.dtype)
    comm.Allgatherv(np.ascontiguousarray(part), (whole, lengths * whole[:1].size))
    return whole


def communicator_of(trial: Callable[[], object]) -> Any:
    """Run `trial` up to its first collective operation, and return the communicator of that."""
    try:
        with _setting(_on_trial, True), suppress(Exception):  # the run itself will meet an error
            trial()
    except _Found as found:
        return found.args[0]
    return None


@contextmanager
def _setting(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
