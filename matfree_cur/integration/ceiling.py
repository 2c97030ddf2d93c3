"""Keeps the working rank near the solution's.

An equation without damping keeps what each truncation adds to the state, and stirs it. Cut at a
threshold, however low, that noise stays just above the threshold, and fills every direction in
time. Cut at a rank, it cannot.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays.basics import Array, frobenius
from ..arrays.spectrum import rank_within

_LEVEL = 0.1  # of tol, at which the solution's rank is counted; the noise stays below that
_HEADROOM = 3  # times that rank, where a spectrum that decays is far below a step's allowance
LEAST_RANK = 12  # nothing is saved below it
_ONSET = 30  # steps that noise takes to gather; a rank that is high before is that of a transient
_BUDGET = 0.6  # of tol: once a run has made that much error, its rank is left to grow


class Ceiling(NamedTuple):
    """The rank to hold, and the relative error that a step may make for it."""

    tol: float
    rank: int = 1
    price: float = 0.0

    def for_step(self, steps: int, state: Array, share: float, spent: float) -> "Ceiling":
        """Return the ceiling of a step over a `share` of the time left, given the error so far."""
        if steps < _ONSET:
            return self
        rank = self.rank
        if min(state.shape) >= rank:
            values = np.linalg.svd(state, compute_uv=False)
            needed = rank_within(values, _LEVEL * self.tol * frobenius(values))
            rank = max(rank, _HEADROOM * needed, LEAST_RANK)
        price = max(_BUDGET * self.tol - spent, 0.0) * share
        return Ceiling(self.tol, rank, price)

    def thinned(self, core: Array) -> tuple[Array, Array] | None:
        """Return factors of a core without its noise, or None if it is thin enough."""
        if not self.price or min(core.shape) <= self.rank:
            return None
        u, values, vh = np.linalg.svd(core, full_matrices=False)
        rank = max(self.rank, rank_within(values, self.price * frobenius(values)))
        return u[:, :rank], values[:rank, None] * vh[:rank]

    def excess(self, cores: Array) -> float:
        """Return what to drop from each side of a stack of cores, of which the state is first."""
        if not self.price or min(cores.shape[1:]) <= self.rank:
            return 0.0
        sides = np.concatenate(cores), np.concatenate(cores.transpose(0, 2, 1))
        spectra = (np.linalg.svd(each, compute_uv=False) for each in sides)
        # Half of the last value that stays, so that rounding cannot move the cut.
        tail = min(
            math.hypot(values[self.rank - 1] / 2, frobenius(values[self.rank :]))
            for values in spectra
        )
        return min(tail, self.price * frobenius(cores[0]))
