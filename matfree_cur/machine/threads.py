"""What the process's BLAS libraries allow in the way of threads."""

import _thread
import functools
import os
import sys
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the libraries are listed)
from threadpoolctl import ThreadpoolController

_PARALLEL_ENTRIES = 1 << 20  # less work does not repay starting threads
# After a product, BLAS's own threads spin for a while and claim their share of the cores. So many
# of ours to each win most of it back. Under a limit below the number of cores, that is not done.
_OUTNUMBER = 4
_MOST_WORKERS = 32  # far fewer already use all of the memory's bandwidth

_Task = TypeVar("_Task")


@functools.cache
def blas_pools() -> list[Any]:
    """Return a controller for each BLAS library; listing them takes milliseconds."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def blas_threads() -> int:
    """Return how many threads BLAS may use at this moment, and so we too."""
    return max((pool.num_threads or 1 for pool in blas_pools()), default=1)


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

    The threads end with the call, so none is missed in a forked process.
    """
    waiting = deque(tasks)

    def serve() -> None:
        while True:
            try:
                task = waiting.popleft()
            except IndexError:
                return
            work(task)

    helpers = []
    try:
        for _ in range(min(workers or _workers(), len(tasks)) - 1):
            helpers.append(_start(serve))
        serve()
    finally:
        waiting.clear()  # after an error or an interrupt
        wait(helpers)
    for helper in helpers:
        helper.result()


def _start(work: Callable[[], None]) -> Future[None]:
    """Start a thread. `threading` would wait for it to get a core, which adds a sixth to a step."""
    future: Future[None] = Future()

    def run() -> None:
        try:
            work()
        except BaseException as error:
            future.set_exception(error)
        else:
            future.set_result(None)

    _thread.start_new_thread(run, ())
    return future


def _workers() -> int:
    threads = blas_threads()
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return min(_OUTNUMBER * threads if threads >= cores > 1 else threads, _MOST_WORKERS)
