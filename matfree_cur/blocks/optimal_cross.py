"""A choice of rows and columns with the core that is best for them."""

from typing import Self

import numpy as np

from ..arrays.basics import NO_INDICES, Array, Indices, real_dtype
from ..kernels.span import Span, inverse_core
from ..machine.locks import cached_property
from ..operators import Operator
from .balanced import BalancedOperator
from .cross import Cross
from .sketching import product_runs

PRODUCT_ENTRIES = 1 << 25  # bounds the memory of one block product


class OptimalCross(Cross):
    """The rows I and columns J of A, with Â = C·U⁺·R = C·(C⁺·A·R⁺)·R.

    U takes one product for each column. `error` is about the relative error of Â, or less;
    a large one allows cheaper bases.
    """

    def __init__(
        self,
        A: Operator,
        I: Indices = NO_INDICES,
        J: Indices = NO_INDICES,
        *,
        error: float = 0.0,
    ) -> None:
        super().__init__(A, I, J)
        self.error = error

    @cached_property
    def columns(self) -> Span:
        """The span P of C."""
        return Span(self.C, self.error)

    @cached_property
    def rows(self) -> Span:
        """The span Q of Rᴴ."""
        return Span(self.R.conj().T, self.error)

    @cached_property
    def middle(self) -> Array:
        """Pᴴ·A·Q."""
        P, Q = self.columns, self.rows
        if not (P.rank and Q.rank):
            return np.zeros((P.rank, Q.rank))
        units = np.eye(P.rank)
        parts = [
            Q.coordinates(self.A.rmatmat(in_precision(P.expand(units[:, run]), self.A)))
            for run in product_runs(P.rank, self.A, PRODUCT_ENTRIES)
        ]
        return np.concatenate(parts, axis=1).conj().T

    @cached_property
    def U(self) -> Array:
        U = inverse_core(self.columns, self.middle, self.rows)
        # The U that is judged is the one handed out.
        return self.A.as_stored(U) if isinstance(self.A, BalancedOperator) else U

    @property
    def is_regular(self) -> bool:
        """Whether the rows and the columns are equally many and independent, as U needs them."""
        return self.columns.rank == self.rows.rank == len(self.I) == len(self.J)

    def regular(self) -> Self:
        """Return the cross without the lines that keep it from being regular."""
        cross = self
        while not cross.is_regular:
            rows, columns = cross.rows.kept, cross.columns.kept
            rank = min(len(rows), len(columns))
            cross = cross.moved(cross.I[np.sort(rows[:rank])], cross.J[np.sort(columns[:rank])])
        return cross

    def moved(self, I: Indices, J: Indices) -> Self:
        return type(self)(self.A, I, J, error=self.error)

    def with_columns(self, J: Indices) -> Self:
        """Return the cross with further columns."""
        wider = self.moved(self.I, np.concatenate([self.J, J]))
        wider.rows = self.rows
        return wider

    def with_rows(self, I: Indices) -> Self:
        """Return the cross with further rows."""
        taller = self.moved(np.concatenate([self.I, I]), self.J)
        taller.columns = self.columns
        return taller


def in_precision(X: Array, A: Operator) -> Array:
    """Return a real or complex block in the precision of A."""
    real = real_dtype(A.dtype)
    return X.astype(np.result_type(real, np.complex64) if X.dtype.kind == "c" else real, copy=False)
