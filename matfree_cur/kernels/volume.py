"""Adding and dropping rows of C so that the intersection keeps a large volume."""

from collections.abc import Iterator

import numpy as np

from ..operators.arrays import Array, Block, Indices, dense, is_sparse, spans, take
from .core import Core
from .lapack import cholesky_order
from .pivoting import complement, largest
from .scaling import squared_row_norms


def row_blocks(M: Block) -> Iterator[tuple[slice | Indices, Block]]:
    """Yield positions and blocks of rows of bounded size; a sparse matrix skips empty rows."""
    if not is_sparse(M):
        return ((span, M[span]) for span in spans(*M.shape, 1 << 20))
    rows = M.tocsr()
    filled = np.flatnonzero(np.diff(rows.indptr))
    return ((filled[span], rows[filled[span]]) for span in spans(len(filled), M.shape[1], 1 << 20))


def rows_to_add(C: Block, I: Indices, count: int, leverage: Array | None = None) -> Indices:
    """Return up to `count` rows outside I that greedily raise the volume of ``C[I]`` most.

    Only the rows of highest `leverage` (‖C[i]·U⁺‖², computed if not given) are considered.
    """
    free = complement(I, C.shape[0])
    if count <= 0 or len(free) <= count:
        return free[: max(count, 0)]
    whitener = Core(dense(take(C, I, 0))).whitener()
    if leverage is None:
        leverage = np.zeros(C.shape[0])
        for rows, block in row_blocks(C):
            leverage[rows] = squared_row_norms(block @ whitener)
    shortlist = free[largest(leverage[free], min(4 * count, count + 400) + 16)]
    whitened = take(C, shortlist, 0) @ whitener
    gains = whitened @ whitened.conj().T + np.eye(len(shortlist))
    return shortlist[cholesky_order(gains)[:count]]


def rows_to_keep(U: Array, count: int) -> Indices:
    """Return `count` rows of U, greedily dropping those whose loss costs the least volume."""
    if len(U) <= count:
        return np.arange(len(U))
    Q = Core(U).Q
    # The squared volume that remains is a principal minor of I − QQᴴ, on the dropped rows.
    return cholesky_order(np.eye(len(U)) - Q @ Q.conj().T)[len(U) - count :]
