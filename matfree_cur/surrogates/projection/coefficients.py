"""θ(t) as data: rational pieces along a line, which can be saved and taken to complex t."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from ...arrays.basics import Array
from ...kernels.scaling import in_double
from ...operators.families.affine import checked_weights
from ...operators.families.solution import LinearSystem
from ...trouble import naming_parameter
from ..domain import Domain
from ..rational import Rational, aaa, evaluated

Weights = Callable[[Array], Array]  # from rows of t to rows of θ

_SHARES = np.sin(np.linspace(0, np.pi / 2, 65)) ** 2  # half are fitted, and half test the fit
_MOST_NODES = 10
_CLEARANCE = 0.1  # of a piece: a fit with a pole closer than this is not trusted between samples
_SMOOTH = 1e-5  # Chebyshev coefficients that fall by less show a kink, and spare the attempt
_MOST_PIECES = 1000  # a kink or a jump takes about 50; noise would take any number
_STRAIGHT = 0.05  # of its rise: how far from a line a piece may be that holds few numbers
_EXACT = 1e-13  # as close to rounding as a fit reliably comes
_NARROWEST = 1e-20  # of the domain; it ends a bisection towards zero, where numbers never run out
_ROUNDING = 1e-15  # of t, whose effect on θ no fit need match
_TRIALS = 300  # points at which a product of curves is compared with θ
_SCAN = 2048  # points of θ that are looked at for abrupt changes, shared among the parameters
_ABRUPT = 16  # a coefficient is abrupt where it would cross its range so often in the domain
_STRIDE = 1 / 16  # of its range: the steps in which it is then followed
_BISECTIONS = 20  # they never resolve a jump
_MOST_ABRUPT = 48  # places on a line
_SLOPE_NODES, _REACHES = 11, 0.1 ** np.arange(2, 8)  # of the domain: tried until θ is resolved


class Curve(NamedTuple):
    """Functions of one number. Each fit holds from its start to that of the next."""

    starts: Array
    fits: list[Rational]

    def __call__(self, ts: Array) -> Array:
        """Return a row of values for each number."""
        return evaluated(self.starts, self.fits, ts[:, None])


@dataclass(frozen=True)
class Table:
    """Each θₖ(t) as a product of functions of one parameter."""

    curves: list[Curve]

    def __call__(self, points: Array) -> Array:
        """Return a row of θ for each point."""
        factors = [curve(ts) for curve, ts in zip(self.curves, points.T, strict=True)]
        return np.asarray(np.prod(factors, axis=0))


@dataclass(frozen=True)
class Called:
    """θ(t) from the caller's function."""

    function: Callable[[Any], ArrayLike]
    domain: Domain
    terms: int

    @classmethod
    def of(cls, system: LinearSystem, domain: Domain) -> "Called":
        """Return θ, followed by the coefficients of the inputs and outputs that have any."""
        parts = system.functions  # which are pickled without the system
        function = partial(_joined, parts) if system.varying_ports else system.coefficients
        return cls(function, domain, sum(count for _, count in parts))

    def __call__(self, points: Array) -> Array:
        """Return a row of θ for each point."""
        ts = points[:, 0].tolist() if self.domain.scalar else [*map(tuple, points.tolist())]
        rows: list[Array] = []
        try:
            for t in ts:  # a copy, since the function may refill one array
                rows.append(np.array(self.function(t), subok=True, ndmin=1))
        except Exception:
            with naming_parameter(ts[len(rows)]):
                raise
        if {(type(row), row.shape) for row in rows} == {(np.ndarray, (self.terms,))}:
            table = np.array(rows)
            if table.dtype.kind in "fc" and np.isfinite(table).all():
                return np.asarray(in_double(table))
        for t, row in zip(ts, rows, strict=True):  # which takes longer than most functions do
            with naming_parameter(t):
                checked_weights(row, self.terms)
        return np.asarray(in_double(np.reshape(rows, (len(points), self.terms))))


def _joined(parts: list[tuple[Any, int]], t: Any) -> Array:
    return np.hstack([checked_weights(function(t), count) for function, count in parts])


