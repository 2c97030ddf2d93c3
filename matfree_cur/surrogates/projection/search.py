"""Where in the domain the small system doubts itself most. No solve with the large one is made."""

import itertools
from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array
from ..domain import Domain
from .coefficients import Weights, abrupt_values, along_axis, fitted_pieces
from .singularities import singularities, zeros
from .yardstick import Opinion, Yardstick

PEAK, ABRUPT = 1, 2

_ANYWHERE = 96  # points all over the domain, and up to as many corners
_CURVE_ACCURACY = 1e-6  # of θ along a line; a pole need only be found to within its width
_NARROWEST = 1 / 64  # of a line; each piece costs an eigenvalue problem
_FLANKS = np.array([-1.0, 0.0, 1.0])  # in half-widths of a peak
_BROAD = 1 / 32  # of a line: a wider peak cannot hide between the other points
_NEAREST_TO_POLE = 1e-6  # of a line; at a real pole no relative accuracy is possible
_POLE_ROUNDING = 1e-11  # of a line: how well double precision places a pole, with a margin
_EIGENVALUE_WORK = 1500**3  # for all the lines of a box: several seconds


class Places(NamedTuple):
    """Points with the model's opinion at each, the most doubtful first."""

    points: Array
    doubts: Array
    overruled: Array
    roundings: Array
    kinds: Array  # PEAK, ABRUPT or 0

    def joined(self, other: "Places") -> "Places":
        both = [np.concatenate(pair) for pair in zip(self, other, strict=True)]
        order = np.argsort(-both[1], kind="stable")
        return Places(*(each[order] for each in both))


class Scout:
    """Looks all over the domain, at its corners, where θ is abrupt, and at poles."""

    def __init__(
        self, model: Yardstick, weights: Weights, domain: Domain, rng: np.random.Generator
    ) -> None:
        self._whole, self._model, tol = model.whole, model, model.tol
        self._weights, self._domain, self._tol, self._rng = weights, domain, tol, rng
        self._nearest = nearest_to_pole(tol)

    def at(self, points: Array, kind: int = 0) -> Places:
        """Ask the model at these points."""
        points, found = points.copy(), np.zeros((4, len(points)))
        for k, weights in enumerate(self._weights(points)):
            opinion = self._model.at(weights)
            if opinion.share(opinion.value.doubt) > self._tol / 4:
                points[k], opinion = self._beside_singular(points[k], opinion)
            sizes = opinion.value.doubt, opinion.value.overruled, opinion.rounding
            found[:, k] = *map(opinion.share, sizes), kind
        order = np.argsort(-found[0], kind="stable")
        return Places(points[order], *found[:, order])

    def testable(self, points: Array) -> Array:
        """Return the points, of which those at a zero or a pole on the boundary are moved."""
        pairs = zip(points, map(self._model.at, self._weights(points)), strict=True)
        return np.array([self._beside_singular(*pair)[0] for pair in pairs])

    def everywhere(self, known: Places, limit: float) -> Places:
        """Search by ever dearer means, until a doubt above `limit` is found."""
        domain, rng = self._domain, self._rng
        spread = anywhere(domain.dimension, _ANYWHERE, rng)
        found = known.joined(self.at(domain.from_unit(np.vstack([self._corners(), spread]))))
        if found.doubts[0] <= limit:
            found = found.joined(self.at(self._abrupt(found.points[0]), ABRUPT))
        if found.doubts[0] <= limit:
            found = found.joined(self.at(self._near_poles(found.points[0]), PEAK))
        return found

    def _beside_singular(self, point: Array, opinion: Opinion) -> tuple[Array, Opinion]:
        """Step inwards from a zero or a pole on the boundary, where no relative error is small."""
        units = self._domain.to_unit(point)
        inner = units.clip(self._nearest, 1 - self._nearest)
        if (inner == units).all():
            return point, opinion
        inner = self._domain.from_unit(inner)
        beside = self._model.at(self._weights(inner[None])[0])
        small, large = sorted([opinion.unit, beside.unit])
        return (inner, beside) if small <= self._tol * large else (point, opinion)

    def _corners(self) -> Array:
        dimension = self._domain.dimension
        if 2**dimension <= _ANYWHERE:
            return np.array(list(itertools.product((0.0, 1.0), repeat=dimension)))
        # The shares of high sides vary, since one odd parameter among equals is often the worst.
        shares = self._rng.random((_ANYWHERE, 1))
        return (self._rng.random((_ANYWHERE, dimension)) < shares).astype(float)

    def _abrupt(self, worst: Array) -> Array:
        """Return the points on lines through one at which the coefficients change fastest."""
        axes = np.arange(self._domain.dimension)
        lines = (abrupt_values(self._weights, self._domain, worst, k) for k in range(len(axes)))
        return np.vstack([np.where(axes == k, ts[:, None], worst) for k, ts in enumerate(lines)])

    def _near_poles(self, worst: Array) -> Array:
        """Return points at the peaks on the lines through one, which resonances should cross."""
        domain, model = self._domain, self._whole
        found, work = [np.zeros((0, domain.dimension))], 0
        for axis in range(domain.dimension):
            line = along_axis(self._weights, worst, axis)
            fitting = domain.low[axis], domain.high[axis], _CURVE_ACCURACY, _NARROWEST
            pieces = fitted_pieces(line, len(model.terms), *fitting)
            cost = sum(((len(fit.nodes) - 1) * model.order) ** 3 for fit, _, _ in pieces)
            if domain.dimension == 1 or work + cost <= _EIGENVALUE_WORK:
                work += cost
                roots = [singularities(model.terms, *piece) for piece in pieces]
                if domain.dimension == model.loads.shape[-1] == model.readings.shape[-2] == 1:
                    roots += [zeros(model, *piece) for piece in fitted_pieces(line, None, *fitting)]
                ts = self._flanks(np.concatenate(roots), axis)
                found.append(np.where(np.arange(domain.dimension) == axis, ts[:, None], worst))
        return np.vstack(found)

    def _flanks(self, roots: Array, axis: int) -> Array:
        """Return values of one parameter on and beside the narrow peaks."""
        domain = self._domain
        low, high = domain.low[axis], domain.high[axis]
        # The width of the domain, as it seems on its scale from where each root is.
        spans = abs(roots.real * np.log(high / low)) if domain.log[axis] else high - low
        nearest, widths = self._nearest * spans, abs(roots.imag)
        ts = roots.real[:, None] + np.maximum(widths, nearest)[:, None] * _FLANKS
        wanted = (widths < _BROAD * spans)[:, None] & (
            (widths >= nearest)[:, None] | (_FLANKS != 0)
        )
        return np.asarray(ts[wanted & (ts >= low) & (ts <= high)])


def nearest_to_pole(tol: float) -> float:
    """Return the share of the domain within which the error is not judged, beside a real pole."""
    return min(max(_NEAREST_TO_POLE, _POLE_ROUNDING / tol), _BROAD / 32)


def anywhere(dimension: int, count: int, rng: np.random.Generator) -> Array:
    """Return points of the unit cube that are spread evenly, but crowd towards its sides."""
    strata = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
    return np.asarray(np.sin((strata + rng.random(strata.shape)) / count * np.pi / 2) ** 2)


def apart(domain: Domain, points: Array, count: int) -> Array:
    """Return the first points that are not on the slope of an earlier one."""
    units, free = domain.to_unit(points), np.ones(len(points), bool)
    chosen: list[np.intp] = []
    while len(chosen) < count and free.any():
        chosen.append(k := free.argmax())
        free &= abs(units - units[k]).max(axis=1) > 1 / _ANYWHERE
    return points[chosen]
