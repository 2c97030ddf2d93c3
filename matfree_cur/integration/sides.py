"""The matrices that act on one side of the state. Those of the right side are held transposed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays.basics import Array, Block


class Side(NamedTuple):
    """E, L and each B, with the coefficients by which the other side multiplies each B."""

    mass: Block
    linear: Block
    factors: Sequence[Block]
    typical: Array
    by_line: Array  # of the state; 0 where the lines are coupled

    @classmethod
    def facing(
        cls, mass: Block, linear: Block, terms: Sequence[tuple[Block, Block]], other_mass: Block
    ) -> "Side":
        """Return the side of the first matrix in each of the `terms`."""
        typical, by_line = np.zeros(len(terms)), np.zeros((len(terms), other_mass.shape[0]))
        for k, (_, C) in enumerate(terms):
            values = (C.diagonal() / nonzero(other_mass.diagonal())).real
            if len(ordered := values[np.argsort(abs(values))][(values == 0).sum() :]):
                typical[k] = ordered[len(ordered) // 4]  # even most lines may have a penalty
            if is_diagonal(C) and is_diagonal(other_mass):
                by_line[k] = values
        return cls(mass, linear, [B for B, _ in terms], typical, by_line)

    @property
    def matrices(self) -> list[Block]:
        return [self.mass, self.linear, *self.factors]

    @property
    def least(self) -> Array:
        """The coefficients that every line has at least."""
        return np.array([np.clip(0, each.min(), each.max()) for each in self.by_line])

    @property
    def weights(self) -> Array:
        """The size of each diagonal entry of the mass."""
        return nonzero(abs(self.mass.diagonal()))

    @property
    def sizes(self) -> Block:
        """The magnitudes of the linear part, for a typical line of the state."""
        parts = (abs(c * B) for c, B in zip(self.typical, self.factors, strict=True))
        return sp.csr_array(sum(parts, abs(self.linear)))

    @property
    def rates(self) -> Array:
        """For each unknown, about the highest rate at which the linear part can change it."""
        return np.asarray(self.sizes.sum(axis=1) / self.weights)

    def combined(self, coefficients: Array) -> Block:
        """Return the linear part of a line that has these coefficients."""
        return sum((c * B for c, B in zip(coefficients, self.factors, strict=True)), self.linear)

    def between(self, test: Block, trial: Block) -> "Side":
        """Return the side of `test` times our equations, for A = `trial` times a state."""
        mass, linear, *factors = (test @ matrix @ trial for matrix in self.matrices)
        return self._replace(mass=mass, linear=linear, factors=factors)


def spread(sizes: Array) -> float:
    """Return the ratio of the largest to the smallest."""
    return float(sizes.max() / sizes.min()) if sizes.size else 1.0


def nonzero(values: Array) -> Array:
    return np.where(values == 0, 1, values)


def is_diagonal(matrix: Block) -> bool:
    return bool(sp.csr_array(matrix).count_nonzero() == np.count_nonzero(matrix.diagonal()))
