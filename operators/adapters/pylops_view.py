"""An `Operator`, or a stack of them, as pylops sees it."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pylops

from ...arrays.basics import Array
from ..interface import Operator

Shape: TypeAlias = tuple[int, ...] | None


class PylopsView(pylops.LinearOperator):  # type: ignore[misc]
    """pylops's own wrapper would multiply a block one column at a time."""

    def __init__(self, operator: Operator, dims: Shape = None, dimsd: Shape = None) -> None:
        flat = None
        if dims is dimsd is None and (shapes := getattr(operator, "_array_shapes", None)):
            # Those of the operator that was approximated. Flat input must still give flat output.
            (dims, dimsd), flat = shapes, True
        super().__init__(operator, dims=dims, dimsd=dimsd, explicit=False, forceflat=flat)

    def dot(self, x: Any) -> Any:
        shaped = isinstance(x, np.ndarray) and x.ndim > 1 and x.shape == self.dims
        return super().dot(x).reshape(self.dimsd) if shaped else super().dot(x)

    def _adjoint(self) -> "PylopsView":
        adjoint = PylopsView(self.Op.H, self.dimsd, self.dims)
        adjoint.forceflat = self.forceflat
        return adjoint

    def _matmat(self, X: Array, pool: object = None) -> Array:
        return self.Op.matmat(X)  # type: ignore[no-any-return]

    def _rmatmat(self, X: Array, pool: object = None) -> Array:
        return self.Op.rmatmat(X)  # type: ignore[no-any-return]


class PylopsStack(pylops.LinearOperator):  # type: ignore[misc]
    """The block diagonal of matrices of one shape, each an `Operator` or a pair of thin factors."""

    def __init__(self, slices: Iterable[Operator | tuple[Array, Array]]) -> None:
        self._chains = [_shortest_chain(each) for each in slices]
        shapes = {(chain[0].shape[0], chain[-1].shape[1]) for chain in self._chains}
        if len(shapes) != 1:
            raise ValueError(f"a stack needs steps of one shape, got {sorted(shapes) or 'none'}")
        ((m, n),), count = shapes, len(self._chains)
        dtype = np.result_type(*{part.dtype for chain in self._chains for part in chain})
        super().__init__(dtype=dtype, dims=(count, n), dimsd=(count, m), explicit=False)

    def _matmat(self, X: Array, pool: object = None) -> Array:
        blocks, products = X.reshape(*self.dims, *X.shape[1:]), []
        for chain, block in zip(self._chains, blocks, strict=True):
            for part in reversed(chain):
                block = part.dot(block)
            products.append(block)
        return np.concatenate(products)

    def _rmatmat(self, X: Array, pool: object = None) -> Array:
        blocks, products = X.conj().reshape(*self.dimsd, *X.shape[1:]), []
        for chain, block in zip(self._chains, blocks, strict=True):
            for part in chain:
                block = part.T.dot(block)
            products.append(block)
        return np.concatenate(products).conj()

    _matvec, _rmatvec = _matmat, _rmatmat


def _shortest_chain(matrix: Operator | tuple[Array, Array]) -> tuple[Any, ...]:
    """Return the fewest numbers whose product is the matrix."""
    if isinstance(matrix, Operator):
        return (matrix,)
    left, right = matrix
    return matrix if left.size + right.size < len(left) * right.shape[1] else (left @ right,)
