"""The warnings that a finished computation owes its caller."""

import warnings
from collections.abc import Sequence
from typing import Any

from ..trouble import ToleranceWarning
from .options import Options
from .record import Record

_TRIVIAL_ENTRIES = 10_000  # nobody compresses a smaller matrix to save space
_LOOSE_ERROR = 1e-3  # at smaller errors the two cores need much the same rank


def warn_of_shortfall(
    records: Sequence[Record], ts: Sequence[Any] | None, tol: float | None, stacklevel: int
) -> None:
    """Give one `ToleranceWarning` for all the steps that missed the tolerance."""
    missed = [k for k, record in enumerate(records) if record.shortfall]
    if not missed:
        return
    worst = max(missed, key=lambda k: records[k].error_bound or records[k].error_estimate or 0)
    record, where, reached = records[worst], "", ""
    if ts is not None:
        where = f" at {len(missed)} of {len(records)} steps, worst at t={ts[worst]}"
    if record.error_estimate is not None:
        reached = f"; rank {len(record.col_indices)} reached about {record.error_estimate:.1e}"
    if record.error_bound is not None:
        reached += f" (at most {record.error_bound:.1e})"
    message = f"tol={tol:g} was not reached{where}: {record.shortfall}{reached}"
    warnings.warn(message, ToleranceWarning, stacklevel=stacklevel + 1)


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
