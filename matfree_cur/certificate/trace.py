"""The bound that the diagonal gives for a semidefinite matrix; docs/guarantee.md proves it."""

import numpy as np

from ..arrays.basics import epsilon
from ..blocks.cholesky import Cholesky
from ..blocks.estimation import relative
from .bounds import rounding_floor
from .tolerance import Error


def rounding_unit(factor: Cholesky, defect: float) -> float:
    """Return the share of its scale by which an entry of A − Â may be wrong."""
    return max(rounding_floor(factor.rank, epsilon(factor.T.dtype)), 2 * defect)


def trace_bound(factor: Cholesky, defect: float) -> Error:
    """Bound ‖A − Â‖_F, since A − Â is semidefinite and so no larger than its trace."""
    assert factor.diagonal is not None
    trace = float(np.maximum(factor.unexplained, 0).sum(dtype=float))
    allowance = rounding_unit(factor, defect) * float(factor.scales.sum())
    if factor.rank == 0:
        return Error(float(factor.diagonal.any()), trace + allowance)
    return Error(relative(trace + allowance, max(factor.norm - allowance, 0.0)), trace + allowance)
