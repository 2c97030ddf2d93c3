"""LAPACK factorizations with 0-based pivots, empty input allowed and little overhead."""

from contextlib import nullcontext
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..operators.arrays import Array, Indices, epsilon
from .threads import serial_scipy

_SMALL_ENTRIES = 1 << 22
_BLOCK_SIZE = 32


def _call(name: str, *arrays: Array, **options: Any) -> Any:
    routine = get_lapack_funcs(name, arrays)
    with serial_scipy if arrays[0].size < _SMALL_ENTRIES else nullcontext():
        return routine(*arrays, **options)


def _geqp3(M: Array) -> tuple[Array, Indices, Array]:
    packed, pivots, tau, *_ = _call("geqp3", M, lwork=(M.shape[1] + 1) * (_BLOCK_SIZE + 2))
    return packed, pivots.astype(np.intp) - 1, tau


def qr_order(M: Array) -> Indices:
    """Return the column permutation of a column-pivoted QR factorization."""
    return _geqp3(M)[1] if M.size else np.arange(M.shape[1])


def pivoted_qr(M: Array) -> tuple[Array, Array, Indices]:
    """Return thin Q, T and a permutation with ``M[:, permutation] = Q @ T``."""
    size = min(M.shape)
    if size == 0:
        return M[:, :0], M[:0], np.arange(M.shape[1])
    packed, permutation, tau = _geqp3(M)
    Q = _call("orgqr", packed[:, :size], tau, lwork=size * _BLOCK_SIZE)[0]
    return Q, np.triu(packed[:size]), permutation


def pivoted_lu(M: Array) -> tuple[Array, Indices]:
    """Return packed L and U, and a permutation with ``M[permutation] = L @ U``."""
    permutation = np.arange(M.shape[0])
    if M.size == 0:
        return M, permutation
    packed, swaps, _ = _call("getrf", M)
    for row, other in enumerate(swaps.tolist()):
        permutation[row], permutation[other] = permutation[other], permutation[row]
    return packed, permutation


def cholesky_order(gram: Array) -> Indices:
    """Return the pivots of a pivoted Cholesky factorization: a greedy largest determinant."""
    pivots: Indices = _call("pstrf", gram)[1].astype(np.intp) - 1
    return pivots


def cholesky(gram: Array) -> Array:
    """Return upper triangular F with FᴴF ≈ `gram`, shifted so that rounding cannot break it."""
    shift = 10 * len(gram) * epsilon(gram.dtype) * gram.diagonal().real.max()
    return np.linalg.cholesky(gram + shift * np.eye(len(gram), dtype=gram.dtype), upper=True)


def solve_upper(T: Array, B: Array, *, transposed: bool = False) -> Array:
    """Return T⁻¹B, or T⁻ᵀB, for a nonsingular upper triangular T."""
    if B.size == 0:
        return B.astype(np.result_type(T.dtype, B.dtype))
    solution: Array = _call("trtrs", T, B, trans=int(transposed))[0]
    return solution


def invert_upper(T: Array) -> Array:
    """Return the inverse of a nonsingular upper triangular matrix."""
    inverse: Array = _call("trtri", T)[0] if T.size else T
    return inverse
