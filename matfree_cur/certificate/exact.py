"""The error of a cross from its whole residual, for a small matrix that is held as an array."""

from ..arrays.basics import CACHED_ENTRIES, Array, epsilon, frobenius
from ..blocks.cross import Cross
from ..kernels.lapack import distance, invert_upper
from .bounds import NEGLIGIBLE, rounding_floor
from .magnification import magnification


def exact_error(cross: Cross, A: Array, norm: float) -> tuple[float, float]:
    """Return ‖A − Â‖_F/‖A‖_F and a bound on it, which needs no luck. `norm` is ``frobenius(A)``."""
    if cross.core.rank == 0:
        return 1.0, 1.0
    C, R, core, precision = cross.C, cross.R, cross.core, epsilon(A.dtype)
    left, right = core.left(C), core.right(R)
    error = distance(A, left, right) / norm
    # Another order of evaluation rounds differently. Norms mostly show that it cannot matter.
    weights = invert_upper(core.T) @ right
    magnified = (frobenius(C) * frobenius(weights) + frobenius(left) * frobenius(R)) / norm
    if core.guessed or not precision * magnified < NEGLIGIBLE * error:
        magnified = magnification(cross, C, core.solve(R), norm)
    bound = error + rounding_floor(cross.rank, precision, magnified)
    return error, bound * (1 + summing_error(A))


def summing_error(A: Array) -> float:
    """Return the most that `frobenius` can be off for A and for its residual together."""
    return min(A.size, CACHED_ENTRIES) * epsilon(A.dtype) + A.size * epsilon(float)
