"""The bound that the diagonal gives for a semidefinite matrix; docs/guarantee.md proves it."""

import numpy as np

from ..arrays.basics import epsilon
from ..blocks.cholesky import Cholesky
from ..blocks.estimation import relative
from .bounds import rounding_floor


def rounding_unit(factor: Cholesky, defect: float) -> float:
    """Return the share of its scale by which an entry of A − Â may be wrong."""
    return max(rounding_floor(factor.rank, epsilon(factor.T.dtype)), 2 * defect)


def trace_bound(factor: Cholesky, defect: float) -> float:
    """Bound ‖A − Â‖_F/‖A‖_F, since A − Â is semidefinite and so no larger than its trace."""
    assert factor.diagonal is not None
    if factor.rank == 0:
        return float(factor.diagonal.any())
    trace = float(np.maximum(factor.unexplained, 0).sum())
    allowance = rounding_unit(factor, defect) * float(factor.scales.sum())
    return relative(trace + allowance, max(factor.norm - allowance, 0.0))
