"""Grow the bases where the model is wrong, until a search and fresh tests find no such place."""

import numpy as np

from ...arrays.basics import Array
from ...kernels.scaling import row_norms
from ...operators.families.solution import LinearSystem
from ...operators.kinds.solution import has_adjoint
from ..domain import Domain
from .anchors import Anchors
from .bases import Bases
from .coefficients import Called, Weights
from .history import Journal, Plan, Step
from .probes import Correction, Probe, Prober, independent
from .reduced import Reduced
from .search import Scout, anywhere, apart, nearest_to_pole

_POINTS = 8  # of a step; blocks of this many make passes over the bases efficient
_ORDER_PER_LOAD = 250  # larger models take more loads at each point, since a point costs order³
_PASSING = 1 / 2  # times tol: the most that the search or a test may find
_SUSPECTS = 32  # places that are kept from a search, and cleared before the next
_TEST_LOADS = 2  # at each point; one could be nearly orthogonal to the error
_TEST_GOAL, _TEST_ITERATIONS = 0.05, 12  # a test must reduce each residual this much, this soon
_NEEDLESS = 0.01  # of a step's largest error; a smaller one earns no vector
_SETBACK = 2  # wasted solves, if a step finds no smaller error than before, whatever the residuals
_MOST_ANCHORS = 16
_LOPSIDED = 16  # outputs for each input, beyond which adjoint solves save less than they cost
_FEW_PORTS = 64  # with more, one basis for both sides fills up with their near fields


