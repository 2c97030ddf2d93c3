"""The error of a cross computed outright, for a stored matrix that knows its norm."""

import math

import numpy as np

from ..arrays.basics import dense, epsilon, spans
from ..blocks.cross import Cross
from ..kernels.scaling import in_double
from .bounds import rounding_floor

_PRODUCT_ENTRIES = 1 << 23  # bounds the memory of one block product


def outright_error(cross: Cross, norm: float) -> tuple[float, float]:
    """Return ‖A − Â‖_F/‖A‖_F and a bound on it, given ‖A‖_F; it takes a product for each column.

    The square is ‖A‖² − 2⟨A, Â⟩ + ‖Â‖². Its terms cancel, so the bound is no less than about √ε
    of double precision, in which they are computed whatever the type of A.
    """
    if cross.rank == 0:
        return 1.0, 1.0
    A, C = cross.A, in_double(cross.C) / norm
    X = in_double(cross.core.solve(cross.R))
    overlap = sum(
        np.vdot(A.rmatmat(dense(C[:, run])).conj().T, X[run]).real / norm
        for run in spans(cross.rank, max(A.shape), _PRODUCT_ENTRIES)
    )
    left, right = dense(C.conj().T @ C), X @ X.conj().T
    square = max(1 - 2 * overlap + np.vdot(left, right).real, 0.0)
    terms = 1 + np.sqrt(left.diagonal().real * right.diagonal().real).sum()
    cancelled = (4 + math.sqrt(max(A.shape))) * epsilon(float) * terms**2
    floor = rounding_floor(cross.rank, epsilon(cross.R.dtype))
    return math.sqrt(square), math.sqrt(square + cancelled) + floor
