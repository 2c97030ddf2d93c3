"""Matrices held as a product of two thin arrays."""

import numpy as np

from ...arrays.basics import Array, Indices, spans
from ..interface import Operator


class LowRank(Operator):
    """The matrix ``left @ right``. The factors are not copied, and their rank may be zero."""

    claims = frozenset({"unshared"})

    def __init__(self, left: Array, right: Array) -> None:
        super().__init__(np.result_type(left, right), (left.shape[0], right.shape[1]))
        self.left, self.right = left, right

    def _factors(self) -> tuple[Array, Array]:
        return self.left, self.right

    def _held_numbers(self) -> int:
        return self.left.size + self.right.size

    def _matmat(self, X: Array) -> Array:
        return np.asarray(self.left @ (self.right @ X))

    def _rmatmat(self, X: Array) -> Array:
        return np.asarray((X.conj().T @ self.left) @ self.right).conj().T

    def _rows(self, I: Indices) -> Array:
        return self.left[I] @ self.right

    def _cols(self, J: Indices) -> Array:
        return self.left @ self.right[:, J]

    def _block(self, I: Indices, J: Indices) -> Array:
        return self.left[I] @ self.right[:, J]

    def _entries(self, i: Indices, j: Indices) -> Array:
        runs = spans(len(i), self.left.shape[1])
        return np.concatenate(
            [np.einsum("kr,rk->k", self.left[i[run]], self.right[:, j[run]]) for run in runs]
        )
