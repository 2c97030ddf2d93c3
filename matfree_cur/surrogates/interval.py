"""One parameter: a rational fit on an interval, where to test it, and when to split it."""

from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np

from ..arrays.basics import Array, Indices
from ..kernels.scaling import row_norms
from .collection import Data, relative_errors
from .domain import Domain
from .rational import Rational, aaa

_FIRST_SAMPLES = 5
_LEAST_TESTS = 3
_SAMPLES_PER_TEST = 24  # more samples leave more gaps to hide in
_IN_GAP = np.linspace(0.2, 0.8, 5)  # where fits are compared; nearer a sample, a test says little
_AROUND_POLE = np.array([-4, -1, 1, 4])  # in half-widths of its peak
_STACK_STEP = (1.8, 10)  # the ratio of the heights of successive poles above a kink
_STACK_WIDTH = 0.5  # of a pole's height: how far from beneath it the kink may lie
_BESIDE_CUT = 0.3  # of the last gap: where the error peaks if a singularity is near
_MIRROR = 2  # heights, within which a kink's pole has a partner across the axis
_NEAREST_TO_POLE = 1e-6  # of the domain; at a real pole no relative accuracy is possible
_NARROW = 1 / 8  # a peak of this share of its gap can hide between the points of `_IN_GAP`
_FURTHER_DEGREES = 3  # tried, once the samples are matched, to be rid of a spurious pole
_FAINT = 8  # times the allowed error; a peak that changes no sample by more may be fitted noise
_FAINT_PENALTY = 4  # a fit with such a peak counts as this many times too inaccurate
_CRITICS = 2  # fits that must agree on an objection, since each has spurious poles of its own
_CROWD, _CROWD_WIDTH = 7, 1 / 64  # so many samples in this share of an interval mark a kink
_MOST_SAMPLES = 96  # in one interval, since the cost of a fit grows as their fourth power
_RANGE = 1e5  # between the quartiles of ‖A(t)‖; beyond it, rounding swamps the small end
_MOST_NODES = 64  # for the same reason
_CONFIRMED = 0.5  # two fits that differ by less on the flank of a peak both have that peak
_NARROWEST = 1e-8  # of the domain; what is not resolved by then is a jump


