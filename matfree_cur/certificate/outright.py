"""The error of a cross computed outright, for a stored matrix that knows its norm."""

import math

import numpy as np

from ..arrays.basics import Array, Block, dense, epsilon, is_sparse, spans
from ..blocks.cross import Cross
from ..blocks.sketching import product_runs
from ..kernels.lapack import cholesky
from ..kernels.scaling import in_double
from .bounds import rounding_floor
from .magnification import magnification

_PRODUCT_ENTRIES = 1 << 23  # bounds the memory of one block product
_SHORTEST_RUN = 256  # of the terms of a sum; shorter runs would waste matrix products
_OTHER_ROUNDINGS = 16  # in the stated norm, the scaling by it, and the last few additions


def outright_error(cross: Cross, norm: float) -> tuple[float, float]:
    """Return ‖A − Â‖_F/‖A‖_F and a bound on it, given ‖A‖_F; it takes a product for each column.

    The square is ‖A‖² − 2⟨A, Â⟩ + ‖Â‖², with Â = C·X. Its terms cancel, so they are computed in
    double precision whatever the type of A, and the bound adds the most that they can round.
    """
    if cross.rank == 0:
        return 1.0, 1.0
    A, C = cross.A, in_double(cross.C) / norm
    X = in_double(cross.core.solve(cross.R))
    overlap = math.fsum(
        part / norm
        for run in product_runs(cross.rank, A, _PRODUCT_ENTRIES)
        for part in np.vecdot(A.rmatmat(dense(C[:, run])).conj().T, X[run]).real
    )
    (left, down), (right, across) = _gram(C), _gram(X.conj().T)
    square = max(1 - 2 * overlap + np.vecdot(left, right).real.sum(), 0.0)

    # A sum of N terms rounds by at most N·unit times the sum of their sizes, in any order.
    unit = epsilon(float) / (1 if X.dtype.kind == "c" else 2)
    weights = np.sqrt(right.diagonal().real)
    size = float(np.sqrt(left.diagonal().real) @ weights)
    cancelled = unit * (
        2 * sum(A.shape) * size
        + (down + across + 2 * cross.rank) * size**2
        + _OTHER_ROUNDINGS * (1 + size) ** 2
    )
    magnified = magnification(cross, norm * cholesky(left), weights[:, None], norm) if size else 0.0
    floor = rounding_floor(cross.rank, epsilon(cross.R.dtype), magnified)
    return math.sqrt(square), math.sqrt(square + cancelled) + floor


def _gram(block: Block) -> tuple[Array, int]:
    """Return blockᴴ·block, and the most additions that a term of it goes through.

    Equal terms round alike, so the error of a plain sum grows like its length N. Cut into √N runs,
    it grows like √N.
    """
    length = max(_SHORTEST_RUN, math.isqrt(block.shape[0]))
    runs = list(spans(block.shape[0], 1, length))
    if is_sparse(block):
        if (longest := int(np.diff(block.tocsc().indptr).max())) <= length + len(runs):
            return dense(block.conj().T @ block), longest
        block = block.tocsr()
    gram = np.zeros((block.shape[1], block.shape[1]), block.dtype)
    for part in (block[run] for run in runs):
        gram += dense(part.conj().T @ part)
    return gram, min(length + len(runs), block.shape[0])
