"""Dense arrays in memory."""

from contextlib import suppress

import numpy as np

from ...arrays import thin_products
from ...arrays.basics import Array, Block, Indices, accurate_norm, by_parts, real_dtype, take
from ...arrays.compiled import Unavailable
from ...machine.threads import in_parallel
from .blockwise import BlockwiseOperator


class DenseOperator(BlockwiseOperator):
    """A C-contiguous array of a LAPACK type. It is never copied."""

    _source: Array

    def _matmat(self, X: Array) -> Array:
        if self._would_be_promoted(X):
            return super()._matmat(X)
        if thin_products.beats_blas(self._source, X):
            with suppress(Unavailable):
                return by_parts(lambda Y: thin_products.product(self._source, Y), X)
        # OpenBLAS is twice as fast with the thin factor on the left.
        return self._left_product(X, self._source.T)

    def _rmatmat(self, X: Array) -> Array:
        if self._would_be_promoted(X):
            return super()._rmatmat(X)
        if thin_products.beats_blas(self._source, X):
            with suppress(Unavailable):
                return by_parts(lambda Y: thin_products.adjoint_product(self._source, Y)[0], X)
        return self._left_product(X.conj(), self._source).conj()

    def _rmatmat_with_cols(self, X: Array, J: Indices) -> tuple[Array, Block] | None:
        real = X.dtype.kind == "f" and not self._would_be_promoted(X)
        if real and thin_products.beats_blas(self._source, X):
            with suppress(Unavailable):
                return thin_products.adjoint_product(self._source, X, self._checked(J, 1))
        return None

    def _would_be_promoted(self, X: Array) -> bool:
        return real_dtype(X.dtype).itemsize > real_dtype(self.dtype).itemsize

    def _left_product(self, X: Array, matrix: Array) -> Array:
        def apply(block: Array) -> Array:
            return np.asarray(block.T.astype(self.dtype, copy=False) @ matrix).T

        return apply(X) if self.dtype.kind == "c" else by_parts(apply, X)

    def _frobenius_norm(self) -> float:
        if self.dtype.char in "fF" and thin_products.suits(self._source):
            with suppress(Unavailable):
                return thin_products.single_precision_norm(self._source)
        return accurate_norm(self._source)

    def _rows(self, I: Indices) -> Block:
        return take(self._source, I, 0)

    def _cols(self, J: Indices) -> Block:
        if thin_products.suits(self._source):
            with suppress(Unavailable):
                return thin_products.columns(self._source, J)
        return take(self._source, J, 1)

    def _block(self, I: Indices, J: Indices) -> Array:
        result = np.empty((len(I), len(J)), self.dtype)
        flat, starts = self._source.reshape(-1), I[:, None] * self.shape[1]
        in_parallel(
            lambda span: flat.take(starts[span] + J, None, result[span], "clip"),
            len(I),
            result.size,
        )
        return result

    def _entries(self, i: Indices, j: Indices) -> Array:
        return self._source[i, j]
