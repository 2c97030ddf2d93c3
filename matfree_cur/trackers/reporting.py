"""The warnings that a finished computation owes its caller."""

import warnings
from collections.abc import Sequence

from .options import Options
from .record import Record

_TRIVIAL_ENTRIES = 10_000  # nobody compresses a smaller matrix to save space
_LOOSE_ERROR = 1e-3  # at smaller errors the two cores need much the same rank


def held_numbers(record: Record) -> int:
    """Return how many numbers the user holds for a step's matrix."""
    return record.shape[0] * record.shape[1] if record.held is None else record.held


def warn_of_no_saving(
    records: Sequence[Record], stacklevel: int, options: Options | None = None
) -> bool:
    """Warn if the factors hold as many numbers as the matrices, and tell whether they do."""
    if not records:
        return False
    (m, n), held = records[-1].shape, sum(map(held_numbers, records))
    stored = sum(record.stored for record in records)
    if stored < held or min(m * n, stored / len(records)) < _TRIVIAL_ENTRIES:
        return False
    rank = max(len(record.col_indices) for record in records)
    error = max(record.error_estimate or 0.0 for record in records)
    message = no_saving(f"rank {rank}", (m, n), held_numbers(records[-1]), error, options)
    warnings.warn(message, stacklevel=stacklevel + 1)
    return True


def no_saving(
    rank: str, shape: tuple[int, int], held: int, error: float, options: Options | None
) -> str:
    """Return the warning that factors of this `rank` save nothing, with what may help."""
    matrix = "a {}x{} matrix".format(*shape)
    if held != shape[0] * shape[1]:
        matrix += f" that stores {held} numbers"
    advice = "loosen tol, or set atol or max_rank"
    # The optimal core needs an error to trade; an exact factorization takes the whole rank.
    if options and options.core == "intersection" and error >= _LOOSE_ERROR:
        where = "" if options.variant == "certified" else " with the certified AdaCUR"
        advice = f'try core="optimal"{where}, {advice}'
    return f"the factors are no smaller than the matrix: {rank} of {matrix}; {advice}"
