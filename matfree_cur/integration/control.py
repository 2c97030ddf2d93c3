"""How much error a step may make, and how long and of what order the next one is."""

import math
import sys
from dataclasses import dataclass, replace

from ..arrays.basics import Array, epsilon, frobenius

MOST_ORDER = 9  # higher differences of truncated slopes show only their noise

# The parts of a step's allowance. The time error is told from the others' noise, so gets most.
_TIME, _SLOPE, _FRAME, _FLOW = 0.5, 0.04, 0.1, 0.05
_PREDICTOR = 1.0  # its error reaches the result only through the slope
_LEAST_SHARE, _PATIENCE = 1e-3, 300  # of tol, for a short step; it halves after that many steps
_FINEST = 1e-13  # of the state: the least allowance whose parts stand out from rounding
_SMALLEST = sys.float_info.min / _FINEST**2  # a smaller state has no relative accuracy
_ULPS = 32  # within so many roundings, two times are the same

_AIM = 0.3  # of the allowed time error, so that few steps are rejected
_MOST_GROWTH = 2.0  # of a step, since extrapolating further amplifies the slopes' noise
_EARLY_GROWTH, _EARLY_ORDER = 8.0, 3  # low orders extrapolate safely, and shorten the start
_MOST_SHRINKAGE, _LEAST_SHRINKAGE = 0.1, 0.9

# For each order, 90% of the h·λ up to which a step on A′ = −λ·A is stable.
_STABLE = (1.8, 2.16, 1.74, 1.27, 0.94, 0.69, 0.52, 0.39, 0.3)
_STIFF = 0.25  # the h·‖∂rhs/∂A‖ from which stability matters, and which noise does not reach
_FORGETTING = 1e-3  # times its age, the share by which a felt rate fades in a step


def resolution(t: float, span: float) -> float:
    """Return the shortest interval that means anything at time t."""
    return _ULPS * epsilon(float) * max(abs(t), span)


@dataclass(frozen=True)
class Allowance:
    """The absolute errors that the parts of one step may make, given the core at its end."""

    relative: float  # the step's share of tol
    h: float  # the step's length, without sign
    span: float
    size: float  # of the state before the step
    speed: float  # the size of the slope before the step

    @classmethod
    def of_step(
        cls, tol: float, h: float, span: float, steps: int, state: Array, slope: Array
    ) -> "Allowance":
        """Share out tol by time, so that the errors of all steps add up to less."""
        share = max(abs(h) / span, _LEAST_SHARE / (1 + steps / _PATIENCE))
        return cls(max(tol * share, _FINEST), abs(h), span, frobenius(state), frobenius(slope))

    def scale(self, core: Array) -> float:
        """Return the size to which errors are relative; a collapse is not excused by the past."""
        size = frobenius(core)
        return max(size, min(self.size, 2 * size), _SMALLEST)

    def for_step(self, core: Array) -> float:
        return self.relative * self.scale(core)

    def for_time(self, core: Array) -> float:
        return _TIME * self.for_step(core)

    def for_flow(self, core: Array) -> float:
        return _FLOW * self.for_step(core)

    def for_predictor(self, core: Array) -> float:
        return _PREDICTOR * self.for_step(core)

    def for_frame(self, core: Array) -> float:
        return _FRAME * self.for_step(core)

    def for_slope(self, core: Array) -> float:
        return _SLOPE * self.for_step(core) / self.reach(core)

    def reach(self, core: Array) -> float:
        """Return the step for which a slope must be good: after a short one, longer ones use it."""
        turnover = self.scale(core) / self.speed if self.speed else math.inf
        return max(self.h, min(_LEAST_SHARE * self.span, turnover / 10))


@dataclass(frozen=True)
class Pace:
    """The length and order of the next step."""

    h: float
    order: int = 1
    stumbled: bool = False  # whether the last attempt was rejected
    rate: float = 0.0  # the largest ‖∂rhs/∂A‖ that recent steps have felt
    age: int = 0  # the steps since then

    @property
    def strained(self) -> bool:
        """Whether stiffness limits the step, or a roughness that no high order can follow."""
        return self.rate * self.h > _STIFF or self.order <= _EARLY_ORDER

    def after_success(self, errors: dict[int, float], stiffness: float) -> "Pace":
        """Take the order that promises the longest step; `errors` are shares of the allowed.

        Left to the errors alone, a stiff equation would swing in and out of instability.
        """
        rate, age = self.rate * math.exp(-_FORGETTING * self.age), self.age + 1
        if stiffness > max(_STIFF, rate * self.h):
            rate, age = stiffness / self.h, 0
        steps = {
            order: min(step, _STABLE[order - 1] / rate) if rate else step
            for order, step in self._accurate(errors).items()
        }
        order = max(steps, key=steps.__getitem__)
        most = 1.0 if self.stumbled else _EARLY_GROWTH if order <= _EARLY_ORDER else _MOST_GROWTH
        h = min(max(steps[order], _MOST_SHRINKAGE * self.h), most * self.h)
        return Pace(h, order, False, rate, age)

    def after_rejection(self, errors: dict[int, float]) -> "Pace":
        """Shorten the step. Twice in a row hints at a kink, across which no high order helps."""
        steps = self._accurate({k: each for k, each in errors.items() if k <= self.order})
        order = max(steps, key=steps.__getitem__)
        h = max(min(steps[order], _LEAST_SHRINKAGE * self.h), _MOST_SHRINKAGE * self.h)
        if self.stumbled:
            order, h = max(order // 2, 1), min(h, self.h / _MOST_GROWTH)
        return replace(self, h=h, order=order, stumbled=True)

    def after_failure(self) -> "Pace":
        """Retreat from a step that gave no result at all."""
        return replace(self, h=self.h / _MOST_GROWTH**2, stumbled=True)

    def _accurate(self, errors: dict[int, float]) -> dict[int, float]:
        return {
            order: self.h * (_AIM / max(error, sys.float_info.min)) ** (1 / (order + 1))
            for order, error in errors.items()
            if order <= MOST_ORDER
        }
