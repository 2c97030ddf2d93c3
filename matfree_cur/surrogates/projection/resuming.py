"""The finished steps of a projection, if they are those of the same system."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...arrays.basics import Array
from ...operators.families.solution import LinearSystem
from ..storage import SurrogateFolder
from .bases import through
from .coefficients import Called, agree

_SAME_SYSTEM = 1e-9  # products that are summed in another order differ by less


def saved_steps(folder: SurrogateFolder, marks: Array, called: Called) -> Iterator[Any]:
    folder.remove_stranded_steps()
    for position in range(folder.finished_steps()):
        with folder.open_step(position) as saved:
            step = dict(saved)
        recorded, old = step["coefficients"], step["marks"]
        same = old.shape == marks.shape and np.allclose(old, marks, _SAME_SYSTEM, 0)
        if not (same and agree(recorded, called(step["point"][None]), abs(recorded))):
            raise ValueError(f"cannot resume {folder.path}: it was started with another system")
        yield step


def marks_of(system: LinearSystem) -> Array:
    """Return a few numbers that tell systems apart: their sizes, and a probe of each part."""
    rng, (m, n) = np.random.default_rng(0), system.shape
    X, Y = rng.standard_normal((2, system.size, 1))
    images = [through(system.inputs, rng.standard_normal((n, 1)))]
    images += (system.apply(term, X) for term in system.terms)
    reading = rng.standard_normal(m) @ through(system.outputs, X)
    sizes = [system.size, m, n, system.symmetric]
    return np.hstack([sizes, reading, *(Y[:, 0] @ image for image in images)])
