"""The small space of matrices in which all samples lie."""

from typing import NamedTuple

import numpy as np

from ..arrays.basics import Array, epsilon, frobenius, spans
from ..trouble import require_memory
from .factored import Factored, rank_within, row_norms

_ROUNDING = 8 * epsilon(float)  # a smaller remainder of a projection has no direction


class Subspace(NamedTuple):
    """The matrices ``left @ (Σ cₖ·cores[k]) @ right``.

    The columns of `left`, the rows of `right` and the cores are orthonormal, so the coordinates
    c have the norm of their matrix.
    """

    left: Array
    cores: Array
    right: Array

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> "Subspace":
        return cls(np.zeros((shape[0], 0)), np.zeros((0, 0, 0)), np.zeros((0, shape[1])))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left), self.right.shape[1]

    def matrix(self, coordinates: Array) -> Factored:
        """Return the matrix with these coordinates; missing ones are zero."""
        core = np.tensordot(coordinates, self.cores[: len(coordinates)], 1)
        return Factored(self.left, core, self.right)

    def including(self, matrix: Factored, loss: float) -> tuple["Subspace", Array]:
        """Return a larger space that holds `matrix` to a relative `loss`, and its coordinates.

        Earlier coordinates stay valid.
        """
        loss = max(loss / 3**0.5, _ROUNDING) * matrix.known_norm()
        left = _extended(self.left, matrix.left @ matrix.core, loss)
        right = _extended(self.right.T, (matrix.core @ matrix.right).T, loss).T
        core = (left.conj().T @ matrix.left) @ matrix.core @ (matrix.right @ right.conj().T)
        count = len(self.cores)
        require_memory(3 * (count + 1) * core.nbytes, "the surrogate's cores", "; loosen tol")
        flat = padded(self.cores, (count, *core.shape)).reshape(count, core.size)
        flat = _extended(flat.T, core.reshape(-1, 1), loss).T
        coordinates = (flat @ core.conj().ravel()).conj()
        return Subspace(left, flat.reshape(len(flat), *core.shape), right), coordinates

    def compressed(self, coordinates: Array, loss: float) -> tuple["Subspace", Array]:
        """Return the least space that holds each row of `coordinates` to a relative `loss`.

        Also returns the matrix that takes old coordinates to new ones.
        """
        norms = row_norms(coordinates)
        directions = coordinates[norms > 0] / norms[norms > 0, None]
        if directions.size == 0:
            return self.empty(self.shape), np.eye(len(self.cores), 0)
        loss /= 3**0.5
        _, s, vh = np.linalg.svd(directions, full_matrices=False)
        vh = vh[: _needed(abs(directions @ vh.conj().T) ** 2, loss)]
        directions, cores = directions @ vh.conj().T, np.tensordot(vh, self.cores, 1)
        on_left = _leading(directions, cores, s[: len(vh)], loss)
        on_right = _leading(directions, cores.transpose(0, 2, 1), s[: len(vh)], loss).T
        cores = on_left.conj().T @ cores @ on_right.conj().T
        flat, triangle = np.linalg.qr(cores.reshape(len(cores), -1).T)
        cores = flat.T.reshape(-1, *cores.shape[1:])
        return Subspace(self.left @ on_left, cores, on_right @ self.right), (triangle @ vh.conj()).T


def padded(array: Array, shape: tuple[int, ...]) -> Array:
    """Return `array` with zeros appended along each axis, up to `shape`."""
    if array.shape == shape:
        return array
    result = np.zeros(shape, array.dtype)
    result[tuple(map(slice, array.shape))] = array
    return result


def _extended(basis: Array, vectors: Array, loss: float) -> Array:
    """Return an orthonormal basis that starts with `basis` and holds `vectors` up to `loss`."""

    def remainder(block: Array) -> Array:
        return np.asarray(block - basis @ (block.conj().T @ basis).conj().T)

    rest = remainder(remainder(vectors))
    if frobenius(rest) <= loss:
        return basis
    u, s, _ = np.linalg.svd(rest, full_matrices=False)
    new = u[:, : min(rank_within(s, loss), len(basis) - basis.shape[1])]
    return np.vstack([basis.T, np.linalg.qr(remainder(new))[0].T]).T


def _leading(directions: Array, cores: Array, weights: Array, loss: float) -> Array:
    """Return the fewest vectors that span the columns of each of the matrices, up to `loss`."""
    unfolded = (weights[:, None, None] * cores).transpose(0, 2, 1).reshape(-1, cores.shape[1])
    u = np.linalg.svd(np.transpose(np.linalg.qr(unfolded, mode="r")), full_matrices=False)[0]
    turned = u.conj().T @ cores
    energies = [
        np.linalg.norm(np.tensordot(directions[run], turned, 1), axis=2) ** 2
        for run in spans(len(directions), turned[0].size)
    ]
    return np.asarray(u[:, : _needed(np.vstack(energies), loss)])


def _needed(energies: Array, loss: float) -> int:
    """Return how many leading columns to keep, so that no row loses more than `loss`²."""
    return int(np.count_nonzero(np.cumsum(energies[:, ::-1], axis=1).max(axis=0) > loss**2))
