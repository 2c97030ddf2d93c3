"""Choosing indices by pivoting, on a random sketch or on a residual."""

import numpy as np

from ..arrays.basics import Array, Indices
from ..kernels.pivoting import Pivoting, pivot_rows
from ..operators import Operator
from .cross import Cross
from .estimation import estimate_rank
from .sketching import gaussian_probes, row_sketch


def pivot_on_residual(
    cross: Cross, residual: Array, count: int, *, pivoting: Pivoting = "lu"
) -> tuple[Indices, Indices, Array]:
    """Choose up to `count` new columns from a row sketch of A − Â, and as many new rows.

    Returns the rows, the columns, and those columns of the residual. With oversampling the
    residual does not vanish on the chosen rows, so chosen indices are masked.
    """
    J = pivot_rows(residual.T, count, exclude=cross.J, pivoting=pivoting)
    columns = cross.column_residual(J)
    return pivot_rows(columns, len(J), exclude=cross.I, pivoting=pivoting), J, columns


def pivot_on_sketch(
    A: Operator,
    rank: int,
    rng: np.random.Generator,
    *,
    sketch: Array | None = None,
    pivoting: Pivoting = "lu",
) -> Cross:
    """Choose `rank` columns from a Gaussian row sketch, and `rank` rows from those columns."""
    rank = min(rank, *A.shape)
    if sketch is None:
        sketch = row_sketch(A, gaussian_probes(A, rank, rng))
    I, J, _ = pivot_on_residual(Cross(A), sketch, rank, pivoting=pivoting)
    return Cross(A, I, J)


def pivot_with_rank_estimate(
    A: Operator,
    rtol: float,
    rng: np.random.Generator,
    *,
    max_rank: int | None = None,
    pivoting: Pivoting = "lu",
) -> Cross:
    """Estimate the `rtol`-rank of A and choose that many indices, both from one sketch."""
    rank, sketch = estimate_rank(A, rtol, rng, max_rank=max_rank)
    return pivot_on_sketch(A, rank, rng, sketch=sketch, pivoting=pivoting)
