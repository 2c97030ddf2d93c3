"""The certifier, as the judge of a semidefinite matrix whose products are cheap."""

import math
from collections.abc import Callable

import numpy as np

from ...arrays.basics import Array, frobenius
from ...blocks.cholesky import Cholesky
from ...blocks.estimation import relative
from ...kernels.lapack import solve_upper
from ...operators import Operator
from ..economy.decisions import Economy
from ..economy.planning import Exponential
from ..protocol import Finding, Memory, Sketch
from .certifier import Certifier


class ProbedJudge:
    """Certifies the Frobenius error itself, which takes fewer columns than its trace does.

    Between checks, the sketch that the last one left stands in for the matrix.
    """

    def __init__(self, A: Operator, certifier: Certifier, economy: Economy) -> None:
        self._certifier, self._economy = certifier, economy
        self._evidence: Callable[[], Sketch] = lambda: certifier.first_sketch(A)
        self._sketch: Sketch | None = None

    def check(self, factor: Cholesky, expected: Exponential, memory: Memory | None) -> Finding:
        plan = self._economy.planner.for_cross(expected, self._economy.plan(expected))
        ruling = self._certifier.check(factor.cross, plan.check, memory and memory.witness)
        self._evidence, self._sketch = ruling.sketch, None
        if not ruling.passed:
            self._economy.retreat()
        error = ruling.estimate
        return Finding(ruling.passed, error, error, ruling.bound, ruling.witness)

    def aim(self, forecast: Exponential) -> float:
        plan = self._economy.plan(forecast)
        return plan.aim if plan else 0.0

    def error(self, factor: Cholesky) -> float:
        residual = self.residual(factor)
        if factor.rank and residual.any():
            self._economy.planner.study(residual)
        return relative(frobenius(residual), self._current.norm)

    def nugget_error(self, factor: Cholesky, nugget: float, lines: int) -> float:
        return relative(nugget * math.sqrt(lines), self._current.norm)

    def residual(self, factor: Cholesky) -> Array:
        return factor.cross.row_residual(self._current.values)

    def losing(self, factor: Cholesky, gram: Array) -> Callable[[Array], float]:
        norm, root = self._current.norm, math.sqrt(self._current.norm)
        residual, gram = self.residual(factor) / norm, gram / norm
        # The sketches of F and of the residual times F, at a scale where ‖A‖ is one.
        seen = solve_upper(factor.T, self._current.values[:, factor.J].T, transposed=True).T / root
        overlap, square = residual @ factor.F / root, frobenius(residual) ** 2

        def after(q: Array) -> float:
            nonlocal overlap, square
            lost, image = seen @ q, gram @ q
            square += np.vdot(lost, 2 * overlap @ q + np.vdot(q, image) * lost).real
            overlap = overlap + np.outer(lost, image.conj())
            return math.sqrt(max(square, 0))

        return after

    @property
    def _current(self) -> Sketch:
        if self._sketch is None:
            self._sketch = self._evidence()
        return self._sketch
