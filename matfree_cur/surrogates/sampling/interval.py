"""One parameter: a rational fit on an interval, where to test it, and when to split it."""

from collections.abc import Iterator
from itertools import islice, pairwise
from typing import Any

import numpy as np

from ...arrays.basics import Array, Indices
from ...kernels.scaling import row_norms
from ..rational import Rational, aaa
from .axis import Axis
from .collection import Collection, Data, relative_errors
from .contest import Contest
from .peaks import Peaks, has_faint_peak

_FIRST_SAMPLES = 5
_DISPUTED_TESTS = 2  # where successive fits differ most
_SAMPLES_PER_TEST = 40  # for each further such test
_IN_GAP = np.linspace(0.2, 0.8, 5)  # where fits are compared; nearer a sample, a test says little
_BESIDE_CUT = 0.3  # of the last gap: where the error peaks if a singularity is near
_FURTHER_DEGREES = 3  # tried in vain, once the samples are matched, before the best fit is taken
_FAINT_PENALTY = 4  # a fit with a faint peak counts as this many times too inaccurate
_CROWD, _CROWD_SPAN = 7, 1 / 4  # so many samples within this share of a mean gap mark a kink
_MOST_SAMPLES = 96  # in one interval, since the cost of a fit grows as their fourth power
_RANGE = 1e7  # between the quartiles of ‖A(t)‖; beyond it, rounding swamps the small end
_MOST_NODES = 64  # for the same reason
_CONFIRMED = 0.5  # two fits that differ by less on the flank of a peak both have that peak
_SETTLED = 1e-3  # of a pole's height; rivals share most samples, so even a mimic may move little
_NARROWEST = 1e-10  # of the domain; what is not resolved by then is a jump
_FEWEST_FLOATS = 500  # between its ends; nor can a narrower interval be resolved


