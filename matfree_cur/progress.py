"""The progress bar."""

import functools
import sys
import weakref
from typing import Any

from .machine.locks import lock_that_delays_forks
from .machine.ranks import leads


def require_progress(progress: Any) -> None:
    """Check a caller's `progress`."""
    if progress not in (None, True, False):
        raise TypeError(f"progress must be True, False or None, got {progress!r}")


def progress_bar(total: int | None, progress: bool | None, unit: str = "step") -> Any:
    """Return a tqdm bar. With None, it shows only on a terminal or in a notebook, after 1 s."""
    if "ipykernel" in sys.modules:
        from tqdm.auto import tqdm

        watched = True
    else:
        from tqdm import tqdm

        watched = sys.stderr is not None and sys.stderr.isatty()
    shown = leads() and (watched if progress is None else progress)
    return _discreet(tqdm, shown)(
        total=total,
        unit=unit,
        disable=not shown,
        miniters=1,
        delay=0 if progress else 1,
        leave=bool(progress),
    )


@functools.cache
def _discreet(bar: Any, shown: bool) -> Any:
    """Return a class of bar that leaves the process alone.

    tqdm's own, even if disabled, leaves a thread running and fixes multiprocessing's start method.
    """
    from tqdm.std import TqdmDefaultWriteLock

    own: dict[str, Any] = {"monitor_interval": 0, "_lock": TqdmDefaultWriteLock.th_lock}
    if not shown:  # so it need not take turns with the user's bars
        own |= {"_lock": lock_that_delays_forks(), "_instances": weakref.WeakSet()}
    return type("Bar", (bar,), own)
