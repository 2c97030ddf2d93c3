"""The decisions of one step that save work or rank. None of them can make a result wrong."""

import math
from typing import Any

from ...blocks.cross import Cross
from ..protocol import Action, Memory, Outcome, Ruling
from .history import History
from .planning import Forecast, Plan, Planner

_RETREAT = 0.99  # on the target after a rejection; squared at each further one, so the loop ends


class Economy:
    """Turns the planner's prices and the history into targets and checks.

    `lasting` indices will serve later steps, and so get headroom.
    """

    def __init__(self, planner: Planner) -> None:
        self.planner, self.history = planner, History()
        self.tolerance, self.lasting = planner.tolerance, planner.lasting
        self._caution = 1.0  # the share of the tolerance that is planned for

    def recall(self, memory: Memory) -> None:
        """Take up the history of the previous step."""
        self.history = memory.history
        self.planner.spread = self.history.spread

    @property
    def planned_tol(self) -> float | None:
        """The tolerance, lowered after each rejection."""
        return self._caution * self.tolerance.relative if self.tolerance.relative else None

    def plan(self, forecast: Forecast) -> Plan | None:
        """Return the cheapest way to meet the tolerance; None if there is none to meet."""
        return None if self.planned_tol is None else self.planner.best(forecast, self.planned_tol)

    def target(self, forecast: Forecast, plan: Plan | None = None) -> float:
        """Return the error at which to stop adding columns; 0 if no error would do."""
        plan = plan or self.plan(forecast)
        if plan is None or not self.lasting:
            return plan.aim if plan else 0.0
        rank = forecast.rank_for(plan.aim)
        return plan.aim * self.history.headroom(rank, forecast.decay_at(rank))

    def retreat(self) -> None:
        """Aim lower, since the judge has rejected what met the target."""
        self._caution = _RETREAT * self._caution**2

    def start_afresh(self) -> None:
        """Forget the rejections of this step."""
        self._caution = 1.0

    def foresee(self, rank: int, limit: int) -> tuple[int, Plan]:
        """Return how many columns to add to the old indices before any check, and that check.

        A check that the trend says will fail is spared: it is sharpened, or while the rank is
        rising, the repair comes first.
        """
        past, coming = self.history, self.history.forecast(rank)
        if past.plan and (coming.error <= past.plan.passing or self.planned_tol is None):
            return 0, past.plan
        best = self.plan(coming)
        if best and coming.error > best.passing and rank < min(past.rising_until, limit):
            self.history = past.expired()
            target = self.target(coming, best)
            self.history = self.history.extended(target)
            return math.ceil(min(coming.rank_for(target), limit)) - rank, best
        if past.plan and not (best and best.passing > past.plan.passing):
            return 0, past.plan
        return 0, self.planner.for_cross(coming, best)

    def conclude(
        self, cross: Cross, action: Action, ruling: Ruling, shortfall: str | None, **known: Any
    ) -> Outcome:
        """Return a step's outcome, with all that the next step should know."""
        known.update(spread=self.planner.spread, fell_short=bool(shortfall))
        history = self.history.following(cross, ruling, kept=action == "reuse", **known)
        memory = Memory(cross.I, cross.J, cross.rank, cross.core.kept, ruling.witness, history)
        return Outcome(
            cross, action, memory, ruling.estimate, ruling.bound, shortfall, ruling.probed
        )
