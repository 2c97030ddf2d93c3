"""What the steps found, and what one hands to the next."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array
from .bases import Border

_LAG = 0.06  # of the order, by which each coarse model is behind the one before
_LEAST_LAG = 3
_PATIENCE = 15  # steps, and a third of all: errors that have not halved in so many have stalled
_IN_VAIN = 64  # vectors that those steps must have added; fewer may go to weak modes, one by one
_ROUNDING = 1e-8  # a larger error may only seem to stay, as the search finds ever new places
_LONG_PATIENCE = 50  # steps, for such an error
_UNRESOLVED = 0.03  # a larger error may stay for long, until the bases hold every mode


class Plan(NamedTuple):
    """All that a step needs, besides the bases."""

    duals: bool  # whether adjoint solves are made
    own_tests: bool  # whether they have a basis of their own
    anchors: Array
    focus: Array  # points at which errors or doubts were large
    searching: bool  # whether errors have become so small that they must be searched for
    width: int  # the most points to solve at
    waste: float  # solves that a nearer anchor would have saved


class Step(NamedTuple):
    """All that a step found."""

    point: Array  # where it saw its largest error
    error: float
    solves: tuple[int, int]
    passed: bool  # whether it was the last test
    trial: Array
    test: Array
    border: Border
    state: Plan


@dataclass
class Journal:
    """The steps so far, without their tall vectors."""

    points: list[Array] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    solves: list[tuple[int, int]] = field(default_factory=list)
    added: list[int] = field(default_factory=list)
    passed: bool = False
    factorizations: int = 0

    def __len__(self) -> int:
        return len(self.points)

    def append(self, step: Step) -> None:
        self.points.append(step.point)
        self.errors.append(step.error)
        self.solves.append(step.solves)
        self.added.append(len(step.border.loads))
        self.passed, self.factorizations = step.passed, len(step.state.anchors)

    def cuts(self, size: int) -> tuple[int, int]:
        """Return the orders of two coarser models. Time passes even if nothing could be added."""
        added = np.array([0, *self.added[: len(self) - self.passed]])
        orders, clock = added.cumsum(), np.maximum(added, 1).cumsum()
        if orders[-1] == size:  # the model is the system
            return size, size
        lag = max(_LEAST_LAG, _LAG * orders[-1])
        first = max(int(np.searchsorted(clock, clock[-1] - lag, "right")) - 1, 0)
        second = max(int(np.searchsorted(clock, clock[first] - lag, "right")) - 1, 0)
        return int(orders[first]), int(orders[second])

    def stalled(self) -> bool:
        """Tell whether the errors have stopped falling, or the bases have stopped growing."""
        third = len(self) // 3
        if len(self) >= _PATIENCE and not any(self.added[-_PATIENCE:]):
            return True
        if third < _PATIENCE or sum(self.added[-third:]) < _IN_VAIN:
            return False
        recent, before = np.median(self.errors[-third:]), np.median(self.errors[third:-third])
        ceiling = _UNRESOLVED if third >= _LONG_PATIENCE else _ROUNDING
        return bool(before / 2 < recent < ceiling)
