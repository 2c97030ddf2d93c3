"""Adding and dropping rows of C so that the intersection keeps a large volume."""

from collections.abc import Iterator

import numpy as np

from ..arrays.basics import NO_INDICES, Array, Block, Indices, is_sparse, spans
from .core import Core
from .lapack import cholesky_order
from .pivoting import complement, largest
from .scaling import squared_row_norms


def row_blocks(M: Block) -> Iterator[tuple[slice | Indices, Block]]:
    """Yield positions and blocks of rows of bounded size; a sparse matrix skips empty rows."""
    if not is_sparse(M):
        return ((span, M[span]) for span in spans(len(M), M.shape[1]))
    rows = M.tocsr()
    filled = np.flatnonzero(np.diff(rows.indptr))
    return ((filled[span], rows[filled[span]]) for span in spans(len(filled), M.shape[1]))


def shortlist(leverage: Array, I: Indices, count: int) -> Indices:
    """Return the rows outside I from which `count` are worth choosing: those of high leverage."""
    free = complement(I, len(leverage))
    return free[largest(leverage[free], min(4 * count, count + 400) + 16)]


def rows_to_add(C: Array, I: Indices, count: int) -> Indices:
    """Return up to `count` rows outside I that greedily raise the volume of ``C[I]`` most."""
    if count <= 0 or len(I) == len(C):
        return NO_INDICES
    whitened = C @ Core(C[I]).whitener()
    candidates = shortlist(squared_row_norms(whitened), I, count)
    whitened = whitened[candidates]
    gains = whitened @ whitened.conj().T + np.eye(len(candidates))
    return candidates[cholesky_order(gains)[:count]]


def rows_to_keep(U: Array, count: int) -> Indices:
    """Return `count` rows of U, greedily dropping those whose loss costs the least volume."""
    if len(U) <= count:
        return np.arange(len(U))
    Q = Core(U).Q
    # The squared volume that remains is a principal minor of I − QQᴴ, on the dropped rows.
    return cholesky_order(np.eye(len(U)) - Q @ Q.conj().T)[len(U) - count :]
