"""A choice of columns of a semidefinite operator, which are also its rows."""

from functools import cached_property
from typing import Self

import numpy as np

from ..arrays.basics import NO_INDICES, Array, Block, Indices, dense, frobenius, take
from ..kernels.hermitian import HermitianCore
from ..kernels.lapack import solve_upper
from ..kernels.scaling import squared_row_norms
from ..operators import Operator
from .cross import Cross

_MIXTURES = 8  # give the size of a row's weights to a quarter, which is enough for an allowance
_GRAM_ROWS = (
    32  # or an eighth of the rank: they hold nearly all of its norm, at a quarter of the cost
)


class SemidefiniteCross(Cross):
    """The columns J of A, which define Â = C·U⁺·Cᴴ = F·Fᴴ.

    `diagonal` is that of A, if it is cheap. `leading` is the F of the first few of J.
    """

    def __init__(
        self,
        A: Operator,
        diagonal: Array | None,
        J: Indices = NO_INDICES,
        leading: Array | None = None,
    ) -> None:
        super().__init__(A, J, J)
        self.diagonal, self._leading = diagonal, leading

    @property
    def R(self) -> Block:
        return self.C.conj().T if self.C.dtype.kind == "c" else self.C.T

    @cached_property
    def U(self) -> Array:
        return dense(take(self.C, self.J, 0))

    @cached_property
    def core(self) -> HermitianCore:
        return HermitianCore(self.U)

    @cached_property
    def F(self) -> Array:
        core, leading, self._leading = self.core, self._leading, None
        if leading is None or not np.array_equal(core.kept, np.arange(self.rank)):
            return core.left(self.C)
        old = leading.shape[1]
        rest = dense(self.C[:, old:]) - leading @ core.T[:old, old:]
        return np.hstack([leading, solve_upper(core.T[old:, old:], rest.T, transposed=True).T])

    @cached_property
    def unexplained(self) -> Array:
        """The diagonal of A − Â."""
        assert self.diagonal is not None
        return np.asarray(self.diagonal.real - squared_row_norms(self.F), float)

    @cached_property
    def scales(self) -> Array:
        """For each row, the size of the entries whose rounding reaches its part of A − Â.

        They are its own, and those of the chosen rows, as the weights C·U⁺ mix them in.
        """
        core, own = self.core, self.U.diagonal() if self.diagonal is None else self.diagonal
        typical = max(
            float(abs(own).mean()) if own.size else 0.0, float(np.finfo(self.U.dtype).tiny)
        )
        sizes = np.sqrt(np.maximum(self.U.diagonal().real[core.kept], typical))
        signs = 2 * np.random.default_rng(0).integers(2, size=(core.rank, _MIXTURES)) - 1
        mixtures = (sizes[:, None] * signs).astype(self.U.dtype)
        mixed = squared_row_norms(self.F @ solve_upper(core.T.conj(), mixtures, transposed=True))
        least = typical if self.diagonal is None else np.maximum(own.real, typical)
        return np.asarray(least + mixed / _MIXTURES, float)

    @cached_property
    def norm(self) -> float:
        """A lower bound on ‖Â‖_F = ‖FᴴF‖_F, from the leading rows of that Gram matrix."""
        F, count = self.F, max(_GRAM_ROWS, self.rank // 8)
        rows = F[:, :count].conj().T @ F
        return float(np.hypot(frobenius(rows), frobenius(rows[:, count:])))

    def moved(self, I: Indices, J: Indices) -> Self:
        """Return other columns of the same operator."""
        return type(self)(self.A, self.diagonal, J)

    def extended(self, I: Indices, J: Indices) -> Self:
        """Return the cross with further columns. It must have no dependent ones."""
        return type(self)(self.A, self.diagonal, np.concatenate([self.J, J]), self.F)

    def independent(self) -> Self:
        """Return the cross without the columns that depend on others to within rounding."""
        cross = self
        while not np.array_equal(cross.core.kept, np.arange(cross.rank)):
            J = cross.J[cross.core.kept]
            cross = cross.moved(J, J if len(J) < cross.rank else J[:-1])
        return cross
