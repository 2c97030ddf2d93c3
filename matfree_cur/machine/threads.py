"""The threads of the process's BLAS libraries, and our own, which obey the limit on those."""

import _thread
import functools
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import scipy.linalg  # its BLAS must be loaded before the libraries are listed
from threadpoolctl import ThreadpoolController

from .locks import lock_that_delays_forks

_PARALLEL_ENTRIES = 1 << 20  # less work does not repay starting threads
# After a product, BLAS's own threads spin for a while and claim their share of the cores. So many
# of ours to each win most of it back. Under a limit below the number of cores, that is not done.
_OUTNUMBER = 4
_MOST_WORKERS = 32  # far fewer already use all of the memory's bandwidth

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_Arguments = ParamSpec("_Arguments")


@functools.cache
def blas_pools() -> list[Any]:
    """Return a controller for each BLAS library; listing them takes milliseconds."""
    try:
        return list(ThreadpoolController().select(user_api="blas").lib_controllers)
    except Exception:  # it probes every library of the process, and only speed depends on it
        return []


def blas_threads() -> int:
    """Return how many threads BLAS may use at this moment, and so we too."""
    if pools := blas_pools():
        return max(pool.num_threads or 1 for pool in pools)
    if sys.platform != "darwin":
        return 1
    # Apple's Accelerate cannot be asked. joblib limits it by the first name; Dask sets the second.
    limits = (os.environ.get(name, "") for name in ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS"))
    return next((int(each) for each in limits if each.isdecimal() and int(each)), _cores())


def serially(
    routine: Callable[_Arguments, _Result], /, *given: _Arguments.args, **named: _Arguments.kwargs
) -> _Result:
    """Call a routine of scipy's while the threads of scipy's BLAS stay asleep.

    The numpy and scipy wheels each carry a thread pool, and alternating between two pools that
    both spin is several times slower than one thread. Products go through numpy and keep its
    threads. Where the two packages share one BLAS there is no fight, and nothing is limited.

    This is no context manager, since an interrupt can strike before `__exit__` has begun.
    """
    caller = threading.get_ident()
    if _limit.holds(caller):  # an outer call has set it
        return routine(*given, **named)
    try:
        _limit.enter(caller)
        return routine(*given, **named)
    finally:
        try:
            _limit.leave(caller)
        except BaseException:  # an interrupt
            _limit.leave(caller)
            raise


@functools.cache
def _scipy_pools() -> list[Any]:
    home = str(Path(scipy.__file__).resolve().parent)  # also the prefix of "scipy.libs"
    return [pool for pool in blas_pools() if pool.filepath.startswith(home)]


class _ScipyLimit:
    """Holds scipy's BLAS to one thread until the last caller leaves.

    Each method may be cut short at any point, and leaving again then puts all right.
    """

    def __init__(self) -> None:
        self._callers: set[int] = set()
        self._owed: dict[Any, int] = {}  # the threads that each pool must get back
        self._lock = lock_that_delays_forks(self._leave_all)

    def holds(self, caller: int) -> bool:
        return caller in self._callers

    def enter(self, caller: int) -> None:
        with self._lock:
            self._callers.add(caller)
            for pool in _scipy_pools():
                if pool not in self._owed and (threads := pool.num_threads or 1) > 1:
                    self._owed[pool] = threads
                    pool.set_num_threads(1)

    def leave(self, caller: int) -> None:
        with self._lock:
            self._callers.discard(caller)
            if not self._callers:
                self._leave_all()

    def _leave_all(self) -> None:
        self._callers.clear()
        for pool, threads in self._owed.items():
            pool.set_num_threads(threads)
        self._owed.clear()


_limit = _ScipyLimit()


def in_parallel(work: Callable[[slice], object], count: int, entries: int) -> None:
    """Run `work` on parts of ``range(count)``; in threads if it is large and BLAS may use them."""
    if entries < _PARALLEL_ENTRIES:
        work(slice(0, count))
        return
    parts = min(_workers(), 2 * entries // _PARALLEL_ENTRIES)
    cuts = [count * k // parts for k in range(parts + 1)]
    for_each(work, list(map(slice, cuts, cuts[1:])))


def for_each(work: Callable[[_Task], object], tasks: Sequence[_Task], workers: int = 0) -> None:
    """Run `work` on every task, by default on all the cores that BLAS may use.

    The caller works too, and does the share of any thread that cannot start. No pool is kept, so
    none is missed in a forked process.
    """
    waiting, errors = deque(tasks), []

    def serve() -> None:
        while True:
            try:
                task = waiting.popleft()
            except IndexError:
                return
            work(task)

    def assist(busy: AbstractContextManager[bool]) -> None:
        with busy:
            try:
                serve()
            except BaseException as error:
                errors.append(error)
                waiting.clear()

    helpers = [threading.Lock() for _ in range(min(workers or _workers(), len(tasks)) - 1)]
    try:
        with suppress(RuntimeError, MemoryError):  # at a limit on threads or memory, or at exit
            for busy in helpers:
                # `threading` would wait for it to get a core, which adds a sixth to a step.
                _thread.start_new_thread(assist, (busy,))
        serve()
    finally:
        waiting.clear()  # after an error or an interrupt
        for busy in helpers:
            with busy:  # a thread that has not begun by now will find nothing to do
                pass
    if errors:
        raise errors[0]


def _workers() -> int:
    threads = blas_threads()
    crowded = threads >= _cores() > 1 and blas_pools()  # Accelerate keeps no threads of its own
    return min(_OUTNUMBER * threads if crowded else threads, _MOST_WORKERS)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
