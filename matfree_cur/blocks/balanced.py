"""A view of an operator at a scale where norms neither overflow nor underflow."""

import math
from collections.abc import Callable

import numpy as np

from ..arrays.basics import (
    Array,
    Block,
    Indices,
    all_finite,
    dense,
    epsilon,
    real_dtype,
    stored_values,
)
from ..kernels.scaling import peak_exponent, shifted
from ..machine.locks import cached_property
from ..operators import Operator
from .metered import MeteredOperator, ViewChanged

_SUM_BITS = 12  # spare powers of two, by which a product's sums may stray from its terms
_MOST_CHANGES = 8  # a linear operator needs four at most


def is_ordinary(norm: float, dtype: np.dtype[np.generic]) -> bool:
    """Tell whether a matrix of this norm, and its residuals, can be squared without care."""
    least = math.sqrt(np.finfo(real_dtype(dtype)).tiny) / epsilon(dtype)
    return least < norm < 1 / least


class BalancedOperator(MeteredOperator):
    """A·2^(−exponent). The exponent is 0 until a block is read whose norm cannot be squared."""

    def __init__(self, source: Operator) -> None:
        super().__init__(source)
        self.exponent = 0
        self._changes = 0
        self._seen_ordinary = False  # beside an ordinary block, a tiny one is negligible

    def original_rows(self, I: Indices) -> Block:
        """Return rows of A itself."""
        return super()._rows(I)

    def original_cols(self, J: Indices) -> Block:
        """Return columns of A itself."""
        return super()._cols(J)

    def as_stored(self, block: Array) -> Array:
        """Return a block of this view as rounding at the scale of A itself will leave it."""
        if self.exponent == 0:
            return block
        return np.asarray(shifted(np.nan_to_num(shifted(block, self.exponent)), -self.exponent))

    def _rows(self, I: Indices) -> Block:
        return shifted(super()._rows(I), -self.exponent)

    def _cols(self, J: Indices) -> Block:
        return shifted(super()._cols(J), -self.exponent)

    def _scaled(self, block: Block) -> Block:
        return shifted(block, -self.exponent)

    def _frobenius_norm(self) -> float | None:
        norm = super()._frobenius_norm()
        if norm is None or not np.finfo(float).tiny <= norm < math.inf:
            return None
        return float(shifted(np.array([norm]), -self.exponent)[0])

    def _multiply(self, apply: Callable[[Array], Array], X: Array, kind: str, length: int) -> Array:
        # X takes only as much of the scale as the sums need: a solver would not bear it all.
        reach = np.finfo(X.dtype).nmant + _SUM_BITS
        early = min(max(self.exponent, -reach), reach)
        product = self._unscreened_product(apply, shifted(X, -early), kind, length)
        if not self._in_range(product, early - self.exponent):
            limits = np.finfo(product.dtype)
            if not all_finite(product):
                if early == reach:
                    raise self._not_finite("product")
                self._change(limits.maxexp)
            if product.any():
                self._change(peak_exponent(product) + early)
            if early > -reach:  # every term may have underflowed
                self._change(-reach)
        return dense(shifted(product, early - self.exponent))

    def _screen(self, block: Block, what: str) -> None:
        if not (self._is_vouched_for or self._in_range(block, -self.exponent)):
            super()._screen(block, what)
            if stored_values(block).any():
                self._change(peak_exponent(block))

    @cached_property
    def _is_vouched_for(self) -> bool:
        """Whether a norm that costs nothing shows that every block is finite and in range."""
        free = "repeats" in self.cheap and "consistent" in self.claims
        vouched = free and is_ordinary(self._stated_norm or 0.0, self.dtype)
        self._seen_ordinary |= vouched
        return vouched

    def _in_range(self, block: Block, shift: int) -> bool:
        values = stored_values(shifted(block, shift))
        square = float(np.vdot(values, values).real)
        self._seen_ordinary |= square >= np.finfo(values.dtype).tiny
        return self._seen_ordinary and square < math.inf

    def _change(self, exponent: int) -> None:
        self._changes += 1
        if self._changes > _MOST_CHANGES:
            raise ValueError("the operator is not linear: the size of its answers keeps changing")
        self.exponent = exponent
        raise ViewChanged
