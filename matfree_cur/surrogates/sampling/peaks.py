"""The poles of a rational fit as its interval feels them. Errors hide beneath the low ones."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array
from ...kernels.scaling import row_norms
from ..rational import Rational

_NEAREST = 1e-6  # of the interval; at a real pole no relative accuracy is possible
_LOPSIDED = 2**0.5  # how much further from a real pole the tests on its right lie
_NARROW = 1 / 8  # of its gap; a peak as narrow as that can hide between regular points
_FLANKS = np.array([-4, -1, 1, 4])  # in heights of the pole, which are half-widths of its peak
_LOW = 3  # gaps; the poles that mimic a kink stand about one gap high
_BENEATH = np.array([0.01, -0.3, 0.3])  # in heights: where the kink may lie
_SETTLED = 0.01  # of its height; from fit to fit, a true pole moves less and a mimic more
_FAINT = 8  # times the allowed error; a peak that changes no sample by more may be fitted noise


class Peaks(NamedTuple):
    """Poles, the lowest for its gap first. The foot of each is the nearest t of the interval."""

    poles: Array
    feet: Array
    gaps: Array  # between the samples on either side of the foot
    nearest: Array  # how close to the foot a test may go
    bounds: tuple[float, float]

    @classmethod
    def of(cls, poles: Array, ts: Array, units: Array) -> "Peaks":
        """`ts` are the samples and ends in ascending order, and `units` those on their scale."""
        feet = np.clip(poles.real, ts[0], ts[-1])
        places = np.searchsorted(ts[1:-1], feet)
        gaps, shares = np.diff(ts)[places], np.diff(units)[places] / np.ptp(units)
        nearest = _NEAREST * gaps / np.maximum(shares, np.finfo(float).eps)
        peaks = cls(poles, feet, gaps, nearest, (ts[0], ts[-1]))
        order = np.argsort(peaks.heights / gaps)
        return peaks.where(order[(peaks.heights < _LOW * gaps)[order]])

    @property
    def heights(self) -> Array:
        return np.asarray(np.maximum(abs(self.poles - self.feet), self.nearest))

    def where(self, chosen: Array | slice) -> "Peaks":
        poles, feet, gaps, nearest = (np.asarray(field)[chosen] for field in self[:4])
        return Peaks(poles, feet, gaps, nearest, self.bounds)

    def moves(self, others: Sequence[Rational]) -> Array:
        """Return a row for each fit: how far from each of these poles its nearest one is."""
        distances = (abs(self.poles[:, None] - fit.poles()) for fit in others)
        return np.array([each.min(axis=1, initial=np.inf) for each in distances])

    def unsettled(
        self, others: Sequence[Rational], over: Callable[..., Array], share: float = _SETTLED
    ) -> Array:
        """Tell which poles the other fits put elsewhere; `over` makes one move of all theirs."""
        return np.asarray(over(self.moves(others), axis=0) > share * self.heights)

    def flanks(self) -> Array:
        """Return values of t on the flanks of the peaks that are narrow for their gaps."""
        return self.where(self.heights < _NARROW * self.gaps)._around(_FLANKS)

    def beneath(self, count: int | None = None) -> Array:
        """Return values of t beneath the first `count` poles."""
        return self.where(slice(count))._around(_BENEATH)

    def _around(self, offsets: Array) -> Array:
        distances = np.maximum(self.heights[:, None] * abs(offsets), self.nearest[:, None])
        # A fit may put a false pole on the sample beside a real one. An equal step back from that
        # would land on the real pole, where the family is all rounding.
        distances[self.heights == self.nearest] *= np.where(offsets > 0, _LOPSIDED, 1)
        ts = (self.feet[:, None] + distances * np.sign(offsets)).ravel()
        ts = ts[np.sort(np.unique(ts, return_index=True)[1])]
        return np.asarray(ts[(ts > self.bounds[0]) & (ts < self.bounds[1])])


def has_faint_peak(fit: Rational, ts: Array, allowed: Array, bounds: tuple[float, float]) -> bool:
    """Tell whether a fit has a narrow peak that at most one of the samples at `ts` feels."""
    poles = fit.poles()
    poles = poles[(poles.real > bounds[0]) & (poles.real < bounds[1]) & ~np.isin(poles, ts)]
    offsets, distances = poles[:, None] - fit.nodes, abs(poles[:, None] - ts)
    nearest = distances.min(axis=1, keepdims=True)
    terms = fit.weights * (nearest / offsets)
    slopes = abs((terms * (nearest / offsets)).sum(axis=1))
    reach = np.sort(nearest / distances / allowed, axis=1)[:, -min(2, len(allowed))]
    felt = row_norms(terms @ fit.values) * reach
    narrow = abs(poles.imag) < 2 * _NARROW * np.sort(distances, axis=1)[:, :2].max(axis=1)
    return bool((narrow & (felt < _FAINT * slopes)).any())
