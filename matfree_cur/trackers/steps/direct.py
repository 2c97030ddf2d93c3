"""Ranking the columns of a small array by one factorization of a sketch, in place of growth."""

import math
from typing import Self

import numpy as np

from ...arrays.basics import Array, Indices, epsilon, real_dtype
from ...blocks.cross import Cross
from ...blocks.formed import FormedOperator
from ...kernels.importance import elimination_order
from ...kernels.lapack import QR, invert_upper, pivoted_lu
from ...kernels.scaling import squared_row_norms
from ...kernels.volume import rows_to_add
from ..economy import sizing
from ..economy.planning import Exponential
from ..options import Options
from .pruning import Ranking

_SKETCH_ROWS = (20, 80)  # at first, and at most: at higher ranks, growth and pruning pay
_INFLATION = 1.4  # of the error, when a few rows find the weights of the columns
# The error must fall to this share of the tolerance by the `_reach` of the rank that meets it.
# On slower decay, growth and pruning find far fewer columns.
_STEEP = 0.6
_SHEER = 0.02  # if it falls to this share, a better order would save no column


class DirectRanking(Ranking):
    """The pivot columns of a sketch, and rows that are chosen afresh for each rank."""

    def __init__(self, A: FormedOperator, order: Indices, errors: Array, options: Options) -> None:
        super().__init__(errors, min(len(errors) - 1, options.rank_limit(A.shape)))
        self._A, self._order, self._options = A, order, options

    @classmethod
    def of(
        cls, A: FormedOperator, options: Options, rng: np.random.Generator, tol: float, rank: int
    ) -> Self | None:
        """Return None unless `tol` takes few columns. `rank` is about as many, or 0 if unknown."""
        if (factored := _wide_enough(A, rng, tol, rank)) is None:
            return None
        J, T, coordinates, errors = factored
        reach = _reach(int(np.count_nonzero(errors > tol)))
        noise = epsilon(A.dtype) * reach
        if max(errors[reach], noise) > _STEEP * tol:
            return None
        useful = np.count_nonzero(errors[:reach] > noise)
        if errors[reach] > _SHEER * tol:
            duals = invert_upper(T := T[:useful, :useful])
            order = elimination_order(duals, duals @ coordinates[:useful])
            coordinates[:useful] = QR(T, order).Q.conj().T @ coordinates[:useful]
            J, errors = J[order], _errors(coordinates, len(errors))
        return cls(A, J, errors[: useful + 1], options)

    def _with_rank(self, rank: int) -> Cross:
        if rank == 0:
            return Cross(self._A)
        C = self._A.cols(J := np.sort(self._order[:rank]))
        I = pivoted_lu(C)[1][:rank]
        extra = sizing.extra_rows(self._A, self._options, rank, self.decay_at(rank))
        return Cross(self._A, np.sort(np.concatenate([I, rows_to_add(C, I, extra)])), J)


def _wide_enough(
    A: FormedOperator, rng: np.random.Generator, tol: float, rank: int
) -> tuple[Indices, Array, Array, Array] | None:
    """Return a sketch's pivots, their triangle, its coordinates in their basis, and `_errors`."""
    least, most = _SKETCH_ROWS
    count, sketch = max(_reach(rank + 2) + 1, least), np.empty((0, A.shape[1]))
    while (have := len(sketch)) < count <= most:
        weights = rng.random((count - have, A.shape[0]), real_dtype(A.dtype))  # faster than normal
        weights -= 1 / 2
        sketch = np.concatenate([sketch, A.mixed_rows(weights) * (math.sqrt(12) / A.norm)])
        J = pivoted_lu(sketch.T)[1][:count]
        qr = QR(sketch[:, J])
        errors = _errors(coordinates := qr.Q.conj().T @ sketch, count)
        if _reach(rank := int(np.count_nonzero(errors > tol))) < count:
            return J[qr.permutation], qr.T, coordinates, errors
        early, late = count // 2, count - 3  # the last errors are too rough to go by
        if rank > late:
            trend = Exponential.through(early, errors[early], late, errors[late])
            rank = math.ceil(min(trend.rank_for(tol), most))
        count = min(_reach(_reach(rank)), most)
    return None


def _reach(rank: int) -> int:
    """Return how many columns a sketch must rank, so that the first `rank` are well chosen."""
    return rank + rank // 4 + 4


def _errors(coordinates: Array, count: int) -> Array:
    """Return the relative error expected at each rank, from a sketch of `count` rows."""
    squares = np.zeros(count)
    squares[: len(coordinates)] = squared_row_norms(coordinates)
    # The first k columns are fitted to k of the rows, so only the others show the error.
    errors = _INFLATION * np.sqrt(squares[::-1].cumsum() / np.arange(1, count + 1))[::-1]
    errors[0] = 1
    return np.minimum.accumulate(errors)
