"""One step of our AdaCUR and FastAdaCUR, which differ only in their judge.

The judge alone decides what is accepted, and the economy what is tried.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...blocks.cross import Cross
from ..economy import sizing
from ..economy.decisions import Economy
from ..economy.planning import Exponential, Plan
from ..protocol import Action, Judge, Memory, Outcome, Ruling, Sketch, Task
from .growth import Growth, extend, grow
from .noise import cause_of_shortfall, noise_level
from .pruning import Pruning, Ranking
from .staleness import unless_stale

_USELESS = 0.7  # indices that leave this much of the matrix unexplained are not worth repairing
_NOISE_FIT = 1.5  # columns that only bring the error this close to the noise are left out


Shortcut = Callable[[float, int], Ranking | None]


class _Judged(NamedTuple):
    """A cross, the judge's ruling on it, and the plan by which it was checked."""

    cross: Cross
    ruling: Ruling
    plan: Plan


class AdaptiveStep:
    """Finds indices of one matrix that its judge accepts.

    A `shortcut` ranks columns for a tolerance and a likely rank, if it can, and so spares growth.
    """

    def __init__(
        self, task: Task, judge: Judge, economy: Economy, shortcut: Shortcut | None = None
    ) -> None:
        self._A, self._judge, self._economy, self._options = task.A, judge, economy, task.options
        self._task, self._shortcut = task, shortcut
        self._limit = task.options.rank_limit(task.A.shape)

    def run(self, memory: Memory | None) -> Outcome:
        """Reuse the previous indices if they pass, else repair them, else start again."""
        if memory is None:
            return self._directly(0, "build") or self._fit(
                Cross(self._A), self._judge.first_sketch(self._A), "build"
            )
        trial, action = self._try_previous(memory)
        cross, ruling, _ = trial
        if ruling.passed if self._options.tol else memory.history.is_steady(ruling.estimate):
            return self._kept(trial, action)
        if action == "reuse":
            self._economy.history = self._economy.history.expired()
        useless = ruling.estimate > max(_USELESS, 2 * memory.history.error)
        if outcome := self._directly(cross.rank, "rebuild" if useless else "repair"):
            return outcome
        if useless:
            return self._fit(Cross(self._A), ruling.sketch(), "rebuild")
        repaired = self._fit(cross, ruling.sketch(), "repair")
        return unless_stale(
            repaired, lambda: self._fit(Cross(self._A), ruling.sketch(), "rebuild"), memory.history
        )

    def _directly(self, start: int, action: Action) -> Outcome | None:
        """Return indices from the shortcut, if it has any that the judge accepts."""
        economy = self._economy
        ranking = self._shortcut and self._shortcut(economy.tolerance.relative, start)
        if not ranking or not (plan := economy.plan(ranking)):
            return None
        trial = self._cut_and_check(ranking, plan, economy.target(ranking, plan))
        if not trial.ruling.passed:
            return None
        rank = trial.cross.rank
        self._task.outlook.expect(trial.cross, trial.ruling.estimate, 0)
        economy.history = economy.history.pruned(start, rank, ranking.decay_at(rank))
        return self._conclude(trial, action)

    def _fit(self, cross: Cross, sketch: Sketch, action: Action) -> Outcome:
        """Grow, prune and check with fresh randomness, until the judge accepts or nothing helps."""
        economy, options, start = self._economy, self._options, cross.rank
        decay = economy.history.decay if start else sizing.FIRST_DECAY
        economy.start_afresh()
        while True:
            grown = grow(self._task, cross, sketch, decay, economy.target)
            economy.planner.study(grown.residual)
            pruning = Pruning(grown.cross, grown.sketch, grown.residual, options)
            plan = economy.plan(pruning)
            trial = self._cut_and_check(pruning, plan, self._final_target(pruning, plan, grown))
            cross, decay = trial.cross, pruning.decay_at(trial.cross.rank)
            if trial.ruling.passed or self._is_hopeless(trial, plan, grown):
                break
            sketch = trial.ruling.sketch()
            economy.retreat()
        economy.history = economy.history.pruned(start, cross.rank, decay)
        if trial.ruling.passed or options.tol is None:
            return self._conclude(trial, action)
        cause = cause_of_shortfall(cross, trial.ruling.sketch(), options)
        return self._conclude(trial, action, shortfall=cause)

    def _try_previous(self, memory: Memory) -> tuple[_Judged, Action]:
        """Check the previous indices, with any columns that are known to be missing."""
        economy, cross = self._economy, Cross(self._A, memory.I, memory.J, memory.pivot_order)
        economy.recall(memory)
        missing, plan = economy.foresee(cross.rank, self._limit)
        if missing:
            residual = memory.history.residual
            if residual is None:
                residual = cross.row_residual(self._judge.first_sketch(self._A).values)
            cross = extend(cross, residual, missing, memory.history.decay, self._options)
        ruling = self._judge.check(cross, plan.check, memory.witness)
        if not missing:
            economy.history = economy.history.seeing(ruling.estimate, economy.tolerance.loosening)
        return _Judged(cross, ruling, plan), "repair" if missing else "reuse"

    def _kept(self, trial: _Judged, action: Action) -> Outcome:
        """Return indices that are good enough, less any that have become spare."""
        history = self._economy.history
        if not (self._options.tol and history.hints_at_spares(trial.cross, trial.ruling.estimate)):
            return self._conclude(trial, action, at_peak=False)
        unchanged = self._conclude(trial, action)
        smaller = self._directly(trial.cross.rank, "repair") or self._shed(trial)
        gained = smaller and not smaller.shortfall and smaller.cross.rank < trial.cross.rank
        return smaller if smaller and gained else unchanged

    def _shed(self, trial: _Judged) -> Outcome | None:
        economy, cross, sketch = self._economy, trial.cross, trial.ruling.sketch()
        pruning = Pruning(cross, sketch, cross.row_residual(sketch.values), self._options)
        target = economy.target(pruning, plan := economy.plan(pruning))
        if pruning.rank_for(target) >= cross.rank:
            return None
        smaller = self._cut_and_check(pruning, plan, target)
        rank = smaller.cross.rank
        economy.history = economy.history.pruned(cross.rank, rank, pruning.decay_at(rank))
        if smaller.ruling.passed:
            return self._conclude(smaller, "repair")
        return self._fit(smaller.cross, smaller.ruling.sketch(), "repair")

    def _final_target(self, pruning: Pruning, plan: Plan | None, grown: Growth) -> float:
        floor = _NOISE_FIT * grown.error if grown.at_noise else 0.0
        return max(self._economy.target(pruning, plan), min(floor, plan.aim)) if plan else floor

    def _cut_and_check(self, ranking: Ranking, plan: Plan | None, target: float) -> _Judged:
        rulings: dict[Cross, Ruling] = {}

        def measure(cross: Cross) -> float:
            if not (plan and plan.check.is_outright):
                return ranking.sketched_error(cross)
            # On slow decay, a sketch's scatter is many columns.
            rulings[cross] = self._judge.check(cross, plan.check)
            return rulings[cross].estimate

        cross, error = ranking.cut(target, measure)
        expected = Exponential(cross.rank, error, ranking.decay_at(cross.rank))
        chosen = self._economy.planner.for_cross(expected, plan)
        known = rulings.get(cross) if chosen.check.is_outright else None
        return _Judged(cross, known or self._judge.check(cross, chosen.check), chosen)

    def _is_hopeless(self, trial: _Judged, plan: Plan | None, grown: Growth) -> bool:
        if trial.cross.core.rank >= self._limit:
            return True
        if plan is None:
            return grown.at_noise or self._economy.target(grown.forecast) == 0
        return noise_level(trial.cross, trial.ruling.sketch()) > plan.passing

    def _conclude(
        self, trial: _Judged, action: Action, shortfall: str | None = None, **known: Any
    ) -> Outcome:
        cross, ruling, plan = trial
        return self._economy.conclude(cross, action, ruling, shortfall, plan=plan, **known)
