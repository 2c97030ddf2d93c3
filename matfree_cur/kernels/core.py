"""The stable evaluation of C·U⁺·R."""

import numpy as np

from ..operators.arrays import Array, Block, dense, epsilon, take
from .lapack import invert_upper, pivoted_qr, solve_upper
from .scaling import in_double


class Core:
    """The intersection U, factored once as ``U[:, kept] = Q @ T`` and truncated where singular.

    U is as ill-conditioned as 1/tol, so U⁺ is never formed: C·U⁺·R is evaluated as
    (C·T⁻¹)·(Qᴴ·R), or one triangular solve at a time when it is applied to a block.
    """

    def __init__(self, U: Array) -> None:
        Q, T, permutation = pivoted_qr(U)
        pivots = np.abs(T.diagonal())
        negligible = pivots <= 2 * epsilon(U.dtype) * pivots[:1]
        self.rank = int(negligible.argmax()) if negligible.any() else len(pivots)
        self.width = U.shape[1]
        self.Q, self.T = Q[:, : self.rank], T[: self.rank, : self.rank]
        self.kept = permutation[: self.rank]

    @property
    def pivot_ratio(self) -> float:
        """The last pivot over the first, about 1/cond(U); zero if U is singular."""
        if self.rank < self.width:
            return 0.0
        return float(abs(self.T[-1, -1] / self.T[0, 0])) if self.rank else 1.0

    def left(self, C: Block) -> Array:
        """Return C·T⁻¹."""
        return solve_upper(self.T, dense(take(C, self.kept, 1)).T, transposed=True).T

    def right(self, R: Block) -> Array:
        """Return Qᴴ·R."""
        return dense(self.Q.conj().T @ R)

    def solve(self, B: Block) -> Array:
        """Return U⁺·B."""
        solution = solve_upper(self.T, self.right(B))
        result = np.zeros((self.width, B.shape[1]), solution.dtype)
        result[self.kept] = solution
        return result

    def solve_left(self, B: Block) -> Array:
        """Return B·U⁺."""
        return self.left(B) @ self.Q.conj().T

    def whitener(self) -> Array:
        """Return W in double precision with ``C @ W ≈ left(C)``: faster, for ranking only."""
        inverse = invert_upper(in_double(self.T))
        result = np.zeros((self.width, self.rank), inverse.dtype)
        result[self.kept] = inverse
        return result
