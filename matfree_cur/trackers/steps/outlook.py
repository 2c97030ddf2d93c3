"""What a step can tell, while its rank grows, about the size of its result."""

import math

from ...arrays.basics import Array, nbytes
from ...blocks.cross import Cross
from ...trouble import require_memory
from ..economy import sizing

_WORKING_COPIES = 3  # of the factors, while they are joined and pruned
MEMORY_ADVICE = ': loosen tol, set max_rank, or keep fewer steps with store="indices" or a folder'


def require_room(cross: Cross, residual: Array, reduction: float, most: int) -> None:
    """Refuse to shrink a sketched residual by the factor `reduction`, if memory would run out."""
    if cross.rank == 0 or math.prod(cross.A.shape) < sizing.LARGE:
        return
    rank = min(cross.rank + sizing.least_further_rank(residual, reduction), most)
    columns, rows = sum(map(nbytes, cross.column_batches())), nbytes(cross.R)
    each = columns / cross.rank + rows / max(min(len(cross.I), cross.rank), 1)
    # Less what is held already, which the available memory no longer includes.
    needed = _WORKING_COPIES * rank * (each + rank * residual.itemsize) - columns - rows
    require_memory(needed, f"factors of rank {rank} or more", MEMORY_ADVICE)
