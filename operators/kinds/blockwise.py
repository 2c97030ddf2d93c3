"""Arrays that are read a block of rows at a time."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...arrays.basics import Array, Indices, accurate_norm, spans
from ..interface import Operator


class BlockwiseOperator(Operator):
    """An array that must not be loaded or converted whole: a memmap, a strided view, integers."""

    claims = frozenset({"consistent", "unshared"})

    def __init__(self, source: Any) -> None:
        super().__init__(source.dtype, source.shape)
        self._source = source

    def _read(self, rows: slice | Indices) -> Array:
        return np.asarray(self._source[rows], self.dtype)

    def _blocks(self) -> Iterator[tuple[slice, Array]]:
        return ((span, self._read(span)) for span in spans(*self.shape))

    def _matmat(self, X: Array) -> Array:
        return np.concatenate([block @ X for _, block in self._blocks()])

    def _rmatmat(self, X: Array) -> Array:
        total = np.zeros((X.shape[1], self.shape[1]), np.result_type(self.dtype, X.dtype))
        for span, block in self._blocks():
            total += X[span].conj().T @ block
        return total.conj().T

    def _frobenius_norm(self) -> float:
        return math.hypot(*(accurate_norm(block) for _, block in self._blocks()))

    def _stored_entries(self) -> Array:
        return self._read(slice(None))

    def _cols(self, J: Indices) -> Array:
        result = np.empty((self.shape[0], len(J)), self.dtype)
        if len(J):
            for span, block in self._blocks():
                result[span] = block[:, J]
        return result

    def _block(self, I: Indices, J: Indices) -> Array:
        increasing, position = np.unique(I, return_inverse=True)
        result = np.empty((len(increasing), len(J)), self.dtype)
        for span in spans(len(increasing), self.shape[1]):
            result[span] = self._read(increasing[span])[:, J]
        return result[position]
