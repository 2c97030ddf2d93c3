"""The ends of an expression: operators, and arrays that are broadcast."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Array, Block, Indices, dense, is_sparse, real_dtype
from ...arrays.masks import unmasked
from ..interface import Operator
from ..kinds.dense import DenseOperator
from ..kinds.sparse import SparseOperator
from .node import Lines, Node, Reading


class Leaf(Node):
    """An operator, shielded in case it changes its input or reuses its output."""

    def __init__(self, operator: Operator) -> None:
        self.shape, self.dtype, self.operator = operator.shape, operator.dtype, operator
        self.sparse = isinstance(operator, SparseOperator)
        self.stored = isinstance(operator, SparseOperator | DenseOperator)
        self.by_entries = not self.sparse and "products" not in operator.cheap

    @property
    def identity(self) -> int:
        return id(self.operator)

    @property
    def cheap(self) -> frozenset[str]:
        return self.operator.cheap

    @property
    def factored(self) -> bool:
        return self._factors is not None

    @property
    def factors(self) -> tuple[Array, Array]:
        assert self._factors is not None
        return self._factors

    @cached_property
    def _factors(self) -> tuple[Array, Array] | None:
        return self.operator.known_factors()

    def block(self, I: Lines, J: Lines, reading: Reading) -> Block:
        if J is None:
            block = self.operator.rows(np.arange(self.shape[0]) if I is None else I)
        elif I is None:
            block = self.operator.cols(J)
        elif self.sparse:  # the public method would make it dense
            block = self.operator._block(I, J)
        else:
            block = self.operator.block(I, J)
        return self._accepted(block, self.size_of(I, J))

    def entries(self, i: Indices, j: Indices, reading: Reading) -> Array:
        return dense(self._accepted(self.operator.entries(i, j), i.shape))

    def product(self, X: Array, transposed: bool, reading: Reading) -> Array:
        if "unshared" not in self.operator.claims:
            X = X.copy("K")
        result = self.operator.rmatmat(X.conj()).conj() if transposed else self.operator.matmat(X)
        return dense(self._accepted(result, (self.shape[transposed], X.shape[1])))

    def frobenius_norm(self) -> float | None:
        return self.operator.known_norm()

    def _accepted(self, block: Block, shape: tuple[int, ...]) -> Block:
        if not is_sparse(block):
            block = unmasked(block)
        elif not isinstance(block, sp.csr_array | sp.csc_array):
            block = sp.csr_array(block)
        if block.shape != shape:  # it might broadcast, and go unnoticed
            raise ValueError(f"a block has the wrong shape: expected {shape}, got {block.shape}")
        return block if "unshared" in self.operator.claims else block.copy()


class Broadcast(Node):
    """A number, a row or a column, repeated to fill a matrix."""

    def __init__(self, values: Array, shape: tuple[int, int]) -> None:
        self.shape, self.dtype = shape, values.dtype
        self.values = np.array(values, ndmin=2)  # a copy, as the caller may reuse its array

    @property
    def cheap(self) -> frozenset[str]:
        return frozenset({"products", "rows", "cols"})  # a product costs no more than a sample

    @property
    def factored(self) -> bool:
        return self.dtype.kind in "fc"

    @cached_property
    def factors(self) -> tuple[Array, Array]:
        (m, n), values = self.shape, self.values
        if values.shape[1] == 1:
            return np.broadcast_to(values, (m, 1)), np.ones((1, n), real_dtype(self.dtype))
        return np.ones((m, 1), real_dtype(self.dtype)), values

    def block(self, I: Lines, J: Lines, reading: Reading) -> Array:
        values = self.values
        if I is not None and values.shape[0] > 1:
            values = values[I]
        if J is not None and values.shape[1] > 1:
            values = values[:, J]
        return np.broadcast_to(values, self.size_of(I, J))

    def entries(self, i: Indices, j: Indices, reading: Reading) -> Array:
        return np.broadcast_to(self.values, self.shape)[i, j]

    def product(self, X: Array, transposed: bool, reading: Reading) -> Array:
        values = self.values.T if transposed else self.values
        lines = values @ (X.sum(axis=0, keepdims=True) if values.shape[1] == 1 else X)
        return np.broadcast_to(lines, (self.shape[transposed], X.shape[1]))
