"""Keeping only the indices that a target error needs."""

import math
from collections.abc import Callable

import numpy as np

from ..blocks.cross import Cross
from ..blocks.estimation import relative
from ..kernels.importance import Importance, column_importance
from ..kernels.volume import rows_to_add, rows_to_keep
from ..operators.arrays import NO_INDICES, Array, Indices, dense, frobenius, take
from . import sizing
from .options import Options
from .protocol import Sketch


class Pruning:
    """The columns of a cross in order of importance, and the error at each smaller rank."""

    def __init__(self, cross: Cross, sketch: Sketch, error: float, options: Options) -> None:
        self._cross, self._sketch, self._options = cross, sketch, options
        self._importance: Importance = column_importance(cross.C, cross.R, cross.core)
        loss = self._importance.loss
        norm = math.hypot(loss[0], error * sketch.norm) or 1.0
        errors = np.hypot(loss / norm, error * (sketch.norm / norm))
        self._errors = np.maximum.accumulate(errors[::-1])[::-1]
        self._norm = norm
        self._limit = min(len(loss) - 1, options.rank_limit(cross.A.shape))

    @property
    def least_error(self) -> float:
        """The error with every column kept."""
        return float(self._errors[-1])

    def rank_for(self, target: float) -> int:
        """Return the least rank predicted to meet `target`, or else the largest allowed."""
        return min(int(np.count_nonzero(self._errors > target)), self._limit)

    def decay_at(self, rank: int) -> float:
        """Return the decay of the error over the last columns before `rank`."""
        span = min(rank, max(3, rank // 5))
        if span == 0:
            return sizing.FIRST_DECAY
        return sizing.measured_decay((self._errors[rank - span], self._errors[rank]), span)

    def cut(self, target: float, ceiling: Callable[[float], float] = float) -> Cross:
        """Return the smallest cross whose sketched error meets `target`, as far as one does."""
        rank = self.rank_for(target)
        for _ in range(3):
            decay = self.decay_at(rank)
            cross = self._with_rank(rank, decay)
            if rank == self._limit:
                break
            # The prediction was made with more rows than are kept.
            error = relative(frobenius(cross.row_residual(self._sketch.values)), self._norm)
            if error <= ceiling(target):
                break
            rank = min(rank + math.ceil(math.log(error / max(target, 1e-17)) / decay), self._limit)
        return cross

    def _with_rank(self, rank: int, decay: float) -> Cross:
        source = self._cross
        if rank == 0:
            return source.moved(NO_INDICES, NO_INDICES)
        J = np.sort(source.J[self._importance.order[:rank]])
        wanted = rank + sizing.extra_rows(source.A, self._options, rank, decay)
        return source.moved(np.sort(self._best_rows(J, wanted, self._importance.leverage)), J)

    def _best_rows(self, J: Indices, wanted: int, leverage: Array) -> Indices:
        A, I = self._cross.A, self._cross.I
        C = A.cols(J)
        # Where rows are cheap, fresh candidates may displace stale ones.
        rivals = min(4 + len(J) // 4, 64) if "rows" in A.cheap else 0
        I = np.concatenate([I, rows_to_add(C, I, max(wanted - len(I), 0) + rivals, leverage)])
        return I[rows_to_keep(dense(take(C, I, 0)), wanted)]
