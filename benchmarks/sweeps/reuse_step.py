"""Reuse steps in a process of their own, which may lack numba or import another checkout.

So the library must not be imported at the top of this file.
"""

import os
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..report import peak_memory, timed

_STEPS = 9


class Steps(NamedTuple):
    certified: float  # the median seconds of a reuse step that extracts C, U and R
    guarded: float
    memory: int  # the most bytes held above the matrix


def reuse_steps(file, shape, tol, order="C", numba=True, checkout=None):
    """Time both trackers on the matrix whose rows are in `file`."""
    if not numba:
        os.environ["NUMBA_DISABLE_JIT"] = "1"
    if checkout:
        sys.path.insert(0, checkout)
    import matfree_cur as mc

    if checkout and not Path(mc.__file__).resolve().is_relative_to(Path(checkout).resolve()):
        raise ValueError(f"{checkout} holds no checkout of matfree_cur")
    A = np.empty(shape, order=order)
    with open(file, "rb") as stream:  # in parts, so that reading sets no higher peak than A takes
        for rows in np.array_split(A, 100):
            rows[:] = np.fromfile(stream, count=rows.size).reshape(rows.shape)
    before, medians = peak_memory(), []
    for kind in mc.AdaCUR, mc.FastAdaCUR:
        tracker, seconds = kind(tol=tol, rng=0), []
        for _ in range(1 + _STEPS):
            duration, held = timed(tracker.update, A)  # held during the next, as a user's would be
            if tracker.action == "reuse":
                seconds.append(duration)
        medians.append(float(np.median(seconds)))
        del held
    return Steps(*medians, peak_memory() - before)
