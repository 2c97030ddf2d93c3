"""The judge of a semidefinite matrix that goes by its diagonal, and never multiplies."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays.basics import Array
from ...blocks.estimation import relative
from ...blocks.semidefinite_cross import SemidefiniteCross
from ...certificate.trace import Claim, trace_bound
from ..economy.planning import Exponential
from ..protocol import Finding

_HAIR = 0.999  # of the tolerance: room for a defect that the fresh columns may yet show


class DiagonalJudge:
    """Accepts columns when the trace of their residual is within `tol`.

    That bound needs no luck, but it needs the claim, which is first tested on fresh columns.
    """

    def __init__(self, claim: Claim, tol: float | None, rng: np.random.Generator) -> None:
        self._claim, self._tol, self._rng = claim, tol or 0.0, rng

    def check(
        self, cross: SemidefiniteCross, expected: Exponential, witness: Any = None
    ) -> Finding:
        error = self._claim.test_afresh(cross, self._rng)
        bound = self.error(cross)
        return Finding(bound <= self._tol, bound, min(relative(error, cross.norm), bound), bound)

    def aim(self, forecast: Exponential) -> float:
        return _HAIR * self._tol

    def error(self, cross: SemidefiniteCross) -> float:
        return trace_bound(cross, self._claim.defect)

    def nugget_error(self, cross: SemidefiniteCross, nugget: float, lines: int) -> float:
        return relative(nugget * lines, cross.norm)

    def residual(self, cross: SemidefiniteCross) -> Array:
        return cross.unexplained[None]

    def losing(self, cross: SemidefiniteCross, gram: Array) -> Callable[[Array], float]:
        error = self.error(cross)

        def after(q: Array) -> float:
            nonlocal error
            error += relative(float(np.vdot(q, gram @ q).real), cross.norm)
            return error

        return after
