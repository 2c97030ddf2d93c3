"""The norm of any weighted sum of dense terms, from one pass over them."""

import math

import numpy as np

from ...arrays.basics import Array, epsilon, inner_products
from ...machine.locks import cached_property
from ..interface import MOST_CANCELLATION, Operator, Transposed
from ..kinds.dense import DenseOperator

_LEAST_SQUARE = 1e-250  # below it, squares of entries that matter may have underflowed
_MOST_TERMS = 32  # the pass takes a dot product for each pair, and a product costs about 16


class TermNorms:
    """The norms of some arrays, and the cosines of the angles between them."""

    def __init__(self, arrays: list[Array]) -> None:
        self._arrays = arrays

    @classmethod
    def of(cls, terms: list[Operator]) -> "TermNorms | None":
        """Return None unless the terms are arrays in memory, of one order and in double precision.

        A sum in single precision has the norm of its rounded entries, which no formula gives.
        """
        flipped = [term for term in terms if isinstance(term, Transposed)]
        if len(flipped) == len(terms) and not any(term._conjugate for term in flipped):
            terms = [term._base for term in flipped]
        arrays = [term._source for term in terms if isinstance(term, DenseOperator)]
        in_double = all(epsilon(array.dtype) == epsilon(float) for array in arrays)
        return cls(arrays) if in_double and len(arrays) == len(terms) <= _MOST_TERMS else None

    def norm(self, weights: Array) -> float | None:
        """Return the norm of the weighted sum; None if the terms cancel, or are out of range."""
        if self._geometry is None:
            return None
        norms, cosines = self._geometry
        with np.errstate(all="ignore"):
            total = float(abs(weights) @ norms)
            shares = weights * norms / total
            square = float(np.vdot(shares, cosines @ shares).real)
        mild = _LEAST_SQUARE < total < math.inf and square * MOST_CANCELLATION**2 >= 1
        return total * math.sqrt(square) if mild else None

    @cached_property
    def _geometry(self) -> tuple[Array, Array] | None:
        gram = inner_products(self._arrays)
        squares = gram.diagonal().real
        if not (np.isfinite(gram).all() and squares.min() > _LEAST_SQUARE):
            return None
        norms = np.sqrt(squares)
        return norms, gram / norms / norms[:, None]
