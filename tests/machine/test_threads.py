"""The library leaves the process as it found it, whatever cuts a call short."""

import _thread
import itertools
import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

from matfree_cur.arrays.basics import concatenate
from matfree_cur.machine import threads
from matfree_cur.machine.locks import cached_property, lock_that_delays_forks
from matfree_cur.operators import AffineFamily, EntryOperator, as_operator

forks = pytest.mark.skipif(sys.platform != "linux", reason="forking is unsafe elsewhere")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


class Pool:
    """Stands for scipy's BLAS, which may have only one thread where the tests run."""

    num_threads = 4

    def set_num_threads(self, count):
        self.num_threads = count


@pytest.fixture
def pool(monkeypatch):
    pools = [Pool()]
    monkeypatch.setattr(threads, "_scipy_pools", lambda: pools)
    return pools[0]


@contextmanager
def another_thread_inside(call):
    """Keep a thread within the function that `call` is given."""
    inside, done, caller = threading.Event(), threading.Event(), os.getpid()

    def stay():
        inside.set()
        assert os.getpid() != caller or done.wait(60)

    with ThreadPoolExecutor(1) as executor:
        future = executor.submit(call, stay)
        try:
            assert inside.wait(60)
            yield
        finally:
            done.set()
        future.result()


def holds_in_a_forked_process(check):
    child = multiprocessing.get_context("fork").Process(target=lambda: sys.exit(not check()))
    child.start()
    child.join(20)
    child.kill()
    return child.exitcode == 0


def test_the_last_thread_to_leave_restores_the_limit(pool):
    with another_thread_inside(threads.serially):
        with pytest.raises(ZeroDivisionError):
            threads.serially(divmod, 1, 0)
        assert pool.num_threads == 1
    assert pool.num_threads == 4


def test_an_interrupt_at_any_call_or_return_leaves_the_limit_as_it_was(pool):
    for moment in itertools.count():
        events = itertools.count()

        def interrupt(frame, event, _, moment=moment, events=events):
            # Python looks for signals as a function begins, and after a call.
            ours = frame.f_code.co_filename == threads.__file__ or "self" in frame.f_locals
            if ours and event != "c_call" and next(events) == moment:
                raise KeyboardInterrupt

        try:
            sys.setprofile(interrupt)
            seen = threads.serially(getattr, pool, "num_threads")
            break
        except KeyboardInterrupt:
            assert pool.num_threads == 4
        finally:
            sys.setprofile(None)
    assert (seen, pool.num_threads) == (1, 4)
    assert moment > 10


@forks
def test_a_forked_process_gets_its_threads_back(pool):
    def limits():
        return pool.num_threads, threads.serially(lambda: pool.num_threads), pool.num_threads

    with another_thread_inside(threads.serially):
        assert holds_in_a_forked_process(lambda: limits() == (4, 1, 4))


@forks
def test_a_fork_waits_for_a_lock_that_another_thread_holds():
    lock, held, forking = lock_that_delays_forks(), threading.Event(), threading.Event()
    os.register_at_fork(before=forking.set)  # runs before the hook of the lock

    def hold():
        with lock:
            held.set()
            forking.wait(60)

    threading.Thread(target=hold).start()
    held.wait(60)
    assert holds_in_a_forked_process(lambda: lock.acquire(blocking=False))


@forks
def test_a_forked_process_can_use_a_family_that_another_thread_was_reading():
    pauses = []

    def entries(i, j):
        pauses[0]()
        return 1.0 + i + j

    family = AffineFamily([EntryOperator(entries, (3, 3), dtype=float)], lambda t: [t])
    with another_thread_inside(lambda stay: (pauses.append(stay), family(1).cols([0]))):
        assert holds_in_a_forked_process(lambda: family(2).cols([1]).sum() == 18)


def test_a_cached_property_does_not_wait_for_that_of_another_instance():
    class Lazy:
        def __init__(self, compute):
            self.compute = compute

        value = cached_property(lambda self: self.compute())

    with another_thread_inside(lambda stay: Lazy(stay).value):
        lazy = Lazy(object)
        assert lazy.value is lazy.value


@pytest.mark.parametrize("error", [RuntimeError("can't start new thread"), MemoryError(), None])
def test_the_caller_does_the_work_of_threads_that_never_start(error, monkeypatch):
    def start(*_):
        if error:  # else the thread dies before it runs any code
            raise error

    monkeypatch.setattr(_thread, "start_new_thread", start)
    done = []
    threads.for_each(done.append, range(5), workers=3)
    assert done == [*range(5)]


def test_the_work_of_every_thread_is_done_when_the_call_returns():
    roots = np.zeros((16, 50_000))
    threads.for_each(lambda k: np.sqrt(np.full(50_000, k * k), out=roots[k]), range(16), workers=4)
    assert (np.arange(16) == roots.T).all()


def test_libraries_that_cannot_be_listed_mean_one_thread(monkeypatch):
    monkeypatch.setattr(threads, "ThreadpoolController", lambda: None.split())
    monkeypatch.setattr(threads, "blas_pools", threads.blas_pools.__wrapped__)
    assert threads.blas_threads() == 1


@pytest.mark.parametrize("limit", [1, 2])
def test_no_more_threads_work_than_a_limit_on_blas_allows(limit, monkeypatch):
    monkeypatch.setattr(threads, "blas_threads", lambda: limit)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    seen, together = set(), threading.Barrier(limit, timeout=30)
    threads.for_each(lambda _: (seen.add(threading.get_ident()), together.wait()), range(8))
    assert len(seen) == limit


def test_an_error_in_another_thread_reaches_the_caller():
    caller, together = threading.get_ident(), threading.Barrier(2, timeout=30)

    def work(_):
        together.wait()
        if threading.get_ident() != caller:
            raise MemoryError("elsewhere")

    with pytest.raises(MemoryError, match="elsewhere"):
        threads.for_each(work, range(2), workers=2)


def test_large_arrays_are_split_among_threads_without_a_change(monkeypatch):
    A, J = np.random.default_rng(0).random((1100, 2000)), np.arange(2000)[::-2]
    operator = as_operator(A)

    def accesses():
        blocks = operator.cols(J), operator.rows(range(1000)), operator.block(range(1100), J)
        return *blocks, concatenate([A, A[:, :9]], 1), operator.known_norm()

    monkeypatch.setattr(threads, "blas_threads", lambda: 1)
    alone = accesses()
    monkeypatch.setattr(threads, "blas_threads", lambda: 3)
    assert all(map(np.array_equal, accesses(), alone))
    assert np.array_equal(alone[0], A[:, J])


def test_a_sweep_leaves_no_thread_and_no_start_method_behind():
    code = """if True:
        import multiprocessing, threading, numpy as np, matfree_cur as mc
        for progress in False, True:
            mc.adacur(lambda t: np.ones((30, 30)), [0, 1], tol=1e-3, progress=progress)
        assert threading.active_count() == 1
        multiprocessing.set_start_method("spawn")
    """
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({}, 8),
        ({"VECLIB_MAXIMUM_THREADS": "2", "OMP_NUM_THREADS": "4"}, 2),
        ({"VECLIB_MAXIMUM_THREADS": "0", "OMP_NUM_THREADS": "1"}, 1),
    ],
)
def test_beside_apples_accelerate_our_loops_use_the_cores_allowed(monkeypatch, limits, expected):
    monkeypatch.setattr(threads, "blas_pools", list)  # threadpoolctl does not know it
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    monkeypatch.setattr(os, "environ", limits)
    parts = []
    threads.in_parallel(parts.append, 80, 1 << 30)
    assert len(parts) == threads.blas_threads() == expected
