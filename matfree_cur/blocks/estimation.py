"""Randomized estimates of a rank and of a residual's norm."""

from typing import NamedTuple

import numpy as np

from ..arrays.basics import Array, epsilon, frobenius
from ..operators import Operator
from .cross import Cross
from .sketching import gaussian_probes, row_sketch, trigonometric_sketch

_FIRST_SKETCH = 16


def estimate_rank(
    A: Operator, rtol: float, rng: np.random.Generator, *, max_rank: int | None = None
) -> tuple[int, Array]:
    """Estimate how many singular values exceed `rtol` times the largest, from Γ₁·A·Γ₂.

    Γ₁ is Gaussian and doubles until it exceeds the rank; Γ₂ is trigonometric and twice as wide.
    Returns the rank and the row sketch Γ₁·A, which pivoting can use again.
    """
    limit = min(A.shape) if max_rank is None else min(*A.shape, max_rank)
    sketch = row_sketch(A, gaussian_probes(A, _FIRST_SKETCH, rng))
    while limit:
        values = np.linalg.svd(trigonometric_sketch(sketch, 2 * len(sketch), rng), compute_uv=False)
        rank = int(np.count_nonzero(values > max(rtol, 2 * epsilon(sketch.dtype)) * values[0]))
        # The last tenth of a sketch's singular values are too small to be trusted.
        enough = int(1.1 * limit) + 2
        if 1.1 * rank + 1 < len(sketch) or len(sketch) >= enough:
            return min(rank, limit), sketch
        more = gaussian_probes(A, min(len(sketch), enough - len(sketch)), rng)
        sketch = np.concatenate([sketch, row_sketch(A, more)])
    return 0, sketch


class NormEstimate(NamedTuple):
    """Estimates of ‖A − Â‖_F and ‖A‖_F, and the sketches that they came from."""

    error: float
    norm: float
    residual: Array
    sketch: Array

    @property
    def relative(self) -> float:
        return relative(self.error, self.norm)


def estimate_norm(cross: Cross, sketch: Array) -> NormEstimate:
    """Estimate ‖A − C·U⁺·R‖_F from a standard Gaussian sketch Γ·A; its square is unbiased.

    One sketch serves any number of crosses.
    """
    residual, root = cross.row_residual(sketch), len(sketch) ** 0.5
    return NormEstimate(frobenius(residual) / root, frobenius(sketch) / root, residual, sketch)


def relative(error: float, norm: float) -> float:
    """Return error / norm, where no error in a zero matrix counts as zero."""
    if norm > 0:
        return error / norm
    return np.inf if error else 0.0
