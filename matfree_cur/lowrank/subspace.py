"""A small space of matrices: a frame, and an orthonormal basis of cores in it."""

from typing import NamedTuple

import numpy as np

from ..arrays.basics import Array, frobenius, spans
from ..arrays.spectrum import rank_within
from ..kernels.scaling import row_norms
from ..operators.kinds.low_rank import LowRank
from ..trouble import require_memory
from .basis import padded, widened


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

    def matrix(self, coordinates: Array) -> LowRank:
        """Return the matrix with these coordinates; missing ones are zero."""
        core = np.tensordot(coordinates, self.cores[: len(coordinates)], 1)
        return LowRank(self.left, self.right, core=core)

    def including(
        self, matrix: LowRank, loss: float, floor: float = 0.0
    ) -> tuple["Subspace", Array]:
        """Return a larger space that holds `matrix` to a relative `loss`, and its coordinates.

        A norm below `floor` counts as `floor`. Earlier coordinates stay valid.
        """
        matrix = matrix.orthonormalized()
        allowed = loss / 3**0.5 * max(frobenius(matrix.core), floor)  # for each of the three bases
        left, down, _ = widened(self.left.T, matrix.left.T, allowed, matrix.core.T)
        right, across, _ = widened(self.right, matrix.right, allowed, matrix.core)
        core, count = down.T @ matrix.core @ across, len(self.cores)
        require_memory(3 * (count + 1) * core.nbytes, "the surrogate's cores", "; loosen tol")
        flat = padded(self.cores, (count, *core.shape)).reshape(count, core.size)
        flat, coordinates, _ = widened(flat, core.reshape(1, -1), allowed)
        return Subspace(left.T, flat.reshape(len(flat), *core.shape), right), coordinates[0]

    def compressed(
        self, coordinates: Array, loss: float, floor: float = 0.0
    ) -> tuple["Subspace", Array]:
        """Return the least space that holds each row of `coordinates` to a relative `loss`.

        A norm below `floor` counts as `floor`. Also returns the matrix that takes old
        coordinates to new ones.
        """
        norms = np.maximum(row_norms(coordinates), max(floor, np.finfo(float).tiny))
        directions, loss = coordinates / norms[:, None], loss / 3**0.5
        _, s, vh = np.linalg.svd(directions, full_matrices=False)
        vh = vh[: rank_within(directions @ vh.conj().T, loss)]
        if vh.size == 0:
            return self.empty(self.shape), np.eye(len(self.cores), 0)
        directions, cores = directions @ vh.conj().T, np.tensordot(vh, self.cores, 1)
        on_left = _leading(directions, cores, s[: len(vh)], loss)
        on_right = _leading(directions, cores.transpose(0, 2, 1), s[: len(vh)], loss).T
        cores = on_left.conj().T @ cores @ on_right.conj().T
        flat, triangle = np.linalg.qr(cores.reshape(len(cores), -1).T)
        cores = flat.T.reshape(-1, *cores.shape[1:])
        return Subspace(self.left @ on_left, cores, on_right @ self.right), (triangle @ vh.conj()).T


def _leading(directions: Array, cores: Array, weights: Array, loss: float) -> Array:
    """Return the fewest vectors that span the columns of each of the matrices, up to `loss`."""
    unfolded = (weights[:, None, None] * cores).transpose(0, 2, 1).reshape(-1, cores.shape[1])
    u = np.linalg.svd(np.transpose(np.linalg.qr(unfolded, mode="r")), full_matrices=False)[0]
    turned = u.conj().T @ cores
    sizes = [
        np.linalg.norm(np.tensordot(directions[run], turned, 1), axis=2)
        for run in spans(len(directions), turned[0].size)
    ]
    return np.asarray(u[:, : rank_within(np.vstack(sizes), loss)])