class Projector:
    """Takes steps, each of which either adds to the bases or is the model's last test."""

    def __init__(
        self,
        system: LinearSystem,
        weights: Weights,
        domain: Domain,
        tol: float,
        include: Array,
        start: Plan | np.random.Generator,
    ) -> None:
        self._system, self._weights, self._domain = system, weights, domain
        self._tol, self._include = tol, include
        self._anchors = Anchors(system, domain)
        self._state = start if isinstance(start, Plan) else self._first_state(start)
        self.bases = Bases(system, own_tests=self._state.own_tests)
        self.history = Journal()
        self._prober = Prober(system, self.bases, self._anchors)

    def step(self, rng: np.random.Generator) -> Step:
        """Take the next step."""
        domain, focus, model = self._domain, self._state.focus, self._model()
        if not self._state.searching:
            focus, margin = focus[: _POINTS // 2], nearest_to_pole(self._tol)
            units = anywhere(domain.dimension, _POINTS - len(focus), rng)
            if domain.dimension > 1:  # errors are largest at the corners
                units[::2] = units[::2].round().clip(margin, 1 - margin)
            return self._grow(np.vstack([focus, domain.from_unit(units)]), None, rng)
        search, limit = Scout(model, self._weights, domain, self._tol, rng), _PASSING * self._tol
        places = search.at(np.vstack([focus, self._include]))
        if not (places.doubts > limit).any():
            places = search.everywhere(places, limit)
        if places.doubts[0] > limit:
            suspects = apart(domain, places.points[places.doubts > limit], _SUSPECTS)
            return self._grow(np.resize(suspects, (_POINTS, domain.dimension)), suspects, rng)
        # Where the full model was overruled, only the system can tell whether that was right.
        disputed = rng.permutation(places.points[places.overruled > 0])
        points = [
            apart(domain, places.points, _POINTS // 2),
            apart(domain, disputed, _POINTS),
            domain.from_unit(rng.random((_POINTS // 4, domain.dimension))),
            self._include,
        ]
        return self._test(search.testable(np.vstack(points)), rng)

    def repeat(self, step: Step) -> None:
        """Take a step that was saved."""
        self.bases.append(step.trial, step.test, step.border)
        self.history.append(step)
        self._state, self._anchors.points = step.state, step.state.anchors

    def _first_state(self, rng: np.random.Generator) -> Plan:
        """Factor the system in the middle of the domain, and choose the kind of projection."""
        system, domain, anchors = self._system, self._domain, self._anchors
        anchors.add(domain.from_unit(np.full(domain.dimension, 0.5)), rng)
        if anchors.are_silent():  # as a coupling is at t = 0; no solve would show an error
            anchors = self._anchors = Anchors(system, domain)
            anchors.add(domain.from_unit(rng.uniform(0.6, 0.9, domain.dimension)), rng)
        m, n = system.shape
        # The solutions of a symmetric system are good tests, and few dual ones would see little.
        duals = not system.collocated and not (system.symmetric and m >= _LOPSIDED * n)
        duals = (
            duals
            and (system.outputs is None or has_adjoint(system.outputs))
            and (system.symmetric or all(map(has_adjoint, system.terms)))
            and anchors.have_adjoint()
        )
        # With one basis, a definite system stays definite, and so has no false resonance.
        shared = system.symmetric and anchors.real and min(m, n) <= _FEW_PORTS
        return Plan(duals, duals and not shared, anchors.points, self._include, False, _POINTS, 0.0)

    def _model(self) -> Reduced:
        small = self.bases.small
        return Reduced(
            small.terms, small.loads, small.readings, self.history.cuts(self._system.size)
        )

    def _grow(self, points: Array, suspects: Array | None, rng: np.random.Generator) -> Step:
        loads = 1 + len(self.bases) // _ORDER_PER_LOAD
        probes = self._probes(points, loads, np.inf, rng)  # the full model is the one that grows
        residuals = self._prober.residuals(probes)
        chosen = independent(residuals, self._state.width * loads).tolist() or [0]
        probes = [probes[k] for k in chosen]
        found = self._prober.corrected(probes, residuals[:, chosen], 0, 1)
        error, waste = _errors(probes, found).max(), float(found.left_over @ found.left_over)
        if error > min(self.history.errors, default=error) > self._tol:
            waste = max(waste, _SETBACK)
        return self._learn(probes, found, suspects, waste, rng)

    def _test(self, points: Array, rng: np.random.Generator) -> Step:
        probes = self._probes(points, _TEST_LOADS, self._tol, rng)
        parts = [
            self._prober.corrected(some, self._prober.residuals(some), _TEST_GOAL, _TEST_ITERATIONS)
            for some in (probes[k : k + _POINTS // 2] for k in range(0, len(probes), _POINTS // 2))
        ]  # a few at a time, since each keeps two tall vectors for each iteration
        found = Correction(*map(np.hstack, zip(*parts, strict=True)))
        errors = _errors(probes, found).reshape(len(points), -1)
        errors = row_norms(errors) / errors.shape[1] ** 0.5
        unsettled = (found.left_over > _TEST_GOAL).reshape(len(points), -1).any(axis=1)
        failed = unsettled | ~(errors <= _PASSING * self._tol)
        if failed.any():
            return self._learn(probes, found, None, np.inf if unsettled.any() else 0, rng)
        none = self.bases.trial.rows[:0]
        return self._finish(points[errors.argmax()], errors.max(), none, none, passed=True)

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
        waste += state.waste
        if waste >= anchors.price() and len(anchors.points) < _MOST_ANCHORS:
            # Close to an anchor, it is the solver that is slow, and another would not help.
            slow = found.left_over * anchors.distances(points).min(axis=1)
            if slow.any():
                anchors.add(points[slow.argmax()], rng)
            waste = 0.0
        worst = apart(self._domain, points[np.argsort(-errors)], _POINTS // 2)
        # With few ports, the vectors of a wide block repeat each other.
        self._state = state._replace(
            anchors=anchors.points,
            focus=worst if suspects is None else suspects,
            searching=bool(suspects is not None or errors.max() <= _PASSING * self._tol),
            width=min(len(kept) + 2, max(min(self._system.shape), _POINTS) // 2, _POINTS),
            waste=waste,
        )
        return self._finish(points[errors.argmax()], errors.max(), trial, test, passed=False)

    def _finish(self, point: Array, error: float, trial: Array, test: Array, passed: bool) -> Step:
        border = self.bases.append(trial, test, None)
        (forward, adjoint), self._anchors.solves = self._anchors.solves, [0, 0]
        step = Step(
            point, float(error), (forward, adjoint), passed, trial, test, border, self._state
        )
        self.history.append(step)
        return step

    def _probes(
        self, points: Array, count: int, tol: float, rng: np.random.Generator
    ) -> list[Probe]:
        """Return up to `count` orthogonal random loads at each point."""
        system, model = self._system, self._model().sketched(rng)
        distinct, positions = np.unique(points, axis=0, return_inverse=True)
        values = [model.value(weights, tol) for weights in self._weights(distinct)]
        # The model may hold θ as a table; it is judged by the caller's own function.
        weights = Called(system.coefficients, self._domain, len(system.terms))(distinct)
        inputs, probes = system.shape[1], []
        for k in positions.ravel():
            loads = np.linalg.qr(rng.standard_normal((inputs, min(count, inputs))))[0] * inputs**0.5
            probes += [Probe(distinct[k], weights[k], load, values[k]) for load in loads.T]
        return probes


def _errors(probes: list[Probe], found: Correction) -> Array:
    """Return the relative error for each probe; a model that is zero misses all that there is."""
    sizes = row_norms(found.outputs.T)
    return np.where([probe.value.core.any() for probe in probes], sizes, sizes > 0)
