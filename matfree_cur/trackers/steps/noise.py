"""How far an operator's accesses disagree: no approximation can be shown to be better."""

from ...arrays.basics import Array, Indices, dense, epsilon, frobenius, take
from ...blocks.cross import Cross
from ...blocks.estimation import relative
from ..options import Options
from ..protocol import Sketch

_ROUNDING = 100  # a disagreement of up to this many epsilons is no fault of the operator
ATOL_ADVICE = " (where the matrix is nearly zero, atol can allow that error)"


def noise_level(cross: Cross, sketch: Sketch) -> float:
    """Return the relative disagreement between two ways of reading the same entries."""
    noise = max(epsilon(sketch.values.dtype) * sketch.cancellation, sketch.mismatch)
    if cross.rank == 0:
        return noise
    intersection = dense(take(cross.C, cross.I, 0)), dense(take(cross.R, cross.J, 1))
    sketched = sketch.apply(cross.C), take(sketch.values, cross.J, 1)
    return max(noise, _disagreement(*intersection), _disagreement(*sketched))


def noise_share(cross: Cross, sketch: Sketch, residual: Array, J: Indices) -> float:
    """Return how much of a sketched residual's columns J is absent from those columns themselves.

    That is rounding or noise, as the solve with U has amplified it.
    """
    return _disagreement(sketch.apply(cross.column_residual(J)), take(residual, J, 1))


def _disagreement(leading: Array, whole: Array) -> float:
    seen = whole[: len(leading)]
    return relative(frobenius(leading - seen), frobenius(seen))


def cause_of_shortfall(cross: Cross, sketch: Sketch, options: Options) -> str:
    """Say why a cross that cannot be improved has missed the tolerance."""
    max_rank, dtype = options.max_rank, sketch.values.dtype
    if max_rank is not None and max_rank < min(cross.A.shape) and cross.rank >= max_rank:
        return f"max_rank={max_rank} is too small"
    noise = noise_level(cross, sketch)
    if sketch.cancellation > _ROUNDING and noise <= _ROUNDING * sketch.cancellation * epsilon(
        dtype
    ):
        return f"the matrix is a sum whose terms cancel, and rounding hides the rest{ATOL_ADVICE}"
    if noise > _ROUNDING * epsilon(dtype):
        return (
            f"the operator is noisy: its accesses disagree by {noise:.0e} (an inexact solver "
            "or a wrong adjoint; try check_operator), and only a looser tol or atol allows that"
        )
    return f"that is below what the precision of {dtype} allows for this matrix"
