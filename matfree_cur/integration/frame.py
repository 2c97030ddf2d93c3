"""Two orthonormal bases, in which every matrix of a step is a small core."""

from typing import NamedTuple

import numpy as np

from ..approximation import CUR
from ..arrays.basics import Array, frobenius
from ..kernels.core import Core
from ..kernels.lapack import cholesky
from ..kernels.scaling import in_double

_GRAM_RANGE = 1e-6  # a Gram matrix resolves directions down to this share of the strongest
_SAFE_SIZE = 1e-100  # from here to its inverse, a norm can be squared
_ROUNDING = 2e-15  # the share of a vector that is left after projecting it onto itself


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
        *stack, p, q = cores.shape
        if (p, q) == (len(self.left), len(self.right)):
            return cores
        result = np.zeros((*stack, len(self.left), len(self.right)), cores.dtype)
        result[..., :p, :q] = cores
        return result

    def factors(self, core: Array) -> tuple[Array, Array]:
        """Return the thinnest pair of factors of the matrix that a core stands for."""
        if len(self.left) <= len(self.right):
            return self.left.T, core @ self.right
        return self.left.T @ core, self.right

    def absorbing(self, tall: Array, wide: Array, allowed: float) -> tuple["Frame", Array, float]:
        """Widen to hold ``tall @ wide`` to the `allowed` error; return frame, core and error."""
        if len(wide) == 0:
            return self, self.padded(np.zeros((0, 0))), 0.0
        if (
            len(tall) > wide.shape[1]
        ):  # the first side may get spare vectors, so let it be the short
            (right, left), core, error = Frame(*self[::-1]).absorbing(wide.T, tall.T, allowed)
            return Frame(left, right), core.T, error
        columns, rows = in_double(tall).T, in_double(wide)
        left, down, lost = widened(self.left, columns, _triangle(rows), allowed / 2)
        weights = np.asarray(np.linalg.qr(down.T, mode="r"))
        right, across, more = widened(self.right, rows, weights, allowed / 2)
        return Frame(left, right), down.T @ across, float(np.hypot(lost, more))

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


def balanced_factors(matrix: CUR) -> tuple[Array, Array]:
    """Return factors of a CUR that are well conditioned, but for the sizes of the second's rows."""
    pivoted = Core(in_double(matrix.U))
    return pivoted.left(matrix.C), pivoted.right(matrix.R)


def widened(
    basis: Array, vectors: Array, weights: Array, allowed: float
) -> tuple[Array, Array, float]:
    """Append to `basis` until it holds the rows of ``weights @ vectors`` to the `allowed` error.

    Returns the basis, the coordinates of `vectors` in it, and the error that is left.
    """
    coordinates = vectors @ basis.conj().T
    inside = weights @ coordinates
    rest = np.asarray(weights @ vectors, inside.dtype)
    rest -= inside @ basis
    allowed = max(allowed, _ROUNDING * frobenius(inside))
    while (error := frobenius(rest)) > allowed and len(basis) < basis.shape[1]:
        unit = rest / error
        squares, mixtures = np.linalg.eigh(unit @ unit.conj().T)
        wanted = np.cumsum(squares) > (allowed / error) ** 2
        wanted &= squares > _GRAM_RANGE**2 * squares[-1]
        new = _orthonormal(
            mixtures[:, wanted].conj().T @ unit / np.sqrt(squares[wanted, None]), basis
        )
        if len(new) == 0:  # the rest is rounding
            break
        rest = rest - (rest @ new.conj().T) @ new
        basis = np.concatenate([basis, new])
        coordinates = np.concatenate([coordinates, vectors @ new.conj().T], axis=1)
    return basis, coordinates, error


def _orthonormal(rows: Array, basis: Array) -> Array:
    """Make nearly orthonormal rows exactly so, and orthogonal to `basis`; drop those inside it."""
    rows = rows - (rows @ basis.conj().T) @ basis
    squares, mixtures = np.linalg.eigh(rows @ rows.conj().T)
    outside = squares > 1 / 4
    return np.asarray((mixtures[:, outside] / np.sqrt(squares[outside])).conj().T @ rows)


def _triangle(rows: Array) -> Array:
    """Return T with ‖T·X‖ ≥ ‖rowsᵀ·X‖, and equal if the rows' directions are independent."""
    with np.errstate(all="ignore"):
        gram = rows.conj() @ rows.T
    sizes = np.sqrt(gram.diagonal().real)
    if _SAFE_SIZE < sizes.min() <= sizes.max() < 1 / _SAFE_SIZE:
        return np.asarray(cholesky(gram / sizes / sizes[:, None]) * sizes)
    sizes = np.array([frobenius(row) for row in rows])
    unit = rows / np.where(sizes > 0, sizes, 1)[:, None]
    return np.asarray(cholesky(unit.conj() @ unit.T + np.diag(sizes == 0)) * sizes)


def principal_rows(rows: Array, allowed: float) -> tuple[Array, Array]:
    """Return the singular values and right vectors that `rows` need for the `allowed` error."""
    _, values, directions = np.linalg.svd(np.linalg.qr(rows, mode="r"), full_matrices=False)
    count = np.count_nonzero(np.hypot.accumulate(values[::-1]) > allowed)
    return values[:count], directions[:count]
