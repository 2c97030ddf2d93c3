"""What a step can tell, while its rank grows, about the size of its result."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...arrays.basics import Array, Block, nbytes, stored_values
from ...blocks.cross import Cross
from ...trouble import require_memory
from ..economy import sizing

_WORKING_COPIES = 3  # of the factors, while they are joined and pruned
_ABOVE_NOISE = 1e-4  # an error that the rounding of a stored matrix cannot explain
_LONG_RUN = 1 << 18  # entries; a smaller matrix reaches full rank within a second
_SURVIVING = 0.8  # of the lines that a tolerance first takes, so many outlast pruning and swaps
MEMORY_ADVICE = ': loosen tol, set max_rank, or keep fewer steps with store="indices" or a folder'


class Prospect(NamedTuple):
    """Where a step stands, and the least that its result is expected to take; 0 if unknown."""

    rank: int
    error: float
    shape: tuple[int, int]
    held: int = 0
    least_rank: int = 0
    least_stored: int = 0


class Outlook:
    """Refuses what memory cannot hold, and keeps a `listener` informed."""

    def __init__(self, listener: Callable[[Prospect], None] | None = None) -> None:
        self._listener = listener
        self._foreseen = 0  # the rank at the last forecast

    def look(self, cross: Cross, residual: Array, error: float, goal: float, most: int) -> None:
        """Look ahead from a cross whose sketched `residual` must fall from `error` to `goal`."""
        rank = 0
        if cross.rank > self._foreseen and _is_large(cross):
            self._foreseen = cross.rank
            rank = min(cross.rank + sizing.least_further_rank(residual, goal / error), most)
            _require_room(cross, rank, residual.itemsize)
        self.expect(cross, error, rank if error > goal else 0)

    def expect(self, cross: Cross, error: float, lines: float) -> None:
        """Report a cross, and the fewest `lines` that will meet the tolerance; 0 if unknown."""
        if self._listener is None:
            return
        A, prospect = cross.A, Prospect(cross.rank, error, cross.A.shape)
        # Noise looks like a need for ever more lines, but ends the growth instead.
        exact = "consistent" in A.claims or "products" not in A.cheap
        if lines and error > _ABOVE_NOISE and _is_large(cross) and exact:
            rank = int(_SURVIVING * lines)
            stored = int(rank * (_per_line(cross, lambda each: stored_values(each).size) + rank))
            prospect = prospect._replace(
                held=A.held_numbers(), least_rank=rank, least_stored=stored
            )
        self._listener(prospect)


def _is_large(cross: Cross) -> bool:
    return math.prod(cross.A.shape) >= _LONG_RUN


def _require_room(cross: Cross, rank: int, itemsize: int) -> None:
    each = _per_line(cross, nbytes)
    # Less what is held already, which the available memory no longer includes.
    needed = _WORKING_COPIES * rank * (each + rank * itemsize) - cross.rank * each
    require_memory(needed, f"factors of rank {rank} or more", MEMORY_ADVICE)


def _per_line(cross: Cross, size: Callable[[Block], int]) -> float:
    """Return the mean size of a column with the rows that go with it."""
    columns = sum(map(size, cross.column_batches())) / cross.rank
    return columns + size(cross.R) / max(min(len(cross.I), cross.rank), 1)
