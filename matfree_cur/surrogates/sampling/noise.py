"""Noise that shows only from one t to the next: rounding in the assembly, a mesh that changes."""

import numpy as np

from ...arrays.basics import Array, frobenius
from ...kernels.scaling import row_norms
from ...lowrank.basis import padded
from ..domain import Domain
from .box import Box
from .collection import FITTING, Data, relative_errors
from .interval import Interval
from .sampler import Intake

_FIRST_LOOK = 16  # tests with a small error; it looks again whenever their number has doubled
_FIRST_FAINT_LOOK = 64  # samples; until then, large errors in a stop band may be resonances
_PROGRESS = 8  # an error that fell by less while the tests doubled may be noise
_UNRESOLVED = 0.03  # a larger error means too few samples, more likely than noise
_MAGNIFIED = 1e3  # a resonance magnifies rounding in the assembly by its Q
_TWIN_STEP = 1e-2  # of the distance to the next sample or pole; rounding hides from a shorter one
_SKEW = 0.618  # the second twin's step; rounding errors at equal steps often lie on a line


class NoiseWatch:
    """Tells a fit's own error, which is smooth in t, from noise, which is not.

    Two twins, a short step to either side of a sample, show how much that error bends there.
    """

    def __init__(self, domain: Domain, intake: Intake) -> None:
        self._domain, self._intake, self._samples = domain, intake, intake.samples
        self._next_look, self._next_faint_look = _FIRST_LOOK, _FIRST_FAINT_LOOK

    def look(self, region: Interval | Box, data: Data, error: float, *, urgent: bool) -> None:
        """After a test that failed by `error`, measure the noise if progress has stopped."""
        samples = self._samples
        faint = samples.faint(self._domain)
        if self._domain.dimension == 1:
            zero = row_norms(data.values) == 0
            if (zero[1:] & zero[:-1]).any() and not samples.atol:
                t = self._domain.parameter(data.points[zero][-1])
                samples.concede(faint, f"near t={t}, where A(t) is zero on a stretch")
        if error < _UNRESOLVED:
            if self._stalled() or urgent:
                self._measure(region, data, error)
        elif len(samples) >= self._next_faint_look:
            self._next_faint_look = 2 * len(samples)
            sizes = samples.sizes()[samples.inside(region.holds)]
            self._measure(region, data.where(sizes < faint), error)

    def look_last(self, region: Interval | Box, data: Data) -> None:
        """After tests that passed, measure the noise if a peak could lift rounding above tol."""
        samples = self._samples
        if not samples.roughness and _MAGNIFIED * max(samples.noises) > samples.tol:
            self._measure(region, data, 0.0)

    def _measure(self, region: Interval | Box, data: Data, error: float) -> None:
        samples = self._samples
        smooth = max(min(_TWIN_STEP * error, _UNRESOLVED), 2 * FITTING * samples.tol)
        bends, positions = [], []
        # A jump or a branch point may lie beside one sample, but noise is at both.
        for position, step in self._steepest(region, data):
            bends.append(self._bend(region, position, step))
            positions.append(position)
            if bends[-1] <= smooth:
                return
        if len(bends) < 2:
            return
        sizes = samples.sizes()[positions]
        if max(bends) > samples.tol and sizes.max() < samples.faint(self._domain):
            # Rounding of terms that cancel does not shrink with their sum.
            noise, t = (sizes * bends).max(), self._domain.parameter(samples.points[positions[0]])
            reason = f"near t={t}, where the family's own results are uncertain by ±{noise:.0e}"
            samples.concede(noise / (FITTING * samples.tol / 2), reason)
        else:
            samples.roughness = max(samples.roughness, *bends)

    def _stalled(self) -> bool:
        errors = [error for error in self._samples.errors if error < _UNRESOLVED]
        if (count := len(errors)) < self._next_look:
            return False
        self._next_look = 2 * count
        recent, earlier = errors[-count // 4 :], errors[count // 4 : count // 2]
        return bool(_PROGRESS * np.median(recent) > np.median(earlier))

    def _steepest(self, region: Interval | Box, data: Data) -> list[tuple[int, Array]]:
        """Return two samples with their steps, where A(t) is most sensitive to rounding."""
        from scipy.spatial import KDTree

        if len(data.points) < 2:
            return []
        units = self._domain.to_unit(data.points)
        distances, nearest = (each[:, 1] for each in KDTree(units).query(units, 2))
        if not distances.all():
            return []
        found = []
        # Over the larger of the two norms, or else the foot of a peak would seem steepest.
        pair = data.values, data.values[nearest]
        changes = np.minimum(*(relative_errors(a, b, data.floor) for a, b in (pair, pair[::-1])))
        folds = abs(np.log(data.allowed) - np.log(data.allowed[nearest]))  # of the size, by e
        for k in np.argsort(-changes / distances):
            point, towards = data.points[k], data.points[nearest[k]] - data.points[k]
            share = min(region.reach(point) / abs(towards).max(), 1 / max(folds[k], 1))
            step = _TWIN_STEP * share * towards
            if ((point - step >= self._domain.low) & (point - step <= self._domain.high)).all():
                found.append((int((self._samples.points == point).all(axis=1).argmax()), step))
            if len(found) == 2:
                break
        return found

    def _bend(self, region: Interval | Box, position: int, step: Array) -> float:
        """Return the second difference of the fit's relative error, as a level of noise."""
        samples, first = self._samples, len(self._samples)
        points = samples.points[position] + np.outer([0, -_SKEW, 1], step)
        self._intake.take(points[1:], region.predict)
        if not np.array_equal(samples.points[first:], points[1:]):  # moved, or from another run
            return 0.0
        samples.set_aside(first)
        truth = samples.coordinates()[[position, -2, -1]]
        errors = padded(region.predict(points), truth.shape) - truth
        weights = np.array([[-1 - _SKEW, 1, _SKEW]])
        bend = min(frobenius(weights @ errors), frobenius(weights @ truth)) / frobenius(weights)
        return bend / (max(frobenius(truth) / 3**0.5, samples.floor) or 1)
