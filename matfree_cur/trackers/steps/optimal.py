"""One step with the optimal core: reuse, or gather candidates, choose among them and check.

The judge alone decides what is accepted, exactly as for the default core.
"""

import math
from dataclasses import replace
from typing import Any

from ...arrays.basics import frobenius
from ...blocks.optimal_cross import OptimalCross
from ...kernels.pool import Choice
from ..economy import sizing
from ..economy.decisions import Economy
from ..economy.planning import Exponential, Plan
from ..protocol import Action, Check, Judge, Memory, Outcome, Ruling, Task
from .noise import cause_of_shortfall
from .optimal_search import Candidates, Search
from .staleness import unless_stale

_FEWEST_CANDIDATES = 16  # a block product of this width costs little more than one vector
_CHEAP_CANDIDATES = 64  # without a solver, so many cost less than a further look at the error
_LARGEST_ROUND = 128  # candidates; the cost grows like the cube of the pool, and the gain does not
_REPAIR_SHARE = 0.5  # of the rank; with a quarter, a growing table ends a sixth above a cold call
_SURPLUS = 1.5  # candidates for each line that seems needed, so that there is a choice
_RESERVE = 0.05  # of the rank, added so that the lines outlast a small change; more if they do not
_WORTH_A_CHANGE = 0.1  # of the rank; to gain less is not worth another core and check
# Lines can go stale while their error stays the same. So they meet new candidates at this age,
# and whenever it has doubled.
_FIRST_REVIEW = 4
_OUTRIGHT_FROM = 1e-3  # from here up, an error computed outright is good to several digits
_BLURRED = 1.1  # an outright bound this far above its error has lost too many digits
_EXACT = 10  # an error within this factor of a basis's rounding leaves nothing to gain


