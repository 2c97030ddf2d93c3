"""How close a result came to its matrix, and the warning if that is not close enough."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .trouble import ToleranceWarning, warn_caller


class Verdict(NamedTuple):
    """The relative error of a step or of a surrogate."""

    estimate: float | None
    bound: float | None = None
    shortfall: str | None = None  # why the tolerance was missed
    rank: int | None = None  # None for a surrogate, whose shortfall says what was seen and where

    @property
    def converged(self) -> bool:
        return self.shortfall is None


def warn_of_shortfall(
    verdicts: Sequence[Verdict], tol: float | None, ts: Sequence[Any] | None = None
) -> None:
    """Give one `ToleranceWarning` for all the results that missed the tolerance."""
    missed = [k for k, verdict in enumerate(verdicts) if not verdict.converged]
    if not missed:
        return
    worst = max(missed, key=lambda k: verdicts[k].bound or verdicts[k].estimate or 0)
    estimate, bound, shortfall, rank = verdicts[worst]
    message = f"tol={tol:g} was not reached"
    if ts is not None:
        message += f" at {len(missed)} of {len(verdicts)} steps, worst at t={ts[worst]}"
    message += f" {shortfall}" if rank is None else f": {shortfall}"
    if rank is not None and estimate is not None:
        message += f"; rank {rank} reached about {estimate:.1e}"
    if bound is not None:
        message += f" (at most {bound:.1e})"
    warn_caller(message, ToleranceWarning)
