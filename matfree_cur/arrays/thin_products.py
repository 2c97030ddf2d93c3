"""Thin products, columns and the norm of a large C-contiguous array, by the compiled loops.

BLAS first copies the array into blocks, which for so few vectors costs more than multiplying.
A complex array is treated as a real one of twice the width. A caller must be ready for
`compiled.Unavailable`.
"""

import itertools
import math

import numpy as np

from ..machine.threads import blas_pools, for_each
from . import compiled
from .basics import NO_INDICES, Array, Indices, real_dtype

_LEAST_BYTES = 1 << 29  # from here, some twenty steps repay the time that numba takes to load
_LEAST_SIDE = 1024  # beside a narrower array the thin factors are most of the work
_MOST_LINES = 2  # cache lines of vectors: 16 in double precision; with more, BLAS's copy pays
_SQUARES = 1024  # for each partial sum, so that those take next to no memory
# A tile is summed by one thread, so the number of threads never changes the rounding.
_TILE_ROWS = 4096  # its sums take under a hundredth of its memory
_TILE_COLS = 8192  # and stay in the cache
_EVEN_SHARE = 8  # a multiple of this many tiles shares out evenly among 2, 4 or 8 threads


def suits(A: Array) -> bool:
    """Tell whether the compiled loops are there, and worth loading for this array."""
    return (
        A.nbytes >= _LEAST_BYTES
        and min(A.shape) >= _LEAST_SIDE
        and A.flags.aligned
        and compiled.available()
    )


def beats_blas(A: Array, X: Array) -> bool:
    """Tell whether the compiled loops should multiply A, or its adjoint, with X."""
    # Our loops were measured only against the BLAS libraries that threadpoolctl knows, not Apple's.
    if X.shape[1] < 2 or not (suits(A) and blas_pools()):
        return False
    # For a complex A, BLAS does the work of complex vectors even if they are real.
    vectors = X.shape[1] * _parts(X) / _parts(A)
    return bool(vectors <= _MOST_LINES * compiled.lanes(real_dtype(A.dtype)))


def product(A: Array, X: Array) -> Array:
    """Return A·X for a real X."""
    reals, packed = _reals(A), _packed(X, A, A.shape[1])
    parts, (groups, _, lanes) = _parts(A), packed.shape
    Y = compiled.aligned_zeros((parts, groups, len(A), lanes), reals.dtype)
    for_each(lambda rows: compiled.loops().product(reals, rows, packed, Y), _strips(len(A)))
    results = [_unpacked(part, X.shape[1]) for part in Y]
    return results[0] if parts == 1 else results[0] + 1j * results[1]


def adjoint_product(A: Array, X: Array, J: Indices = NO_INDICES) -> tuple[Array, Array]:
    """Return Aᴴ·X for a real X, and ``A[:, J]``, from one pass. J must be in range."""
    reals, packed, C = _reals(A), _packed(X, A, len(A)), np.empty((len(A), len(J)), A.dtype)
    n, (groups, _, lanes) = reals.shape[1], packed.shape
    strips, wanted = _strips(len(A), _LEAST_SIDE), _real_columns(A, J)
    sums = compiled.aligned_zeros((len(strips), groups, n, lanes), reals.dtype)

    def multiply(tile: tuple[int, tuple[int, int]]) -> None:
        strip, cols = tile
        places = np.flatnonzero((cols[0] <= wanted) & (wanted < cols[1]))
        compiled.loops().transposed_product(
            reals,
            strips[strip],
            cols,
            packed,
            sums[strip],
            wanted[places],
            places,
            C.view(reals.dtype),
        )

    panels = _cut(n, min(max(-(-n // _TILE_COLS), _EVEN_SHARE // len(strips)), n))
    for_each(multiply, list(itertools.product(range(len(strips)), panels)))
    Y = _unpacked(sums.sum(axis=0), X.shape[1])
    return (Y if A.dtype.kind == "f" else Y[::2] - 1j * Y[1::2]), C


def columns(A: Array, J: Indices) -> Array:
    """Return ``A[:, J]``. J must be in range."""
    reals, wanted, C = _reals(A), _real_columns(A, J), np.empty((len(A), len(J)), A.dtype)
    arguments = compiled.read_only(wanted), np.sort(wanted), C.view(reals.dtype)
    if len(J):
        for_each(lambda rows: compiled.loops().gather(reals, rows, *arguments), _strips(len(A)))
    return C


def single_precision_norm(A: Array) -> float:
    """Return ‖A‖_F to double precision, in which the squares are exact and never out of range."""
    reals = _reals(A)
    sums = np.empty((len(A), -(-reals.shape[1] // _SQUARES)))
    for_each(lambda rows: compiled.loops().squared_norms(reals, rows, sums), _strips(len(A)))
    return math.sqrt(sums.sum())


def _parts(A: Array) -> int:
    return 2 if A.dtype.kind == "c" else 1


def _reals(A: Array) -> Array:
    return compiled.read_only(A.view(real_dtype(A.dtype)))


def _real_columns(A: Array, J: Indices) -> Indices:
    return J if A.dtype.kind == "f" else (2 * J[:, None] + np.arange(2)).ravel()


def _strips(rows: int, least: int = 1) -> list[tuple[int, int]]:
    count = _EVEN_SHARE * -(-rows // (_EVEN_SHARE * _TILE_ROWS))
    return _cut(rows, min(count, rows // least))


def _cut(size: int, count: int) -> list[tuple[int, int]]:
    return list(itertools.pairwise(size * k // count for k in range(count + 1)))


def _packed(X: Array, A: Array, length: int) -> Array:
    """Return X's columns in groups, padded with zeros so that a group's row is one cache line."""
    if len(X) != length:  # the loops would read past the end
        raise ValueError(f"expected a block of shape ({length}, k), got shape {X.shape}")
    dtype = real_dtype(A.dtype)
    lanes = compiled.lanes(dtype)
    packed = compiled.aligned_zeros((-(-X.shape[1] // lanes), length, lanes), dtype)
    for g, group in enumerate(packed):
        vectors = X[:, g * lanes : (g + 1) * lanes]
        group[:, : vectors.shape[1]] = vectors
    return packed


def _unpacked(packed: Array, count: int) -> Array:
    return np.concatenate([group.T for group in packed])[:count].T
