"""An `Operator` as pylops sees it."""

import pylops

from ...arrays.basics import Array
from ..interface import Operator


class PylopsView(pylops.LinearOperator):  # type: ignore[misc]
    """pylops's own wrapper would multiply a block one column at a time."""

    def __init__(self, operator: Operator) -> None:
        super().__init__(operator, explicit=False)

    def _matmat(self, X: Array, pool: object = None) -> Array:
        return self.Op.matmat(X)  # type: ignore[no-any-return]

    def _rmatmat(self, X: Array, pool: object = None) -> Array:
        return self.Op.rmatmat(X)  # type: ignore[no-any-return]