def tabulated(weights: Weights, domain: Domain) -> Table | None:
    """Return θ to rounding, unless it is rough or its parameters do not separate."""
    units = np.random.default_rng(0).random((_TRIALS, domain.dimension))
    units[-_TRIALS // 4 :] = units[-_TRIALS // 4 :].round()
    points, curves = domain.from_unit(units), []
    base = weights(points[:1])[0]
    for axis, (low, high) in enumerate(zip(domain.low, domain.high, strict=True)):
        line = along_axis(weights, points[0], axis)
        curve = fit_curve(line, [low, high], _EXACT, _NARROWEST, local=True)
        ts = abrupt_values(weights, domain, points[0], axis)
        if curve and len(ts) and not agree(curve(ts), true := line(ts), abs(true).max(axis=0)):
            curve = fit_curve(line, np.union1d(ts, [low, high]), _EXACT, _NARROWEST, local=True)
        if curve is None:
            return None
        divisor = np.where(base != 0, base, 1) if axis else 1
        curves.append(
            curve._replace(fits=[f._replace(values=f.values / divisor) for f in curve.fits])
        )
    true = weights(points)
    return Table(curves) if agree(Table(curves)(points), true, abs(true).max(axis=0)) else None


def table_arrays(weights: Any) -> dict[str, Array]:
    """Return the arrays of θ, if it is a table."""
    arrays = {}
    for axis, curve in enumerate(weights.curves if isinstance(weights, Table) else ()):
        arrays[f"starts_{axis}"] = curve.starts
        arrays[f"counts_{axis}"] = np.array([len(fit.nodes) for fit in curve.fits])
        for name in Rational._fields:
            arrays[f"{name}_{axis}"] = np.concatenate([getattr(fit, name) for fit in curve.fits])
    return arrays


def read_table(saved: Any, domain: Domain) -> Table | None:
    """Undo `table_arrays`."""
    if "starts_0" not in saved:
        return None
    curves = []
    for axis in range(domain.dimension):
        ends = saved[f"counts_{axis}"].cumsum()[:-1]
        parts = [np.split(saved[f"{name}_{axis}"], ends) for name in Rational._fields]
        curves.append(Curve(saved[f"starts_{axis}"], [*map(Rational, *parts)]))
    return Table(curves)


def slopes(weights: Weights, domain: Domain, point: Array) -> Array:
    """Return a row of ∂θ/∂tₖ for each parameter, from a polynomial through values close by."""
    rows, nodes = [], chebyshev.chebpts2(_SLOPE_NODES)
    for axis, unit in enumerate(domain.to_unit(point)):
        line, tries = along_axis(weights, point, axis), []
        for reach in _REACHES:
            ends = np.repeat([[unit - reach], [unit + reach]], domain.dimension, axis=1)
            low, high = domain.from_unit(ends)[:, axis]
            middle, half = (low + high) / 2, (high - low) / 2
            series = chebyshev.chebfit(
                nodes, line((middle + half * nodes).clip(low, high)), len(nodes) - 1
            )
            slope = chebyshev.chebval((point[axis] - middle) / half, chebyshev.chebder(series))
            tail = abs(series[-2:]).max(axis=0)
            tries.append((tail / half, slope / half))
            if (tail <= _EXACT * abs(series).max(axis=0)).all():
                break
        errors, found = np.swapaxes(tries, 0, 1)
        rows.append(found[errors.real.argmin(axis=0), np.arange(found.shape[1])])
    return np.array(rows)


def agree(ours: Array, theirs: Array, scales: Array) -> bool:
    """Tell whether values of θ are equal but for rounding, given the scale of each."""
    return bool((abs(ours - theirs) <= 1000 * _EXACT * scales).all())


def along_axis(weights: Weights, start: Array, axis: int) -> Weights:
    """Return θ as a function of one parameter, with the others as at `start`."""
    return lambda ts: weights(np.where(np.arange(len(start)) == axis, ts[:, None], start))


def abrupt_values(weights: Weights, domain: Domain, start: Array, axis: int) -> Array:
    """Return values of one parameter that follow θ through its steps and its narrow peaks."""

    def parameters(units: Array) -> Array:
        return domain.from_unit(np.outer(units, np.ones(domain.dimension)))[:, axis]

    line = along_axis(weights, start, axis)
    units = np.linspace(0, 1, max(_SCAN // domain.dimension, _SCAN // 8))
    values = line(parameters(units))
    for turn in range(_BISECTIONS + 1):
        ranges = abs(values - values[0]).max(axis=0) + 1000 * _EXACT * abs(values[0])
        steps = (abs(np.diff(values, axis=0)) / np.where(ranges > 0, ranges, 1)).max(axis=1)
        wide = np.flatnonzero(steps > _STRIDE)
        if not 0 < len(wide) <= _SCAN // 8 or turn == _BISECTIONS:
            break
        middles = (units[wide] + units[wide + 1]) / 2
        units = np.insert(units, wide + 1, middles)
        values = np.insert(values + 0j, wide + 1, line(parameters(middles)), axis=0)
    way = np.cumsum(np.where(steps > _ABRUPT * np.diff(units), steps, 0))
    marks = np.linspace(0, way[-1], min(int(np.ceil(way[-1] / _STRIDE)), _MOST_ABRUPT) + 1)[1:]
    return parameters(units[1:][np.unique(np.searchsorted(way, marks))])


def fitted_pieces(
    line: Weights, count: int | None, low: float, high: float, accuracy: float, narrowest: float
) -> list[tuple[Rational, float, float]]:
    """Return fits of the first `count` coefficients along a line, each with its ends."""
    curve = fit_curve(lambda ts: line(ts)[:, :count], [low, high], accuracy, narrowest, local=False)
    assert curve is not None
    return list(zip(curve.fits, curve.starts, [*curve.starts[1:], high], strict=True))


def fit_curve(
    function: Weights,
    knots: Sequence[float] | Array,
    accuracy: float,
    narrowest: float,
    *,
    local: bool,
) -> Curve | None:
    """Bisect the pieces between `knots` until each has a fit or is `narrowest`; None if too many.

    Each function is matched relative to its largest value in the piece or, if `local`, to its own
    value at each point.
    """
    waiting, starts, fits = [*pairwise(knots)][::-1], [], []
    while waiting:
        a, b = waiting.pop()
        ts = np.unique(np.clip((1 - _SHARES) * a + _SHARES * b, a, b))
        values = function(ts)
        line = Rational(ts[[0, -1]], np.array([1.0, -1.0]), values[[0, -1]])
        fit: Rational | None = line
        if len(ts) == len(_SHARES):
            fit = _fit(ts, values, accuracy, local)
        elif (abs(line(ts[:, None]) - values) > _bend(values, accuracy)).any():
            fit = None
        if fit is None and b - a > narrowest * (knots[-1] - knots[0]):
            waiting += [((a + b) / 2, b), (a, (a + b) / 2)]
            continue
        starts.append(a)
        fits.append(fit or line)
        if len(fits) > _MOST_PIECES:
            return None
    return Curve(np.array(starts), fits)


def _bend(values: Array, accuracy: float) -> Array:
    return np.asarray(_STRAIGHT * abs(values[-1] - values[0]) + accuracy * abs(values).max(axis=0))


def _fit(ts: Array, values: Array, accuracy: float, local: bool) -> Rational | None:
    scales = abs(values).max(axis=0)
    scales[scales == 0] = 1
    scaled = values / scales
    steepness = abs(np.gradient(scaled, axis=0) * (ts / np.gradient(ts))[:, None])
    allowed = (
        accuracy * abs(scaled) + _ROUNDING * steepness if local else np.full(scaled.shape, accuracy)
    )
    spectrum = abs(scipy.fft.dct(scaled, 1, axis=0)[1:]) / len(ts)
    if (spectrum[-4:] > _SMOOTH * spectrum.max(axis=0) + np.median(allowed, axis=0)).any():
        return None
    # Real and imaginary parts share a real denominator, so a real function stays real.
    parts = np.hstack([scaled.real, scaled.imag, np.ones((len(ts), 1))])[::2]
    for found, error in islice(aaa(ts[::2], parts, np.full(len(parts), accuracy)), _MOST_NODES):
        fit = found._replace(values=values[np.searchsorted(ts, found.nodes)])
        if (abs(fit(ts[:, None]) - values) / scales <= allowed).all():
            poles = fit.poles()
            distances = abs(poles - np.clip(poles.real, ts[0], ts[-1]))
            return fit if (distances > _CLEARANCE * np.ptp(ts)).all() else None
        if error < 0.1:  # a higher degree would fit rounding
            break
    return None
