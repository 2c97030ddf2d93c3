"""Choosing rows of a tall block."""

from typing import Literal, TypeAlias

import numpy as np

from ..arrays.basics import NO_INDICES, Array, Indices, take
from .lapack import QR, pivoted_lu
from .scaling import normalized

Pivoting: TypeAlias = Literal["lu", "qr"]


def complement(indices: Indices, size: int) -> Indices:
    """Return the increasing indices below `size` that are not among `indices`."""
    free = np.ones(size, bool)
    free[indices] = False
    return np.flatnonzero(free)


def pivot_rows(
    M: Array, count: int, *, exclude: Indices = NO_INDICES, pivoting: Pivoting = "lu"
) -> Indices:
    """Return up to `count` spanning rows of M, none of them in `exclude`.

    LU with partial pivoting sees the first `count` columns only, and is about ten times faster
    than column-pivoted QR.
    """
    free = complement(exclude, len(M))
    if pivoting == "lu":
        M = M[:, :count]
    candidates = take(M, free, 0) if len(exclude) else M
    order = pivoted_lu(candidates)[1] if pivoting == "lu" else QR(candidates.T).permutation
    return free[order[: min(count, M.shape[1])]]


def leading_directions(M: Array, count: int) -> Array:
    """Return the `count` strongest orthogonal mixtures of the columns of M, strongest first."""
    scaled, _ = normalized(M)
    vectors = np.linalg.eigh(scaled.conj().T @ scaled)[1][:, ::-1][:, :count]
    return np.asarray(M @ vectors.astype(M.dtype))


def largest(scores: Array, count: int) -> Indices:
    """Return the positions of the `count` largest scores, in no particular order."""
    if count >= len(scores):
        return np.arange(len(scores))
    return np.argpartition(-scores, count)[:count]
