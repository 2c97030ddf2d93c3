"""Keeping only the indices that a target error needs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ...arrays.basics import NO_INDICES, Array, Indices, dense, frobenius, take
from ...blocks.cross import Cross
from ...blocks.estimation import relative
from ...kernels.importance import column_importance
from ...kernels.volume import rows_to_add, rows_to_keep, shortlist
from ..economy import sizing
from ..economy.planning import Exponential
from ..economy.preferences import mirrors_columns, row_weights
from ..options import Options
from ..protocol import Sketch

_DECAY_SHARE = 0.2  # of the rank, over which the decay is measured ...
_DECAY_COLUMNS = 3  # ... and no fewer columns than these
_TRIALS = 6  # ranks that a cut may measure
_WORTH_A_TRIAL = 0.05  # the share of the rank that a further one must promise to save


class Ranking(ABC):
    """Columns in order of importance, with the relative `errors` predicted for each rank."""

    def __init__(self, errors: Array, limit: int) -> None:
        self._limit = limit
        self._errors = self._after_cut = np.minimum.accumulate(errors[: limit + 1])

    @abstractmethod
    def _with_rank(self, rank: int) -> Cross:
        """Return the leading columns, with rows that suit them."""

    def sketched_error(self, cross: Cross) -> float:
        """Return the relative error that is expected of a cut, without a look at the matrix."""
        return float(self._errors[cross.rank])

    def rank_for(self, error: float) -> float:
        """Return the least rank predicted to meet `error`; inf if none does."""
        return int((self._errors > error).sum()) if error >= self._errors[-1] else math.inf

    def decay_at(self, rank: float) -> float:
        """Return the decay of the error over the last columns before `rank`."""
        rank = int(min(rank, self._limit))
        span = min(rank, max(_DECAY_COLUMNS, int(_DECAY_SHARE * rank)))
        if span == 0:
            return sizing.FIRST_DECAY
        return sizing.measured_decay((self._errors[rank - span], self._errors[rank]), span)

    def cut(self, target: float, measure: Callable[[Cross], float]) -> tuple[Cross, float]:
        """Return a small cross that meets `target`, if one does, and its error by `measure`.

        Predictions are rough, so ranks are tried until a further trial promises to save little.
        """
        rank = int(enough.argmax()) if (enough := self._after_cut <= target).any() else self._limit
        failing, passing, tried = -1, self._limit + 1, {}
        for trial in range(1, _TRIALS + 1):
            cross = self._with_rank(rank)
            tried[rank] = cross, measure(cross)
            failing, passing = (failing, rank) if tried[rank][1] <= target else (rank, passing)
            guess = self._guess(rank, tried[rank][1], tried.get(failing + passing - rank), target)
            if trial == _TRIALS - 1 and passing not in tried:
                guess = self._limit
            rank = math.ceil(min(max(guess, failing + 1), self._limit))
            if rank in tried or (passing in tried and rank >= (1 - _WORTH_A_TRIAL) * passing):
                break
        return tried.get(passing) or tried[failing]

    def _guess(
        self, rank: int, error: float, other: tuple[Cross, float] | None, target: float
    ) -> float:
        """Return the rank for `target`, if all predictions are off as that of a trial was."""
        return self.rank_for(target * self._errors[rank] / error) if error else rank


class Pruning(Ranking):
    """Ranks the columns of a cross by backward elimination."""

    def __init__(self, cross: Cross, sketch: Sketch, residual: Array, options: Options) -> None:
        self._cross, self._sketch, self._options = cross, sketch, options
        self._importance = column_importance(cross.C, cross.R, cross.core)
        errors = self._absolute_errors(residual)
        self._norm = float(errors[0]) or 1.0  # the error of no columns at all
        limit = min(len(errors) - 1, options.rank_limit(cross.A.shape))
        self._uncut = cross.core.rank, float(errors[-1]) / self._norm
        super().__init__(errors / self._norm, limit)
        self._after_cut = self._errors * _cost_of_fewer_rows(cross, options)[: limit + 1]

    def _absolute_errors(self, residual: Array) -> Array:
        """Return ‖E + D‖_F for the change D that each cut makes.

        Columns that only fit noise change Â by much and the error by little, so the overlap of
        D with E counts. The sketch gives it.
        """
        cross, core, (_, loss, rotation, _) = self._cross, self._cross.core, self._importance
        error = frobenius(residual)
        scale = max(error, loss[0]) or 1.0
        left = core.left(take(self._sketch.values, cross.J, 1)) @ rotation / scale
        right = rotation.conj().T @ core.right(dense(cross.R @ (residual / scale).conj().T))
        overlaps = np.append(np.einsum("sk,ks->k", left, right).real[::-1].cumsum()[::-1], 0)
        squares = (error / scale) ** 2 + (loss / scale) ** 2 + 2 * overlaps
        return np.asarray(scale * np.sqrt(np.maximum(squares, (error / scale / 2) ** 2)))

    def sketched_error(self, cross: Cross) -> float:
        return relative(frobenius(cross.row_residual(self._sketch.values)), self._norm)

    def _guess(
        self, rank: int, error: float, other: tuple[Cross, float] | None, target: float
    ) -> float:
        """Return the rank for `target` on the line to an `other` trial, or to the uncut cross."""
        end = (other[0].rank, other[1]) if other else self._uncut
        if end[0] == rank:
            return Exponential(rank, error, self.decay_at(rank)).rank_for(target)
        low, high = sorted([(rank, error), end])
        guess = Exponential.through(*low, *high).rank_for(target)
        # Far above the target the curve is flat, and says little of where it will rise.
        return max(guess, self.rank_for(target)) if error <= target else guess

    def _with_rank(self, rank: int) -> Cross:
        source = self._cross
        if rank == 0:
            return source.moved(NO_INDICES, NO_INDICES)
        columns = self._importance.order[:rank]
        wanted = rank + sizing.extra_rows(source.A, self._options, rank, self.decay_at(rank))
        I = self._best_rows(columns, wanted)
        return source.moved(np.sort(I), np.sort(source.J[columns]))

    def _best_rows(self, columns: Indices, wanted: int) -> Indices:
        source, A = self._cross, self._cross.A
        I = np.union1d(source.I, source.J[columns]) if mirrors_columns(A) else source.I
        count = max(wanted - len(I), 0)
        pool = np.concatenate([I, shortlist(self._importance.leverage, I, count)])
        C = dense(take(source.C, pool, 0))[:, columns]
        held = np.arange(len(I))
        held = np.concatenate([held, rows_to_add(C, held, count)])
        weighted = C[held] * row_weights(A, source.J[columns])[pool[held]]
        return pool[held[rows_to_keep(weighted, wanted)]]


def _cost_of_fewer_rows(cross: Cross, options: Options) -> Array:
    """Return the factor on the error at each rank, once the rows are cut in proportion too.

    Least squares on k + p rows inflates the squared error by about 1 + k/p.
    """
    rank, ranks = cross.core.rank, np.arange(cross.core.rank + 1)
    extra = max(len(cross.I) - rank, 1)
    if options.oversampling is None and not sizing.by_products(cross.A):
        kept = np.full(rank + 1, rank / extra) * (ranks > 0)
    else:
        kept = ranks / extra
    return np.asarray(np.sqrt((1 + kept) / (1 + ranks / (extra + rank - ranks))))
