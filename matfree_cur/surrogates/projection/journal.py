"""What the steps found, and what one hands to the next."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array
from ..protocol import Request
from .bases import Border

_LAG = 0.06  # of the order, by which each coarse model is behind the one before
_LEAST_LAG = 3
_IDLE = 15  # steps that add no vector: the run has stalled
_PATIENCE = 50  # steps, and a third of all: so it has if errors have not halved in so many
_IN_VAIN = 64  # vectors that those steps must have added; fewer may go to weak modes, one by one
_UNRESOLVED = 0.03  # a larger error may stay for long, until the bases hold every mode
_FUTILE, _AMONG = 6, 8  # if the worst error was rounding in so many recent steps, it is let be
_ABOVE_NOISE = 10  # times those errors: what is then allowed everywhere
_DROWNED = 0.1  # a relative error of rounding that leaves no digit, as in a stop band
_PASS_BAND = 1e-4  # of the largest norm: down to here, such a model is still held to `tol`
_BELOW_PEAK = 1e-3  # `atol` counts up to this share of the largest norm that is known
_RECENT = 3  # steps, whose worst error stands for that of an unfinished model


class Agenda(NamedTuple):
    """All that a step needs, besides the bases."""

    duals: bool  # whether adjoint solves are made
    own_tests: bool  # whether they have a basis of their own
    anchors: Array
    focus: Array  # points at which errors or doubts were large
    searching: bool  # whether errors have become so small that they must be searched for
    width: int  # the most points to solve at
    waste: float  # solves that a nearer anchor would have saved


class Sighting(NamedTuple):
    """The largest error that a step saw."""

    point: Array
    error: float  # relative
    excess: float  # as it compares with `tol`, where `atol` or rounding allows more
    noise: float  # the absolute error, if it is too large and yet rounding; else 0
    peak: float  # the largest norm that has been confirmed


class Step(NamedTuple):
    """All that a step found."""

    seen: Sighting
    solves: tuple[int, int]
    passed: bool  # whether it was the last test
    trial: Array
    test: Array
    border: Border
    state: Agenda


@dataclass
class Journal:
    """The steps so far, without their tall vectors."""

    request: Request
    size: int = 0  # of the system
    points: list[Array] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    excesses: list[float] = field(default_factory=list)
    noises: list[float] = field(default_factory=list)
    solves: list[tuple[int, int]] = field(default_factory=list)
    added: list[int] = field(default_factory=list)
    passed: bool = False
    factorizations: int = 0
    peak: float = 0.0
    conceded: float = 0.0  # an absolute error that rounding has forced on the run
    drowned: bool = False  # whether A(t) has been seen to fall below that error

    def __len__(self) -> int:
        return len(self.points)

    def append(self, step: Step) -> None:
        self.points.append(step.seen.point)
        self.errors.append(step.seen.error)
        self.excesses.append(step.seen.excess)
        self.noises.append(step.seen.noise)
        self.peak = max(self.peak, step.seen.peak)
        recent = [noise for noise in self.noises[-_AMONG:] if noise > self.conceded / 2]
        if len(recent) >= _FUTILE:
            self.conceded = _ABOVE_NOISE * float(np.median(recent))
            self.drowned |= bool(np.median(self.errors[-_FUTILE:]) > _DROWNED)
        self.solves.append(step.solves)
        self.added.append(step.border.loads.shape[-2])
        self.passed, self.factorizations = step.passed, len(step.state.anchors)

    def restart(self, size: int) -> None:
        """Note that the next step begins new bases."""
        self.added, self.passed, self.size = [0] * len(self), False, size

    def floor(self) -> float:
        """Return the absolute error to allow.

        A model that has yet to find the pass band is tiny everywhere, and so would be within `atol`
        of its coarser ones. It is held to a share of what it has found.
        """
        tol, atol = self.request.tol, self.request.atol
        lost = self.drowned and self.conceded > atol
        return max(
            min(atol, _BELOW_PEAK * self.peak), self.conceded, lost * tol * _PASS_BAND * self.peak
        )

    def verdict(self, reason: str) -> tuple[float, str | None]:
        """Return the model's relative error, and where and why it missed `tol`, if it did."""
        domain, atol = self.request.domain, self.request.atol
        if self.passed and self.conceded <= atol:
            return self.errors[-1], None
        suspects = np.arange(len(self))[-_RECENT:]
        worst = suspects[np.take(self.excesses, suspects).argmax()]
        if self.conceded > atol:
            suspects = np.append(np.flatnonzero(self.noises)[-_FUTILE:], len(self) - 1)
            worst = suspects[np.take(self.errors, suspects).argmax()]
            rounding = (
                "that is rounding; where A(t) is tiny, as in a stop band, "
                f"allow for it with atol={self.floor():.0e} or more; elsewhere, loosen tol"
            )
            reason = rounding if self.passed else f"{rounding}; and {reason}"
        t, error = domain.parameter(self.points[worst]), self.errors[worst]
        return error, f"near t={t}, where {error:.1e} was seen: {reason}"

    def cuts(self) -> tuple[int, int]:
        """Return the orders of two coarser models. Time passes even if nothing could be added."""
        added = np.array([0, *self.added[: len(self) - self.passed]])
        orders, clock = added.cumsum(), np.maximum(added, 1).cumsum()
        if orders[-1] == self.size:  # the model is the system
            return self.size, self.size
        lag = max(_LEAST_LAG, _LAG * orders[-1])
        first = max(int(np.searchsorted(clock, clock[-1] - lag, "right")) - 1, 0)
        second = max(int(np.searchsorted(clock, clock[first] - lag, "right")) - 1, 0)
        return int(orders[first]), int(orders[second])

    def stalled(self) -> bool:
        """Tell whether the errors have stopped falling, or the bases have stopped growing."""
        third = len(self) // 3
        if len(self) >= _IDLE and not any(self.added[-_IDLE:]):
            return True
        if third < _PATIENCE or sum(self.added[-third:]) < _IN_VAIN:
            return False
        recent, before = np.median(self.excesses[-third:]), np.median(self.excesses[third:-third])
        return bool(before / 2 < recent < _UNRESOLVED)
