"""Fit, test at the most doubtful t, and fit again until fresh samples all agree."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any, TypeAlias

import numpy as np

from ..arrays.basics import Array
from ..trouble import naming_parameter
from .assembly import Contents, Piece, assemble
from .box import Box
from .collection import FITTING, Collection, Data
from .interval import Interval
from .sampler import Sampler

Region: TypeAlias = Interval | Box

_FIRST_NOISE_TEST = 16  # samples; it is repeated whenever their number has doubled
_PROGRESS = 8  # an error that fell by less while the samples doubled may be noise
_UNRESOLVED = 0.03  # a larger error means too few samples, more likely than noise
_TWIN_DISTANCE = 1e-3  # times tol and the distance between samples: too close for A(t) to change
_HEARINGS = 3  # rounds of objections; a fit that outlasts them is better than its critics
_RECENT = 6  # failed tests, whose worst stands for the error of an unfinished fit
_SAME_POINT = 2e-3  # of the domain; a sample that was moved is still the test that was asked for


class Greedy:
    """Settles one region of the domain after the other, within a budget of samples."""

    def __init__(
        self,
        sampler: Sampler,
        tol: float,
        max_samples: int,
        batch: int,
        executor: Executor | None,
        bar: Any,
    ) -> None:
        self._sampler, self._domain, self._max_samples = sampler, sampler.domain, max_samples
        self._batch, self._executor, self._bar = batch, executor, bar
        self.samples = Collection(tol)
        self._roughness = 0.0  # noise that shows only between calls of the family
        self._next_noise_test = _FIRST_NOISE_TEST

    def run(self, include: Array, limit: str | None = None) -> Contents:
        """Build the model, with samples at `include`. `limit` explains a budget that runs out."""
        limit = limit or f"max_samples={self._max_samples} were taken"
        domain = self._domain
        whole: Region = Box(domain)
        if domain.dimension == 1:
            whole = Interval(domain, float(domain.low[0]), float(domain.high[0]))
        first = np.vstack([whole.first_points(self._rng()), include])
        self._take(first[np.sort(np.unique(first, axis=0, return_index=True)[1])], None)
        waiting, pieces = [whole], []
        while waiting:
            region = waiting.pop(int(np.argmax([each.width for each in waiting])))
            outcome = self._settle(region, limit)
            if isinstance(outcome, Piece):
                pieces.append(outcome)
            else:
                waiting += outcome
        return assemble(domain, self.samples, sorted(pieces, key=lambda piece: piece.start))

    def _settle(self, region: Region, limit: str) -> Piece | Sequence[Region]:
        while True:
            data = self._data(region)
            if not region.hopeless and (parts := region.parts(data)):
                return parts
            if region.hopeless or len(self.samples) >= self._max_samples:
                region.fit_untested(data)
                jump = "A(t) has a jump or a singularity there"
                return self._unfinished(region, jump if region.hopeless else limit)
            region.fit(data)
            first = len(self.samples)
            if self._stands(region, data):
                return self._piece(region, np.arange(first, len(self.samples)), None)
            self._look_for_noise(region)

    def _stands(self, region: Region, data: Data) -> bool:
        """Test a fit, and again wherever a closer fit that knows those tests contradicts it."""
        tests = region.tests(data, self._rng())
        for _ in range(_HEARINGS):
            if not self._passes(region, tests, region.least_batch(len(data.points))):
                return False
            limit = self.samples.limits(self._roughness, region.caution)[-1]
            tests = region.objections(self._data(region), limit, self._rng())
            if not len(tests):
                return True
        return self._passes(region, tests, 1)

    def _passes(self, region: Region, tests: Array, least: int) -> bool:
        """Take the tests; once one has failed, only the first `least` of them."""
        passed = True
        for start in range(0, len(tests), self._batch):
            first, points = len(self.samples), tests[start : start + self._batch]
            self._take(points, region)
            taken = self.samples.points[first:]
            if len(taken) < len(points):
                return False
            # A resumed run may find a saved sample at another t than it would have chosen.
            offsets = self._domain.to_unit(np.array(taken)) - self._domain.to_unit(points)
            limits = self.samples.limits(self._roughness, region.caution)[first:]
            passed &= bool((self.samples.errors[first:] <= limits).all())
            passed &= abs(offsets).max() <= _SAME_POINT
            if not passed and start + len(points) >= least:
                break
        return passed

    def _take(self, points: Array, region: Region | None) -> None:
        samples = self.samples
        points = points[: max(self._max_samples - len(samples), 0)]
        guesses = [
            None if region is None else samples.subspace.matrix(region.model(point[None])[0])
            for point in points
        ]
        for sample in self._sampler.take_all(len(samples), points, guesses, self._executor):
            with naming_parameter(self._domain.parameter(sample.point)):
                samples.add(sample, None if region is None else region.model(sample.point[None])[0])
            if region is not None:
                self._bar.set_postfix_str(f"error {samples.errors[-1]:.1e}", refresh=False)
            self._bar.update()

    def _look_for_noise(self, region: Region) -> None:
        """If the errors have stopped falling, take the last sample again, a hair's breadth away."""
        samples, count = self.samples, len(self.samples)
        if not self._next_noise_test <= count < self._max_samples:
            return
        self._next_noise_test = 2 * count
        errors = np.nan_to_num(samples.errors, nan=1.0)
        recent = np.median(errors[-count // 4 :])
        if recent > _UNRESOLVED or _PROGRESS * recent < np.median(errors[count // 4 : count // 2]):
            return
        points = np.array(samples.points)
        offsets = points[:-1] - points[-1]
        distances = abs(self._domain.to_unit(points[:-1]) - self._domain.to_unit(points[-1]))
        towards = offsets[distances.max(axis=1).argmin()]
        step = np.maximum(
            _TWIN_DISTANCE * samples.tol * abs(towards), 2 * np.spacing(abs(points[-1]))
        )
        twin = points[-1:] + np.sign(towards) * step
        last = samples.coordinates()[-1]
        guesses = [samples.subspace.matrix(last)]
        for sample in self._sampler.take_all(count, twin, guesses, self._executor):
            samples.add(sample, last)
            self._bar.update()
            difference, samples.errors[-1] = samples.errors[-1], np.nan
            if np.array_equal(sample.point, twin[0]) and difference > 2 * FITTING * samples.tol:
                self._roughness = max(self._roughness, difference)

    def _data(self, region: Region) -> Data:
        return self.samples.data(self._roughness).where(self.samples.inside(region.holds))

    def _unfinished(self, region: Region, reason: str) -> Piece:
        tested = region.holds(np.array(self.samples.points)) & np.isfinite(self.samples.errors)
        return self._piece(region, np.flatnonzero(tested)[-_RECENT:], reason)

    def _piece(self, region: Region, tests: Array, shortfall: str | None) -> Piece:
        samples = self.samples
        points, error = np.array(samples.points), np.inf
        worst = int(region.holds(points).argmax())
        if tests.size:
            worst = tests[np.argmax(np.take(samples.errors, tests))]
            error = samples.errors[worst]
        noises = np.where(region.holds(points), np.maximum(samples.noises, self._roughness), 0)
        if max(2 * error, 4 * noises.max()) > samples.tol and shortfall is None:
            shortfall = f"the family's own results are uncertain by about {noises.max():.0e}"
            error = max(error, noises.max())
        return Piece(region.low, region.model, error, points[worst], shortfall)

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([self._sampler.seed, len(self.samples), 1])
