"""The progress bar."""

import sys
from typing import Any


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
    return tqdm(
        total=total,
        unit=unit,
        disable=not (watched if progress is None else progress),
        delay=0 if progress else 1,
        leave=bool(progress),
    )
