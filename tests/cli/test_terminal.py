"""What the command prints, and what it makes of Windows' shells and consoles."""

import errno
import io
import sys
from pathlib import Path

import numpy as np
import pytest

import matfree_cur as mc
from matfree_cur.cli import terminal
from matfree_cur.cli.main import main

from ..support import cauchy

A = cauchy(0)
HOSTILE = "\x1b[2J\x9b\u202e\x07"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*words, encoding="utf-8"):
        stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stream)
            patch.setattr(sys, "stderr", stream)
            try:
                status = main(words)
            except SystemExit as stop:
                status = stop.code
        return status, stream.buffer.getvalue().decode(encoding)

    return command


def test_text_from_a_file_cannot_steer_the_terminal(run):
    np.savez("one.npz", **{f"{HOSTILE}\nforged": A})
    np.savez("two.npz", **{HOSTILE: A, "b": A})
    Path("names.csv").write_text(f"a{HOSTILE},b\n1.5,2\n7,3\n", "utf-8")
    mc.adacur([A], [HOSTILE], tol=0.1, rng=0).save("labelled")
    run("compress", "names.csv", "-o", "named")
    for line in (
        "compress one.npz -o out",
        "compress two.npz -o out",
        "info named",
        "info labelled",
        f"info out {HOSTILE}",
    ):
        printed = run(*line.split())[1]
        assert r"\x1b[2J\x9b\u202e\x07" in printed
        assert all(
            each.isprintable() and not each.startswith("forged") for each in printed.split("\n")
        )


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_letters_that_the_console_lacks_are_spelled_out(run, encoding):
    np.save("温度.npy", A)
    for line, expected in ("compress 温度.npy -o out", 0), ("info out", 0), ("info 温度", 1):
        status, printed = run(*line.split(), encoding=encoding)
        assert (status, r"\u6e29\u5ea6" in printed) == (expected, True)
    for command in "compress", "info", "extract", "demo":
        assert run(command, "--help", encoding=encoding)[0] == 0


def test_results_can_be_printed_in_any_code_page():
    with pytest.warns(mc.ToleranceWarning):
        model = mc.surrogate(lambda t: cauchy(t), (0, 1), tol=1e-9, max_samples=6, rng=0)
    path = mc.adacur([A], tol=1e-3, rng=0)
    assert all(repr(each).isascii() for each in (model, model(0.5), path, path[0]))


def test_a_closed_pipe_is_recognised_on_windows(monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Closed())
        patch.setattr(sys, "platform", "win32")
        with pytest.raises(BrokenPipeError):
            terminal.show("a line")


@pytest.mark.parametrize(
    "inputs",
    [["run [2]"], ["run [2]/*"], ["run*/u?*.npy"], ["~/**/u[12]*"], ["run [2]/u*", "Thumbs.db"]],
)
def test_patterns_are_expanded_and_clutter_is_passed_over(run, monkeypatch, tmp_path, inputs):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path))
    Path("run [2]").mkdir()
    for name in ".DS_Store", "._u2.npy", "Thumbs.db", "desktop.ini", "~$notes.xlsx":
        Path("run [2]", name).write_bytes(b"\0\5\26\7")
    for k in 10, 2:
        np.save(f"run [2]/u{k}.npy", k * A)
    assert run("compress", *inputs, "-o", "out")[0] == 0
    assert [Path(t).name for t in mc.load("out").ts] == ["u2.npy", "u10.npy"]


def test_the_size_of_small_integers_is_given_in_their_own_bytes(run):
    np.save("pixels.npy", np.outer(np.arange(200) % 9, np.arange(500) % 7).astype(np.uint8))
    printed = run("compress", "pixels.npy", "-o", "out")[1]
    written = sum(file.stat().st_size for file in Path("out").iterdir())
    assert f"{written / 1e6:.3g} MB written, for 0.1 MB of uint8" in printed
