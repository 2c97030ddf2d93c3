"""Matrices given by a formula for their entries."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...arrays.basics import Array, Indices, spans, working_dtype
from ...arrays.masks import unmasked
from ..interface import SLICES, TwoWay

# Small enough that the temporaries of a typical kernel stay in cache.
_TILE_ENTRIES = 1 << 16


class EntryOperator(TwoWay):
    """A matrix that is given by a formula for its entries, such as a kernel.

    It is evaluated in tiles of bounded size, so it may be too large to form. It is an `Operator`,
    so it has ``shape``, ``dtype``, ``claims``, ``.T`` and ``.H``.

    Parameters
    ----------
    f : callable
        ``f(i, j)`` returns the entries for integer arrays that broadcast against each other.
    shape : (int, int)
        The numbers of rows and columns.
    dtype : dtype
        The type of the entries. Values of a wider type are never cast down to it.
    """

    claims = frozenset({"unshared"})

    def __init__(
        self,
        f: Callable[[Indices, Indices], ArrayLike],
        shape: tuple[int, int],
        dtype: DTypeLike = float,
    ) -> None:
        if not callable(f):
            raise TypeError(f"f must be a callable f(i, j), got {type(f).__name__}")
        super().__init__(dtype, shape)
        self._f = f

    @property
    def cheap(self) -> frozenset[str]:
        return SLICES

    def _evaluate(self, i: Indices, j: Indices) -> Array:
        expected = np.broadcast_shapes(i.shape, j.shape)
        values = unmasked(self._f(i.copy(), j.copy()), "the result of f(i, j)")
        # A formula that ignores i or j leaves that axis at length one.
        if values.ndim not in (0, len(expected)) or any(
            got not in (1, wanted) for got, wanted in zip(values.shape, expected, strict=False)
        ):
            raise ValueError(
                f"f(i, j) has the wrong shape: expected {expected}, got {values.shape}"
            )
        exact = values.dtype.kind in "biu"
        dtype = self.dtype if exact else np.result_type(self.dtype, working_dtype(values.dtype))
        return np.broadcast_to(values.astype(dtype, copy=False), expected)

    def _tiles(self, I: Indices, J: Indices) -> Iterator[tuple[slice, slice, Array]]:
        for cols in spans(len(J), min(len(I), 64), _TILE_ENTRIES):
            for rows in spans(len(I), cols.stop - cols.start, _TILE_ENTRIES):
                yield rows, cols, self._evaluate(I[rows, None], J[None, cols])

    def _block(self, I: Indices, J: Indices) -> Array:
        result = np.empty((len(I), len(J)), self.dtype)
        for rows, cols, tile in self._tiles(I, J):
            result = _widened(result, tile)
            result[rows, cols] = tile
        return result

    def _entries(self, i: Indices, j: Indices) -> Array:
        runs = spans(len(i), 1, _TILE_ENTRIES)
        return np.concatenate([self._evaluate(i[run], j[run]).copy() for run in runs])

    def _either_product(self, X: Array, adjoint: bool) -> Array:
        result = np.zeros((self.shape[int(adjoint)], X.shape[1]), X.dtype)
        for rows, cols, tile in self._tiles(np.arange(self.shape[0]), np.arange(self.shape[1])):
            result = _widened(result, tile)
            # A tracker rescales a product that overflows. Only f runs under the user's errstate.
            with np.errstate(over="ignore", invalid="ignore"):
                if adjoint:
                    result[cols] += tile.conj().T @ X[rows]
                else:
                    result[rows] += tile @ X[cols]
        return result


def _widened(result: Array, tile: Array) -> Array:
    return result.astype(np.result_type(result.dtype, tile.dtype), copy=False)
