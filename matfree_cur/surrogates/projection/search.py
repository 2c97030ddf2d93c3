"""Where in the domain the small system doubts itself most. No solve with the large one is made."""

import itertools
from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array, frobenius
from ..domain import Domain
from .coefficients import Curve, Weights, along_axis, fit_curve
from .reduced import Reduced, Value
from .singularities import singularities

_ANYWHERE = 96  # points all over the domain, and up to as many corners
_CLIMBS, _NEIGHBOURS = 3, 6  # the worst places are improved on, by so many tries a round
_ROUNDS = 6
_CURVE_ACCURACY = 1e-6  # of θ along a line; a pole need only be found to within its width
_NARROWEST = 1 / 64  # of a line; each piece costs an eigenvalue problem
_FLANKS = np.array([-1.0, 0.0, 1.0])  # in half-widths of a peak
_BROAD = 1 / 32  # of a line: a wider peak cannot hide between the other points
_NEAREST_TO_POLE = 1e-6  # of a line; at a real pole no relative accuracy is possible
_POLE_ROUNDING = 1e-11  # of a line: how well double precision places a pole, with a margin
_EDGES_UP_TO = 3  # parameters; a larger box has too many edges to search them for poles
_EIGENVALUE_WORK = 1500**3  # for all the lines of a box: several seconds


class Places(NamedTuple):
    """Points with the model's opinion at each, the most doubtful first."""

    points: Array
    doubts: Array
    overruled: Array

    def joined(self, other: "Places") -> "Places":
        both = [np.concatenate(pair) for pair in zip(self, other, strict=True)]
        order = np.argsort(-both[1], kind="stable")
        return Places(*(each[order] for each in both))


class Scout:
    """Looks all over the domain, at its corners, uphill from the worst places, and at poles."""

    def __init__(
        self, model: Reduced, weights: Weights, domain: Domain, tol: float, rng: np.random.Generator
    ) -> None:
        self._whole, self._model = model, model.sketched(rng)
        self._weights, self._domain, self._tol, self._rng = weights, domain, tol, rng
        self._nearest = nearest_to_pole(tol)

    def at(self, points: Array) -> Places:
        """Ask the model at these points."""
        points, found = points.copy(), np.zeros((2, len(points)))
        for k, weights in enumerate(self._weights(points)):
            value = self._model.value(weights, self._tol)
            if value.doubt > self._tol / 4 and (inner := self._beside_singular(points[k], value)):
                points[k], value = inner
            found[:, k] = value.doubt, value.overruled
        order = np.argsort(-found[0], kind="stable")
        return Places(points[order], *found[:, order])

    def testable(self, points: Array) -> Array:
        """Return the points, of which those at a zero or a pole on the boundary are moved."""
        values = (self._model.value(weights, self._tol) for weights in self._weights(points))
        pairs = zip(points, values, strict=True)
        return np.array([(self._beside_singular(*pair) or pair)[0] for pair in pairs])

    def everywhere(self, known: Places, limit: float) -> Places:
        """Search by ever dearer means, until a doubt above `limit` is found."""
        domain, rng = self._domain, self._rng
        spread = anywhere(domain.dimension, _ANYWHERE, rng)
        found = known.joined(self.at(domain.from_unit(np.vstack([self._corners(), spread]))))
        if found.doubts[0] <= limit:
            found = self._climbed(found)
        if found.doubts[0] <= limit:
            found = found.joined(self.at(self._near_poles(found.points[0])))
        return found

    def _beside_singular(self, point: Array, value: Value) -> tuple[Array, Value] | None:
        """Step inwards from a zero or a pole on the boundary, where no relative error is small."""
        units = self._domain.to_unit(point)
        inner = units.clip(self._nearest, 1 - self._nearest)
        if (inner == units).all():
            return None
        inner = self._domain.from_unit(inner)
        beside = self._model.value(self._weights(inner[None])[0], self._tol)
        small, large = sorted([frobenius(value.core), frobenius(beside.core)])
        return (inner, beside) if small <= self._tol * large else None

    def _corners(self) -> Array:
        dimension = self._domain.dimension
        if 2**dimension <= _ANYWHERE:
            return np.array(list(itertools.product((0.0, 1.0), repeat=dimension)))
        # The shares of high sides vary, since one odd parameter among equals is often the worst.
        shares = self._rng.random((_ANYWHERE, 1))
        return (self._rng.random((_ANYWHERE, dimension)) < shares).astype(float)

    def _climbed(self, found: Places) -> Places:
        domain, rng = self._domain, self._rng
        shape = (_NEIGHBOURS, domain.dimension)
        for start in apart(domain, found.points, _CLIMBS):
            best = self.at(start[None])
            for turn in range(_ROUNDS):
                units = domain.to_unit(best.points[0])
                reach = _ANYWHERE ** (-1 / domain.dimension) / 2**turn
                moved = units + reach * rng.uniform(-1, 1, shape)
                if domain.dimension > 1:  # half of the tries only move one parameter to a side
                    tries = np.arange(_NEIGHBOURS // 2)
                    axes = rng.integers(domain.dimension, size=len(tries))
                    moved[tries] = units
                    moved[tries, axes] = units[axes] < rng.random(len(tries))
                best = best.joined(self.at(domain.from_unit(moved.clip(0, 1))))
            found = found.joined(Places(*(each[:1] for each in best)))
        return found

    def _near_poles(self, worst: Array) -> Array:
        """Return points at the peaks on some lines, which the paths of resonances should cross."""
        domain, starts = self._domain, [worst]
        if 1 < domain.dimension <= _EDGES_UP_TO:
            corner = domain.to_unit(worst).round()
            starts += [domain.from_unit(corner), domain.from_unit(1 - corner)]
        found, work = [np.zeros((0, domain.dimension))], 0
        for start, axis in itertools.product(starts, range(domain.dimension)):
            low, high = domain.low[axis], domain.high[axis]
            line = along_axis(self._weights, start, axis)
            curve = fit_curve(line, low, high, _CURVE_ACCURACY, _NARROWEST, local=False)
            assert curve is not None
            cost = sum(((len(fit.nodes) - 1) * self._whole.order) ** 3 for fit in curve.fits)
            if domain.dimension == 1 or work + cost <= _EIGENVALUE_WORK:
                work += cost
                ts = self._flanks(self._roots(curve, high), axis)
                found.append(np.where(np.arange(domain.dimension) == axis, ts[:, None], start))
        return np.vstack(found)

    def _roots(self, curve: Curve, high: float) -> Array:
        """Return the poles along a line; a single response over one parameter also has zeros."""
        model, roots = self._whole, []
        single = self._domain.dimension == model.loads.shape[1] == len(model.readings) == 1
        for fit, low, end in curve.pieces(high):
            roots.append(singularities(model.terms, fit, low, end))
            if single:  # they are where the system is singular together with its ports
                terms = np.pad(model.terms, [(0, 1), (0, 1), (0, 1)]).astype(complex)
                terms[-1, :-1, -1:], terms[-1, -1:, :-1] = model.loads, model.readings
                values = np.hstack([fit.values, np.ones((len(fit.nodes), 1))])
                roots.append(singularities(terms, fit._replace(values=values), low, end))
        return np.concatenate(roots)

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
