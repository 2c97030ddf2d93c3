"""The loop over steps: it accepts or rejects them, and books their errors."""

import math
from dataclasses import replace

import numpy as np

from ..arrays.basics import Array, frobenius
from ..lowrank.frame import Frame
from ..machine.floating import errstate
from ..trouble import require_memory
from . import adams
from .account import Account
from .ceiling import Ceiling
from .control import Aim, Allowance, Pace, resolution
from .equation import Equation
from .failure import DeadEnd, StepFailed
from .flow import Arrival
from .rounding import Rounding
from .slopes import Slopes
from .watch import STALLED, Watch

_FIRST_STEP = 1e-6  # of the span; a rejection is cheap, and so is growing
_LARGEST = 1e280  # a norm that leaves room for the slope and its differences
_WORKING_COPIES = 12  # of the frame, that a step holds at its peak


class Stepper:
    """Steps on from the `first` state at `t0`, and gives the solution at times in that order."""

    def __init__(
        self, equation: Equation, slopes: Slopes, first: Arrival, t0: float, aim: Aim
    ) -> None:
        (frame, core, error), end = first, equation.ts[-1]
        self._end, self._span, self._sign = end, abs(end - t0), math.copysign(1, end - t0)
        self._slopes, self._aim, self._max_step = slopes, aim, equation.longest_step
        self._flow = equation.system.flow()
        self._rounding = Rounding(equation.system, self._flow, self._span, aim.tol)
        self._state = adams.State(frame, core, np.array([t0]), core[None][:0], Ceiling())
        self._pace = Pace(_FIRST_STEP * self._span)
        self._last: tuple[adams.Trial, Allowance] | None = None
        self._watch = Watch()
        self.account = Account(error, aim.scale(frobenius(core)))
        self.steps = 0

    @property
    def t(self) -> float:
        """The time that has been reached."""
        return self._state.t

    @property
    def rank(self) -> int:
        """The working rank, which holds the state and its latest slopes."""
        return min(map(len, self._state.frame))

    def has_passed(self, t: float) -> bool:
        """Tell whether `t` has been reached."""
        return self._sign * (t - self.t) <= 0

    def solution(self, t: float) -> tuple[Frame, Array]:
        """Return the solution at a time in the last step."""
        frame, core = self._state[:2]
        if self._last is not None and t != self.t:
            trial, allowance = self._last
            frame, core, _ = adams.between(trial, t, self._flow, allowance.for_flow)
        return frame, core

    @errstate(all="ignore")  # a trial may overflow; what persists is reported
    def step(self) -> None:
        """Take one step, after as many rejected attempts as that needs."""
        if len(self._state.slopes) == 0:
            self._state = self._with_first_slope()
        if frobenius(self._state.core) > _LARGEST:
            raise DeadEnd("the state overflows")
        allowed = self._aim.allowed(frobenius(self._state.core))
        ceiling = self._state.ceiling.for_step(self.steps, self._state.core, allowed)
        self._state = self._state._replace(ceiling=ceiling)
        frame = self._state.frame
        needed = _WORKING_COPIES * (frame.left.nbytes + frame.right.nbytes)
        require_memory(needed, f"a step at rank {self.rank}", ": loosen tol")
        self._rounding.require_digits(frame, min(self._pace.h, self._max_step, self._span))
        with self._rounding.suspected():
            while True:
                try:
                    if self._attempt():
                        return
                except StepFailed:
                    if self._pace.h <= STALLED * resolution(self.t, self._span):
                        raise
                    self._pace = self._pace.after_failure()

    def _with_first_slope(self) -> adams.State:
        frame, core, times, _, ceiling = self._state
        allowance = Allowance.of_step(self._aim, self._pace.h, self._span, 0, core[:0])
        frame, slope, *_ = self._slopes(self.t, frame, core, allowance, ceiling)
        return adams.State(frame, frame.padded(core), times, slope[None], ceiling)

    def _attempt(self) -> bool:
        state, jitter = self._state, resolution(0, self._span)
        shortest = max(jitter, 2 * math.ulp(self.t))
        h = max(min(self._pace.h, self._max_step), shortest)
        left = abs(self._end - state.t)
        t = self._end if left <= h + shortest else state.t + self._sign * h
        pace = self._pace = replace(self._pace, h=abs(t - state.t))
        allowance = Allowance.of_step(self._aim, pace.h, self._span, self.steps, state.slopes[0])
        trial = adams.attempt(state, t, pace.order, self._flow, self._slopes, allowance)
        end = trial.end
        # At a jump of rhs, and just after a zero state, no step has a small relative error.
        # There, an error that amounts to rounding the time is accepted.
        moved = frobenius(end.core - end.frame.padded(state.core))
        allowed = max(allowance.for_time(end.core), moved * jitter / pace.h)
        errors = {order: error / allowed for order, error in trial.errors.items()}
        if not math.isfinite(allowed + sum(errors.values())):
            raise StepFailed("the state overflows")
        if errors[pace.order] > 1 and h > shortest:
            self._pace = pace.after_rejection(errors)
            return False
        done = adams.complete(trial, self._flow, self._slopes, allowance)
        own = errors[pace.order] + done.feedback / allowed
        errors = {k: each * own / (errors[pace.order] or own or 1) for k, each in errors.items()}
        # Far beyond the limit of stability, rounding becomes noise within one step. Only the
        # second slope shows that, and an equation without damping would keep the noise for good.
        if own > 1 and h > shortest:
            self._pace = pace.after_rejection(errors)
            return False
        self._book(trial, done, trial.errors[pace.order] + done.feedback, allowance)
        self._state, self._last = done.state, (trial, allowance)
        self._pace, self.steps = pace.after_success(errors, done.stiffness), self.steps + 1
        strained = pace.strained and h < self._max_step
        self._watch.record(pace.h, frobenius(end.core), resolution(t, self._span), left, strained)
        return True

    def _book(
        self, trial: adams.Trial, done: adams.Completion, error: float, allowance: Allowance
    ) -> None:
        (frame, core, _), start, h = trial.end, trial.start.core, trial.t - trial.start.t
        before = frobenius(start)
        damping = min(frobenius(core) / before, 1) if before else 1
        if damping < done.damping:  # the state shrank by the linear part, or else by a source
            (mean,) = self._flow.responses(frame, h, frame.padded(start)[None] / before)
            damping = max(damping, done.damping * min(2 * mean / abs(h) - 1, 1))
        ordinary = min(error, allowance.for_time(core))
        rounding = self._rounding.of(trial, allowance.for_flow)
        scale = allowance.scale(core)
        self.account.book(ordinary + done.truncation, error - ordinary, rounding, scale, damping)
