"""Matrices held as a product of thin arrays."""

import numpy as np

from ...arrays.basics import Array, Indices, frobenius, spans
from ...arrays.spectrum import rank_within
from ..indexing import require_room
from ..interface import Operator


class LowRank(Operator):
    """The matrix ``left @ right``, or ``left @ core @ right`` between orthonormal bases.

    With a `core`, the columns of `left` and the rows of `right` must be orthonormal; many
    matrices can then share them. Nothing is copied, and the rank may be zero.
    """

    claims = frozenset({"unshared"})

    def __init__(self, left: Array, right: Array, *, core: Array | None = None) -> None:
        self._parts = [left, right] if core is None else [left, core, right]
        super().__init__(np.result_type(*self._parts), (len(left), right.shape[1]))
        self.left, self.right, self._core = left, right, core
        if core is not None:  # other factors may cancel, and then their products round apart
            self.claims = self.claims | {"consistent"}

    @property
    def core(self) -> Array:
        """What stands between `left` and `right`."""
        return np.eye(len(self.right), dtype=self.dtype) if self._core is None else self._core

    def factors(self) -> tuple[Array, Array]:
        """Return thin arrays ``(left, right)`` whose product is the matrix."""
        left, right = self._factors()
        return left.copy(), right.copy()

    def toarray(self) -> Array:
        """Return the matrix as a dense array, unless memory cannot hold it."""
        require_room(self.shape, self.dtype.itemsize)
        return self._between(self.left, self.right)

    def svd(self) -> tuple[Array, Array, Array]:
        """Return the thin SVD ``(u, s, vh)``, without forming the matrix."""
        whole = self.orthonormalized()
        u, s, vh = np.linalg.svd(whole.core, full_matrices=False)
        return whole.left @ u, s, vh @ whole.right

    def orthonormalized(self) -> "LowRank":
        """Return the same matrix as a core between orthonormal bases."""
        if self._core is not None:
            return self
        (left, first), (right, second) = np.linalg.qr(self.left), np.linalg.qr(self.right.T)
        return LowRank(left, right.T, core=first @ second.T)

    def truncated(self, loss: float) -> "LowRank":
        """Return the matrix of least rank within a relative error of `loss`, as an SVD."""
        u, s, vh = self.svd()
        rank = rank_within(s, loss * frobenius(s))
        return LowRank(u[:, :rank].copy(), vh[:rank].copy(), core=np.diag(s[:rank]))

    def _frobenius_norm(self) -> float | None:
        return None if self._core is None else frobenius(self._core)

    def _factors(self) -> tuple[Array, Array]:
        if self._core is None:
            return self.left, self.right
        if len(self._core) <= len(self.right):
            return self.left, self._core @ self.right
        return self.left @ self._core, self.right

    def _held_numbers(self) -> int:
        return sum(part.size for part in self._parts)

    def _matmat(self, X: Array) -> Array:
        for part in reversed(self._parts):
            X = part @ X
        return X

    def _rmatmat(self, X: Array) -> Array:
        product = X.conj().T
        for part in self._parts:
            product = product @ part
        return product.conj().T

    def _rows(self, I: Indices) -> Array:
        return self._between(self.left[I], self.right)

    def _cols(self, J: Indices) -> Array:
        return self._between(self.left, self.right[:, J])

    def _block(self, I: Indices, J: Indices) -> Array:
        return self._between(self.left[I], self.right[:, J])

    def _entries(self, i: Indices, j: Indices) -> Array:
        values = []
        for run in spans(len(i), max(self.left.shape[1], len(self.right))):
            left = self.left[i[run]] if self._core is None else self.left[i[run]] @ self._core
            values.append(np.einsum("kr,rk->k", left, self.right[:, j[run]]))
        return np.concatenate(values)

    def _between(self, left: Array, right: Array) -> Array:
        return np.asarray(np.linalg.multi_dot([left, *self._parts[1:-1], right]))
