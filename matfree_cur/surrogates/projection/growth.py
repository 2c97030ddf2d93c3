"""Grow the bases where the model is wrong, until a search and fresh tests find no such place."""

from contextlib import suppress

import numpy as np

from ...arrays.basics import Array
from ...kernels.scaling import row_norms
from ..domain import Domain
from .anchors import Anchors
from .bases import Bases
from .coefficients import Called, Weights
from .history import Agenda, Journal, Step
from .probes import Correction, Probe, Prober, independent
from .reduced import Reduced
from .search import ABRUPT, PEAK, Places, Scout, anywhere, apart, nearest_to_pole
from .yardstick import Yardstick

POINTS = 8  # of a step; blocks of this many make passes over the bases efficient
_ORDER_PER_LOAD = 250  # larger models take more loads at each point, since a point costs order³
_PASSING = 1 / 2  # times tol: the most that the search or a test may find
_SUSPECTS = 32  # places that are kept from a search, and cleared before the next
_DOUBTFUL, _RANDOM, _ROUNDED = 3, 2, 2  # places of each kind that are tested
_TEST_LOADS = 2  # at each point; one could be nearly orthogonal to the error
_TEST_GOAL, _TEST_ITERATIONS = 0.05, 12  # a test must reduce each residual this much, this soon
_NOISY = 10  # an error is rounding if it is within this factor of one sample of that
_NEEDLESS = 0.01  # of a step's largest error; a smaller one earns no vector
_SETBACK = 2  # wasted solves, if a step finds no smaller error than before, whatever the residuals
_MOST_ANCHORS = 16

Seen = tuple[Array, float, float, float, float]  # the first fields of a `Step`


