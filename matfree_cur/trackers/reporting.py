"""What a computation tells its caller about the size of its result."""

from collections.abc import Sequence
from typing import Any

from ..trouble import warn_caller
from .options import Options
from .record import Record
from .steps.outlook import Prospect

_TRIVIAL_ENTRIES = 10_000  # nobody compresses a smaller matrix to save space
_LOOSE_ERROR = 1e-3  # at smaller errors the two cores need much the same rank


def held_numbers(record: Record) -> int:
    """Return how many numbers the user holds for a step's matrix."""
    return record.shape[0] * record.shape[1] if record.held is None else record.held


class Commentary:
    """Warns once that the factors save nothing, as soon as that shows. A `bar` counts columns."""

    def __init__(self, options: Options, bar: Any = None, *, known: bool = False) -> None:
        self._options, self._bar = options, bar
        self.known = known or options.tol is None  # to the caller, who was warned or chose the rank

    def __call__(self, prospect: Prospect) -> None:
        """Take note of a step that is still growing."""
        if self._bar is not None:
            self._bar.set_postfix_str(f"error ~ {prospect.error:.2g}", refresh=False)
            self._bar.update(prospect.rank - self._bar.n)
        if 0 < prospect.held <= prospect.least_stored:
            rank = f"{prospect.least_rank} or more"
            self._warn(rank, prospect.shape, prospect.held, self._options.tol or 0.0)

    def finish(self, records: Sequence[Record]) -> None:
        """Take note of finished steps."""
        stored = sum(record.stored for record in records)
        if not records or stored < sum(map(held_numbers, records)):
            return
        m, n = records[-1].shape
        if min(m * n, stored / len(records)) >= _TRIVIAL_ENTRIES:
            rank = max(len(record.col_indices) for record in records)
            error = max(record.error_estimate or 0.0 for record in records)
            self._warn(str(rank), (m, n), held_numbers(records[-1]), error)

    def _warn(self, rank: str, shape: tuple[int, int], held: int, error: float) -> None:
        if self.known:
            return
        self.known, matrix = True, "a {}x{} matrix".format(*shape)
        if held != shape[0] * shape[1]:
            matrix += f" that stores {held} numbers"
        advice = "loosen tol, or set atol or max_rank"
        # The optimal core needs an error to trade; an exact factorization takes the whole rank.
        if self._options.core == "intersection" and error >= _LOOSE_ERROR:
            where = "" if self._options.variant == "certified" else " with the certified AdaCUR"
            advice = f'try core="optimal"{where}, {advice}'
        warn_caller(
            f"the factors are no smaller than the matrix: rank {rank} of {matrix}; {advice}"
        )
