"""Two orthonormal bases, in which every matrix of a step is a small core."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays.basics import Array, frobenius
from ..arrays.spectrum import principal_rows
from ..kernels.lapack import cholesky
from ..kernels.scaling import in_double
from ..operators.kinds.low_rank import LowRank
from .basis import new_directions, padded, widened

_PROBES = 8  # show a third of an error or less in one case of 1000
_OVERSHOOT = 4  # new directions aim this far below the error, since they fit their probes best


class Frame(NamedTuple):
    """Orthonormal rows `left` and `right`; a core Z stands for ``left.T @ Z @ right``.

    Widening only appends rows, so an older core stays valid once it is `padded`.
    """

    left: Array
    right: Array

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> "Frame":
        """Return the frame of a zero matrix."""
        return cls(np.empty((0, shape[0])), np.empty((0, shape[1])))

    def padded(self, cores: Array) -> Array:
        """Return a core of a narrower frame, or a stack of them, in this frame."""
        return padded(cores, (*cores.shape[:-2], len(self.left), len(self.right)))

    def matrix(self, core: Array) -> LowRank:
        """Return the matrix that a core stands for."""
        return LowRank(self.left.T, self.right, core=core)

    def factors(self, core: Array) -> tuple[Array, Array]:
        """Return the thinnest pair of factors of that matrix, which may share our memory."""
        if len(self.left) <= len(self.right):
            return self.left.T, core @ self.right
        return self.left.T @ core, self.right

    def absorbing(self, tall: Array, wide: Array, allowed: float) -> tuple["Frame", Array, float]:
        """Widen to hold ``tall @ wide`` to the `allowed` error; return frame, core and error."""
        if len(wide) == 0:
            return self, self.padded(np.zeros((0, 0))), 0.0
        if len(tall) > wide.shape[1]:  # the first side may get spare vectors: let it be the short
            (right, left), core, error = Frame(*self[::-1]).absorbing(wide.T, tall.T, allowed)
            return Frame(left, right), core.T, error
        columns, rows = in_double(tall).T, in_double(wide)
        left, down, lost = widened(self.left, columns, allowed / 2, _triangle(rows))
        weights = np.asarray(down.T if len(left) <= 2 * len(down) else np.linalg.qr(down.T, "r"))
        right, across, more = widened(self.right, rows, allowed / 2, weights)
        return Frame(left, right), down.T @ across, math.hypot(lost, more)

    def absorbing_whole(
        self, matrix: Array, allowed: float, rng: np.random.Generator
    ) -> tuple["Frame", Array, float]:
        """Do the same for a matrix that is formed. Random mixtures of its rows show what is new."""
        right, count = self.right, _PROBES
        while True:
            mixtures = rng.standard_normal((count, len(matrix))) @ matrix / count**0.5
            new, coordinates, rest = new_directions(right, mixtures, allowed / _OVERSHOOT)
            missed = math.hypot(frobenius(coordinates[:, len(right) :]), rest)
            if missed <= allowed / 2 or not len(new):
                break
            right, count = np.concatenate([right, new]), max(count, 2 * len(new))
        left, core, lost = widened(self.left, right.conj() @ matrix.T, allowed / 2)
        return Frame(left, right), core.T, math.hypot(missed, lost)

    def narrowed(
        self, cores: Array, weights: Array, allowed: float
    ) -> tuple["Frame", Array, float]:
        """Drop the directions that a weighted stack of cores can spare.

        Returns the frame, the cores in it, and the error in the first of them.
        """
        if cores.size == 0:
            return self, cores, 0.0
        weighted = cores * weights[:, None, None]
        _, down = principal_rows(np.concatenate(weighted.transpose(0, 2, 1)), allowed / 2)
        _, across = principal_rows(np.concatenate(weighted), allowed / 2)
        if (len(down), len(across)) == cores.shape[1:]:
            return self, cores, 0.0
        kept = down.conj() @ cores @ across.conj().T
        error = frobenius(cores[0] - down.T @ kept[0] @ across)
        return Frame(down @ self.left, across @ self.right), kept, error


def _triangle(rows: Array) -> Array:
    """Return T with ‖T·X‖ ≥ ‖rowsᵀ·X‖, and equal if the rows' directions are independent."""
    peaks = abs(rows).max(axis=1, initial=0)  # their squares might overflow
    unit = rows / np.where(peaks > 0, peaks, 1)[:, None]
    gram = unit.conj() @ unit.T + np.diag(peaks == 0)
    sizes = np.sqrt(gram.diagonal().real)
    return np.asarray(cholesky(gram / sizes / sizes[:, None]) * (sizes * peaks))
