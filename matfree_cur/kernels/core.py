"""The stable evaluation of C·U⁺·R."""

import numpy as np

from ..arrays.basics import Array, Block, Indices, dense, epsilon, is_sparse, take
from .lapack import QR, invert_upper, solve_upper
from .scaling import in_double

_WORTH_A_GUESS = 48  # columns, from which pivoting costs more than a wrong guess now and then
_PIVOT_SLACK = 4  # by which a guessed pivot may fall short of the largest entry in its row


class Core:
    """The intersection U, factored once as ``U[:, kept] = Q @ T`` and truncated where singular.

    U is as ill-conditioned as 1/tol, so U⁺ is never formed: C·U⁺·R is evaluated as
    (C·T⁻¹)·(Qᴴ·R), or one triangular solve at a time when it is applied to a block.
    The pivot `order` of a similar matrix is tried first, which halves the cost of a large U.
    """

    guessed = False  # the given order was taken, so another factorization of U rounds differently

    def __init__(self, U: Array, order: Indices | None = None) -> None:
        self.width = U.shape[1]
        if order is not None and len(order) == self.width >= _WORTH_A_GUESS:
            self._adopt(QR(U, order))
            sizes = np.abs(self.T)
            if (
                self.rank == self.width
                and (sizes.max(axis=1) <= _PIVOT_SLACK * sizes.diagonal()).all()
            ):
                self.guessed = True
                return
        self._adopt(QR(U))

    def _adopt(self, qr: QR) -> None:
        T = qr.T
        pivots = np.abs(T.diagonal())
        negligible = pivots <= 2 * epsilon(T.dtype) * pivots[:1]
        self.rank = int(negligible.argmax()) if negligible.any() else len(pivots)
        self._qr, self._truncated = qr, self.rank < len(pivots)
        self.T, self.kept = T[: self.rank, : self.rank], qr.permutation[: self.rank]

    @property
    def Q(self) -> Array:
        return self._qr.Q[:, : self.rank]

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
        if is_sparse(R):
            return dense(self.Q.conj().T @ R)
        return self._qr.apply(R, adjoint=True)[: self.rank]

    def solve(self, B: Block) -> Array:
        """Return U⁺·B."""
        solution = solve_upper(self.T, self.right(B))
        result = np.zeros((self.width, B.shape[1]), solution.dtype)
        result[self.kept] = solution
        return result

    def solve_left(self, B: Block) -> Array:
        """Return B·U⁺."""
        if self._truncated:
            return self.left(B) @ self.Q.conj().T
        return self._qr.apply(self.left(B).conj().T, adjoint=False).conj().T

    def whitener(self) -> Array:
        """Return W in double precision with ``C @ W ≈ left(C)``: faster, for ranking only."""
        inverse = invert_upper(in_double(self.T))
        result = np.zeros((self.width, self.rank), inverse.dtype)
        result[self.kept] = inverse
        return result
