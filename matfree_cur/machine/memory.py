"""How much memory this process can still get."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_NO_LIMIT = 2.0**62  # version 1 of the control groups spells it as a huge number


class _CgroupFiles(NamedTuple):
    """Where one version of Linux's control groups keeps its account of memory."""

    root: str
    limit: str
    used: str
    cached: tuple[str, str]  # the lines of memory.stat for file pages, which are given up on demand


_CGROUP_V1 = _CgroupFiles(
    "/sys/fs/cgroup/memory",
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    ("total_active_file", "total_inactive_file"),
)
_CGROUP_V2 = _CgroupFiles(
    "/sys/fs/cgroup", "memory.max", "memory.current", ("active_file", "inactive_file")
)


def available_memory() -> float:
    """Return the bytes that this process can still expect to get; inf if that is unknown."""
    in_groups = (_free_in_cgroup(*group) for group in _cgroups())
    return max(min(_free_on_machine(), _free_under_ulimit(), *in_groups), 0.0)


def _free_on_machine() -> float:
    with suppress(OSError, KeyError):
        return 1024 * _read_sum(Path("/proc/meminfo"), "MemAvailable:")
    # macOS compresses and swaps on demand, so what it calls free is far too little.
    with suppress(AttributeError, ValueError, OSError):
        return float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ImportError, OSError):
        import psutil  # installed with us only on Windows, which has neither of those

        return float(psutil.virtual_memory().available)
    return math.inf


def _free_under_ulimit() -> float:
    free = math.inf
    with suppress(ImportError, OSError, KeyError):
        import resource  # not on Windows

        for kind, used in (resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:"):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                free = min(free, limit - 1024 * _read_sum(Path("/proc/self/status"), used))
    return free


def _cgroups() -> Iterator[tuple[Path, _CgroupFiles]]:
    """Yield this process's control groups and all above them, since any may hold the limit.

    Slurm limits the job and runs its tasks further down. A container sees its group as the root.
    """
    try:
        lines = Path("/proc/self/cgroup").read_text("utf-8", "replace").splitlines()
    except OSError:
        lines = ["0::/"]
    for line in lines:
        controllers, _, name = line.partition(":")[2].partition(":")
        if not controllers or "memory" in controllers.split(","):
            files, group = _CGROUP_V1 if controllers else _CGROUP_V2, PurePosixPath(name.strip("/"))
            yield from ((Path(files.root, each), files) for each in (group, *group.parents))


def _free_in_cgroup(folder: Path, files: _CgroupFiles) -> float:
    try:
        limit = float((folder / files.limit).read_text())
    except (OSError, ValueError):  # no such group here, or the limit is "max"
        return math.inf
    if limit >= _NO_LIMIT:  # its account is not read, which takes the kernel a while
        return math.inf
    used = 0.0
    with suppress(OSError, KeyError, ValueError):
        used = float((folder / files.used).read_text())
        used -= _read_sum(folder / "memory.stat", *files.cached)
    return limit - max(used, 0.0)


def _read_sum(file: Path, *names: str) -> float:
    """Return the sum of the numbers on the lines with these names; KeyError if one is missing."""
    line = rf"^({'|'.join(names)})\s+(\d+)"
    found = dict(re.findall(line, file.read_text("utf-8", "replace"), re.MULTILINE))
    return sum(float(found[name]) for name in names)
