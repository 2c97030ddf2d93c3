"""How many probes, rows and spare columns suit an operator. `decay` is −d ln(error)/d rank."""

import math

import numpy as np

from ...arrays.basics import Array
from ...kernels.scaling import normalized
from ...operators import Operator
from ..options import Options

FIRST_DECAY = 0.5  # that of a smooth kernel; the first block of columns measures the real one
_SLOWEST_DECAY = 1e-4  # keeps forecasts finite where the error did not fall at all
_FASTEST_DECAY = 2.0  # a steeper fall is the end of an exact rank, and does not go on

FIRST_BLOCK = 16  # columns; later blocks at most double the rank, since the decay may change
WIDE_SKETCH = 64  # rows, which bound the columns added in one block
_NARROW_SKETCH = 16  # in a pass over a stored matrix, these cost little more than one row
FEWEST_PROBES = 8  # with fewer, the margin is in the hundreds
_MOST_PROBES = 256  # with more, the margin hardly falls
_PROBE_ENTRIES = 1 << 25  # probes are kept, so their memory is bounded

LARGE = 1 << 22  # numbers that no longer fit in a processor's cache

_LEAST_EXTRA_ROWS = (5, 24)  # half the rank more than the first, at most the second: they last
_SPARE_COLUMNS = (4, 16)  # likewise, with this share of the rank:
_SPARE_SHARE = 1 / 8


def numbers_read(A: Operator) -> int:
    """Return the size of a matrix as a product feels it; a sparse one adds to its long sides."""
    return A.held_numbers() + _NARROW_SKETCH * sum(A.shape)


def is_large(A: Operator) -> bool:
    """Tell whether reading the matrix, and not the algebra on its factors, dominates a step."""
    return numbers_read(A) > LARGE


def by_products(A: Operator) -> bool:
    """Tell whether rows or columns each take a product, as they do for a solver."""
    return not A.cheap >= {"rows", "cols"}


def first_sketch_rows(A: Operator) -> int:
    """Return the width of a sketch that serves only to choose columns."""
    return FEWEST_PROBES if by_products(A) else _NARROW_SKETCH


def most_probes(A: Operator) -> int:
    """Return the most probes that a check may use, unless the caller asks for more."""
    return min(_MOST_PROBES, max(2 * _NARROW_SKETCH, _PROBE_ENTRIES // max(*A.shape, 1)))


def measured_decay(errors: tuple[float, float], columns: int) -> float:
    """Return the decay between two errors that lie `columns` apart, within sane limits."""
    before, after = errors
    if min(before, after) <= 0:
        return _FASTEST_DECAY
    return min(max((math.log(before) - math.log(after)) / columns, _SLOWEST_DECAY), _FASTEST_DECAY)


def extra_rows(A: Operator, options: Options, rank: int, decay: float) -> int:
    """Return p, the number of rows beyond the number of columns.

    Least squares on r + p rows inflates the squared error by about 1 + r/p, which more columns
    would have to undo. The p that stores least solves p·(p + r) = r·(m + n)/(2·decay·n).
    """
    if options.oversampling is not None or rank == 0:
        return (options.oversampling or 0) if rank else 0
    m, n = A.shape
    cheap = "rows" in A.cheap
    price_ratio = (m + n) / n if cheap else 2.0  # of a row and a column, to a row alone
    balanced = math.sqrt((rank / 2) ** 2 + rank * price_ratio / (2 * decay)) - rank / 2
    least = min(_LEAST_EXTRA_ROWS[0] + rank // 2, _LEAST_EXTRA_ROWS[1]) if cheap else 2
    return max(least, min(math.ceil(balanced), rank))


def spare_candidates(A: Operator, rank: int) -> int:
    """Return how many more columns to read than seem needed, so that pruning has a choice."""
    if by_products(A):
        return 0
    return min(_SPARE_COLUMNS[0] + int(_SPARE_SHARE * rank), _SPARE_COLUMNS[1])


def least_further_rank(residual: Array, reduction: float) -> int:
    """Estimate from below the rank that shrinks a sketched residual by the factor `reduction`.

    k directions hold at most √k·‖E‖₄² of ‖E‖_F², and the inner products of distinct sketch rows
    estimate the Schatten norm ‖E‖₄. The estimate is halved for safety.
    """
    count = len(residual)
    scaled, _ = normalized(residual)
    gram = np.abs(scaled @ scaled.conj().T)
    if count < FEWEST_PROBES or reduction >= 1 or not gram.any():
        return 0
    gram /= gram.trace() / count
    overlap = (np.sum(gram**2) - np.sum(gram.diagonal() ** 2)) / (count * (count - 1))
    return int((1 - reduction**2) ** 2 / max(overlap, 1 / residual.shape[1]) / 2)
