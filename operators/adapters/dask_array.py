"""Dask arrays."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from ...arrays.basics import Array, Block, Indices, concatenate, take
from ...arrays.masks import count_masked, refuse_masked
from ..interface import Operator, TwoWay


def is_dask(candidate: object) -> bool:
    """Recognise a Dask array without importing Dask."""
    return hasattr(candidate, "__dask_graph__") and hasattr(candidate, "numblocks")


class DaskOperator(TwoWay):
    """A Dask array whose products and slices run on its scheduler; only thin results return.

    Dask only guesses the kind of its chunks, and its own products and slices fail on sparse
    ones. So `wrap` makes an operator of each chunk, once it is computed.
    """

    def __init__(self, array: Any, wrap: Callable[[Any], Operator]) -> None:
        if any(math.isnan(size) for size in array.shape):
            raise ValueError("the Dask array has an unknown shape: call compute_chunk_sizes()")
        super().__init__(array.dtype, array.shape)
        self._array, self._wrap = array, wrap
        if isinstance(array._meta, np.ma.MaskedArray):
            refuse_masked(sum(_computed(count_masked, array.to_delayed().flat)))

    def _either_product(self, X: Array, adjoint: bool) -> Array:
        import dask.array

        library: Any = dask.array
        method, summed_axis = ("rmatmat", 0) if adjoint else ("matmat", 1)
        pieces = library.from_array(X, chunks=(self._array.chunks[summed_axis], -1), name=False)
        terms = library.blockwise(
            partial(_term, self._wrap, method),
            "sik",
            *(self._array, "is" if summed_axis else "si"),
            *(pieces, "sk"),
            adjust_chunks={"s": 1},
            meta=np.empty((0, 0, 0), np.result_type(self.dtype, X.dtype)),
        )
        return np.asarray(terms.sum(axis=0).compute())

    def _frobenius_norm(self) -> float | None:
        norms = self._ask("known_norm", self._array.to_delayed().flat)
        return None if None in norms else math.hypot(*norms)

    def _rows(self, I: Indices) -> Block:
        return self._lines("rows", I, 0)

    def _cols(self, J: Indices) -> Block:
        return self._lines("cols", J, 1)

    def _lines(self, method: str, at: Indices, axis: int) -> Block:
        """Join rows or columns from the bands of chunks that hold them."""
        edges, grid = np.cumsum([0, *self._array.chunks[axis]]), self._array.to_delayed()
        bands = np.searchsorted(edges, at, "right") - 1
        touched, length = np.unique(bands) if len(at) else [0], grid.shape[1 - axis]
        local = [at[bands == band] - edges[band] for band in touched for _ in range(length)]
        parts = self._ask(method, np.moveaxis(grid, axis, 0)[touched].flat, local)
        joined = [
            concatenate(parts[k : k + length], 1 - axis) for k in range(0, len(parts), length)
        ]
        return take(concatenate(joined, axis), np.argsort(np.argsort(bands, stable=True)), axis)

    def _held_numbers(self) -> int:
        if isinstance(self._array._meta, np.ndarray):  # not worth computing every chunk
            return super()._held_numbers()
        return int(sum(self._ask("held_numbers", self._array.to_delayed().flat)))

    def _ask(self, method: str, chunks: Iterable[Any], *arguments: Iterable[Any]) -> Any:
        return _computed(partial(_call, self._wrap, method), chunks, *arguments)


def _computed(function: Callable[..., Any], *arguments: Iterable[Any]) -> Any:
    """Return ``map(function, *arguments)``, computed on the scheduler."""
    import dask

    library: Any = dask
    return library.compute(*map(library.delayed(function), *arguments))


def _call(wrap: Callable[[Any], Operator], method: str, chunk: Any, *arguments: Any) -> Any:
    refuse_masked(count_masked(chunk), "a chunk of the matrix")
    return getattr(wrap(chunk), method)(*arguments)


def _term(wrap: Callable[[Any], Operator], method: str, chunk: Any, piece: Array) -> Array:
    return np.asarray(_call(wrap, method, chunk, piece))[None]
