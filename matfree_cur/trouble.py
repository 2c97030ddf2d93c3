"""Warnings, refusals, and errors that name the parameter."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_ALWAYS_FITS = 1 << 26


class ToleranceWarning(UserWarning):
    """The tolerance was not reached. The result has ``converged=False`` and an honest error."""


class TooLargeError(MemoryError, ValueError):
    """A refusal to start on something that memory cannot hold."""


def available_memory() -> float:
    """Return the bytes that this process can still expect to get; inf if that is unknown."""
    try:
        lines = Path("/proc/meminfo").read_text().splitlines()
        free = 1024.0 * int(dict(line.split()[:2] for line in lines)["MemAvailable:"])
    except (OSError, KeyError):
        try:
            return float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        except (AttributeError, ValueError, OSError):
            return float("inf")
    try:
        return min(free, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):  # no container, or one without a limit
        return free


def require_memory(needed: float, what: str, advice: str = "") -> None:
    """Refuse at once what would otherwise end in swapping or a kill."""
    if needed > _ALWAYS_FITS and needed > (free := available_memory()):
        raise TooLargeError(
            f"{what} would take {needed / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is "
            f"available{advice}"
        )


@contextmanager
def naming_parameter(t: Any) -> Iterator[None]:
    """Put `t` into the message of a plain error, and into a note on any other."""
    try:
        yield
    except Exception as error:
        if type(error) in (ValueError, TypeError, TooLargeError):
            raise type(error)(f"at t={t}: {error}") from error
        error.add_note(f"raised at t={t}")
        raise
