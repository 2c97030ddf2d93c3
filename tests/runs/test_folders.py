import errno
import os
import sys
import threading
from concurrent.futures import Executor, Future
from types import SimpleNamespace

import numpy as np
import pytest

import matfree_cur as mc
from matfree_cur.machine import locks
from matfree_cur.runs import atomic

from .kinds import KINDS, SMOOTH, line


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize(
    ("keeping", "message"),
    [
        ({"folder": 3}, "store must be a folder"),
        ({"folder": "factors", "resume": True}, "need store to be a folder"),
        ({"folder": "a", "resume": True, "overwrite": True}, "exclude each other"),
        ({"folder": "a", "progress": "yes"}, "progress must be"),
        ({"folder": "a", "atol": -1}, "atol must be"),
    ],
)
def test_an_option_is_checked_alike_and_before_any_write(
    tmp_path, monkeypatch, kind, keeping, message
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((TypeError, ValueError), match=message):
        kind.run(**keeping)
    assert not os.listdir()


class Cluster(Executor):
    """Like Dask's, it lets the future of a task be cancelled while that task goes on."""

    def __init__(self):
        self.threads = []

    def submit(self, function, *arguments):
        def work():
            try:
                function(*arguments)
            except Exception as error:
                if future.set_running_or_notify_cancel():
                    future.set_exception(error)

        future = Future()
        self.threads.append(threading.Thread(target=work))
        self.threads[-1].start()
        return future


@pytest.mark.parametrize(("function", "ts"), [(mc.adacur, [1, 2, 3]), (mc.surrogate, (1, 3))])
def test_no_task_writes_after_its_run_has_failed(tmp_path, function, ts):
    failed, cluster, first = threading.Event(), Cluster(), threading.Lock()

    def family(t):
        if threading.current_thread() is cluster.threads[0] and first.acquire(blocking=False):
            raise LookupError
        failed.wait()
        return line(0)(t)

    try:
        with pytest.raises(LookupError):
            function(family, ts, tol=1e-6, store=tmp_path, executor=cluster)
    finally:
        failed.set()
    for thread in cluster.threads:
        thread.join()
    assert len(cluster.threads) > 1
    assert [file.suffix for file in tmp_path.iterdir()] == [".json"]


@pytest.mark.filterwarnings("ignore::matfree_cur.ToleranceWarning")
@pytest.mark.parametrize("name", ["sampled", "projected"])
def test_load_gives_no_older_model_than_the_folder_allows(tmp_path, name):
    def interrupt():
        if len(list(tmp_path.glob("s*.npz"))) == 4:
            raise KeyboardInterrupt

    KINDS[name].run(tmp_path, max_samples=2)
    assert len(mc.load(tmp_path).ts) == 2
    with pytest.raises(KeyboardInterrupt):
        KINDS[name].run(tmp_path, visit=interrupt, resume=True)
    assert len(mc.load(tmp_path).ts) == 4
    KINDS[name].run(tmp_path, max_samples=1, resume=True)
    assert len(mc.load(tmp_path).ts) == 4


def test_windows_has_one_writer_and_waits_for_a_reader(tmp_path, monkeypatch):
    """The stand-ins behave as `_locking`, `DeleteFile` and `MoveFileEx` are documented to."""
    fcntl, replace, refusals = pytest.importorskip("fcntl"), os.replace, [True, True]

    def locking(descriptor, mode, length):
        assert (mode, length, os.lseek(descriptor, 0, os.SEEK_CUR)) == (2, 1, 0)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PermissionError(errno.EACCES, "Permission denied") from None

    def unlink(file, unlink=os.unlink, **options):
        if any(not stream.closed and stream.name == str(file) for stream in locks._locked):
            raise PermissionError(errno.EACCES, "The file is being used")
        unlink(file, **options)

    def busy_at_first(source, target):
        if refusals and refusals.pop():
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    def family(t):
        with pytest.raises(BlockingIOError):
            mc.cur(SMOOTH, tol=1e-3).save(tmp_path, overwrite=True)
        return SMOOTH

    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    for module in locks, atomic:
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(os, "replace", busy_at_first)
    monkeypatch.setattr(os, "unlink", unlink)
    path = mc.adacur(family, [0], tol=1e-6, store=tmp_path)
    assert np.allclose(path[0].toarray(), SMOOTH, atol=1e-5)
    assert sorted(os.listdir(tmp_path)) == ["manifest.json", "step-000000.npz"]


@pytest.mark.parametrize("lost", [0, 2])
def test_the_samples_beyond_a_gap_are_compared_and_used(tmp_path, lost):
    kind = KINDS["sampled"]
    ts = kind.run(tmp_path).ts
    for name in "model.npz", f"sample-{lost:06d}.npz":
        (tmp_path / name).unlink()
    assert mc.load(tmp_path).ts == ts[:lost] + ts[lost + 1 :]
    with pytest.raises(ValueError, match="other data"):
        kind.run(tmp_path, change=0.01, resume=True)
    assert kind.run(tmp_path, resume=True).ts == ts
