"""How much memory is thought to be available, on a pretended Linux, macOS or Windows."""

import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from matfree_cur.machine.memory import available_memory

V1 = {"job/memory.limit_in_bytes": "2000", "job/memory.usage_in_bytes": "1900"}
V2 = {"job/memory.max": "2000", "job/memory.current": "1900"}


def under(folder, files):
    return {name.replace("job/", folder): text for name, text in files.items()}


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {}, 10240),
        ("0::/", under("", V2), 100),
        (None, under("", V2), 100),
        ("0::/job/step/task", {**V2, "job/step/task/memory.max": "max"}, 100),
        ("0::/job/step", {**V2, "job/step/memory.max": "50"}, 50),
        ("0::/other", V2, 10240),
        ("0::/job", {**V2, "job/memory.current": "2100"}, 0),
        ("0::/job", {**V2, "job/memory.stat": "active_file 300\ninactive_file 500"}, 900),
        ("5:cpu:/\n4:memory:/job/step\n0::/", under("memory/job/", V1), 100),
        ("4:cpu,memory:/docker/seen/from/outside", under("memory/", V1), 100),
        ("4:memory:/", {"memory/memory.limit_in_bytes": "9223372036854771712"}, 10240),
    ],
)
def test_the_tightest_limit_less_its_use_is_available(monkeypatch, groups, files, expected):
    tree = {f"/sys/fs/cgroup/{name}": text for name, text in files.items()}
    tree |= {"/proc/meminfo": "MemAvailable: 10 kB", "/proc/self/cgroup": groups}

    def read_text(path, *encoding):
        if tree.get(path.as_posix()) is None:
            raise FileNotFoundError(path)
        return tree[path.as_posix()] + "\n"

    monkeypatch.setattr(Path, "read_text", read_text)
    assert available_memory() == expected


@pytest.mark.parametrize(("system", "expected"), [("macOS", 16384), ("Windows", 5000)])
def test_other_systems_have_a_limit_too(monkeypatch, system, expected):
    def no_such_file(path, *encoding):
        raise FileNotFoundError(path)

    monkeypatch.setattr(Path, "read_text", no_such_file)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=5000))
    pages = {"SC_PHYS_PAGES": 4, "SC_PAGE_SIZE": 4096}
    monkeypatch.setattr(os, "sysconf", pages.get, raising=False)
    if system == "Windows":
        monkeypatch.delattr(os, "sysconf")
        monkeypatch.setitem(sys.modules, "resource", None)
    assert available_memory() == expected


def test_a_limit_on_the_address_space_counts(monkeypatch):
    resource = pytest.importorskip("resource")
    files = {"/proc/meminfo": "MemAvailable: 10 kB", "/proc/self/status": "Name: x\nVmSize: 2 kB"}
    limits = {resource.RLIMIT_AS: 3000, resource.RLIMIT_DATA: resource.RLIM_INFINITY}
    monkeypatch.setattr(Path, "read_text", lambda path, *_: files.get(path.as_posix(), ""))
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limits[kind],) * 2)
    assert available_memory() == 3000 - 2048
