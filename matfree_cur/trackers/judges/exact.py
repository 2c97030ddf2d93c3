"""The judge of a small matrix that is held as an array: it forms the residual."""

from functools import partial
from typing import Any

from ...blocks.cross import Cross
from ...blocks.formed import FormedOperator
from ...certificate.exact import exact_error, summing_error
from ...certificate.probing import Ledger
from ...certificate.tolerance import Error, Tolerance
from ..protocol import Check, Ruling
from .certifier import Certifier


class ExactJudge:
    """Accepts a cross when its error, with what rounding may add, is within the tolerance."""

    def __init__(self, A: FormedOperator, ledger: Ledger, tolerance: Tolerance) -> None:
        self._A, self._tolerance = A, tolerance
        self.first_sketch = Certifier(ledger, tolerance).first_sketch
        tolerance.expect(A.norm)

    def check(self, cross: Cross, how: Check, witness: Any = None) -> Ruling:
        A = self._A
        error, bound = exact_error(cross, A.array, A.norm)
        passed = self._tolerance.admits(Error(bound, bound * A.norm * (1 + summing_error(A.array))))
        return Ruling(passed, error, bound, None, partial(self.first_sketch, A))
