"""Choosing among candidate rows and columns, once the matrix is projected onto all of them."""

from typing import NamedTuple

import numpy as np

from ..arrays.basics import Array, Indices, frobenius
from .lapack import QR
from .subset import Subset, greedy_columns

_WORTH_A_SWAP = 0.003  # of the squared error, over the rank
_COLUMNS_SHARE = 0.5  # of the room below the target; the rows that go with them take the rest


class Choice(NamedTuple):
    """As many rows as columns, by their places in a pool, and the error that they leave."""

    rows: Indices
    columns: Indices
    error: float

    @property
    def rank(self) -> int:
        return len(self.columns)


class Pool:
    """Candidates C = P·`columns` and Rᴴ = Q·`rows`, with `middle` = Pᴴ·A·Q, and ‖A‖_F = 1.

    The error of any subset is the error `outside` the pool and the subset's error on `middle`,
    added in squares. So the search needs no further access to A.
    """

    def __init__(self, columns: Array, middle: Array, rows: Array, outside: float) -> None:
        self._columns, self._middle, self._rows, self._outside = columns, middle, rows, outside
        self.size = min(middle.shape)

    def choice(self, rows: Indices, columns: Indices) -> Choice:
        """Return a subset with its error."""
        P, Q = _basis(self._columns, columns), _basis(self._rows, rows)
        inside = frobenius(self._middle - P @ (P.conj().T @ self._middle @ Q) @ Q.conj().T)
        return Choice(rows, columns, float(np.hypot(self._outside, inside)))

    def everything(self) -> Choice:
        """Return all the candidates, which may be more on one side than on the other."""
        return Choice(np.arange(len(self._rows)), np.arange(len(self._columns)), self._outside)

    def resized(self, start: Choice, rank: int) -> Choice:
        """Return the best subset of this rank that is found from `start`."""
        columns = self._given_rows(start.columns, np.arange(len(self._rows)))
        return self._completed(start, _resized(columns, min(rank, self.size)))

    def polished(self, choice: Choice) -> Choice:
        """Swap columns with the rows fixed, and then the rows."""
        return self._completed(choice, self._given_rows(choice.columns, choice.rows))

    def error_on_dropping(self, count: int) -> float:
        """Return the error with `count` columns fewer and all the rows: a quick look for spares."""
        whole = self.everything()
        columns = Subset(self._columns, self._middle, whole.columns)
        columns.drop(count)
        return self.choice(whole.rows, columns.chosen).error

    def smallest(self, start: Choice, target: float) -> Choice:
        """Shrink a subset for as long as its error stays within `target`."""
        best, most = start, start.rank
        while best.rank > 1 and most:
            columns = self._given_rows(best.columns, best.rows)
            room = _COLUMNS_SHARE * (target**2 - best.error**2)
            columns.drop(min(most, best.rank - 1), room)
            trial = self._completed(best, columns)
            if trial.error > target and trial.rank == best.rank - 1:
                trial = self.polished(trial)
            if trial.error <= target:
                best = trial
            else:
                most = (best.rank - trial.rank) // 2
        return best

    def ordered(self, choice: Choice) -> Choice:
        """Put first the column, and the row, that explains most; and so on with what is left."""
        P, Q = _basis(self._columns, choice.columns), _basis(self._rows, choice.rows)
        core = P.conj().T @ self._middle @ Q
        return Choice(
            _in_order(choice.rows, Q.conj().T @ self._rows[:, choice.rows], core.conj().T),
            _in_order(choice.columns, P.conj().T @ self._columns[:, choice.columns], core),
            choice.error,
        )

    def _given_rows(self, columns: Indices, rows: Indices) -> Subset:
        return Subset(self._columns, self._middle @ _basis(self._rows, rows), columns)

    def _completed(self, start: Choice, columns: Subset) -> Choice:
        """Improve the columns by swaps, and fit the rows of `start` to them."""
        rank = len(columns.chosen)
        least_gain = _WORTH_A_SWAP * start.error**2 / max(rank, 1)
        columns.swap(least_gain)
        target = self._middle.conj().T @ _basis(self._columns, columns.chosen)
        rows = _resized(Subset(self._rows, target, start.rows), rank)
        rows.swap(least_gain)
        return self.choice(rows.chosen, columns.chosen)


def _basis(candidates: Array, chosen: Indices) -> Array:
    return QR(candidates[:, chosen], np.arange(len(chosen))).Q


def _resized(subset: Subset, count: int) -> Subset:
    subset.drop(len(subset.chosen) - count)
    subset.add(count - len(subset.chosen))
    return subset


def _in_order(chosen: Indices, dictionary: Array, target: Array) -> Indices:
    order = greedy_columns(dictionary, target, len(chosen))
    return np.concatenate([chosen[order], np.delete(chosen, order)])
