"""One step for a semidefinite matrix: a Cholesky factorization that starts from the old pivots."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from ...arrays.basics import Array, Indices, dense, epsilon
from ...blocks.cholesky import Cholesky
from ...certificate.claim import Claim
from ...certificate.trace import rounding_unit
from ...kernels.hermitian import HermitianCore, eliminations
from ...kernels.lapack import greedy_cholesky
from ...kernels.pivoting import largest, pivot_rows
from ...trouble import require_memory
from ..economy import sizing
from ..economy.history import History
from ..economy.planning import Exponential
from ..protocol import Action, Finding, Memory, Outcome, Task
from .nugget import ADVICE, nugget_of
from .staleness import unless_stale

_POOL = 2  # candidates for each new column, of which only the block where they meet is read
_SURPLUS = 0.2  # more columns than seem needed: they spare a round, or give pruning a choice
_WORTH_PRUNING = 0.1  # of the rank; to gain less is not worth two more passes over F
# Old columns may be stale once the rank has grown by the first factor since the last pruning; or by
# the second, if that found too few of them.
_UNPRUNED = (1.5, 4.0)
_MOST_MULTIPLIER = 30  # a pivot that much smaller than its column would magnify rounding for good
_COPIES = 4  # of C that a step holds at its peak
_ROUNDING = 16  # epsilons, up to which a defect is no fault of the matrix


class Gauge(Protocol):
    """A judge that can also tell cheaply how far columns are from passing."""

    def check(self, factor: Cholesky, expected: Exponential, memory: Memory | None) -> Finding:
        """Judge columns; only this bears on correctness.

        With a `memory` they are the previous step's, and a rejection need not be precise.
        """

    def error(self, factor: Cholesky) -> float:
        """Estimate the relative error, as this judge measures it."""

    def aim(self, forecast: Exponential) -> float:
        """Return the error that should pass."""

    def residual(self, factor: Cholesky) -> Array:
        """Return rows whose columns are large where those of A − Â are."""

    def losing(self, factor: Cholesky, gram: Array) -> Callable[[Array], float]:
        """Return a function that takes one direction after another from F, and gives the error."""

    def nugget_error(self, factor: Cholesky, nugget: float, lines: int) -> float:
        """Return the error that a `nugget` leaves on so many rows."""


class SemidefiniteStep:
    """Finds few columns of one semidefinite matrix that its judge accepts."""

    def __init__(self, task: Task, judge: Gauge, claim: Claim) -> None:
        self._A, self._options, self._tolerance, self._rng, _, self._lasting = task
        self._judge, self._claim, self._history = judge, claim, History()
        self._limit = task.options.rank_limit(task.A.shape)
        self._obstacle: str | None = None  # why growth ended short of its target

    def run(self, memory: Memory | None) -> Outcome:
        """Reuse the previous columns if they pass and none is spare, and else repair them."""
        A, everywhere = self._A, np.arange(self._A.shape[0])
        if A.shape[0] != A.shape[1]:
            raise ValueError(f'core="semidefinite" needs a square matrix, got shape {A.shape}')
        diagonal = A.entries(everywhere, everywhere) if "entries" in A.cheap else None
        if diagonal is not None:
            self._claim.test_diagonal(diagonal, everywhere)
        empty = Cholesky.start(A, diagonal)
        if memory is None:
            return self._fit(empty, "build")
        factor, past = self._factored(empty, memory.J), memory.history
        self._history = past
        finding = self._judge.check(factor, self._forecast(factor, past.error), memory)
        if self._options.tol is None:
            good = past.is_steady(finding.error)
        else:
            good = finding.passed and not self._has_spares(factor, finding.error)
        if good:
            return self._outcome(
                factor, "reuse" if factor.rank == memory.rank else "repair", finding
            )
        return unless_stale(self._fit(factor, "repair"), lambda: self._fit(empty, "rebuild"), past)

    def _fit(self, factor: Cholesky, action: Action) -> Outcome:
        """Grow, prune and check, until the judge accepts or nothing helps."""
        may_prune = True
        while True:
            start = factor.rank
            factor = self._grown(
                factor, surplus=may_prune and (action != "repair" or self._is_fixed)
            )
            error = self._judge.error(factor)
            stale = factor.rank > min(self._history.rising_until, self._limit)
            if may_prune and (stale or (factor.rank == start and self._has_spares(factor, error))):
                factor, error = self._pruned(factor, error)
            finding = self._judge.check(factor, self._forecast(factor, error), None)
            if finding.passed or self._is_fixed:
                return self._outcome(factor, action, finding)
            if factor.rank >= self._limit or (self._obstacle and not may_prune):
                return self._outcome(factor, action, finding, self._cause(factor))
            may_prune = False

    def _grown(self, factor: Cholesky, *, surplus: bool) -> Cholesky:
        """Add blocks of columns until the target is met; with `surplus`, some more."""
        error, self._obstacle = self._judge.error(factor), None
        most = min(self._limit + surplus * math.ceil(_SURPLUS * self._limit), self._A.shape[0])
        while error > (target := self._target(factor, error)) and factor.rank < most:
            missing = self._forecast(factor, error).rank_for(target) - factor.rank
            slow = missing > factor.rank and self._options.max_rank is None
            if slow and (nugget := self._nugget(factor)):
                self._obstacle = nugget
                return factor
            count = max((1 + _SURPLUS) * missing, 1)
            count = min(count, max(factor.rank, sizing.FIRST_BLOCK), most - factor.rank)
            wider = self._widened(factor, math.ceil(count))
            if wider.rank <= factor.rank:
                self._obstacle = self._rounding()
                return factor
            before, error = error, self._judge.error(wider)
            decay = sizing.measured_decay((min(before, 1), error), wider.rank - factor.rank)
            self._history = replace(self._history, decay=decay)
            needed = self._forecast(wider, error).rank_for(target)
            if not surplus and factor.rank < needed < wider.rank - 1:
                wider = factor.part_of(wider, math.ceil(needed))  # the block overshot
                error = self._judge.error(wider)
            factor = wider
        count = min(math.ceil(_SURPLUS * factor.rank), most - factor.rank)
        cheap = factor.diagonal is not None
        return self._widened(factor, count) if surplus and cheap and count else factor

    def _widened(self, factor: Cholesky, count: int) -> Cholesky:
        """Add up to `count` columns whose pivots are more than rounding."""
        A, rank, n = self._A, factor.rank + count, self._A.shape[0]
        needed = _COPIES * n * rank * A.dtype.itemsize
        require_memory(needed, f"factors of rank {rank}", f"; loosen tol, or {ADVICE}")
        noise = rounding_unit(factor, self._claim.defect) * factor.scales
        if factor.diagonal is None:
            pool = pivot_rows(
                self._judge.residual(factor).T, count, exclude=factor.J, pivoting="qr"
            )
            block = dense(A.cols(pool))[pool]
        else:  # a draw without replacement, in proportion to the residual's diagonal
            chances = np.maximum(factor.unexplained - noise, 0)
            chances[factor.J] = 0
            size = min(_POOL * count, int(np.count_nonzero(chances)))
            keys = chances / self._rng.exponential(size=n)
            keys[chances.argmax()] = np.inf  # so that one pivot at least is strong
            pool = largest(keys, size)
            block = A.block(pool, pool)
        if len(pool) == 0:
            return factor
        self._claim.test_block(factor, block, pool)
        corner, order = greedy_cholesky(self._residual(factor, block, pool), noise[pool].max())
        if len(new := pool[order[:count]]) == 0:
            return factor
        C = dense(A.cols(new))
        # The old columns are F·T, so their new rows need not be gathered.
        self._claim.test_symmetry(C[factor.J], factor.F[new] @ factor.T, factor.J, new)
        wider = factor.appended(new, C, corner[:count, :count], _MOST_MULTIPLIER)
        self._claim.test_unexplained(wider)
        return wider

    def _factored(self, empty: Cholesky, J: Indices) -> Cholesky:
        """Factor given columns, but for those that depend on the others to within rounding."""
        C = dense(self._A.cols(J))
        self._claim.test_block(empty, U := C[J], J)
        core = HermitianCore(U)
        whole = np.array_equal(core.kept, np.arange(len(J)))
        factor = empty.appended(J[core.kept], C if whole else C[:, core.kept], core.T)
        self._claim.test_unexplained(factor)
        if core.rank < len(J):
            self._residual(factor, U, J)
        return factor

    def _residual(self, factor: Cholesky, block: Array, J: Indices) -> Array:
        own = np.zeros(self._A.shape[0])
        own[J] = block.diagonal().real
        return self._claim.residual(factor, block, J, J, own)

    def _pruned(self, factor: Cholesky, error: float) -> tuple[Cholesky, float]:
        """Drop the columns that the target, or the limit on the rank, can do without."""
        F, target = factor.F, self._target(factor, error)
        gram = F.conj().T @ F
        after, keep = self._judge.losing(factor, gram), np.ones(factor.rank, bool)
        errors = [error]
        for position, direction in eliminations(factor.T, gram):
            errors.append(after(direction))
            if errors[-1] > target and keep.sum() <= self._limit:
                break
            keep[position], error = False, errors[-1]
        J, decay = factor.J[keep], self._history.decay
        if last := min(len(errors) - 1, math.ceil(_WORTH_PRUNING * len(J))):
            decay = sizing.measured_decay((errors[-1], errors[-1 - last]), last)
        in_vain = self._history.rising_until > 0 and len(J) > (1 - _WORTH_PRUNING) * factor.rank
        until = _UNPRUNED[in_vain] * len(J)
        self._history = replace(self._history, decay=decay, rising_until=until)
        empty = Cholesky.start(self._A, factor.diagonal, factor.room)
        return factor if keep.all() else self._factored(empty, J), error

    def _nugget(self, factor: Cholesky) -> str | None:
        """Name a nugget that would keep even half of all the columns from the tolerance."""
        level = nugget_of(factor, self._judge.residual(factor))
        left = self._judge.nugget_error(factor, level, self._A.shape[0] // 2)
        if not level or left <= self._tolerance.relative:
            return None
        return (
            "the matrix has full rank, since its eigenvalues level off at about "
            f"{level / factor.typical:.0e} of its diagonal; {ADVICE}"
        )

    def _cause(self, factor: Cholesky) -> str:
        self._claim.test_afresh(factor, self._rng)
        if self._obstacle is None and self._limit < self._A.shape[0]:
            return f"max_rank={self._limit} is too small"
        return self._obstacle or self._rounding()

    def _rounding(self) -> str:
        dtype, defect = self._A.dtype, self._claim.defect
        if defect > _ROUNDING * epsilon(dtype):
            return (
                f"the matrix is Hermitian and semidefinite only to about {defect:.0e}, as when "
                "its entries were rounded"
            )
        return f"that is below what the precision of {dtype} allows for this matrix"

    @property
    def _is_fixed(self) -> bool:
        return self._options.tol is None

    def _forecast(self, factor: Cholesky, error: float) -> Exponential:
        return Exponential(factor.rank, min(error, 1), self._history.decay)

    def _target(self, factor: Cholesky, error: float) -> float:
        aim, past = self._judge.aim(self._forecast(factor, error)), self._history
        return aim * past.headroom(factor.rank, past.decay) if self._lasting else aim

    def _has_spares(self, factor: Cholesky, error: float) -> bool:
        needed = self._forecast(factor, error).rank_for(self._target(factor, error))
        return needed < (1 - _WORTH_PRUNING) * factor.rank - 1

    def _outcome(
        self, factor: Cholesky, action: Action, finding: Finding, shortfall: str | None = None
    ) -> Outcome:
        past, error = self._history, finding.error
        first = past.first_error if action == "reuse" else error
        history = replace(past, error=error, first_error=first, fell_short=bool(shortfall))
        memory = Memory(factor.J, factor.J, factor.rank, None, finding.witness, history)
        return Outcome(factor.cross, action, memory, finding.estimate, finding.bound, shortfall)
