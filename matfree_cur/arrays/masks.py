"""Masked entries have no value, and `np.asarray` would silently give them one."""

from typing import Any

import numpy as np


def count_masked(block: Any) -> int:
    """Return the number of masked entries in a block of any kind."""
    return int(np.count_nonzero(block.mask)) if isinstance(block, np.ma.MaskedArray) else 0


def refuse_masked(count: int, holder: str = "the matrix") -> None:
    """Raise unless `count`, a number of masked entries, is zero."""
    if count:
        entries = "entry" if count == 1 else "entries"
        raise ValueError(f"{holder} has {count} masked {entries}: fill them first")


def unmasked(block: Any, holder: str = "the matrix") -> np.ndarray[Any, Any]:
    """Return ``np.asarray(block)``, unless that would drop a mask."""
    array = np.asanyarray(block)
    parts = block if isinstance(block, list | tuple) else [array]  # joining rows drops their masks
    refuse_masked(sum(map(count_masked, parts)), holder)
    return np.asarray(array)
