"""Fit, test at the most doubtful t, and fit again until fresh samples all agree."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from ...arrays.basics import Array, Indices
from ...trouble import warn_caller
from ..protocol import Request
from .assembly import Contents, Piece, assemble, joined
from .axis import Axis
from .box import Box
from .collection import FAINT, Collection, Data, relative_errors
from .interval import Interval
from .noise import NoiseWatch
from .sampler import Intake, Sampler
from .transects import Line

Region: TypeAlias = Interval | Box

_HEARINGS = 3  # rounds of objections; a fit that outlasts them is better than its critics
_RECENT = 6  # failed tests, whose worst stands for the error of an unfinished fit
_SAME_POINT = 2e-3  # of the domain; a sample that was moved is still the test that was asked for
_LINES_BY = 24  # samples for each parameter, after which a box gets its lines though it still fails
_SAMPLES_PER_DEGREE = 4  # a box needs more than this many for each degree along one axis
_HIGHEST_DEGREE = 500  # whatever the budget, since a fit costs the cube of the samples
_BELOW_PEAK = 32  # a sample's error, once a peak has magnified it, stays this far below tol
_IGNORED = 0.5  # a fit with this relative error at a sample has not taken notice of it
_STEEP = 4  # a sample so many times larger than its neighbour may stand on the skirt of a peak
_LONGEST_CLIMB = 40  # samples, which narrow a peak down to 1e-5 of the domain
_JUMP = "A(t) has a jump or a singularity there"


class Greedy:
    """Settles one region of the domain after the other, within a budget of samples."""

    def __init__(self, sampler: Sampler, request: Request, bar: Any) -> None:
        self._domain, self._seed, self._batch = sampler.domain, sampler.seed, request.batch
        self.samples = Collection(request.tol, request.atol)
        self._intake = Intake(sampler, self.samples, request, bar)
        self._noise = NoiseWatch(self._domain, self._intake)
        self._limit = f"max_samples={request.max_samples} were taken"

    def run(self, include: Array, limit: str | None = None) -> Contents:
        """Build the model, with samples at `include`. `limit` explains a budget that runs out."""
        self._limit, domain = limit or self._limit, self._domain
        whole = Box(domain) if domain.dimension > 1 else Interval(Axis(domain), None, self.samples)
        first = np.vstack([whole.first_points(self._rng()), include])
        with self._within_memory():
            self._intake.take(first[np.sort(np.unique(first, axis=0, return_index=True)[1])])
            if isinstance(whole, Interval):
                self._climb(Axis(domain))
        if self._intake.lacks_adjoint:
            columns = self.samples.subspace.shape[1]
            warn_caller(
                f"the operator has no adjoint, so each sample takes {columns} products, one for "
                "each column; with an adjoint it would take about twice its rank",
            )
        pieces = self._cover(whole)
        while self._intake.has_saved:  # of a release that chose more samples, or others
            self._intake.take(first[:1])
        if self._contradicted(whole, pieces):
            pieces = self._cover(whole)
        if isinstance(whole, Box):
            pieces = [whole.verdict(pieces[0], self.samples.tol, self.samples.floor)]
        return assemble(domain, self.samples, pieces)

    def _climb(self, axis: Axis) -> None:
        """Follow a steep skirt upwards while all samples are near `atol`; zero would fit them."""
        samples = self.samples
        while 0 < FAINT * max(samples.norms) < samples.atol and not self._intake.spent:
            units, order = np.unique(axis.units(np.ravel(samples.points)), return_index=True)
            norms = np.take(samples.norms, order)
            top = int(norms.argmax())
            around = slice(max(top - 1, 0), top + 2)
            if norms[top] < _STEEP * norms[around].min() or len(samples) > _LONGEST_CLIMB:
                return
            self._intake.take(axis.at(units[around][:-1] + np.diff(units[around]) / 2))

    def _cover(self, whole: Region) -> list[Piece]:
        """Return fits that together cover a region, in ascending order.

        Each round goes to the part that needs it most, so that all are about equally good
        whenever the samples run out, and a tighter tolerance only goes further.
        """
        waiting, pieces = [whole], []
        while waiting:
            region = self._neediest(waiting)
            data, piece = self._data(region), None
            if self._intake.spent or region.hopeless(data):
                piece = self._unfinished(region, data)
            elif parts := region.parts(data):
                waiting.remove(region)
                waiting += parts
            else:
                with self._within_memory():
                    piece = self._round(region, data)
            if piece:
                pieces.append(piece)
                waiting.remove(region)
        return sorted(pieces, key=lambda piece: piece.start)

    def _contradicted(self, whole: Region, pieces: list[Piece]) -> bool:
        """Tell whether fits that all stand fail at a sample which they have not seen."""
        samples = self.samples
        if any(piece.shortfall for piece in pieces):
            return False
        data, limits = self._data(whole), samples.limits()[samples.inside(whole.holds)]
        errors = relative_errors(joined(pieces, data.points), data.values, data.floor)
        return bool((errors > limits).any())

    @contextmanager
    def _within_memory(self) -> Iterator[None]:
        """End the run with the samples that it has, if memory runs out."""
        try:
            yield
        except MemoryError as error:
            if not self.samples:
                raise
            self._intake.max_samples = len(self.samples)
            self._limit = "memory ran out" + (f" ({error})" if str(error) else "")

    def _neediest(self, regions: list[Region]) -> Region:
        """Return the region whose width times its recent error is largest; a stop band waits."""
        if len(regions) == 1:
            return regions[0]
        samples, points = self.samples, np.array(self.samples.points)
        weights = np.minimum(samples.sizes() / (samples.faint(self._domain) or 1), 1)
        errors = np.fmin(samples.errors, 1) * weights
        return max(regions, key=lambda r: r.width * errors[r.holds(points)][-_RECENT:].max())

    def _round(self, region: Region, data: Data) -> Piece | None:
        """Fit and test once, and return the fit if it stands."""
        first = len(self.samples)
        region.fit(data)
        self._intake.tighten(self.samples.tol / (_BELOW_PEAK * region.sharpness(data)))
        if self._stands(region, data):
            tests = np.arange(first, len(self.samples))
            self._noise.look_last(region, self._data(region))
            return self._piece(region, tests, None)
        data, error = self._data(region), max(self.samples.errors[first:])
        self._noise.look(region, data, error, urgent=bool(region.parts(data)))
        if len(self.samples) >= _LINES_BY * self._domain.dimension:
            self._draw_lines(region)
        return None

    def _stands(self, region: Region, data: Data) -> bool:
        """Test a fit, and again wherever a closer fit that knows those tests contradicts it."""
        tests, least = region.tests(data, self._rng()), region.least_batch(len(data.points))
        if not (self._passes(region, tests, least) and self._draw_lines(region)):
            return False
        if _ignores(region, data):
            return False
        for _ in range(_HEARINGS):
            limit = self.samples.limits(region.caution)[-1]
            tests = region.objections(self._data(region), limit, self._rng())
            if not len(tests):
                break
            if not self._passes(region, tests, 1):
                return False
        return True

    def _passes(self, region: Region, tests: Array, least: int) -> bool:
        """Take the tests; once one has failed, only the first `least` of them."""
        passed = True
        for start in range(0, len(tests), self._batch):
            first, points = len(self.samples), tests[start : start + self._batch]
            self._intake.take(points, region.predict)
            taken = self.samples.points[first:]
            if len(taken) < len(points):
                return False
            # A resumed run may find a saved sample at another t than it would have chosen.
            offsets = self._domain.to_unit(np.array(taken)) - self._domain.to_unit(points)
            limits = self.samples.limits(region.caution)[first:]
            passed &= bool((self.samples.errors[first:] <= limits).all())
            passed &= abs(offsets).max() <= _SAME_POINT
            if not passed and start + len(points) >= least:
                break
        return passed

    def _draw_lines(self, box: Region) -> bool:
        """Give a box that has none its lines; tell whether its fit passes at their samples."""
        if not isinstance(box, Box) or box.lines:
            return True
        samples, first = self.samples, len(self.samples)
        degree = min(self._intake.max_samples // _SAMPLES_PER_DEGREE, _HIGHEST_DEGREE)
        for axis in box.axes(self._rng()):
            whole = Interval(axis)
            while not (self._intake.spent or len(self._data(whole).points) > 1):
                self._intake.take(whole.first_points(self._rng()), box.predict)
            pieces = [] if self._intake.spent else self._cover(whole)
            if not self._intake.spent:
                allowed = max(samples.tol, samples.limits().max())
                box.lines.append(Line.of(axis, pieces, self._data(whole), degree, allowed))
        if len(samples) > first:
            predicted = box.predict(np.array(samples.points[first:]))
            truth = samples.coordinates()[first:]
            samples.errors[first:] = relative_errors(predicted, truth, samples.floor)
        passed = (samples.errors <= samples.limits()) | ~box.holds(np.array(samples.points))
        return not self._intake.spent and bool(passed[first:].all())

    def _data(self, region: Region) -> Data:
        return self.samples.data().where(self.samples.inside(region.holds))

    def _unfinished(self, region: Region, data: Data) -> Piece:
        """Return the best fit that can be had without another test."""
        samples, reason = self.samples, _JUMP if region.hopeless(data) else self._limit
        region.fit_untested(data)
        if _ignores(region, data):  # then follow the large samples at least
            region.fit_untested(
                data._replace(allowed=np.full_like(data.allowed, max(data.allowed)))
            )
        points = np.array(samples.points)
        tests = np.flatnonzero(region.holds(points) & np.isfinite(samples.errors))[-_RECENT:]
        return self._piece(region, tests, reason)

    def _piece(self, region: Region, tests: Indices, shortfall: str | None) -> Piece:
        samples = self.samples
        points, error = np.array(samples.points), np.inf
        held = region.holds(points)
        worst, tests = int(held.argmax()), tests[held[tests] & np.isfinite(samples.errors)[tests]]
        if tests.size:
            worst = tests[np.argmax(np.take(samples.errors, tests))]
            error = samples.errors[worst]
        own = np.max(samples.noises, where=held, initial=0)
        if max(2 * error, 4 * own, samples.roughness) > samples.tol and shortfall is None:
            noise = max(own, samples.roughness)
            shortfall = f"the family's own results are uncertain by about {noise:.0e}"
            error = max(error, noise)
        return Piece(region.low, region.model, error, points[worst], shortfall)

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([self._seed, len(self.samples), 1])


def _ignores(region: Region, data: Data) -> bool:
    """Where A(t) is tiny on a stretch, the closest fit can be zero, and pass the tests there."""
    known = data.where(np.asarray(data.values.any(axis=1)))
    errors = relative_errors(region.predict(known.points), known.values, data.floor)
    return bool((errors > _IGNORED).any())
