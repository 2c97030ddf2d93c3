"""The values that a load gives to penalised unknowns, and the error of eliminating those.

The state is A = trial·U·trialᵀ + G. The method integrates U. G answers the load of the penalised
equations at once, and has no slow part, so that its slope does not enter the equation of U.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg

from ..arrays.basics import Array, all_finite, dense, frobenius
from ..lowrank.frame import Frame
from ..operators import Operator, as_operator, lazy
from ..operators.kinds.low_rank import LowRank
from ..trackers.engine import Engine
from ..trackers.options import Options
from .control import Aim
from .failure import DeadEnd, StepFailed
from .penalties import Condensed
from .slopes import FINEST, Load, truncate

Thin: TypeAlias = tuple[Array, Array]  # a and b stand for a·bᵀ, so that both sides look alike

_NEGLIGIBLE = 1e-5  # of tol; a hundredth of the least that a step is allowed
_MOST_CALLS = 30  # of rhs for one G; two do, unless the boundary values depend on themselves


class Boundary:
    """Turns the `load` of all equations into that of the remaining ones."""

    def __init__(
        self, load: Load, sides: Sequence[Condensed], aim: Aim, seed: int, t0: float, start: Thin
    ) -> None:
        self._load, self._sides, self._aim, self._seed = load, sides, aim, seed
        self._share = max(_NEGLIGIBLE * aim.tol, FINEST)
        self._values: Thin = start[0][:, :0], start[1][:, :0]  # G at the latest call
        self._t0, self._latest = t0, (t0, start)
        self.start = self._each(Condensed.slow_part, start)
        self._unsettled = _norm(_sum(start, _times(-1, self._whole(self.start))))
        self._defect = self._defect_integral = 0.0

    def __call__(self, t: float, tall: Array, wide: Array) -> Operator:
        """Return the load of the remaining equations, for the state U = tall·wide."""
        size = _norm((tall, wide.T))
        for _ in range(_MOST_CALLS):
            a, b = self._whole((tall, wide.T))
            load, before = self._load(t, a, b.T), self._values
            negligible = self._share * self._aim.scale(max(size, _norm(before)))
            self._values = self._response(load, negligible)
            change = _norm(_sum(self._values, _times(-1, before)))
            if change <= 4 * negligible:  # each G is within two of them
                break
        else:
            raise DeadEnd("the load on the penalised unknowns depends on their own values")
        left, right = (side.test for side in self._sides)
        a, b = self._linear(self._values)
        return as_operator(left @ lazy(load) @ right.T + lazy(LowRank(left @ a, (right @ b).T)))

    def state(self, t: float, tall: Array, wide: Array) -> tuple[Array, Array]:
        """Return factors of A, for those of U."""
        self(t, tall, wide)
        a, b = self._whole((tall, wide.T))
        return a, b.T

    def note_step(self, t: float, tall: Array, wide: Array) -> None:
        """Measure how far the penalised equations are from holding, at the end of a step."""
        (before, old), new = self._latest, self._whole((tall, wide.T))
        motion = _times(1 / (t - before), _sum(old, _times(-1, new)))
        a, b = _sum(self._linear(new), self._each(lambda s, x: s.whole.mass @ x, motion))
        scale = self._aim.scale(_norm(new))
        defect = _sum(self._values, self._response(LowRank(a, b.T), self._share * scale))
        self._defect = _norm(defect) / scale
        self._defect_integral += self._defect * abs(t - before)
        self._latest, self._unsettled = (t, new), max(self._unsettled, _norm(self._values))

    def error(self, t: float, scale: float) -> float:
        """Return the error of the elimination at a time in the last step, for a state's `scale`."""
        held = [side for side in self._sides if len(side.fast)]
        # An error on the boundary may spread to all unknowns.
        reach = math.sqrt(max(side.trial.shape[0] / len(side.fast) for side in held))
        mean = self._defect_integral / abs(self._latest[0] - self._t0 or 1)
        settling = max((side.rates * (t - self._t0)).real.max() for side in held)
        return reach * (mean + self._defect) * scale + self._unsettled * math.exp(settling)

    def _each(self, apply: Callable[[Condensed, Array], Any], matrix: Thin) -> Thin:
        return apply(self._sides[0], matrix[0]), apply(self._sides[1], matrix[1])

    def _whole(self, slow: Thin) -> Thin:
        return _sum(self._each(lambda side, x: side.trial @ x, slow), self._values)

    def _linear(self, matrix: Thin) -> Thin:
        """Return L·A·F + E·A·M + Σ B·A·C."""
        (E, L, *Bs), (F, M, *Cs) = (side.whole.matrices for side in self._sides)
        pairs = zip([L, E, *Bs], [F, M, *Cs], strict=True)
        return _sum(*((B @ matrix[0], C @ matrix[1]) for B, C in pairs))

    def _response(self, load: Operator, negligible: float) -> Thin:
        """Return the G whose penalty balances a load."""
        left, right = self._sides
        parts = [_times(0, self._values)]
        if len(left.fast):
            parts.append(self._edge(lazy(load), left, right, negligible / 4))
        if len(right.fast):
            parts.append(self._edge(lazy(load).T, right, left, negligible / 4)[::-1])
        if len(left.fast) and len(right.fast):
            parts.extend(self._corner(load, _sum(*parts), negligible / 2))
        a, b = _sum(*parts)
        frame, core, _ = Frame.empty(load.shape).absorbing(a, b.T, negligible)
        tall, wide = frame.factors(core)
        return tall, wide.T

    def _edge(self, load: Any, side: Condensed, other: Condensed, negligible: float) -> Thin:
        """Return the part that is fast on one `side` and slow on the other."""
        rows, cols = abs(side.penalty.diagonal())[:, None], other.mass.lumped
        held = load[side.fast]
        if side.excess is not None:
            held = held / (1 + lazy(LowRank(*side.excess)))
        values = as_operator((held @ other.test.T) * (1 / rows) * (1 / cols))
        if (factors := values.known_factors()) is None:
            options = Options(
                algorithm="adacur", variant="certified", tol=self._share, atol=negligible
            )
            factors = truncate(Engine(options, self._seed), values, None, "rhs")[1].factors()
        if not all(map(all_finite, factors)):
            raise StepFailed("rhs holds NaN or inf")
        down = side.fast_states(-side.compliance.matmat(rows * factors[0]))
        return down, other.trial @ other.mass.solve((factors[1] * cols).T)

    def _corner(self, load: Operator, edges: Thin, negligible: float) -> list[Thin]:
        """Return the part that is fast on both sides, unless it is negligible."""
        left, right = self._sides
        a, b = self._linear(edges)
        rest = dense(load.block(left.fast, right.fast)) + a[left.fast] @ b[right.fast].T
        if not all_finite(rest):
            raise StepFailed("rhs holds NaN or inf")
        weights = np.outer(left.whole.weights[left.fast], right.whole.weights[right.fast])
        if (
            frobenius(rest / weights / np.add.outer(abs(left.rates), abs(right.rates)))
            <= negligible
        ):
            return []
        E, F = (side.whole.mass[side.fast] @ side.fast_basis for side in self._sides)
        L, M = np.linalg.solve(E, dense(left.penalty)), np.linalg.solve(F, dense(right.penalty))
        rest = np.linalg.solve(F, np.linalg.solve(E, rest).T).T
        kind = np.result_type(L, M, rest)  # scipy's real Schur forms fail on a complex load
        values = scipy.linalg.solve_sylvester(L.astype(kind), M.T.astype(kind), -rest)
        return [(left.fast_basis @ values, right.fast_basis)]


def _sum(*matrices: Thin) -> Thin:
    return np.hstack([a for a, _ in matrices]), np.hstack([b for _, b in matrices])


def _times(factor: float, matrix: Thin) -> Thin:
    return factor * matrix[0], matrix[1]


def _norm(matrix: Thin) -> float:
    a, b = (np.asarray(np.linalg.qr(each, mode="r")) for each in matrix)
    return frobenius(a @ b.T)
