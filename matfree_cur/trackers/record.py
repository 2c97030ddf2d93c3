"""What is kept of a step."""

from typing import Any, NamedTuple

from ..approximation import CUR
from ..arrays.basics import Array, Indices
from ..blocks.metered import Cost
from ..semidefinite import SemidefiniteCUR
from ..verdict import Verdict
from .fingerprint import Fingerprint


class Record(NamedTuple):
    """All that is known of a step, but for its factors."""

    shape: tuple[int, int]
    row_indices: Indices
    col_indices: Indices
    action: str
    error_estimate: float | None
    error_bound: float | None
    shortfall: str | None  # why the tolerance was missed
    cost: Cost
    stored: int  # the numbers in C, U and R, taken as dense if they were not extracted
    held: int | None = None  # the numbers in the matrix; None stands for all its entries
    fingerprint: Fingerprint | None = None  # of factors that were not handed out
    U: Array | None = None  # kept with a fingerprint, if it is not the intersection
    semidefinite: bool = False  # R is then Cᴴ, and is neither read nor stored

    @property
    def verdict(self) -> Verdict:
        return Verdict(self.error_estimate, self.error_bound, self.shortfall, len(self.col_indices))

    def within(self, shape: tuple[int, int]) -> "Record | None":
        """Return this as a start for a matrix of another shape; None unless that has its lines."""
        fits = (self.row_indices < shape[0]).all() and (self.col_indices < shape[1]).all()
        return self._replace(shape=shape) if fits else None

    def with_factors(self, C: Any, U: Any, R: Any) -> CUR:
        """Return the step's approximation."""
        kind, R = (SemidefiniteCUR, C.T) if self.semidefinite else (CUR, R)
        return kind(
            C,
            U,
            R,
            self.row_indices,
            self.col_indices,
            error_estimate=self.error_estimate,
            error_bound=self.error_bound,
            converged=self.shortfall is None,
            held=self.held,
        )
