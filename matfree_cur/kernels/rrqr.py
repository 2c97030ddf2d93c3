"""The strong rank-revealing QR factorization of Gu and Eisenstat."""

import numpy as np

from ..arrays.basics import Array, Indices, epsilon
from .lapack import QR, invert_upper, solve_upper
from .scaling import normalized, squared_row_norms


def strong_rrqr(M: Array, rank: int, *, bound: float = 2.0) -> tuple[Array, Indices]:
    """Return T and a permutation with ``M[:, permutation] = Q @ T``, strong at `rank`.

    With k = `rank` and q = √(1 + bound²·k·(n − k)), every entry of T₁₁⁻¹T₁₂ is at most `bound`,
    σᵢ(T₁₁) ≥ σᵢ(M)/q and σⱼ(T₂₂) ≤ σₖ₊ⱼ(M)·q. Within each of the two groups, the columns are in
    order of importance. A `rank` above the numerical rank is lowered to it.
    """
    if not bound > 1:
        raise ValueError(f"bound must exceed 1, got {bound}")
    precision = epsilon(M.dtype)
    M, scale = normalized(M)
    pivoted = QR(M)
    T, permutation = pivoted.T, pivoted.permutation
    pivots = np.abs(T.diagonal())
    k = min(rank, int(np.count_nonzero(pivots > precision**2 * pivots[:1])))
    swapped = False
    # Each swap multiplies det(T₁₁) by more than `bound`; the cap is for rounding alone.
    for _ in range(4 * M.shape[1] if 0 < k < M.shape[1] else 0):
        gains = np.abs(solve_upper(T[:k, :k], T[:k, k:])) ** 2 + np.outer(
            squared_row_norms(invert_upper(T[:k, :k])), squared_row_norms(T[k:, k:].T)
        )
        inside, outside = np.unravel_index(gains.argmax(), gains.shape)
        if gains[inside, outside] <= bound**2:
            break
        permutation[[inside, k + outside]] = permutation[[k + outside, inside]]
        T, swapped = QR(M, permutation).T, True
    if swapped:
        leading, trailing = QR(T[:k, :k]).permutation, QR(T[k:, k:]).permutation
        permutation = permutation[np.concatenate([leading, k + trailing])]
        T = QR(M, permutation).T
    return T * scale, permutation


def revealed_rank(M: Array, rtol: float) -> tuple[int, Indices]:
    """Return how many strong-RRQR pivots exceed `rtol` times the first, and the column order."""

    def count(T: Array) -> int:
        pivots = np.abs(T.diagonal())
        return int(np.count_nonzero(pivots > rtol * pivots[:1]))

    T, permutation = strong_rrqr(M, count(QR(M).T))
    return count(T), permutation