class Interval:
    """A part of the domain with a rational fit of its own. `low` and `high` are values of t."""

    caution = 2  # a test beside a kink may see only half the error at the kink

    def __init__(self, domain: Domain, low: float, high: float) -> None:
        self._domain, self.low, self.high = domain, low, high
        self._ends = self._unit(np.array([low, high]))
        self.width = float(self._ends[1] - self._ends[0])
        self._rivals: list[Rational] = []
        self._latest: list[Rational] = []
        self.model: Rational

    @property
    def hopeless(self) -> bool:
        return self.width < _NARROWEST

    def holds(self, points: Array) -> Array:
        return np.asarray((points[:, 0] >= self.low) & (points[:, 0] <= self.high))

    def first_points(self, rng: np.random.Generator) -> Array:
        """Return the ends and points between, off any symmetry or period of the family."""
        steps = np.linspace(0, 1, _FIRST_SAMPLES)
        steps[1:-1] += rng.uniform(-0.3, 0.3, _FIRST_SAMPLES - 2) * steps[1]
        return self._domain.from_unit(np.roll(steps, 1)[:, None])

    def fit(self, data: Data) -> bool:
        """Fit with the least degree that leaves no spurious pole; tell whether it matches."""
        fits, matches = self._ranked(data, 1)
        self._rivals = [*self._latest, fits[min(1, len(fits) - 1)]]
        self.model = fits[0]
        self._latest = [self.model]
        return matches

    def fit_untested(self, data: Data) -> None:
        """Fit as closely as can be done without a narrow peak that no other fit confirms."""
        fits = []
        for fit, error in self._fits(data):
            fits.append((error, fit))
            if error <= 1:
                break
        for k in np.argsort([error for error, _ in fits]):
            self.model = fits[k][1]
            flanks = self.beside_poles(data)
            values, others = self.model(flanks), [*self._latest, fits[k - 1][1]]
            doubts = np.min([relative_errors(values, other(flanks)) for other in others], axis=0)
            if (doubts < _CONFIRMED).all():
                return

    def tests(self, data: Data, rng: np.random.Generator) -> Array:
        """Return the points at which the fit must prove itself, the most doubtful first."""
        edges = self._edges(data)
        units, doubts = self._disputes(edges, self._rivals, rng)
        # Close to a sample, a large doubt is more likely the rival's fault.
        distances = abs(units[:, None] - edges).min(axis=1)
        peaks = _peaks(edges, units, np.minimum(doubts.max(axis=0), 1) * distances)
        chosen = units[peaks[: _LEAST_TESTS - 1 + len(edges) // _SAMPLES_PER_TEST]]
        suspects = self._under_kinks(edges), self._beside_faint_poles(data), self._by_cuts(edges)
        chosen = np.hstack([chosen, *suspects])
        # Two fits can agree and both be wrong, so the last test goes where samples are fewest.
        edges = np.sort(np.append(edges, chosen))
        widest = np.diff(edges).argmax()
        blind = edges[widest] + rng.uniform(0.35, 0.65) * (edges[widest + 1] - edges[widest])
        return self._domain.from_unit(np.append(chosen, blind)[:, None])

    def objections(self, data: Data, limit: float, rng: np.random.Generator) -> Array:
        """Return the point at which the best fits to `data` agree on an error above `limit`."""
        edges = self._edges(data)
        units, doubts = self._disputes(edges, self._ranked(data, _CRITICS)[0][:_CRITICS], rng)
        agreed = doubts.min(axis=0)
        peaks = _peaks(edges, units, agreed)
        return self._domain.from_unit(units[peaks[agreed[peaks] > limit][:1], None])

    def least_batch(self, samples: int) -> int:
        """Return how many samples to take before fitting again."""
        return 1

    def parts(self, data: Data) -> list["Interval"]:
        """Return the intervals that should replace this one, if any. They meet at samples."""
        ts = np.unique(data.points[:, 0])
        units = self._unit(ts)
        spans = units[_CROWD - 1 :] - units[: max(len(ts) - _CROWD + 1, 0)]
        small, large = np.sort(data.allowed)[[len(ts) // 4, -1 - len(ts) // 4]]
        if spans.size and spans.min() < _CROWD_WIDTH * self.width:
            cuts = ts[[spans.argmin(), spans.argmin() + _CROWD - 1]].tolist()
        elif len(ts) > _MOST_SAMPLES or (len(ts) > _CROWD and large > _RANGE * small):
            cuts = [float(ts[len(ts) // 2])]
        else:
            return []
        return self.cut_at(cuts)

    def cut_at(self, cuts: list[float]) -> list["Interval"]:
        """Return new intervals that together make up this one."""
        edges = sorted({self.low, *cuts, self.high})
        return [Interval(self._domain, low, high) for low, high in pairwise(edges)]

    def _unit(self, ts: Array) -> Array:
        return self._domain.to_unit(ts[:, None])[:, 0]

    def _disputes(
        self, edges: Array, others: list[Rational], rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return places in unit coordinates, and how far each of `others` is from the fit there."""
        shares = _IN_GAP + rng.uniform(-0.05, 0.05, (len(edges) - 1, 1))
        regular = (edges[:-1, None] + np.diff(edges)[:, None] * shares).ravel()
        units = np.hstack([regular, *(self._flanks(f, edges) for f in (self.model, others[-1]))])
        points = self._domain.from_unit(units[:, None])
        values = self.model(points)
        return units, np.array([relative_errors(other(points), values) for other in others])

    def _under_kinks(self, edges: Array) -> list[float]:
        """Return places beneath each stack of poles, which is how a rational fit mimics a kink.

        Every fit rounds off a kink in the same way, so comparing them does not reveal it.
        """
        poles, centres, widths, _ = self._peaks_of(self.model, edges)
        heights = abs(poles.imag)
        aligned = abs(centres[:, None] - centres) < _STACK_WIDTH * widths
        above = aligned & (heights > _STACK_STEP[0] * heights[:, None])
        next_above = above & (heights < _STACK_STEP[1] * heights[:, None])
        stacked, tall = np.sum(next_above, axis=1) > 0, np.sum(next_above @ next_above, axis=1) > 0
        # Damping puts resonances on one side of the axis, while a kink has poles on both.
        # A branch point has them on one side too, but resonances seldom stand three high.
        opposite = np.sign(poles.imag[:, None]) * np.sign(poles.imag) < 0
        near = abs(poles[:, None].conj() - poles) < _MIRROR * np.minimum(heights[:, None], heights)
        suspects = np.flatnonzero(((opposite & near).any(axis=1) | tall) & ~above.any(axis=0))
        places: list[float] = []
        for k in suspects:
            # With few samples, the lowest pair of poles may be all of the stack.
            if not stacked[k] and widths[k] > widths[suspects].min():
                continue
            ends = np.clip(centres[k] + _STACK_WIDTH * widths[k] * np.array([-1, 1]), *self._ends)
            if any(ends[0] <= place <= ends[1] for place in places):
                continue  # the conjugate of a pole that was dealt with
            cuts = np.union1d(ends, edges[(edges > ends[0]) & (edges < ends[1])])
            if tall[k]:  # the error peaks sharply at the foot of the stack
                places.append(centres[k])
                cuts = np.union1d(cuts, places[-1:])
            for _ in range(_LEAST_TESTS - tall[k]):
                widest = np.diff(cuts).argmax()
                places.append(cuts[widest : widest + 2].mean())
                cuts = np.insert(cuts, widest + 1, places[-1])
        return places

    def _by_cuts(self, edges: Array) -> Array:
        """Return a place beside each end that is a cut, since trouble lies just beyond it."""
        inner = self._ends + _BESIDE_CUT * (edges[[1, -2]] - self._ends)
        return np.asarray(inner[[self.low > self._domain.low[0], self.high < self._domain.high[0]]])

    def _edges(self, data: Data) -> Array:
        return np.unique(np.append(self._unit(data.points[:, 0]), self._ends))

    def _ranked(self, data: Data, wanted: int) -> tuple[list[Rational], bool]:
        """Return fits, the best first, and whether any matches the samples."""
        fits, scores, matched, sound = [], [], 0, 0
        for fit, error in self._fits(data):
            faint = error <= 1 and self._faint_poles(fit, data).size > 0
            # As in cross-validation, matching few free samples is worth less than matching many.
            free = max(len(data.points) - len(fit.nodes), 1)
            fits.append(fit)
            scores.append(max(error, _FAINT_PENALTY if faint else 1) / free)
            matched += error <= 1
            sound += error <= 1 and not faint
            if sound >= wanted or matched >= wanted + _FURTHER_DEGREES:
                break
        return [fits[k] for k in np.argsort(scores)], matched > 0

    def _fits(self, data: Data) -> Iterator[tuple[Rational, float]]:
        return islice(aaa(data.points[:, 0], data.values, data.allowed), _MOST_NODES)

    def beside_poles(self, data: Data) -> Array:
        """Return points on the flanks of the fit's peaks that are too narrow for their gaps."""
        return self._domain.from_unit(self._flanks(self.model, self._edges(data))[:, None])

    def _peaks_of(self, fit: Rational, edges: Array) -> tuple[Array, Array, Array, Array]:
        """Return the poles over the interval, and each one's centre, half-width and gap."""
        poles = fit.poles()
        poles = poles[(poles.real > self.low) & (poles.real < self.high)]
        centres = self._unit(poles.real)
        widths = abs(self._unit(poles.real + np.copysign(poles.imag, poles.real)) - centres)
        widths = np.maximum(widths, _NEAREST_TO_POLE * self.width)
        return poles, centres, widths, np.diff(edges)[np.searchsorted(edges[1:-1], centres)]

    def _flanks(self, fit: Rational, edges: Array) -> Array:
        _, centres, widths, gaps = self._peaks_of(fit, edges)
        narrow = widths < _NARROW * gaps
        units = (centres[narrow, None] + widths[narrow, None] * _AROUND_POLE).ravel()
        return np.asarray(units[(units > edges[0]) & (units < edges[-1])])

    def _beside_faint_poles(self, data: Data) -> Array:
        centres = self._unit(self._faint_poles(self.model, data).real)
        inwards = np.where(centres < self._ends.mean(), 1, -1)
        return np.asarray(centres + inwards * _NEAREST_TO_POLE * self.width)

    def _faint_poles(self, fit: Rational, data: Data) -> Array:
        """Return the poles of narrow peaks that at most one sample feels."""
        poles = fit.poles()
        poles = poles[(poles.real > self.low) & (poles.real < self.high)]
        offsets = poles[:, None] - fit.nodes
        poles, offsets = poles[offsets.all(axis=1)], offsets[offsets.all(axis=1)]
        distances = abs(poles[:, None] - data.points[:, 0])
        nearest = distances.min(axis=1, keepdims=True)
        terms = fit.weights * (nearest / offsets)
        slopes = abs((terms * (nearest / offsets)).sum(axis=1))
        reach = np.sort(nearest / distances / data.allowed, axis=1)[:, -min(2, len(data.allowed))]
        felt = row_norms(terms @ fit.values) * reach
        narrow = abs(poles.imag) < 2 * _NARROW * np.sort(distances, axis=1)[:, :2].max(axis=1)
        return np.asarray(poles[narrow & (felt < _FAINT * slopes)])


def _peaks(edges: Array, units: Array, scores: Array) -> Indices:
    """Return the position of the highest score in each gap, the highest first."""
    order = np.argsort(-scores, kind="stable")
    return order[np.sort(np.unique(edges.searchsorted(units[order]), return_index=True)[1])]
