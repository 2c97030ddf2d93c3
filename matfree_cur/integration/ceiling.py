"""Keeps the working rank near the solution's.

An equation without damping keeps what each truncation adds to the state, and spreads it over ever
more directions. So each step's result is cut at a rank. That sheds noise only if `rhs` has seen
where it flows: a prediction needs some more room, and the past slopes must be left whole.
Otherwise the cut feeds the noise, at any step size.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays.basics import Array
from ..arrays.spectrum import rank_within

_LEVEL = 0.1  # of tol, at which the solution's rank is counted; the noise stays below that
_HEADROOM = 1.5  # times that rank; in more room, noise gets rougher and shortens the step
_PREDICTOR_ROOM = 1.25  # times the ceiling; with more, a wave in two fields takes twice the steps
_LEAST_RANK = 6  # nothing is saved below it
_ONSET = 30  # steps that noise takes to gather; a rank that is high before is that of a transient
_NEGLIGIBLE = 1e-3  # of the error that a cut may make


class Ceiling(NamedTuple):
    """The rank to which states are cut, where a step can afford that; 0 until there is one."""

    rank: int = 0

    def for_step(self, steps: int, state: Array, allowed: float) -> "Ceiling":
        """Return the ceiling of a step from `state`, which may err by `allowed`. It never falls."""
        if steps < _ONSET or min(state.shape) < self.rank:
            return self
        values = np.linalg.svd(state, compute_uv=False)
        needed = rank_within(values, _LEVEL * allowed)
        return Ceiling(max(self.rank, math.ceil(_HEADROOM * needed), _LEAST_RANK))

    def for_predictor(self) -> "Ceiling":
        """Return the ceiling of a predicted state."""
        return Ceiling(math.ceil(_PREDICTOR_ROOM * self.rank))

    def thinned(self, core: Array, allowed: float) -> tuple[Array, Array] | None:
        """Return factors of a core without its noise, or None if it is thin enough."""
        if not 0 < self.rank < min(core.shape):
            return None
        u, values, vh = np.linalg.svd(core, full_matrices=False)
        most = min(self.rank, rank_within(values, _NEGLIGIBLE * allowed))
        rank = max(most, rank_within(values, allowed))
        return u[:, :rank], values[:rank, None] * vh[:rank]
