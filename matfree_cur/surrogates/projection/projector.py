"""Grow the bases where the model is wrong, until a search and fresh tests find no such place."""

from contextlib import suppress

import numpy as np

from ...arrays.basics import Array
from ...kernels.scaling import row_norms
from .acceptance import GOAL, LOADS, PASSING, places_to_test, tested
from .anchors import Anchors
from .bases import Bases
from .coefficients import Called, Weights
from .journal import Agenda, Journal, Sighting, Step
from .probes import BLOCK, Correction, Probe, Prober, independent
from .reduced import Reduced
from .search import Scout, anywhere, apart, nearest_to_pole
from .yardstick import Yardstick

_ORDER_PER_LOAD = 250  # larger models take more loads at each point, since a point costs order³
_NEEDLESS = 0.01  # of a step's largest error; a smaller one earns no vector
_SETBACK = 2  # wasted solves, if a step finds no smaller error than before, whatever the residuals
_MOST_ANCHORS = 16


class Projector:
    """Takes steps, each of which either adds to the bases or is the model's last test."""

    def __init__(self, anchors: Anchors, state: Agenda, history: Journal, weights: Weights) -> None:
        self._anchors, self._system, self._state = anchors, anchors.system, state
        _, self._domain, self._tol, _, self._include, *_ = history.request
        self.bases = Bases(self._system, own_tests=state.own_tests)
        self.history, self._weights, self._limit = history, weights, PASSING * self._tol

    def step(self, rng: np.random.Generator) -> Step:
        """Take the next step."""
        domain, focus, limit = self._domain, self._state.focus, self._limit
        whole = Reduced(*self.bases.small[:3], self.history.cuts())
        model = Yardstick(whole, self._tol, self.history.floor(), rng)
        called = Called.of(self._system.given, domain)
        self._prober = Prober(model, self.bases, self._anchors, self._weights, called)
        if not self._state.searching:
            focus, margin = focus[: BLOCK // 2], nearest_to_pole(self._tol)
            units = anywhere(domain.dimension, BLOCK - len(focus), rng)
            if domain.dimension > 1:  # errors are largest at the corners
                units[::2] = units[::2].round().clip(margin, 1 - margin)
            return self._grow(np.vstack([focus, domain.from_unit(units)]), None, rng)
        search = Scout(model, self._weights, domain, rng)
        places = search.at(np.vstack([focus, self._include]))
        if not (places.doubts > limit).any():
            places = search.everywhere(places, limit)
        if places.doubts[0] > limit:
            suspects = apart(domain, places.points[places.doubts > limit], BLOCK)
            return self._grow(np.resize(suspects, (BLOCK, domain.dimension)), suspects, rng)
        points = places_to_test(places, self._prober, domain, limit, rng)
        return self._test(search.testable(np.vstack([points, self._include])), rng)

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
        return self._record(Sighting(point, error, error, 0.0, self.history.peak), trial, test)

    def _grow(self, points: Array, suspects: Array | None, rng: np.random.Generator) -> Step:
        loads = 1 + len(self.bases) // _ORDER_PER_LOAD
        probes = self._prober.probes(points, loads, rng, overrule=False)  # the full model grows
        residuals = self._prober.residuals(probes)
        chosen = independent(residuals, self._state.width * loads).tolist() or [0]
        probes = [probes[k] for k in chosen]
        found = self._prober.corrected(probes, residuals[:, chosen], 0, 1)
        error, waste = found.errors.max(), float(found.left_over @ found.left_over)
        if error > min(self.history.excesses, default=error) > self._tol:
            waste = max(waste, _SETBACK)
        return self._learn(probes, found, suspects, waste, rng)

    def _test(self, points: Array, rng: np.random.Generator) -> Step:
        probes = self._prober.probes(points, LOADS, rng)
        found, loads = tested(probes, self._prober), len(probes) // len(points)
        errors = row_norms(found.errors.reshape(-1, loads)) / loads**0.5
        unsettled = (found.left_over > GOAL).any()
        if unsettled or not (errors <= self._limit).all():
            return self._learn(probes, found, None, np.inf if unsettled else 0, rng)
        none = self.bases.trial.rows[:0]
        return self._record(self._sighting(probes[::loads], errors), none, none, passed=True)

    def _learn(
        self,
        probes: list[Probe],
        found: Correction,
        suspects: Array | None,
        waste: float,
        rng: np.random.Generator,
    ) -> Step:
        """Add what the model lacked to the bases, and an anchor if that has become worthwhile."""
        errors, state, anchors = found.errors, self._state, self._anchors
        points = np.array([probe.point for probe in probes])
        trial, test, useful, rounded = self._new_rows(probes, found)
        waste += state.waste
        if waste >= anchors.price() and len(anchors.points) < _MOST_ANCHORS:
            # Close to an anchor, it is the solver that is slow, and another would not help.
            slow = found.left_over * anchors.distances(points).min(axis=1)
            if slow.any():
                with suppress(MemoryError):  # more solves may do in its place
                    anchors.add(points[slow.argmax()], rng)
            waste = 0.0
        worst = apart(self._domain, points[np.argsort(-errors)], BLOCK // 2)
        # With few ports, the vectors of a wide block repeat each other.
        self._state = state._replace(
            anchors=anchors.points,
            focus=worst if suspects is None else suspects,
            searching=bool(suspects is not None or errors.max() <= self._limit),
            width=min(useful + 2, max(min(self._system.shape), BLOCK) // 2, BLOCK),
            waste=waste,
        )
        return self._record(self._sighting(probes, errors, rounded), trial, test)

    def _new_rows(self, probes: list[Probe], found: Correction) -> tuple[Array, Array, int, bool]:
        """Return rows for each basis, the number of useful probes, and if the worst is rounding."""
        prober, errors, k = self._prober, found.errors, found.errors.argmax()
        kept, duals = np.flatnonzero(errors >= _NEEDLESS * errors[k]), None
        if self._state.duals:
            duals, chosen = prober.duals([probes[j] for j in kept], found.outputs[:, kept])
            kept = kept[chosen]
        trial, test = self.bases.new_rows(found.solutions[:, kept], duals)
        stuck = not len(trial)
        if errors[k] <= self._limit or not prober.is_rounding(probes[k], errors[k], stuck=stuck):
            return trial, test, len(kept), False
        # Bases that both obey a constraint cannot tell its multiplier, so the model is nearly
        # singular at every t. Each residual is then the vector that the other basis lacks.
        residual = prober.residuals([probes[k]]).conj()
        if duals is not None:
            duals = np.hstack([duals, residual])
            residual = prober.dual_residuals([probes[k]], found.outputs[:, [k]])
        trial, test = self.bases.new_rows(np.hstack([found.solutions[:, kept], residual]), duals)
        return trial, test, len(kept), True

    def _sighting(self, probes: list[Probe], errors: Array, rounded: bool = False) -> Sighting:
        norms, units = np.transpose([(each.opinion.norm, each.opinion.unit) for each in probes])
        relative = np.divide(errors * units, norms, out=np.sign(errors), where=norms > 0)
        peak, k = (norms * (1 - relative)).max(initial=self.history.peak), errors.argmax()
        numbers = relative.max(), errors[k], rounded * errors[k] * units[k], peak
        return Sighting(probes[k].point, *map(float, numbers))

    def _record(self, seen: Sighting, trial: Array, test: Array, *, passed: bool = False) -> Step:
        border = self.bases.append(trial, test, None)
        (forward, adjoint), self._anchors.solves = self._anchors.solves, [0, 0]
        step = Step(seen, (forward, adjoint), passed, trial, test, border, self._state)
        self.history.append(step)
        return step