class OptimalStep:
    """Finds few indices of one matrix whose optimal core the judge accepts."""

    def __init__(self, task: Task, judge: Judge, economy: Economy) -> None:
        A, options = task.A, task.options
        self._A, self._judge, self._economy, self._search = A, judge, economy, Search(task)
        self._options, self._limit = options, options.rank_limit(A.shape)
        if options.atol and (norm := A.known_norm()):
            economy.tolerance.expect(norm)

    @property
    def _tol(self) -> float:
        """The relative error allowed; 0 at a fixed rank."""
        return self._economy.tolerance.relative

    def run(self, memory: Memory | None) -> Outcome:
        """Reuse the previous indices if they pass, and else let them compete with new ones."""
        if memory is None:
            return self._afresh("build")
        self._economy.recall(memory)
        past = memory.history
        old = OptimalCross(self._A, memory.I, memory.J, error=min(self._tol, 1) or past.error)
        if old.is_regular:
            ruling = self._check(old, past.error, memory.witness)
            if ruling.passed if self._tol else self._is_steady(old, ruling.estimate):
                return self._improved(old, ruling) or self._outcome(old, "reuse", ruling)
        self._economy.history = self._economy.history.expired()
        return unless_stale(self._fit(old, "repair"), lambda: self._afresh("rebuild"), past)

    # ---- Searching

    def _afresh(self, action: Action) -> Outcome:
        self._economy.start_afresh()
        return self._fit(OptimalCross(self._A, error=min(self._tol, 1) or 1.0), action)

    def _fit(self, cross: OptimalCross, action: Action) -> Outcome:
        """Search and check with fresh randomness, until the judge accepts or nothing helps."""
        self._economy.history = replace(self._economy.history, age=0)
        while True:
            candidates, exhausted = self._gathered(cross)
            choice = self._chosen(candidates, candidates.pool.everything())
            if choice.rank and not cross.rank:  # in a repair, old lines have just met new ones
                start = candidates.extract(choice)
                candidates = self._widened(start, min(start.rank, _LARGEST_ROUND))
                choice = self._chosen(candidates, candidates.find(start))
            cross, expected = self._finished(candidates, choice)
            ruling = self._check(cross, expected)
            if ruling.passed or not self._tol:
                return self._outcome(cross, action, ruling)
            if exhausted or cross.rank >= self._limit:
                cause = cause_of_shortfall(cross, ruling.sketch(), self._options)
                return self._outcome(cross, action, ruling, cause)
            self._economy.retreat()

    def _gathered(self, cross: OptimalCross) -> tuple[Candidates, bool]:
        """Add candidates until they meet the target together; tell if they ran out before."""
        size, error = min(cross.columns.rank, cross.rows.rank), 1.0
        count = math.ceil(_REPAIR_SHARE * size) if self._tol else max(size, self._limit)
        while True:
            candidates = self._widened(cross, count if self._limit else None)
            grown = min(candidates.cross.middle.shape)
            if error < 1 or not size:
                self._learn_decay(error, candidates.error, grown - size)
            target = self._target(grown, candidates.error)
            if candidates.error <= target or grown >= self._limit:
                return candidates, candidates.error == 0 == grown
            if grown <= size:
                return candidates, True
            if error < 1:
                self._search.forecast((size, error), candidates)
            cross, size, error = candidates.cross, grown, candidates.error
            needed = Exponential(size, error, self._economy.history.decay).rank_for(target)
            most = size if sizing.by_products(self._A) else max(size, _CHEAP_CANDIDATES)
            count = math.ceil(min(_SURPLUS * needed - size, most)) if self._tol else self._limit

    def _widened(self, cross: OptimalCross, count: int | None) -> Candidates:
        if count is not None:
            cross = self._search.widened(cross, max(count, _FEWEST_CANDIDATES))
        candidates = self._search.measured(cross)
        if candidates.residual is not None:
            self._economy.planner.study(candidates.residual)
        return candidates

    def _chosen(self, candidates: Candidates, start: Choice) -> Choice:
        """Return the fewest candidates that meet the target, or the best that are allowed."""
        pool, most = candidates.pool, min(candidates.pool.size, self._limit)
        choice = pool.resized(start, min(start.rank, most))
        target = self._target(choice.rank, choice.error)
        if choice.error > target and choice.rank < most:
            choice = pool.resized(choice, most)
        choice = pool.smallest(choice, target) if choice.error <= target else pool.polished(choice)
        # The decay just ahead: behind a choice may lie a knee, and at the pool's end a cliff.
        if ahead := min(math.ceil(_WORTH_A_CHANGE * choice.rank), pool.size - choice.rank):
            self._learn_decay(choice.error, pool.error_on_adding(choice, ahead), ahead)
        revised = self._target(choice.rank, choice.error)
        return pool.smallest(choice, revised) if revised > max(target, choice.error) else choice

    def _finished(self, candidates: Candidates, choice: Choice) -> tuple[OptimalCross, float]:
        """Return a choice in order, with spare lines if it is to last, and its error."""
        if spare := self._spare(choice.rank):
            choice = candidates.pool.resized(choice, choice.rank + spare)
        return candidates.extract(candidates.pool.ordered(choice)).regular(), choice.error

    # ---- With lines that still serve

    def _is_steady(self, cross: OptimalCross, error: float) -> bool:
        """Tell whether the error at a fixed rank is much as it was when the lines were chosen."""
        if error <= _EXACT * cross.columns.noise:
            return True
        drift = math.exp(-self._economy.history.decay * _WORTH_A_CHANGE * cross.rank)
        chosen_at = self._economy.history.first_error
        # ‖A − Â‖/‖Â‖ is compared, since the error cannot rise where little is explained.
        old, new = chosen_at * _explained(error), error * _explained(chosen_at)
        return cross.rank == self._limit and drift * max(old, new) <= min(old, new)

    def _improved(self, cross: OptimalCross, ruling: Ruling) -> Outcome | None:
        """Return fewer or better lines, if they are worth a change."""
        age, error = self._economy.history.age, ruling.estimate
        if not (cross.rank and _explained(error)):
            return None
        if age >= _FIRST_REVIEW and age.bit_count() == 1:
            candidates = self._widened(cross, cross.rank)
            choice = self._chosen(candidates, candidates.pool.everything())
        elif self._tol:
            candidates = Candidates(
                cross, frobenius(cross.middle) / _explained(error), error, self._tol
            )
            pool, target = candidates.pool, self._target(cross.rank, error)
            if pool.error_on_dropping(math.ceil(_WORTH_A_CHANGE * cross.rank)) > target:
                return None
            choice = pool.smallest(pool.everything(), target)
        else:
            return None
        saved: float = cross.rank - choice.rank - self._spare(choice.rank)
        if not self._tol and error > _EXACT * cross.columns.noise:
            forecast = Exponential(choice.rank, choice.error, self._economy.history.decay)
            old = candidates.find(cross)  # a smaller error counts as the columns that it is worth
            saved = old.rank - forecast.rank_for(old.error)
        if saved < _WORTH_A_CHANGE * cross.rank:
            return None
        better, expected = self._finished(candidates, choice)
        ruling = self._check(better, expected)
        return self._outcome(better, "repair", ruling) if ruling.passed or not self._tol else None

    # ---- What to aim at

    def _learn_decay(self, larger: float, smaller: float, columns: int) -> None:
        if columns > 0:
            decay = sizing.measured_decay((larger, smaller), columns)
            self._economy.history = replace(self._economy.history, decay=decay)

    def _spare(self, rank: int) -> int:
        share = _RESERVE + self._economy.history.reserve if self._economy.lasting else 0
        return min(round(share * rank), self._limit - rank)

    def _is_outright(self, error: float) -> bool:
        """Computing the error costs no more than the core did, and spares every margin."""
        return (
            error >= _OUTRIGHT_FROM
            and "consistent" in self._A.claims
            and bool(self._A.known_norm())
        )

    def _plan(self, rank: int, error: float) -> Plan | None:
        if (tol := self._economy.planned_tol) and self._is_outright(self._tol):
            return Plan(Check(), 0.0, tol)
        return self._economy.plan(Exponential(rank, error, self._economy.history.decay))

    def _target(self, rank: int, error: float) -> float:
        plan = self._plan(rank, error)
        return plan.aim if plan else 0.0

    # ---- Rulings and results

    def _check(self, cross: OptimalCross, expected: float, witness: Any = None) -> Ruling:
        how = Check()
        if not self._is_outright(self._tol or expected):
            state = Exponential(cross.rank, expected, self._economy.history.decay)
            how = self._economy.planner.for_cross(state, self._plan(cross.rank, expected)).check
        ruling = self._judge.check(cross, how, witness)
        if not (how.probes or ruling.passed) and (ruling.bound or 0) > _BLURRED * ruling.estimate:
            return self._judge.check(cross, Check(sizing.most_probes(self._A)))
        return ruling

    def _outcome(
        self, cross: OptimalCross, action: Action, ruling: Ruling, shortfall: str | None = None
    ) -> Outcome:
        age = self._economy.history.age + 1  # since the last full search
        return self._economy.conclude(cross, action, ruling, shortfall, age=age)


def _explained(error: float) -> float:
    """Return ‖Â‖/‖A‖ for a projection with this relative error."""
    return math.sqrt(max(1 - error**2, 0))
