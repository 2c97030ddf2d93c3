"""The judge of a semidefinite matrix that goes by its diagonal, and never multiplies."""

from collections.abc import Callable

import numpy as np

from ...arrays.basics import Array
from ...blocks.cholesky import Cholesky
from ...blocks.estimation import relative
from ...certificate.claim import Claim
from ...certificate.tolerance import Error, Tolerance
from ...certificate.trace import trace_bound
from ..economy.planning import Exponential
from ..protocol import Finding, Memory


class DiagonalJudge:
    """Accepts columns when the trace of their residual is within the tolerance.

    That bound needs no luck, but it needs the claim, which is first tested on fresh columns.
    """

    def __init__(self, claim: Claim, tolerance: Tolerance, rng: np.random.Generator) -> None:
        self._claim, self._tolerance, self._rng = claim, tolerance, rng

    def check(self, factor: Cholesky, expected: Exponential, memory: Memory | None) -> Finding:
        if memory and (trace := self.error(factor)) > self._tolerance.relative > 0:
            return Finding(False, trace, trace, None)  # not worth reading anything for
        error = self._claim.test_afresh(factor, self._rng)
        bound = self._bound(factor)
        estimate = min(relative(error, factor.norm), bound.relative)
        return Finding(self._tolerance.admits(bound), bound.relative, estimate, bound.relative)

    def aim(self, forecast: Exponential) -> float:
        return self._tolerance.relative

    def error(self, factor: Cholesky) -> float:
        return self._bound(factor).relative

    def _bound(self, factor: Cholesky) -> Error:
        bound = trace_bound(factor, self._claim.defect)
        self._tolerance.expect(relative(bound.absolute, bound.relative))
        return bound

    def nugget_error(self, factor: Cholesky, nugget: float, lines: int) -> float:
        return relative(nugget * lines, factor.norm)

    def residual(self, factor: Cholesky) -> Array:
        return factor.unexplained[None]

    def losing(self, factor: Cholesky, gram: Array) -> Callable[[Array], float]:
        error = self.error(factor)

        def after(q: Array) -> float:
            nonlocal error
            error += relative(float(np.vdot(q, gram @ q).real), factor.norm)
            return error

        return after
