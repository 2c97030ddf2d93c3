"""Choosing among candidate rows and columns, once the matrix is projected onto all of them."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays.basics import NO_INDICES, Array, Indices, frobenius
from .lapack import QR
from .pursuit import greedy_columns
from .subset import GradedSubset, GramSubset, Subset, whitener

_WORTH_A_SWAP = 0.003  # of the squared error, over the rank
_WORTH_A_TRIAL = 0.003  # the share of the rank that a further trial must promise to save
_COLUMNS_SHARE = 0.5  # of the room below the target; the rows that go with them take the rest
_RETREAT = 0.8  # after a trial has missed the target, the next drops at most this share as many
# A light column that stands for heavy ones takes large weights, which fail on new rows. So the
# search has a ridge, of this share of the error in the heaviest column. It only breaks near ties:
# ten times more raises the rank of a table of ratings by a third.
_RIDGE = 0.015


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
        rank = min(rank, self.size)
        if start.rank == len(start.rows) == rank == max(self._middle.shape):
            return start
        columns = self._given_rows(start.columns, np.arange(len(self._rows)))
        return self._completed(start, _resized(columns, rank))

    def error_on_adding(self, choice: Choice, count: int) -> float:
        """Return the error with `count` more columns and rows: a quick look ahead."""
        columns = self._given_rows(choice.columns, np.arange(len(self._rows)))
        columns.add(count)
        rows = _resized(self._given_columns(choice.rows, columns.chosen), len(columns.chosen))
        return self.choice(rows.chosen, columns.chosen).error

    def polished(self, choice: Choice) -> Choice:
        """Swap columns with the rows fixed, and then the rows."""
        return self._completed(choice, self._given_rows(choice.columns, choice.rows))

    def error_on_dropping(self, count: int) -> float:
        """Return the error with `count` columns fewer and all the rows: a quick look for spares."""
        whole = self.everything()
        columns = self._given_rows(whole.columns, whole.rows)
        columns.drop(count)
        return self.choice(whole.rows, columns.chosen).error

    def smallest(self, start: Choice, target: float) -> Choice:
        """Shrink a subset for as long as its error stays within `target`."""
        if target >= 1:
            return Choice(NO_INDICES, NO_INDICES, 1.0)
        best, most, share = start, start.rank, _COLUMNS_SHARE
        while best.rank > 1 and most > _WORTH_A_TRIAL * best.rank:
            columns = self._given_rows(best.columns, best.rows)
            lost = columns.drop(1)
            room = share * (target**2 - best.error**2)
            lost += columns.drop(min(most, best.rank - 1) - 1, room - lost)
            if best.rank - len(columns.chosen) <= _WORTH_A_TRIAL * best.rank:
                break
            trial = self._completed(best, columns)
            if trial.error > target and trial.rank == best.rank - 1:
                trial = self.polished(trial)
            share = lost / max(trial.error**2 - best.error**2, lost, math.ulp(0))
            if trial.error <= target:
                best = trial
            else:
                most = int(_RETREAT * (best.rank - trial.rank))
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
        return GradedSubset(self._columns, self._middle @ _basis(self._rows, rows), columns)

    def _given_columns(self, rows: Indices, columns: Indices) -> Subset:
        return GradedSubset(
            self._rows, self._middle.conj().T @ _basis(self._columns, columns), rows
        )

    def _completed(self, start: Choice, columns: Subset) -> Choice:
        """Improve the columns by swaps, and fit the rows of `start` to them."""
        rank = len(columns.chosen)
        least_gain = _WORTH_A_SWAP * start.error**2 / max(rank, 1)
        columns.swap(least_gain)
        rows = _resized(self._given_columns(start.rows, columns.chosen), rank)
        rows.swap(least_gain)
        return self.choice(rows.chosen, columns.chosen)


class GramPool(Pool):
    """A pool whose error is large enough to hide the rounding of the normal equations."""

    def __init__(
        self, columns: Array, middle: Array, rows: Array, outside: float, error: float
    ) -> None:
        """`error` is about that of the subsets that will be chosen, or less."""
        super().__init__(columns, middle, rows, outside)
        self._column_gram, self._row_gram = _Gram(columns, _RIDGE * error), _Gram(rows, 0.0)
        self._overlaps = columns.conj().T @ middle @ rows
        self._whole = outside**2 + frobenius(middle) ** 2

    def choice(self, rows: Indices, columns: Indices) -> Choice:
        left, right = self._column_gram.whitener(columns), self._row_gram.whitener(rows)
        explained = frobenius(left.conj().T @ self._overlaps[np.ix_(columns, rows)] @ right)
        return Choice(rows, columns, math.sqrt(max(self._whole - explained**2, self._outside**2)))

    def ordered(self, choice: Choice) -> Choice:
        rows, columns, error = choice
        overlaps = self._overlaps[np.ix_(columns, rows)]
        return Choice(
            self._row_gram.in_order(rows, overlaps.conj().T @ self._column_gram.whitener(columns)),
            self._column_gram.in_order(columns, overlaps @ self._row_gram.whitener(rows)),
            error,
        )

    def _given_rows(self, columns: Indices, rows: Indices) -> Subset:
        overlaps = self._overlaps[:, rows] @ self._row_gram.whitener(rows)
        return GramSubset(self._column_gram.ridged, overlaps, columns)

    def _given_columns(self, rows: Indices, columns: Indices) -> Subset:
        overlaps = self._overlaps[columns].conj().T @ self._column_gram.whitener(columns)
        return GramSubset(self._row_gram.ridged, overlaps, rows)


class _Gram:
    """The Gram matrix of candidates, with the last subset that was factored."""

    def __init__(self, candidates: Array, ridge: float) -> None:
        self._plain = candidates.conj().T @ candidates
        shift = ridge**2 * self._plain.diagonal().real.max()
        self.ridged = self._plain + shift * np.eye(len(self._plain))
        self._last: tuple[Indices, Array] | None = None

    def whitener(self, chosen: Indices) -> Array:
        if self._last is None or not np.array_equal(self._last[0], chosen):
            self._last = chosen, whitener(self._plain, chosen)
        return self._last[1]

    def in_order(self, chosen: Indices, overlaps: Array) -> Indices:
        subset = GramSubset(self.ridged[np.ix_(chosen, chosen)], overlaps, NO_INDICES)
        return chosen[subset.add(len(chosen))]


def _basis(candidates: Array, chosen: Indices) -> Array:
    return QR(candidates[:, chosen], np.arange(len(chosen))).Q


def _resized(subset: Subset, count: int) -> Subset:
    subset.drop(len(subset.chosen) - count)
    subset.add(count - len(subset.chosen))
    return subset


def _in_order(chosen: Indices, dictionary: Array, target: Array) -> Indices:
    order = greedy_columns(dictionary, target, len(chosen))
    return np.concatenate([chosen[order], np.delete(chosen, order)])
