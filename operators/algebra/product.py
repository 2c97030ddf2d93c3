"""Matrix products."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Array, Block, Indices, dense, is_sparse, spans, take
from ..interface import EVERYTHING
from ..kinds.low_rank import LowRank
from .node import Lines, Node, Reading

# With an inner dimension this many times shorter than both sides, the operands are factors.
_THIN = 4
# The block from which a run of paired entries is picked has the square of this size.
_PAIRS = 256


class Product(Node):
    """The product of two matrices. Lines are read from one, and multiplied by the other."""

    def __init__(self, left: Node, right: Node) -> None:
        if left.shape[1] != right.shape[0]:
            raise ValueError(
                f"cannot multiply matrices of shapes {left.shape} and {right.shape}: shape mismatch"
            )
        self.operands = self._left, self._right = left, right
        self.shape = left.shape[0], right.shape[1]
        self.dtype = np.result_type(left.dtype, right.dtype)
        self.sparse = left.sparse and right.sparse

    @cached_property
    def factored(self) -> bool:
        left, right = self.operands
        return (left.factored and (right.stored or right.factored)) or (
            left.stored and right.factored
        )

    @cached_property
    def factors(self) -> tuple[Array, Array]:
        left, right = self.operands
        if right.factored:
            return Reading(left).product(left, right.factors[0], False), right.factors[1]
        return left.factors[0], Reading(right).product(right, left.factors[1].T, True).T

    @cached_property
    def cheap(self) -> frozenset[str]:
        if self.factored:
            return EVERYTHING
        left, right = self.operands
        thin = _THIN * left.shape[1] <= min(self.shape)
        rows, cols = _has_cheap_rows(left, right, thin), _has_cheap_rows(right.T, left.T, thin)
        holds = {
            "rows": rows,
            "cols": cols,
            "entries": rows and cols and "entries" in left.cheap | right.cheap,
            "products": thin or "products" in left.cheap & right.cheap,
        }
        return frozenset(name for name in holds if holds[name])

    def block(self, I: Lines, J: Lines, reading: Reading) -> Block:
        if self.factored:
            return self.block_of_factors(I, J)
        left, right = self.operands
        if self._starts_from_rows(I, J):
            return _rows_times(right.T, J, reading.block(left, I, None).T, reading).T
        return _rows_times(left, I, reading.block(right, None, J), reading)

    def entries(self, i: Indices, j: Indices, reading: Reading) -> Array:
        if self.factored:
            return LowRank(*self.factors)._entries(i, j)
        left, right = self.operands
        if left.sparse and "rows" in right.cheap:
            return _stencil_entries(left, right, i, j, reading)
        if right.sparse and "cols" in left.cheap:
            return _stencil_entries(right.T, left.T, j, i, reading)
        picked = []
        for run in spans(len(i), 1, _PAIRS):
            I, row = np.unique(i[run], return_inverse=True)
            J, col = np.unique(j[run], return_inverse=True)
            picked.append(dense(self.block(I, J, reading))[row, col])
        return np.concatenate(picked)

    def product(self, X: Array, transposed: bool, reading: Reading) -> Array:
        first, second = self.operands if transposed else self.operands[::-1]
        return reading.product(second, reading.product(first, X, transposed), transposed)

    def _starts_from_rows(self, I: Lines, J: Lines) -> bool:
        left, right = self.operands
        if I is None or J is None:
            return J is None
        if left.sparse != right.sparse:
            return left.sparse
        if ("rows" in left.cheap) != ("cols" in right.cheap):
            return "rows" in left.cheap
        return len(I) < len(J)


def _has_cheap_rows(left: Node, right: Node, thin: bool) -> bool:
    few_are_needed = (left.sparse or thin) and "rows" in right.cheap
    return "rows" in left.cheap and (few_are_needed or right.sparse or right.factored)


def _rows_times(node: Node, I: Lines, X: Block, reading: Reading) -> Block:
    """Return ``node[I, :] @ X``. A sparse X needs only the columns where it has entries."""
    needed = None
    if is_sparse(X) and (node.factored or "cols" in node.cheap):
        X = X.tocsc()
        used, position = np.unique(X.indices, return_inverse=True)
        needed = used.astype(np.intp)
        X = sp.csc_array((X.data, position, X.indptr), (len(needed), X.shape[1]))
    if node.factored:
        left, right = node.factors
        small = (right if needed is None else right[:, needed]) @ X
        return (left if I is None else left[I]) @ small
    if needed is not None or (I is not None and "rows" in node.cheap):
        product = reading.block(node, I, needed) @ X
        # No columns come as a dense block, which must not make a sparse product dense.
        return sp.csr_array(product) if node.sparse and is_sparse(X) else product
    product = reading.product(node, dense(X), False)
    return product if I is None else take(product, I, 0)


def _stencil_entries(stencil: Node, other: Node, i: Indices, j: Indices, reading: Reading) -> Array:
    rows = sp.coo_array(reading.block(stencil, i, None))
    terms = rows.data * reading.entries(other, rows.col.astype(np.intp), j[rows.row])
    sums = np.zeros(len(i), terms.dtype)
    np.add.at(sums, rows.row, terms)
    return sums
