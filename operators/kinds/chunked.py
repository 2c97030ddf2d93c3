"""Arrays on disk, read along the chunks in which they are stored."""

import math
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
from numpy.typing import DTypeLike

from ...arrays.basics import BLOCK_ENTRIES, Array, Indices, accurate_norm, spans
from ...arrays.masks import count_masked, refuse_masked
from ..interface import Operator


class ChunkedOperator(Operator):
    """A matrix of which ``read((rows, cols))`` returns a rectangle, given as two slices.

    It is read in tiles of whole chunks, so that no access decodes a chunk twice.
    """

    claims = frozenset({"consistent", "unshared"})

    def __init__(
        self,
        read: Callable[[tuple[slice, ...]], Array],
        shape: tuple[int, int],
        dtype: DTypeLike,
        chunks: tuple[int, int],
    ) -> None:
        super().__init__(dtype, shape)
        self._read_source = read
        height, width = (max(min(pair), 1) for pair in zip(chunks, self.shape, strict=True))
        self._chunks = height, width
        across = max(min(BLOCK_ENTRIES // (height * width), -(-self.shape[1] // width)), 1)
        down = max(BLOCK_ENTRIES // (height * width * across), 1)
        self._tile = down * height, across * width

    def _rectangles(self) -> Iterator[tuple[slice, ...]]:
        return product(*(spans(self.shape[axis], 1, self._tile[axis]) for axis in (0, 1)))

    def _read(self, rows: slice, cols: slice) -> Array:
        block = self._read_source((rows, cols))
        if count_masked(block):
            refuse_masked(sum(count_masked(self._read_source(each)) for each in self._rectangles()))
        return np.asarray(block, self.dtype)

    def _matmat(self, X: Array) -> Array:
        total = np.zeros((self.shape[0], X.shape[1]), np.result_type(self.dtype, X.dtype))
        for rows, cols in self._rectangles():
            total[rows] += self._read(rows, cols) @ X[cols]
        return total

    def _rmatmat(self, X: Array) -> Array:
        return self._rmatmat_with_cols(X, np.empty(0, np.intp))[0]

    def _rmatmat_with_cols(self, X: Array, J: Indices) -> tuple[Array, Array]:
        total = np.zeros((X.shape[1], self.shape[1]), np.result_type(self.dtype, X.dtype))
        chosen = np.empty((self.shape[0], len(J)), self.dtype)
        for rows, cols in self._rectangles():
            block = self._read(rows, cols)
            total[:, cols] += X[rows].conj().T @ block
            inside = (cols.start <= J) & (cols.stop > J)
            chosen[rows, inside] = block[:, J[inside] - cols.start]
        return total.conj().T, chosen

    def _frobenius_norm(self) -> float:
        return math.hypot(*(accurate_norm(self._read(*each)) for each in self._rectangles()))

    def _block(self, I: Indices, J: Indices) -> Array:
        result = np.empty((len(I), len(J)), self.dtype)
        # Untouched chunks are skipped along one axis only; along both, reads would be too many.
        by_rows = self.shape[0] / self._chunks[0] >= self.shape[1] / self._chunks[1]
        for down, across in product(self._runs(I, 0, by_rows), self._runs(J, 1, not by_rows)):
            block, i, j = self._around(I[down], J[across])
            result[np.ix_(down, across)] = block[np.ix_(i, j)]
        return result

    def _entries(self, i: Indices, j: Indices) -> Array:
        result = np.empty(len(i), self.dtype)
        for down in self._runs(i, 0, False):
            for across in self._runs(j[down], 1, False):
                at = down[across]
                block, rows, cols = self._around(i[at], j[at])
                result[at] = block[rows, cols]
        return result

    def _runs(self, indices: Indices, axis: int, skip_gaps: bool) -> list[Indices]:
        """Group the positions of `indices` by tile, and if asked by runs of adjacent chunks."""
        order = np.argsort(indices)
        ends = np.diff(indices[order] // self._tile[axis]) > 0
        if skip_gaps:
            ends |= np.diff(indices[order] // self._chunks[axis]) > 1
        return np.split(order, np.flatnonzero(ends) + 1) if len(order) else []

    def _around(self, i: Indices, j: Indices) -> tuple[Array, Indices, Indices]:
        """Return the least rectangle that holds some indices, and their places in it."""
        rows, cols = (slice(int(each.min()), int(each.max()) + 1) for each in (i, j))
        return self._read(rows, cols), i - rows.start, j - cols.start
