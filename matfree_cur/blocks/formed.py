"""One step's view of a small matrix that is held as an array."""

import math
from typing import Self

import numpy as np

from ..arrays.basics import Array, Block, Indices, frobenius, take
from ..operators import Operator
from ..operators.interface import stored_entries
from .balanced import BalancedOperator, is_ordinary
from .metered import Cost

# Up to this size, forming the residual costs no more than the probes that would bound it.
_MOST_ENTRIES = 1 << 20


class FormedOperator(BalancedOperator):
    """Reads every entry once, for the `norm`, so that nothing needs screening afterwards."""

    def __init__(self, source: Operator, array: Array, norm: float) -> None:
        super().__init__(source)
        self.array, self.norm, self._seen_ordinary = array, norm, True
        self._last: dict[int, tuple[Indices, Array]] = {}

    @classmethod
    def of(cls, source: Operator) -> Self | None:
        """Return None unless the matrix is small, stored, finite and of an ordinary scale."""
        if math.prod(source.shape) > _MOST_ENTRIES or (array := stored_entries(source)) is None:
            return None
        array = array if array.flags.forc else np.ascontiguousarray(array)
        norm = frobenius(array)
        return cls(source, array, norm) if is_ordinary(norm, array.dtype) else None

    @property
    def cost(self) -> Cost:
        return super().cost._replace(entries=self.array.size)

    def mixed_rows(self, weights: Array) -> Array:
        """Return ``weights @ A``."""
        self._counts["adjoint_products"] += len(weights)
        return np.asarray(weights @ self.array)

    def original_rows(self, I: Indices) -> Block:
        return self._lines(I, 0)

    def original_cols(self, J: Indices) -> Block:
        return self._lines(J, 1)

    _rows, _cols = original_rows, original_cols

    def _lines(self, at: Indices, axis: int) -> Array:
        if axis not in self._last or self._last[axis][0] is not at:
            self._last[axis] = at, take(self.array, at, axis)
        return self._last[axis][1]
