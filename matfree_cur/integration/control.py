"""How much error a step may make, and how long and of what order the next one is."""

import math
import sys
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays.basics import Array, epsilon, frobenius

MOST_ORDER = 9  # higher differences of truncated slopes show only their noise

# The parts of a step's allowance. The time error is told from the others' noise, so gets most.
_TIME, _SLOPE, _FRAME, _FLOW = 0.5, 0.04, 0.1, 0.2
_CUT = 0.5  # for the ceiling; seldom used up, but noise that one step keeps is dearer in the next
# A thin frame keeps more than a slope adds: a direction that is dropped and found again is
# noisier each time, until the noise dictates the step.
_THIN_FRAME, _THIN_RANK = _SLOPE / 2, 12
_PREDICTOR = 1.0  # its error reaches the result only through the slope
_LEAST_SHARE, _PATIENCE = 1e-3, 300  # of tol, for a short step; it halves after that many steps
# Of tol, for errors that are estimated and not measured: a small jump of rhs errs by 30 times
# what it shows, and a wave by 10.
_MOST_SHARE = 0.04
_FINEST = 1e-13  # of the state: the least allowance whose parts stand out from rounding
SMALLEST = sys.float_info.min / _FINEST**2  # a smaller state has no relative accuracy
_ULPS = 32  # within so many roundings, two times are the same

_AIM = 0.3  # of the allowed time error, so that few steps are rejected
_MOST_GROWTH = 8.0  # of a step; at 2, the start takes a third more calls
_ROUGH_ORDER = 3  # a smooth slope soon gets a higher one
_RECOVERY = 1.1  # the growth of a step towards one that gave no result
_MOST_SHRINKAGE = 0.1  # at a kink, the error says little about the step that will pass

# For each order, 90% of the h·λ up to which a step on A′ = −λ·A is stable.
_STABLE_DECAY = (1.8, 2.16, 1.74, 1.27, 0.94, 0.69, 0.52, 0.39, 0.3)
# The same for A′ = i·λ·A, but 75%: only a step well within the limit damps a wave's noise.
# Orders 1, 4, 5 and 8 are never quite stable there; up to these they gain under 0.1% a step.
_STABLE_WAVE = (0.3, 0.9, 0.88, 0.5, 0.5, 0.39, 0.28, 0.21, 0.15)
_FLOOR = 0.1  # of the allowance; a smaller correction is mostly truncation
_STIFF = 0.25  # the h·‖∂rhs/∂A‖ from which stability matters, and which noise does not reach
_FORGETTING = 1e-3  # times its age, the share by which a felt rate fades in a step


def resolution(t: float, span: float) -> float:
    """Return the shortest interval that means anything at time t."""
    return _ULPS * epsilon(float) * max(abs(t), span)


class Aim(NamedTuple):
    """The error may be `tol` times the state's norm, or times `floor` if that is larger."""

    tol: float
    floor: float

    def scale(self, size: float) -> float:
        """Return the size to which the errors of a state of this norm are relative."""
        return max(size, self.floor)

    def allowed(self, size: float) -> float:
        return self.tol * self.scale(size)


