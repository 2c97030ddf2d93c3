"""A matrix between two orthonormal bases."""

from typing import Self

import numpy as np

from ..arrays.basics import Array, Indices, frobenius, spans
from ..kernels.scaling import normalized
from ..operators import Operator


class Factored(Operator):
    """The matrix ``left @ core @ right``; `left` has orthonormal columns and `right` rows."""

    claims = frozenset({"consistent"})

    def __init__(self, left: Array, core: Array, right: Array) -> None:
        super().__init__(np.result_type(left, core, right), (len(left), right.shape[1]))
        self.left, self.core, self.right = left, core, right

    @classmethod
    def from_product(cls, tall: Array, wide: Array) -> Self:
        """Return ``tall @ wide``."""
        (left, first), (right, second) = np.linalg.qr(tall), np.linalg.qr(wide.T)
        return cls(left, first @ second.T, right.T)

    def toarray(self) -> Array:
        """Return the matrix as a dense array."""
        return np.asarray(self.left @ self.core @ self.right)

    def svd(self) -> tuple[Array, Array, Array]:
        """Return the thin SVD ``(u, s, vh)``, without forming the matrix."""
        u, s, vh = np.linalg.svd(self.core, full_matrices=False)
        return self.left @ u, s, vh @ self.right

    def truncated(self, loss: float) -> "Factored":
        """Return the matrix of least rank within a relative error of `loss`."""
        u, s, vh = np.linalg.svd(self.core, full_matrices=False)
        rank = rank_within(s, loss * frobenius(s))
        return Factored(self.left @ u[:, :rank], np.diag(s[:rank]), vh[:rank] @ self.right)

    def _frobenius_norm(self) -> float:
        return frobenius(self.core)

    def _matmat(self, X: Array) -> Array:
        return np.asarray(self.left @ (self.core @ (self.right @ X)))

    def _rmatmat(self, X: Array) -> Array:
        return np.asarray(X.conj().T @ self.left @ self.core @ self.right).conj().T

    def _block(self, I: Indices, J: Indices) -> Array:
        return np.asarray(np.linalg.multi_dot([self.left[I], self.core, self.right[:, J]]))

    def _entries(self, i: Indices, j: Indices) -> Array:
        runs = spans(len(i), max(self.core.shape))
        return np.concatenate(
            [((self.left[i[run]] @ self.core) * self.right.T[j[run]]).sum(axis=1) for run in runs]
        )


def rank_within(values: Array, loss: float) -> int:
    """Return how many of the singular `values` to keep, so that the rest has norm ≤ `loss`."""
    scaled, scale = normalized(values)
    return int(np.count_nonzero(np.sqrt(np.cumsum(scaled[::-1] ** 2)) > loss / scale))


def row_norms(M: Array) -> Array:
    """Return the Euclidean norm of each row, whatever the scales of the rows."""
    sizes = abs(M)
    largest = sizes.max(axis=1, initial=np.finfo(float).tiny)
    return np.asarray(largest * np.linalg.norm(sizes / largest[:, None], axis=1))
