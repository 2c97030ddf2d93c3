"""Starting afresh where old indices may be what keeps a repair from the tolerance."""

from collections.abc import Callable
from dataclasses import replace

from ..economy.history import History
from ..protocol import Outcome

_STALE = 1.25  # a shortfall within this factor of that of fresh indices is none of the old ones'


def unless_stale(repaired: Outcome, rebuild: Callable[[], Outcome], past: History) -> Outcome:
    """Return a repair, or the outcome of a fresh start if the repair fell short and that is better.

    Old lines can grow weak or nearly dependent, and then magnify rounding that no further line
    removes. While steps keep falling short, the history holds the error of the last fresh start.
    """
    if not repaired.shortfall:
        return repaired
    best, fresh = repaired, past.first_error
    if not past.fell_short or (repaired.estimate or 0.0) > _STALE * fresh:
        rebuilt = rebuild()
        best = min(repaired, rebuilt, key=lambda each: (bool(each.shortfall), each.estimate))
        fresh = best.estimate or 0.0
    history = replace(best.memory.history, first_error=fresh)
    return best._replace(memory=best.memory._replace(history=history))