@dataclass(frozen=True)
class Allowance:
    """The absolute errors that the parts of one step may make, given the core at its end."""

    relative: float  # the step's share of tol
    h: float  # the step's length, without sign
    span: float
    speed: float  # the size of the slope before the step
    aim: Aim

    @classmethod
    def of_step(cls, aim: Aim, h: float, span: float, steps: int, slope: Array) -> "Allowance":
        """Share out tol by time, so that the errors of all steps add up to less."""
        share = max(abs(h) / span, _LEAST_SHARE / (1 + steps / _PATIENCE))
        relative = max(aim.tol * share, _FINEST)
        return cls(relative, abs(h), span, frobenius(slope), aim)

    def scale(self, core: Array) -> float:
        """Return the size to which errors are relative."""
        return self.aim.scale(frobenius(core))

    def for_step(self, core: Array) -> float:
        return self.relative * self.scale(core)

    def for_time(self, core: Array) -> float:
        return _TIME * self._for_estimate(core)

    def for_flow(self, core: Array) -> float:
        return _FLOW * self._for_estimate(core)

    def _for_estimate(self, core: Array) -> float:
        most = max(_MOST_SHARE * self.aim.tol, _FINEST)
        return min(self.relative, most) * self.scale(core)

    def for_predictor(self, core: Array) -> float:
        return _PREDICTOR * self.for_step(core)

    def for_frame(self, core: Array) -> float:
        return (_FRAME if min(core.shape) > _THIN_RANK else _THIN_FRAME) * self.for_step(core)

    def for_cut(self, core: Array) -> float:
        return _CUT * self.for_step(core)

    def for_slope(self, core: Array) -> float:
        return _SLOPE * self.for_step(core) / self.reach(core)

    def reach(self, core: Array) -> float:
        """Return the step for which a slope must be good: after a short one, longer ones use it."""
        turnover = self.scale(core) / self.speed if self.speed else math.inf
        return max(self.h, min(_LEAST_SHARE * self.span, turnover / 10))


class Stiffness(NamedTuple):
    """How `rhs` answers a change of the state."""

    size: float = 0.0  # about |h·λ|
    stable: tuple[float, ...] = _STABLE_DECAY  # the limits for λ's direction

    @classmethod
    def felt(cls, change: Array, answer: Array, response: float, allowed: float) -> "Stiffness":
        """Judge by the slope's `answer` to a `change`, and by the state's `response` to that."""
        sizes = frobenius(change), frobenius(answer)
        if not min(sizes) > 0:
            return cls()
        along = abs(np.vdot(change / sizes[0], answer / sizes[1]).real)
        stable = _STABLE_DECAY if along > 1 / 2 else _STABLE_WAVE
        return cls(response / max(sizes[0], _FLOOR * allowed), stable)


@dataclass(frozen=True)
class Pace:
    """The length and order of the next step."""

    h: float
    order: int = 1
    rate: float = 0.0  # the largest ‖∂rhs/∂A‖ that recent steps have felt
    age: int = 0  # the steps since then
    stable: tuple[float, ...] = _STABLE_DECAY  # the limits that go with that rate
    limit: float = math.inf  # on a step, since one that gave no result

    @property
    def strained(self) -> bool:
        """Whether stiffness limits the step, or a roughness that no high order can follow."""
        return self.rate * self.h > _STIFF or self.order <= _ROUGH_ORDER

    def after_success(self, errors: dict[int, float], stiffness: Stiffness) -> "Pace":
        """Take the order that promises the longest step; `errors` are shares of the allowed.

        Left to the errors alone, a stiff equation would swing in and out of instability.
        """
        rate, age = self.rate * math.exp(-_FORGETTING * self.age), self.age + 1
        stable, limit = self.stable, _RECOVERY * self.limit
        if stiffness.size > max(_STIFF, rate * self.h):
            rate, age, stable = stiffness.size / self.h, 0, stiffness.stable
        steps = {
            order: min(step, stable[order - 1] / rate) if rate else step
            for order, step in self._accurate(errors).items()
        }
        order = max(steps, key=steps.__getitem__)
        h = min(max(steps[order], _MOST_SHRINKAGE * self.h), _MOST_GROWTH * self.h, limit)
        return Pace(h, order, rate, age, stable, limit)

    def after_rejection(self, errors: dict[int, float]) -> "Pace":
        """Shorten the step, or lower the order."""
        steps = self._accurate({k: each for k, each in errors.items() if k <= self.order})
        order = max(steps, key=steps.__getitem__)
        h = max(min(steps[order], self.h), _MOST_SHRINKAGE * self.h)
        return replace(self, h=h, order=order)

    def after_failure(self) -> "Pace":
        """Retreat from a step that gave no result at all."""
        return replace(self, h=self.h / 4, limit=self.h / 2)

    def _accurate(self, errors: dict[int, float]) -> dict[int, float]:
        return {
            order: self.h * (_AIM / max(error, sys.float_info.min)) ** (1 / (order + 1))
            for order, error in errors.items()
            if order <= MOST_ORDER
        }
