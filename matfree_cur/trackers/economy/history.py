"""What earlier steps teach about the next: when to add columns, to prune, and to keep spares."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

from ...arrays.basics import Array
from ...blocks.cross import Cross
from ..protocol import Ruling
from . import sizing
from .planning import FIRST_SPREAD, Exponential, Plan

_RESERVE = 0.03  # the share of the rank that is added, so that the indices outlast a small change
_SHORT_LIFE_RESERVE = 0.12  # and that much more, over the square of the last indices' age
_MOST_HEADROOM = 3.3  # a factor on the error; more is wasted where every step needs a repair
_DRIFT = 1.15  # at a fixed rank, indices are kept until their error changes by this factor

_RISE = 0.05  # a repair that raises the rank by this share marks a rising rank
_UNPRUNED = 3  # times as many columns may then be added, before stale ones are looked for
_STEEPEST_TREND = 4.0  # a greater rise in one step is a jump, which says nothing of the next

_SHED_SHARE = 0.1  # pruning is tried when the error has fallen by what this share of the rank,
_SHED_COLUMNS = 2  # and this many columns, are worth; but by no less or more than these factors:
_SHED_FALLS = (1.03, 10.0)


@dataclass(frozen=True, kw_only=True)
class History:
    """The past of the current indices. It decides work and rank, and never what is accepted."""

    plan: Plan | None = None  # of the last check
    decay: float = sizing.FIRST_DECAY
    spread: float = FIRST_SPREAD
    reserve: float = 0.0  # the share of the rank that recent short lives have added
    age: int = 1  # the steps that the indices have served
    error: float = 0.0  # at the last step
    first_error: float = 0.0  # at the step that chose the indices
    fell_short: bool = False
    # For seeing a repair coming:
    trend: float = 1.0  # the factor by which the error of fixed indices last rose in a step
    residual: Array | None = None
    rising_until: float = 0.0  # the rank up to which columns may be added without pruning
    # The highest values since pruning was last tried; a fall hints at spare columns.
    peak_error: float = 0.0
    peak_pivot_ratio: float = 0.0

    @classmethod
    def resumed(cls, rank: int, error: float) -> Self:
        """Return the history of indices of which only the rank and the error are known."""
        decay = sizing.measured_decay((1.0, error), rank) if rank else sizing.FIRST_DECAY
        return cls(decay=decay, error=error, first_error=error, peak_error=error)

    def headroom(self, rank: float, decay: float) -> float:
        """Return the share of the target to aim at, so that the indices last.

        It is what the reserve of columns buys: much on fast decay, little on slow decay.
        Rounding the rank up to an integer already gives half a column.
        """
        columns = max((_RESERVE + self.reserve) * rank - 1 / 2, 0)
        return max(math.exp(-decay * columns), 1 / _MOST_HEADROOM)

    def is_steady(self, error: float) -> bool:
        """Tell whether the error at a fixed rank is much as it was when the indices were chosen."""
        return self.first_error / _DRIFT <= error <= _DRIFT * self.first_error

    def forecast(self, rank: int) -> Exponential:
        """Predict the error of the current indices, and of further ones, in the next matrix."""
        return Exponential(rank, self.error * max(self.trend, 1.0), self.decay)

    def hints_at_spares(self, cross: Cross, error: float) -> bool:
        """Tell whether the error or the last pivot has fallen enough to try pruning."""
        least, most = map(math.log, _SHED_FALLS)
        worth = self.decay * (_SHED_COLUMNS + _SHED_SHARE * cross.rank)
        fall, pivot_ratio = math.exp(min(max(worth, least), most)), cross.core.pivot_ratio
        fell = error * fall < self.peak_error or pivot_ratio * fall < self.peak_pivot_ratio
        return cross.rank > 0 and (fell or pivot_ratio == 0)

    def seeing(self, error: float, loosening: float) -> Self:
        """Return the history once the old indices have shown this error in the new matrix.

        A `loosening` of the tolerance frees columns just as a fall of the error does.
        """
        trend = min(error / self.error, _STEEPEST_TREND) if self.error else 1.0
        return replace(self, trend=trend, peak_error=loosening * self.peak_error)

    def expired(self) -> Self:
        """Return the history once the indices are given up."""
        return replace(self, reserve=(self.reserve + _SHORT_LIFE_RESERVE / self.age**2) / 2)

    def extended(self, target: float) -> Self:
        """Return the history once columns are added, unmeasured, to reach `target`."""
        return replace(self, peak_error=target, peak_pivot_ratio=0.0)

    def pruned(self, before: int, after: int, decay: float) -> Self:
        """Return the history once a repair has gone from one rank to another, by pruning."""
        rising = before > 0 and after > (1 + _RISE) * before + 1
        return replace(
            self, decay=decay, rising_until=rising * (after + _UNPRUNED * (after - before))
        )

    def following(
        self, cross: Cross, ruling: Ruling, *, kept: bool, at_peak: bool = True, **known: Any
    ) -> Self:
        """Return the history after a step; `at_peak` measures later falls from here."""
        error, pivot_ratio = ruling.estimate, cross.core.pivot_ratio
        return replace(
            self,
            age=known.pop("age", self.age + 1 if kept else 1),
            error=error,
            first_error=self.first_error if kept else error,
            residual=ruling.residual if cross.rank < self.rising_until else None,
            peak_error=error if at_peak else max(error, self.peak_error),
            peak_pivot_ratio=pivot_ratio if at_peak else max(pivot_ratio, self.peak_pivot_ratio),
            **known,
        )
