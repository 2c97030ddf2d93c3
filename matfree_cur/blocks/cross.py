"""A choice of rows and columns of an operator."""

from typing import Self

from ..kernels.core import Core
from ..operators import Operator
from ..operators.arrays import NO_INDICES, Array, Block, Indices, dense, take


class Cross:
    """The rows I and columns J of A, which define Â = C·U⁺·R. Each factor is read on first use."""

    def __init__(self, A: Operator, I: Indices = NO_INDICES, J: Indices = NO_INDICES) -> None:
        self.A, self.I, self.J = A, I, J
        self._C: Block = None
        self._R: Block = None
        self._core: Core | None = None

    @property
    def rank(self) -> int:
        return len(self.J)

    @property
    def C(self) -> Block:
        if self._C is None:
            self._C = self.A.cols(self.J)
        return self._C

    @property
    def R(self) -> Block:
        if self._R is None:
            self._R = self.A.rows(self.I)
        return self._R

    @property
    def U(self) -> Array:
        return dense(take(self.R, self.J, 1))

    @property
    def core(self) -> Core:
        if self._core is None:
            self._core = Core(self.U)
        return self._core

    def moved(self, I: Indices, J: Indices) -> Self:
        """Return other indices of the same operator."""
        return type(self)(self.A, I, J)

    def row_residual(self, GA: Array, GC: Block = None) -> Array:
        """Return Γ·(A − Â) from Γ·A. Unless given, Γ·C is taken from it, so C is not read."""
        if self.rank == 0:
            return GA
        weights = self.core.solve_left(take(GA, self.J, 1) if GC is None else GC)
        return GA - dense(weights @ self.R)

    def column_residual(self, J: Indices) -> Array:
        """Return the columns J of A − Â."""
        if self.rank == 0:
            return dense(self.A.cols(J))
        explained = dense(self.C @ self.core.solve(take(self.R, J, 1)))
        return dense(self.A.cols(J)) - explained
