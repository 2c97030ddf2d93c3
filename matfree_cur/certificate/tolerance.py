"""The error that a step is allowed: max(tol·‖A‖_F, atol)."""

from typing import NamedTuple

from ..blocks.estimation import relative

_LOOSEST = 1e6  # beyond the margin of any check, and finite for a zero matrix


class Error(NamedTuple):
    """A bound on ‖A − Â‖_F, or an estimate of it: over ‖A‖_F, and as it is."""

    relative: float
    absolute: float


class Tolerance:
    """Only `admits` bears on correctness.

    A search aims at the one `relative` error that both tolerances come to. That needs ‖A‖_F, so it
    starts as the value of the step `before`, and follows each estimate of the norm.
    """

    def __init__(self, tol: float | None, atol: float = 0.0, before: float = 0.0) -> None:
        self._tol, self._atol = tol or 0.0, atol
        self.relative = self._before = max(self._tol, before if atol else 0.0)

    def admits(self, error: Error, slack: float = 1.0) -> bool:
        """Tell whether an error is within `slack` times the tolerance."""
        return error.relative <= slack * self._tol or error.absolute < slack * self._atol

    def expect(self, norm: float) -> None:
        """Take up an estimate of ‖A‖_F."""
        self.relative = max(self._tol, min(relative(self._atol, norm), _LOOSEST))

    @property
    def loosening(self) -> float:
        """The factor by which the relative tolerance has risen since the step before."""
        return self.relative / self._before if self._before else 1.0