class Projector:
    """Takes steps, each of which either adds to the bases or is the model's last test."""

    def __init__(
        self,
        anchors: Anchors,
        state: Agenda,
        history: Journal,
        weights: Weights,
        domain: Domain,
        tol: float,
        atol: float,
        include: Array,
    ) -> None:
        self._anchors, self._system, self._state = anchors, anchors.system, state
        self._weights, self._domain = weights, domain
        self._tol, self._atol, self._include = tol, atol, include
        self.bases = Bases(self._system, own_tests=state.own_tests)
        self.history = history
        self._prober = Prober(self._system, self.bases, anchors)

    def step(self, rng: np.random.Generator) -> Step:
        """Take the next step."""
        domain, focus, small = self._domain, self._state.focus, self.bases.small
        whole = Reduced(*small[:3], self.history.cuts(self._system.size))
        self._model = Yardstick(whole, self._tol, self.history.floor(self._atol), rng)
        if not self._state.searching:
            focus, margin = focus[: POINTS // 2], nearest_to_pole(self._tol)
            units = anywhere(domain.dimension, POINTS - len(focus), rng)
            if domain.dimension > 1:  # errors are largest at the corners
                units[::2] = units[::2].round().clip(margin, 1 - margin)
            return self._grow(np.vstack([focus, domain.from_unit(units)]), None, rng)
        search, limit = Scout(self._model, self._weights, domain, rng), _PASSING * self._tol
        places = search.at(np.vstack([focus, self._include]))
        if not (places.doubts > limit).any():
            places = search.everywhere(places, limit)
        if places.doubts[0] > limit:
            suspects = apart(domain, places.points[places.doubts > limit], _SUSPECTS)
            return self._grow(np.resize(suspects, (POINTS, domain.dimension)), suspects, rng)
        return self._test(search.testable(self._test_points(places, rng)), rng)

    def repeat(self, step: Step) -> None:
        """Take a step that was saved."""
        self.bases.append(step.trial, step.test, step.border)
        self.history.append(step)
        self._state, self._anchors.points = step.state, step.state.anchors

    def adopt(self, old: Bases) -> Step:
        """Take a first step that brings bases from the given units into those of the system."""
        rows, cols = self._system.scales[:, :, None]
        duals = old.test.rows.T / rows if self._state.own_tests else None
        trial, test = self.bases.new_rows(old.trial.rows.T / cols, duals)
        point, error = self.history.points[-1], self.history.errors[-1]
        return self._record((point, error, error, 0.0, 0.0), False, trial, test)

    def _grow(self, points: Array, suspects: Array | None, rng: np.random.Generator) -> Step:
        loads = 1 + len(self.bases) // _ORDER_PER_LOAD
        probes = self._probes(points, loads, False, rng)  # the full model is the one that grows
        residuals = self._prober.residuals(probes)
        chosen = independent(residuals, self._state.width * loads).tolist() or [0]
        probes = [probes[k] for k in chosen]
        found = self._prober.corrected(probes, residuals[:, chosen], 0, 1)
        error, waste = _errors(probes, found).max(), float(found.left_over @ found.left_over)
        if error > min(self.history.excesses, default=error) > self._tol:
            waste = max(waste, _SETBACK)
        return self._learn(probes, found, suspects, waste, rng)

    def _test_points(self, places: Places, rng: np.random.Generator) -> Array:
        """Return the doubtful places, and those at which the coarser models may share an error."""
        domain, points = self._domain, places.points
        rounded = np.argsort(-places.roundings)[: (places.roundings > _PASSING * self._tol).sum()]
        chosen = [
            apart(domain, points, _DOUBTFUL),
            # Where the full model was overruled, only the system can tell whether that was right.
            apart(domain, rng.permutation(points[places.overruled > 0]), POINTS),
            apart(domain, points[rounded], _ROUNDED),
            *(self._worst_solved(points[places.kinds == kind], rng) for kind in (PEAK, ABRUPT)),
            domain.from_unit(rng.random((_RANDOM, domain.dimension))),
            self._include,
        ]
        return np.unique(np.vstack(chosen), axis=0)

    def _worst_solved(self, points: Array, rng: np.random.Generator) -> Array:
        """Return the point at which the residual in the large system could do the most harm."""
        if not len(points):
            return points
        probes = self._probes(points, 1, True, rng)
        blocks = (probes[k : k + POINTS] for k in range(0, len(probes), POINTS))
        residuals = np.hstack([row_norms(self._prober.residuals(some).T) for some in blocks])
        return points[[np.argmax(residuals * [probe.opinion.gain for probe in probes])]]

    def _test(self, points: Array, rng: np.random.Generator) -> Step:
        probes = self._probes(points, _TEST_LOADS, True, rng)
        parts = [
            self._prober.corrected(some, self._prober.residuals(some), _TEST_GOAL, _TEST_ITERATIONS)
            for some in (probes[k : k + POINTS // 2] for k in range(0, len(probes), POINTS // 2))
        ]  # a few at a time, since each keeps two tall vectors for each iteration
        found = Correction(*map(np.hstack, zip(*parts, strict=True)))
        errors = _errors(probes, found).reshape(len(points), -1)
        errors = row_norms(errors) / errors.shape[1] ** 0.5
        unsettled = (found.left_over > _TEST_GOAL).reshape(len(points), -1).any(axis=1)
        failed = unsettled | ~(errors <= _PASSING * self._tol)
        if failed.any():
            return self._learn(probes, found, None, np.inf if unsettled.any() else 0, rng)
        none = self.bases.trial.rows[:0]
        return self._finish(
            probes[:: len(probes) // len(points)], errors, 0.0, none, none, passed=True
        )

    def _learn(
        self,
        probes: list[Probe],
        found: Correction,
        suspects: Array | None,
        waste: float,
        rng: np.random.Generator,
    ) -> Step:
        """Add what the model lacked to the bases, and an anchor if that has become worthwhile."""
        errors, state, anchors = _errors(probes, found), self._state, self._anchors
        points = np.array([probe.point for probe in probes])
        kept, duals = np.flatnonzero(errors >= _NEEDLESS * errors.max()), None
        if state.duals:
            duals, chosen = self._prober.duals([probes[k] for k in kept], found.outputs[:, kept])
            kept = kept[chosen]
        trial, test = self.bases.new_rows(found.solutions[:, kept], duals)
        worst = probes[k := errors.argmax()]
        noise = self._noise(worst, errors[k], stuck=not len(trial))
        if noise:
            # Bases that both obey a constraint cannot tell its multiplier, so the model is nearly
            # singular at every t. Each residual is then the vector that the other basis lacks.
            residual = self._prober.residuals([worst]).conj()
            if duals is not None:
                duals = np.hstack([duals, residual])
                residual = self._prober.dual_residuals([worst], found.outputs[:, [k]])
            trial, test = self.bases.new_rows(
                np.hstack([found.solutions[:, kept], residual]), duals
            )
        waste += state.waste
        if waste >= anchors.price() and len(anchors.points) < _MOST_ANCHORS:
            # Close to an anchor, it is the solver that is slow, and another would not help.
            slow = found.left_over * anchors.distances(points).min(axis=1)
            if slow.any():
                with suppress(MemoryError):  # more solves may do in its place
                    anchors.add(points[slow.argmax()], rng)
            waste = 0.0
        focus = apart(self._domain, points[np.argsort(-errors)], POINTS // 2)
        # With few ports, the vectors of a wide block repeat each other.
        self._state = state._replace(
            anchors=anchors.points,
            focus=focus if suspects is None else suspects,
            searching=bool(suspects is not None or errors.max() <= _PASSING * self._tol),
            width=min(len(kept) + 2, max(min(self._system.shape), POINTS) // 2, POINTS),
            waste=waste,
        )
        return self._finish(probes, errors, noise, trial, test)

    def _noise(self, probe: Probe, error: float, *, stuck: bool) -> float:
        """Return an error in absolute terms if it is too large and yet rounding, or 0."""
        suspect = _PASSING * self._tol < error <= probe.opinion.share(probe.opinion.rounding)
        if suspect and (stuck or error <= _NOISY * self._prober.rounding(probe)):
            return float(error * probe.opinion.unit)
        return 0.0

    def _finish(
        self,
        probes: list[Probe],
        errors: Array,
        noise: float,
        trial: Array,
        test: Array,
        passed: bool = False,
    ) -> Step:
        norms, units = np.transpose([probe.opinion[1:3] for probe in probes])
        relative = np.divide(errors * units, norms, out=np.sign(errors), where=norms > 0)
        seen = relative.max(), errors.max(), noise
        peak = (norms * (1 - relative)).max(initial=0)
        return self._record((probes[errors.argmax()].point, *seen, peak), passed, trial, test)

    def _record(self, seen: Seen, passed: bool, trial: Array, test: Array) -> Step:
        border = self.bases.append(trial, test, None)
        (forward, adjoint), self._anchors.solves = self._anchors.solves, [0, 0]
        step = Step(*seen, (forward, adjoint), passed, trial, test, border, self._state)
        self.history.append(step)
        return step

    def _probes(
        self, points: Array, count: int, overrule: bool, rng: np.random.Generator
    ) -> list[Probe]:
        """Return up to `count` orthogonal random loads at each point."""
        distinct, positions = np.unique(points, axis=0, return_inverse=True)
        held = self._weights(distinct)
        asked = [(self._model.whole.at(w), self._model.at(w, overrule=overrule)) for w in held]
        # The model may hold θ as a table; it is judged by the caller's own function.
        weights = Called.of(self._system.given, self._domain)(distinct)
        inputs, probes = self._system.shape[1], []
        for k in positions.ravel():
            loads = np.linalg.qr(rng.standard_normal((inputs, min(count, inputs))))[0] * inputs**0.5
            probes += [Probe(distinct[k], weights[k], load, *asked[k]) for load in loads.T]
        return probes


def _errors(probes: list[Probe], found: Correction) -> Array:
    """Return each probe's error in its unit; a model that is zero misses all that there is."""
    sizes = row_norms(found.outputs.T)
    return np.where([probe.opinion.unit > 0 for probe in probes], sizes, sizes > 0)
