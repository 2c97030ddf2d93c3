"""A tall factor whose rows are computed when they are asked for."""

from collections.abc import Callable

import numpy as np

from ..arrays.basics import CACHED_ENTRIES, Array, Indices, spans

_ENTRIES_PER_PAIR = 16  # a matrix product forms about this many entries while one is gathered
_MARKS_PER_SORTED = 16  # sorting an index takes about as long as scanning this many marks


class Lines:
    """The rows of a matrix that `compute` gives on demand, each at most once in a read.

    With `keep` they are remembered from the second read on, so that a single read leaves
    nothing behind, and many reads cost no more than forming the matrix.
    """

    def __init__(self, count: int, *, keep: bool) -> None:
        self._count, self.keep, self._was_read = count, keep, False
        self._kept: tuple[Array, Array] | None = None  # the rows, and which of them are known

    def table(self, at: Indices, compute: Callable[[Indices], Array]) -> tuple[Array, Indices]:
        """Return some rows, and the places among them of the rows `at`."""
        if self._kept is not None:
            rows, known = self._kept
            missing = at[~known[at]]
            if len(missing):
                missing = _distinct(missing, self._count)[0]
                rows[missing] = compute(missing)
                known[missing] = True
            return rows, at
        distinct, places = _distinct(at, self._count)
        computed = np.ascontiguousarray(compute(distinct))
        if self.keep and self._was_read:
            rows = np.empty((self._count, computed.shape[1]), computed.dtype)
            known = np.zeros(self._count, bool)
            rows[distinct], known[distinct] = computed, True
            self._kept = rows, known
        self._was_read = True
        return computed, places


def _distinct(at: Indices, count: int) -> tuple[Indices, Indices]:
    """Return ``np.unique(at, return_inverse=True)`` for indices below `count`."""
    if _MARKS_PER_SORTED * len(at) < count:
        return np.unique(at, return_inverse=True)
    present = np.zeros(count, bool)  # no sorting
    present[at] = True
    return np.flatnonzero(present), (present.cumsum() - 1)[at]


def paired_products(left: Array, i: Indices, right: Array, j: Indices) -> Array:
    """Return ``(left @ right.T)[i, j]``, reading no other rows than those."""
    (rows, row), (cols, col) = _distinct(i, len(left)), _distinct(j, len(right))
    if len(rows) * len(cols) <= _ENTRIES_PER_PAIR * len(i):
        return np.asarray((left[rows] @ right[cols].T)[row, col])
    result = np.empty(len(i), np.result_type(left.dtype, right.dtype))
    for run in spans(len(i), 2 * left.shape[1], CACHED_ENTRIES):
        np.einsum("kr,kr->k", left.take(i[run], 0), right.take(j[run], 0), out=result[run])
    return result
