"""The ends of an expression: operators, and arrays that are broadcast."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Array, Block, Indices, dense, is_sparse, real_dtype, working_dtype
from ...arrays.sparse_products import SparseProduct
from ...machine.floating import errstate
from ...machine.locks import cached_property
from ..interface import Operator, product_and_cancellation
from ..kinds.blockwise import BlockwiseOperator
from ..kinds.dense import DenseOperator
from ..kinds.low_rank import LowRank
from ..kinds.sparse import SparseOperator
from .node import Factors, Node, from_below
from .reads import Lines
from .traversal import Reading


class Leaf(Node):
    """An operator, shielded in case it changes its input or reuses its output."""

    def __init__(self, operator: Operator) -> None:
        sparse = isinstance(operator, SparseOperator)
        by_entries = not sparse and "products" not in operator.cheap
        super().__init__(operator.shape, operator.dtype, sparse=sparse, by_entries=by_entries)
        self.operator, self.identity = operator, id(operator)
        self.stored = sparse or isinstance(operator, BlockwiseOperator)

    @from_below
    def cheap(self) -> frozenset[str]:
        return self.operator.cheap

    @from_below
    def factors(self) -> Factors | None:
        return self.operator.known_factors()

    @cached_property
    def is_diagonal(self) -> bool:
        (m, n), lines = self.shape, np.arange(self.shape[0])
        if not self.sparse or m != n or self.operator.held_numbers() > n:
            return False
        return bool(np.equal(*self.operator.rows(lines).nonzero()).all())

    def as_array(self) -> Array:
        return self.operator._source if type(self.operator) is DenseOperator else super().as_array()

    def block(self, I: Lines, J: Lines) -> Block:
        (m, n), whole = self.shape, I is None and J is None
        if whole and "rows" not in self.cheap and ("cols" in self.cheap or n <= m):
            J = np.arange(n)
        operator, shape = self.operator, self.size_of(I, J)
        if J is None:
            return self._read(shape, operator.rows, np.arange(m) if I is None else I)
        if I is None:
            return self._read(shape, operator.cols, J)
        # The public method would make a sparse block dense.
        return self._read(shape, operator._block if self.sparse else operator.block, I, J)

    def entries(self, i: Indices, j: Indices) -> Array:
        return dense(self._read(i.shape, self.operator.entries, i, j))

    def product(self, X: Array, transposed: bool, reading: Reading) -> Array:
        if "unshared" not in self.operator.claims:
            X = X.copy("K")
        shape = self.shape[transposed], X.shape[1]
        return dense(self._read(shape, self._times, X, transposed, reading))

    def _times(self, X: Array, transposed: bool, reading: Reading) -> Array:
        X = X.conj() if transposed else X
        if reading.measured:
            result, cancellation = product_and_cancellation(self.operator, X, adjoint=transposed)
            reading.cancellation = max(reading.cancellation, cancellation)
        else:
            result = self.operator.rmatmat(X) if transposed else self.operator.matmat(X)
        return result.conj() if transposed else result

    def _read(self, shape: tuple[int, ...], access: Callable[..., Block], *arguments: Any) -> Block:
        ours = self.stored or type(self.operator) is LowRank
        with nullcontext() if ours else errstate(users=True):
            block = access(*arguments)
        if not is_sparse(block):
            block = dense(block)
        elif not isinstance(block, sp.csr_array | sp.csc_array):
            block = sp.csr_array(block)
        if block.shape != shape:  # it might broadcast, and go unnoticed
            raise ValueError(f"a block has the wrong shape: expected {shape}, got {block.shape}")
        return block if "unshared" in self.operator.claims else block.copy()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, identity=id(state["operator"]))


class SparseFactor(Leaf):
    """A CSR matrix in a product. Most only ever multiply thin factors, and need no operator."""

    stored = True

    def __init__(self, matrix: Block) -> None:
        Node.__init__(self, matrix.shape, matrix.dtype, sparse=True)
        self._matrix = matrix

    @cached_property
    def operator(self) -> Operator:
        return SparseOperator(self._matrix)

    @from_below
    def factors(self) -> None:
        return None

    def product(self, X: Array, transposed: bool, reading: Reading) -> Array:
        if transposed or "operator" in vars(self):
            return super().product(X, transposed, reading)
        return SparseProduct(self._matrix)(X.astype(working_dtype(X.dtype), copy=False))

    __setstate__ = Node.__setstate__


class Mask(Leaf):
    """A Boolean matrix, which its operator holds as zeros and ones."""

    def __init__(self, operator: Operator) -> None:
        super().__init__(operator)
        self.dtype, self.identity = np.dtype(bool), id(self)

    def block(self, I: Lines, J: Lines) -> Block:
        return super().block(I, J).astype(bool)

    def entries(self, i: Indices, j: Indices) -> Array:
        return super().entries(i, j).astype(bool)

    def product(self, X: Array, transposed: bool, reading: Reading) -> Array:
        return super().product(X, transposed, reading).astype(X.dtype, copy=False)

    __setstate__ = Node.__setstate__


class Broadcast(Node):
    """A number, a row or a column, repeated to fill a matrix."""

    def __init__(self, values: Array, shape: tuple[int, int]) -> None:
        super().__init__(shape, values.dtype)
        self.values = np.array(values, ndmin=2)  # a copy, as the caller may reuse its array

    @from_below
    def cheap(self) -> frozenset[str]:
        return frozenset({"products", "rows", "cols"})  # a product costs no more than a sample

    @from_below
    def factors(self) -> Factors:
        dtype = working_dtype(np.result_type(self.dtype, np.float32))
        (m, n), values, real = self.shape, self.values.astype(dtype, copy=False), real_dtype(dtype)
        if not values.any():
            return np.empty((m, 0), dtype), np.empty((0, n), real)
        if values.shape[1] == 1:
            return np.broadcast_to(values, (m, 1)), np.ones((1, n), real)
        return np.ones((m, 1), real), values

    def block(self, I: Lines, J: Lines) -> Array:
        values = self.values
        if I is not None and values.shape[0] > 1:
            values = values[I]
        if J is not None and values.shape[1] > 1:
            values = values[:, J]
        return np.broadcast_to(values, self.size_of(I, J))

    def entries(self, i: Indices, j: Indices) -> Array:
        return np.broadcast_to(self.values, self.shape)[i, j]

    def product(self, X: Array, transposed: bool, reading: Reading) -> Array:
        values = self.values.T if transposed else self.values
        if not len(X):  # an empty sum is zero, even of NaN
            values = np.zeros_like(values)
        lines = values @ (X.sum(axis=0, keepdims=True) if values.shape[1] == 1 else X)
        return np.broadcast_to(lines, (self.shape[transposed], X.shape[1]))