class Interval:
    """A part of an axis with a rational fit of its own. `low` and `high` are values of t."""

    low: float
    high: float
    caution = 2  # a test beside a kink may see only half the error at the kink

    def __init__(
        self,
        axis: Axis,
        bounds: tuple[float, float] | None = None,
        samples: Collection | None = None,
    ) -> None:
        self._axis, self._samples = axis, samples
        self._contest = Contest(samples)
        self.low, self.high = bounds or axis.side.bounds
        self._ends = axis.units(np.array([self.low, self.high]))
        self.width = float(self._ends[1] - self._ends[0])
        self._rivals: list[Rational] = []
        self._latest: list[Rational] = []
        self.model: Rational

    def hopeless(self, data: Data) -> bool:
        """Tell whether the interval is too narrow to be sampled, or to be split as it should be."""
        floats = (self.high - self.low) / abs(np.spacing(max(self.low, self.high, key=abs)))
        return bool(floats < _FEWEST_FLOATS or (self.width < _NARROWEST and self.parts(data)))

    def holds(self, points: Array) -> Array:
        ts = self._axis.ts(points)
        return np.asarray(self._axis.holds(points) & (ts >= self.low) & (ts <= self.high))

    def predict(self, points: Array, fit: Any = None) -> Array:
        """Return the coordinates at each point, by our own fit unless another is given."""
        return np.asarray((fit or self.model)(self._axis.ts(points)[:, None]))

    def reach(self, point: Array) -> float:
        """Return the distance from a point to the nearest pole of the fit."""
        return float(abs(self.model.poles() - self._axis.ts(point[None])).min(initial=np.inf))

    def first_points(self, rng: np.random.Generator) -> Array:
        """Return the ends and points between, off any symmetry or period of the family."""
        steps = np.linspace(0, 1, _FIRST_SAMPLES)
        steps[1:-1] += rng.uniform(-0.3, 0.3, _FIRST_SAMPLES - 2) * steps[1]
        return self._axis.at(np.roll(steps, 1))

    def fit(self, data: Data, *, final: bool = False) -> bool:
        """Fit as closely as the samples allow without a spurious pole; tell whether it matches.

        No test will expose a faint peak of a `final` fit, so one counts against a near miss too.
        """
        fits, matches = self._ranked(data, _FAINT_PENALTY if final else 1)
        if better := self._contest.fits(data, fits[0], matches=matches):
            fits, self._latest = better, []
        self._rivals = [*self._latest, fits[min(1, len(fits) - 1)]]
        self.model = fits[0]
        self._latest = [self.model]
        return matches

    def fit_untested(self, data: Data) -> None:
        """Fit as closely as can be done without a narrow peak that no other fit confirms."""
        if winner := self._contest.winner(data):
            self.model = winner
            return
        fits = []
        for fit, error in self._fits(data):
            fits.append((error, fit))
            if error <= 1:
                break
        for k in np.argsort([error for error, _ in fits]):
            self.model = fits[k][1]
            flanks = self.peaks(data).flanks()[:, None]
            values, others = self.model(flanks), [*self._latest, fits[k - 1][1]]
            doubts = [relative_errors(values, other(flanks), data.floor) for other in others]
            if (np.min(doubts, axis=0) < _CONFIRMED).all():
                return

    def tests(self, data: Data, rng: np.random.Generator) -> Array:
        """Return the points at which the fit must prove itself, the most doubtful first."""
        edges = self._edges(data)
        dips = [] if self._contest.won else self._dips()  # too dear for each round
        units, doubts = self._disputes(data, self._rivals, dips, rng)
        # Close to a sample, a large doubt is more likely the rival's fault.
        distances = abs(units[:, None] - edges).min(axis=1)
        doubt = np.minimum(doubts.max(axis=0), 1)
        first = _highest(edges, units, doubt * distances)[:_DISPUTED_TESTS]
        # Many samples leave many narrow gaps, which that weight would never let be tested.
        rest = _highest(edges, units, doubt)
        rest = rest[~np.isin(edges.searchsorted(units[rest]), edges.searchsorted(units[first]))]
        disputed = units[np.append(first, rest[: len(edges) // _SAMPLES_PER_TEST])]
        chosen = np.hstack([disputed, self._beneath_unsettled(data), self._by_cuts(edges)])
        return self._axis.at(np.append(chosen, _in_widest(np.append(edges, chosen), rng)))

    def objections(self, data: Data, limit: float, rng: np.random.Generator) -> Array:
        """Return the point at which a fit to `data` finds the largest error, if above `limit`."""
        critic = self._contest.winner(data) or self._ranked(data)[0][0]
        units, (doubts,) = self._disputes(data, [critic], self._dips(), rng)
        return self._axis.at(units[[doubts.argmax()] if doubts.max() > limit else []])

    def sharpness(self, data: Data) -> float:
        """Return about the most by which a peak magnifies an error of the samples around it."""
        peaks = self.peaks(data)
        widths = np.maximum(peaks.heights, peaks.moves(self._rivals).max(axis=0))
        return float((peaks.gaps / widths).max(initial=1))

    def least_batch(self, samples: int) -> int:
        """Return how many samples to take before fitting again."""
        return 1

    def parts(self, data: Data) -> list["Interval"]:
        """Return the intervals that should replace this one, if any. They meet at samples."""
        ts = np.unique(self._axis.ts(data.points))
        units = self._axis.units(ts)
        spans = units[_CROWD - 1 :] - units[: max(len(ts) - _CROWD + 1, 0)]
        small, large = np.sort(data.allowed)[[len(ts) // 4, -1 - len(ts) // 4]]
        most = 2 * _MOST_SAMPLES if self._contest.won else _MOST_SAMPLES
        if (edge := data.end_of_zeros()) is not None:
            cuts = ts[edge : edge + 2].tolist()
        elif spans.size and spans.min() < _CROWD_SPAN * self.width / len(ts):
            cuts = ts[[spans.argmin(), spans.argmin() + _CROWD - 1]].tolist()
        elif len(ts) > most or (len(ts) > _CROWD and large > _RANGE * small):
            cuts = [float(ts[len(ts) // 2])]
        else:
            return []
        return self.cut_at(cuts)

    def cut_at(self, cuts: list[float]) -> list["Interval"]:
        """Return new intervals that together make up this one."""
        edges = sorted({self.low, *cuts, self.high})
        return [Interval(self._axis, bounds, self._samples) for bounds in pairwise(edges)]

    def peaks(self, data: Data, fit: Rational | None = None) -> Peaks:
        """Return the poles of a fit, by default our own, as they stand to the samples."""
        ts = np.union1d(self._axis.ts(data.points), [self.low, self.high])
        return Peaks.of((fit or self.model).poles(), ts, self._axis.units(ts))

    def _disputes(
        self, data: Data, others: list[Rational], dips: list[Rational], rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return places in unit coordinates, and how far each of `others` is from the fit there."""
        edges = self._edges(data)
        shares = _IN_GAP + rng.uniform(-0.05, 0.05, (len(edges) - 1, 1))
        regular = (edges[:-1, None] + np.diff(edges)[:, None] * shares).ravel()
        sharp = [self.model, others[-1], *dips]
        flanks = np.hstack([self.peaks(data, fit).flanks() for fit in sharp])
        units = np.append(regular, self._axis.units(flanks))
        points = self._axis.at(units)
        values = self.predict(points)
        doubts = [relative_errors(self.predict(points, fit), values, data.floor) for fit in others]
        return units, np.array(doubts)

    def _dips(self) -> list[Rational]:
        """Where A(t) nearly vanishes, its relative error peaks as it does at a resonance."""
        return [self.model.reciprocal()]

    def _beneath_unsettled(self, data: Data) -> Array:
        """Return places beneath the lowest pole that other fits put elsewhere.

        Such poles mimic a kink or a branch point. Every fit rounds that off in much the same way,
        so their values may agree though all are wrong.
        """
        peaks = self.peaks(data)
        return self._axis.units(
            peaks.where(peaks.unsettled(self._rivals, np.max, _SETTLED)).beneath(1)
        )

    def _by_cuts(self, edges: Array) -> Array:
        """Return a place beside each end that is a cut, since trouble lies just beyond it."""
        inner = self._ends + _BESIDE_CUT * (edges[[1, -2]] - self._ends)
        return np.asarray(inner[np.not_equal((self.low, self.high), self._axis.side.bounds)])

    def _edges(self, data: Data) -> Array:
        return np.union1d(self._axis.units(self._axis.ts(data.points)), self._ends)

    def _ranked(self, data: Data, wary: float = 1) -> tuple[list[Rational], bool]:
        """Return fits, the best first, and whether any matches the samples."""
        fits, scores, matched = [], [], 0
        ts, floor = self._axis.ts(data.points), data.attainable.min()
        for fit, error in self._fits(data):
            faint = error <= wary and has_faint_peak(fit, ts, data.allowed, (self.low, self.high))
            # As in cross-validation, matching few free samples is worth less than matching many.
            free = max(len(ts) - len(fit.nodes), 1)
            fits.append(fit)
            scores.append(max(error, _FAINT_PENALTY if faint else floor) / free)
            matched += error <= 1
            in_vain = min(matched - 1, len(fits) - 1 - int(np.argmin(scores)))
            if (error <= floor and not faint) or in_vain >= _FURTHER_DEGREES:
                break
        return [fits[k] for k in np.argsort(scores)], matched > 0

    def _fits(self, data: Data) -> Iterator[tuple[Rational, float]]:
        """Yield fits with their errors: 1 is what `tol` allows, and less is closer still."""
        ts, floor = self._axis.ts(data.points), data.attainable.min()
        values = data.values
        if values.shape[1] > len(ts):  # matrix weights have widened the space
            values = np.transpose(np.linalg.qr(values.T, mode="r"))
        weighted = aaa(ts, values, data.allowed * (data.attainable / floor), floor)
        for fit, close in islice(weighted, _MOST_NODES):
            error = float((row_norms(fit(ts[:, None]) - values) / data.allowed).max())
            whole = fit._replace(values=data.values[ts.searchsorted(fit.nodes)])
            yield whole, error if error > 1 else close


def _highest(edges: Array, units: Array, scores: Array) -> Indices:
    """Return the position of the highest score in each gap, the highest first."""
    order = np.argsort(-scores, kind="stable")
    return order[np.sort(np.unique(edges.searchsorted(units[order]), return_index=True)[1])]


def _in_widest(units: Array, rng: np.random.Generator) -> list[float]:
    """Two fits can agree and both be wrong, so the last test goes where samples are fewest."""
    edges = np.sort(units)
    widest = np.diff(edges).argmax()
    return [edges[widest] + rng.uniform(0.35, 0.65) * (edges[widest + 1] - edges[widest])]
