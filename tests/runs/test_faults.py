"""Every kind of run meets the same faults, and loses nothing that it had finished."""

import errno
import itertools
import multiprocessing
import os
import shutil
import signal
from contextlib import contextmanager

import pytest

import matfree_cur as mc

from .kinds import KINDS

every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
CLUTTER = ".DS_Store", "Thumbs.db", "desktop.ini", "._step-000007.npz", "._manifest.json"


def pieces(folder):
    """Return the finished steps and samples, wherever they are, by name."""
    files = [*folder.glob("s*.npz"), *folder.glob(".moving/s*.npz")]
    return {file.name: file.read_bytes() for file in [*folder.glob(".new/s*.npz")] or files}


@contextmanager
def killed_at_each_write(folder):
    """Collect a copy of the folder before each change to it, which is what a kill would leave."""
    copies = []

    def copying(change):
        def call(path, *others, **options):
            if os.path.exists(path):
                copies.append(shutil.copytree(folder, f"{folder}-{len(copies)}"))
            return change(path, *others, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "replace", copying(os.replace))
        patch.setattr(os, "unlink", copying(os.unlink))
        yield copies
    copies[:] = map(type(folder), copies)


def full_at_each_write(folder, action):
    """Yield copies of the folder, in which the disk was full from one write of the action on."""
    for room in itertools.count():
        copy, writes = shutil.copytree(folder, folder.with_name(f"full-{room}")), itertools.count()

        def fsync(descriptor, room=room, writes=writes):
            if next(writes) >= room:
                raise OSError(errno.ENOSPC, "No space left on device")

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(os, "fsync", fsync)
            try:
                action(copy)
                return
            except OSError as error:
                failure = error
        assert (failure.errno, str(copy) in failure.filename) == (errno.ENOSPC, True)
        yield copy


def struck(fault, folder, action):
    if fault == "full disk":
        return list(full_at_each_write(folder, action))
    with killed_at_each_write(folder) as copies:
        action(folder)
    return copies


@every_kind
@pytest.mark.parametrize("fault", ["kill", "full disk"])
@pytest.mark.parametrize("overwrite", [False, True], ids=["fresh", "overwrite"])
def test_a_fault_at_any_write_loses_nothing_finished(tmp_path, kind, fault, overwrite):
    (folder := tmp_path / "run").mkdir()
    if overwrite:
        kind.run(folder, change=1)
    old, counts = pieces(folder), []
    for left in struck(fault, folder, lambda place: kind.run(place, overwrite=overwrite)):
        finished = pieces(left)
        if overwrite and finished == old:
            assert kind.is_right(mc.load(left), change=1)
            continue
        if finished:
            assert len(mc.load(left).ts) == len(finished)
        # Beyond the first step, the other faults leave what a kill of a fresh run does.
        news = (fault, overwrite) == ("kill", False) or len(finished) <= 1
        if news and (len(finished) not in counts or (left / ".moving").exists()):
            assert kind.is_right(kind.run(left, resume=True))
            assert finished.items() <= pieces(left).items()
            assert not list(left.glob(".*"))
        counts.append(len(finished))
    assert counts == sorted(counts)
    assert {*counts} == {*range(int(overwrite), len(pieces(left)) + 1)}


@every_kind
@pytest.mark.parametrize("fault", ["kill", "full disk"])
def test_saving_over_a_result_leaves_the_old_or_the_new_one_whole(tmp_path, kind, fault):
    kind.run(folder := tmp_path / "run", change=1)
    new = kind.run(None)
    found = map(mc.load, struck(fault, folder, lambda place: new.save(place, overwrite=True)))
    ages = [(kind.is_right(each, change=1), kind.is_right(each)) for each in found]
    assert {*ages} == {(True, False), (False, True) if fault == "kill" else (True, False)}


@every_kind
def test_a_second_writer_is_refused_and_a_reader_is_not(tmp_path, kind):
    other, seen = kind.run(None, change=1), []

    def intrude():
        if pieces(tmp_path) and not seen:
            seen.append(len(mc.load(tmp_path).ts))
            for write in (
                lambda: kind.run(tmp_path, resume=True),
                lambda: kind.run(tmp_path, change=1, overwrite=True),
                lambda: other.save(tmp_path, overwrite=True),
            ):
                with pytest.raises(BlockingIOError, match="another run is writing"):
                    write()

    kind.run(tmp_path, visit=intrude)
    assert seen == [1]
    assert kind.is_right(mc.load(tmp_path))


@every_kind
def test_without_locks_the_later_writer_stops_the_earlier(tmp_path, kind, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    def intrude():
        if pieces(tmp_path) and not intruded:
            intruded.append(kind.run(tmp_path, change=1, overwrite=True))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    intruded = []
    with pytest.raises(PermissionError, match="another run has taken"):
        kind.run(tmp_path, visit=intrude)
    assert kind.is_right(mc.load(tmp_path), change=1)


@every_kind
def test_another_input_is_refused_and_clutter_does_no_harm(tmp_path, kind):
    def interrupt():
        if len(pieces(tmp_path)) == 2:
            raise KeyboardInterrupt

    for name in CLUTTER:
        (tmp_path / name).write_bytes(b"")
    with pytest.raises(KeyboardInterrupt):
        kind.run(str(tmp_path), visit=interrupt)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=r"cannot resume.*other"):
        kind.run(tmp_path, change=0.01, resume=True)
    with pytest.raises(ValueError, match=r"cannot resume.*atol=0\.0, not 1e-09"):
        kind.run(tmp_path, atol=1e-9, resume=True)
    with pytest.raises(FileExistsError, match="already holds"):
        kind.run(tmp_path)
    with pytest.raises(ZeroDivisionError):
        kind.run(tmp_path, visit=lambda: 1 / 0, overwrite=True)
    assert before == {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert kind.is_right(kind.run(tmp_path, resume=True))
    assert kind.run(tmp_path, atol=1e-9, overwrite=True).atol == mc.load(tmp_path).atol == 1e-9


@every_kind
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="it kills a forked process")
def test_the_lock_of_a_killed_run_is_gone_though_its_worker_lives(tmp_path, kind):
    reading, writing = os.pipe()

    def die():
        if len(pieces(tmp_path)) == 2:
            os.close(writing)
            if os.fork() == 0:
                started.set()
                os.read(reading, 1)  # until the test ends
                os._exit(0)
            started.wait()
            os.kill(os.getpid(), signal.SIGKILL)

    context = multiprocessing.get_context("fork")
    started = context.Event()
    process = context.Process(target=kind.run, args=(tmp_path, 0, die))
    try:
        process.start()
        process.join()
        assert (process.exitcode, len(mc.load(tmp_path).ts)) == (-signal.SIGKILL, 2)
        assert kind.is_right(kind.run(tmp_path, resume=True))
    finally:
        os.close(writing)
        os.close(reading)
