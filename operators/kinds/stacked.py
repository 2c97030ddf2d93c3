"""Matrices of one shape, side by side."""

from collections.abc import Sequence

import numpy as np

from ...arrays.basics import Array
from ..interface import Operator
from .refinement import term_times


class SideBySide(Operator):
    """[A₁ … Aₖ], which is never formed."""

    claims = frozenset({"unshared"})

    def __init__(self, parts: Sequence[Operator]) -> None:
        m, n = parts[0].shape
        super().__init__(np.result_type(*(part.dtype for part in parts)), (m, n * len(parts)))
        self._parts = parts

    def _matmat(self, X: Array) -> Array:
        pairs = zip(self._parts, np.split(X, len(self._parts)), strict=True)
        return np.asarray(sum(term_times(part, block) for part, block in pairs))

    def _rmatmat(self, X: Array) -> Array:
        return np.vstack([term_times(part, X, adjoint=True).copy() for part in self._parts])
