"""Choosing indices by pivoted QR, on a random sketch or on a residual."""

import numpy as np

from ..arrays.basics import Array, Indices
from ..kernels.pivoting import pivot_rows
from ..operators import Operator
from .cross import Cross
from .estimation import estimate_rank


def pivot_on_residual(cross: Cross, residual: Array, count: int) -> tuple[Indices, Indices]:
    """Choose up to `count` new columns from a row sketch of A − Â, and as many new rows.

    Returns the rows and the columns. With oversampling the residual does not vanish on the chosen
    rows, so chosen indices are masked.
    """
    J = pivot_rows(residual.T, count, exclude=cross.J, pivoting="qr")
    return pivot_rows(cross.column_residual(J), len(J), exclude=cross.I, pivoting="qr"), J


def pivot_on_sketch(A: Operator, rank: int, sketch: Array) -> Cross:
    """Choose `rank` columns from a Gaussian row sketch, and `rank` rows from those columns."""
    return Cross(A, *pivot_on_residual(Cross(A), sketch, min(rank, *A.shape)))


def pivot_with_rank_estimate(
    A: Operator, rtol: float, rng: np.random.Generator, max_rank: int | None = None
) -> Cross:
    """Estimate the `rtol`-rank of A and choose that many indices, both from one sketch."""
    return pivot_on_sketch(A, *estimate_rank(A, rtol, rng, max_rank=max_rank))
