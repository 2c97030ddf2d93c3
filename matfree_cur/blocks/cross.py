"""A choice of rows and columns of an operator."""

from typing import Self

import numpy as np

from ..arrays.basics import (
    NO_INDICES,
    Array,
    Block,
    Indices,
    concatenate,
    dense,
    is_sparse,
    spans,
    take,
)
from ..kernels.core import Core
from ..machine.locks import cached_property
from ..operators import Operator

_JOINED_ENTRIES = 1 << 18  # so much of C is joined at a time, and stays in the cache
_LEAST_WIDTH = 256  # a narrower C counts as this wide, since its product needs room too


class Cross:
    """The rows I and columns J of A, which define Â = C·U⁺·R. Each factor is read on first use."""

    def __init__(
        self,
        A: Operator,
        I: Indices = NO_INDICES,
        J: Indices = NO_INDICES,
        pivot_order: Indices | None = None,
    ) -> None:
        self.A, self.I, self.J = A, I, J
        self._pivot_order = pivot_order
        self.columns_were_read = False
        self._batches = [J]  # J as it was read, so that growing never has to join a long C

    @property
    def rank(self) -> int:
        return len(self.J)

    @cached_property
    def C(self) -> Block:
        self.columns_were_read = True
        return self.A.cols(self.J)

    @cached_property
    def R(self) -> Block:
        return self.A.rows(self.I)

    @cached_property
    def U(self) -> Array:
        return dense(take(self.R, self.J, 1))

    @cached_property
    def core(self) -> Core:
        return Core(self.U, self._pivot_order)

    def moved(self, I: Indices, J: Indices) -> Self:
        """Return other indices of the same operator."""
        return type(self)(self.A, I, J)

    def extended(self, I: Indices, J: Indices) -> Self:
        """Return the cross with further rows and columns."""
        wider = self.moved(np.concatenate([self.I, I]), np.concatenate([self.J, J]))
        wider._batches = [*self._batches, J] if self.rank else [J]
        wider.columns_were_read = True
        return wider

    def column_batches(self) -> list[Block]:
        """Return C in pieces, side by side."""
        self.columns_were_read = True
        return [self.C] if "C" in vars(self) else [self.A.cols(J) for J in self._batches]

    def row_residual(self, GA: Array, GC: Block = None) -> Array:
        """Return Γ·(A − Â) from Γ·A. Unless given, Γ·C is taken from it, so C is not read."""
        if self.rank == 0:
            return GA
        weights = self.core.solve_left(take(GA, self.J, 1) if GC is None else GC)
        return GA - dense(weights @ self.R)

    def column_residual(self, J: Indices) -> Array:
        """Return the columns J of A − Â."""
        if self.rank == 0:
            return dense(self.A.cols(J)).copy()  # the operator may hand out the block again
        weights, batches = self.core.solve(take(self.R, J, 1)), self.column_batches()
        wanted = dense(self.A.cols(J))
        if is_sparse(batches[0]) or len(wanted) * self.rank <= _JOINED_ENTRIES:
            return wanted - dense(concatenate(batches, 1) @ weights)
        result = np.empty(wanted.shape[::-1], np.result_type(wanted.dtype, weights.dtype))
        for span in spans(len(wanted), max(self.rank, _LEAST_WIDTH), _JOINED_ENTRIES):
            # OpenBLAS is twice as fast with the thin factor on the left.
            explained = weights.T @ concatenate([batch[span] for batch in batches], 1).T
            np.subtract(wanted[span].T, explained, out=result[:, span])
        return result.T
