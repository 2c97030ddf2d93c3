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
        return LowRank(self.left, self.right, core=self.cores_of(coordinates))

    def cores_of(self, coordinates: Array) -> Array:
        """Return the core for each row of coordinates."""
        return np.tensordot(coordinates, self.cores[: coordinates.shape[-1]], 1)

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
        core = down.T @ matrix.core @ across
        space, coordinates = Subspace(left.T, self.cores, right).holding(core[None], allowed)
        return space, coordinates[0]

    def holding(self, cores: Array, allowed: float) -> tuple["Subspace", Array]:
        """Return a space with the same frame that holds `cores` too, and their coordinates."""
        count, shape = len(self.cores), (self.left.shape[1], len(self.right))
        size = shape[0] * shape[1]
        needed = 3 * (count + len(cores)) * size * cores.itemsize
        require_memory(needed, "the surrogate's cores", "; loosen tol")
        old, new = (padded(c, (len(c), *shape)).reshape(len(c), size) for c in (self.cores, cores))
        flat, coordinates, _ = widened(old, new, allowed)
        return self._replace(cores=flat.reshape(len(flat), *shape)), coordinates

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
