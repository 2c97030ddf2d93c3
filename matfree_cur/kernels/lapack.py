"""LAPACK factorizations with 0-based pivots, empty input allowed and little overhead."""

import functools
import math
from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from ..arrays.basics import CACHED_ENTRIES, Array, Indices, epsilon, frobenius, spans
from ..machine.locks import cached_property
from ..machine.threads import serially

_SMALL_ENTRIES = 1 << 20
_BLOCK_SIZE = 32
_LONG_SOLVE = 128  # with a smaller triangle, BLAS solves from the right twice as fast


@functools.cache
def _routine(name: str, *dtypes: np.dtype[Any]) -> Any:
    find = get_blas_funcs if name in ("gemm", "trsm") else get_lapack_funcs
    return find(name, dtype=np.result_type(*dtypes))


def _call(name: str, first: Array, *others: Array, **options: Any) -> Any:
    routine = _routine(name, first.dtype, others[0].dtype if others else first.dtype)
    if first.size >= _SMALL_ENTRIES:
        return routine(first, *others, **options)
    return serially(routine, first, *others, **options)


class QR:
    """``M[:, permutation] = Q @ T``, with column pivoting unless the `permutation` is given."""

    def __init__(self, M: Array, permutation: Indices | None = None) -> None:
        size, work = min(M.shape), (M.shape[1] + 1) * (_BLOCK_SIZE + 2)
        if size == 0:
            packed, permutation, self._tau = M, np.arange(M.shape[1]), np.zeros(0)
        elif permutation is None:
            packed, pivots, self._tau, *_ = _call("geqp3", M, lwork=work)
            permutation = pivots.astype(np.intp) - 1
        else:
            packed, self._tau, *_ = _call("geqrf", M.T[permutation].T, lwork=work, overwrite_a=True)
        self.permutation: Indices = permutation
        self._packed: Array = packed

    @property
    def T(self) -> Array:
        top = self._packed[: len(self._tau)]
        return np.where(np.arange(len(top))[:, None] <= np.arange(top.shape[1]), top, 0)

    @cached_property
    def Q(self) -> Array:
        Q, work = self._packed[:, : len(self._tau)], len(self._tau) * _BLOCK_SIZE
        return np.asarray(_call("orgqr", Q, self._tau, lwork=work)[0]) if Q.size else Q

    def apply(self, B: Array, *, adjoint: bool) -> Array:
        """Return Q·B or Qᴴ·B. A thin B is not worth forming Q for."""
        size = len(self._tau)
        if not 0 < 8 * B.shape[1] < size or B.dtype != self._packed.dtype:
            return np.asarray((self.Q.conj().T if adjoint else self.Q) @ B)
        padded = np.zeros((len(self._packed), B.shape[1]), B.dtype, order="F")
        padded[: len(B)] = B
        way = "N" if not adjoint else "C" if B.dtype.kind == "c" else "T"
        work = (B.shape[1] + 2 * _BLOCK_SIZE + 2) * 2 * _BLOCK_SIZE
        ormqr, reflectors = _routine("ormqr", padded.dtype), self._packed[:, :size]
        result: Array = serially(ormqr, "L", way, reflectors, self._tau, padded, work)[0]
        return result[:size] if adjoint else result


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


def greedy_cholesky(M: Array, least: float) -> tuple[Array, Indices]:
    """Return T and `kept` with ``M[kept][:, kept] = Tᴴ @ T``, for all the pivots above `least`."""
    if not M.diagonal().real.max(initial=0) > max(least, 0):
        return np.zeros((0, 0), M.dtype), np.zeros(0, np.intp)
    packed, pivots, rank, _ = _call("pstrf", M, tol=max(least, 0))
    return np.triu(packed[:rank, :rank]), pivots[:rank].astype(np.intp) - 1


def cholesky(gram: Array) -> Array:
    """Return upper triangular F with FᴴF ≈ `gram`, shifted so that rounding cannot break it."""
    shift = 10 * len(gram) * epsilon(gram.dtype) * gram.diagonal().real.max()
    return np.linalg.cholesky(gram + shift * np.eye(len(gram), dtype=gram.dtype), upper=True)


def solve_upper(T: Array, B: Array, *, transposed: bool = False) -> Array:
    """Return T⁻¹B, or T⁻ᵀB, for a nonsingular upper triangular T."""
    if B.size == 0:
        return B.astype(np.result_type(T.dtype, B.dtype))
    if B.shape[1] > len(T) < _LONG_SOLVE:
        trsm = _routine("trsm", T.dtype, B.dtype)
        return np.asarray(serially(trsm, 1.0, T, B.T, side=1, trans_a=int(not transposed)).T)
    solution: Array = _call("trtrs", T, B, trans=int(transposed))[0]
    return solution


def substitute(T: Array, rows: Array) -> None:
    """Overwrite C-contiguous `rows`, of a type that holds T's, with T⁻ᵀ·rows."""
    if len(T) >= _LONG_SOLVE:  # most of the work is then a product, which has numpy's threads
        half = len(T) // 2
        substitute(T[:half, :half], rows[:half])
        rows[half:] -= T[:half, half:].T @ rows[:half]
        substitute(T[half:, half:], rows[half:])
    elif rows.size:
        serially(_routine("trsm", rows.dtype), 1.0, T, rows.T, side=1, overwrite_b=True)


def distance(A: Array, left: Array, right: Array) -> float:
    """Return ‖A − left·right‖_F, from strips that stay in the processor's cache."""
    if not A.flags.c_contiguous:
        A, left, right = A.T, right.T, left.T
    gemm, left, right = (
        _routine("gemm", A.dtype),
        np.asfortranarray(left.T),
        np.asfortranarray(right.T),
    )
    runs = spans(len(A), A.shape[1], CACHED_ENTRIES // 2)
    strips = (gemm(-1.0, right, left[:, run], 1.0, A[run].T) for run in runs)
    return serially(lambda: math.hypot(*map(frobenius, strips)))


def invert_upper(T: Array) -> Array:
    """Return the inverse of a nonsingular upper triangular matrix."""
    inverse: Array = _call("trtri", T)[0] if T.size else T
    return inverse


def subtract_outer(M: Array, column: Array, row: Array) -> None:
    """Subtract ``column·rowᵀ`` from a C-contiguous M, in place."""
    if M.size:
        update = get_blas_funcs("geru" if M.dtype.kind == "c" else "ger", dtype=M.dtype)
        serially(update, -1.0, row, column, a=M.T, overwrite_a=True)
