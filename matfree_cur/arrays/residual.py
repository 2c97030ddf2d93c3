"""Residuals of a sparse system to more than double precision, from double precision alone.

Both factors are rounded to grids so coarse that their product is exact, in whatever order its terms
are added (Ozaki's splitting). What the rounding left out is small, and so is its rounding error.
`np.longdouble` would not do: it is plain double on Windows and Apple silicon.
"""

import numpy as np

from .basics import Array, Block

_BITS = 26  # of each factor, so that every partial sum fits in the 53 of a double
_SLICES = 2  # of a solution; then entries a trillion times below its largest gain digits too


class Residual:
    """The map (B, X) ↦ B − K·X, for a CSR or CSC matrix K whose rows have similar sizes."""

    def __init__(self, K: Block) -> None:
        self._coarse, self._fine = K.copy(), K.copy()
        self._coarse.data = _on_grid(K.data, abs(K).sum(axis=1).max())
        self._fine.data -= self._coarse.data

    def __call__(self, B: Array, X: Array) -> Array:
        X = rest = np.ascontiguousarray(X)
        with np.errstate(all="ignore"):  # NaN and inf are passed on
            total, small = np.ascontiguousarray(B), -(self._fine @ X)
            for _ in range(_SLICES):
                head = _on_grid(rest, abs(rest).max(axis=0))
                rest = rest - head
                total, lost = _difference(total, self._coarse @ head)
                small += lost
            return np.asarray(total + (small - self._coarse @ rest))


def _on_grid(values: Array, size: Array) -> Array:
    """Round to multiples of 2^−26 times the power of two above `size`."""
    exponent = np.maximum(np.frexp(size)[1] - _BITS, np.finfo(float).minexp)
    return np.asarray(np.rint(values * np.ldexp(1.0, -exponent)) * np.ldexp(1.0, exponent))


def _difference(a: Array, b: Array) -> tuple[Array, Array]:
    """Return a − b, and exactly what rounding took from it (Knuth's two-sum)."""
    rounded = a - b
    taken = a - rounded
    return rounded, (a - (rounded + taken)) + (taken - b)
