"""Coordinates in which the columns of E·A′·F = Σ B·A·C are independent equations."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..arrays.basics import Array, Block, dense, frobenius
from ..operators.structure import commute
from ..trouble import require_memory
from .sides import is_diagonal

_COMMUTING = 1e-9  # the relative error of C·F⁻¹, which is far more than rounding for a wide F
_COPIES = 6  # of a dense right factor, that diagonalizing it takes


class Decoupling(NamedTuple):
    """Line j of A obeys E·a′ = Σₖ values[k, j]·Bₖ·a. Lines are columns, unless there is a `Q`."""

    values: Array
    Q: Array | None = None  # Qᴴ·F·Q = 1, and each Qᴴ·C·Q is diagonal
    FQ: Array | None = None

    @classmethod
    def of(cls, factors: Sequence[Block], F: Block) -> "Decoupling":
        """Diagonalize Hermitian right factors and a definite mass together, or say why not."""
        if all(map(is_diagonal, [F, *factors])):
            return cls(np.array([(C.diagonal() / F.diagonal()).real for C in factors]))
        needed = (_COPIES + len(factors)) * 8 * F.shape[0] ** 2
        require_memory(needed, "right factors that are not diagonal", ": transpose A")
        weights = np.random.default_rng(0).uniform(1, 2, len(factors))
        mixture = sum(w / (frobenius(C) or 1) * C for w, C in zip(weights, factors, strict=True))
        try:
            Q = scipy.linalg.eigh(dense(mixture), dense(F))[1]
        except np.linalg.LinAlgError as error:
            raise ValueError("with linear_terms, the mass F must be positive definite") from error
        rates = [np.linalg.solve(dense(F), dense(C)) for C in factors] if len(factors) > 1 else []
        if not all(commute(*pair, accuracy=_COMMUTING) for pair in combinations(rates, 2)):
            raise ValueError(
                "with linear_terms, the right factors C·F⁻¹ and M·F⁻¹ must commute, and these "
                "do not. If the left ones do, solve for Aᵀ; else move a mild term into rhs"
            )
        return cls(np.array([(Q.conj() * (C @ Q)).sum(axis=0).real for C in factors]), Q, F @ Q)

    def of_rows(self, rows: Array) -> Array:
        return rows if self.FQ is None else rows @ self.FQ

    def to_rows(self, lines: Array) -> Array:
        return lines if self.Q is None else lines @ self.Q.conj().T

    def probes(self, rng: np.random.Generator, count: int) -> Array:
        """Return the weights of the lines in `count` Gaussian mixtures of the columns."""
        probes = rng.standard_normal((self.values.shape[1], count))
        return probes if self.Q is None else self.Q.conj().T @ probes
