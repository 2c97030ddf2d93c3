"""Matrix products."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Array, Block, Indices, dense, is_sparse, spans, take
from ...trouble import NoAdjointError
from ..interface import EVERYTHING
from ..kinds.low_rank import LowRank
from .factors import THIN, as_factor
from .node import Factors, Node, Opening, from_below
from .reads import Lines, Read, Steps, announced, block_of, entries_of, product_of
from .rearranging import multiplied, times
from .sharing import distinct_pairs
from .traversal import Reading

# The block from which a run of paired entries is picked has the square of this size.
_PAIRS = 256


class Product(Node):
    """The product of two matrices. Lines are read from one, and multiplied by the other.

    Thin operands become its `factors`, from which others are derived and kept. That needs them
    to be `fixed`: a lazy matrix's arrays are, and those of an operator may be refilled.
    """

    def __init__(self, left: Node, right: Node, *, fixed: bool = True) -> None:
        if left.shape[1] != right.shape[0]:
            raise ValueError(
                f"cannot multiply matrices of shapes {left.shape} and {right.shape}: shape mismatch"
            )
        shape, dtype = (left.shape[0], right.shape[1]), np.promote_types(left.dtype, right.dtype)
        super().__init__(shape, dtype, [left, right], sparse=left.sparse and right.sparse)
        self.pass_for_rows |= right.passes and not left.sparse
        self.pass_for_cols |= left.passes and not right.sparse
        self.omits |= left.sparse or right.sparse
        self._fixed = fixed

    @from_below
    def factors(self) -> Factors | None:
        left, right = self.operands
        try:
            if right.factors and (left.stored or not left.passes):
                return times(left, right.factors[0], False), right.factors[1]
            if left.factors and (right.stored or not right.passes):
                return left.factors[0], times(right, left.factors[1].T, True).T
        except NoAdjointError:
            pass  # a forward product needs none
        return self.thin_operands() if self._fixed else None

    def thin_operands(self) -> Factors | None:
        """Return the present entries of the operands, if they are thin enough to be factors."""
        left, right = self.operands
        if self.sparse or left.passes or right.passes:
            return None
        first = as_factor(left, left.shape[1], self.shape)
        second = None if first is None else as_factor(right, left.shape[1], self.shape)
        return None if first is None or second is None else (first, second)

    @from_below
    def cheap(self) -> frozenset[str]:
        if self.factors:
            return EVERYTHING
        left, right = self.operands
        thin = THIN * left.shape[1] <= min(self.shape)
        rows, cols = _has_cheap_rows(left, right, thin), _has_cheap_rows(right.T, left.T, thin)
        holds = {
            "rows": rows,
            "cols": cols,
            "entries": rows and cols and "entries" in left.cheap | right.cheap,
            "products": thin or "products" in left.cheap & right.cheap,
        }
        return frozenset(name for name in holds if holds[name])

    def opened(self) -> Opening | None:
        left, right = self.operands
        if left.is_diagonal:
            return right, partial(Product, left)
        return (left, partial(Product, right=right)) if right.is_diagonal else None

    def block(self, I: Lines, J: Lines) -> Steps:
        if self.factors:
            yield []
            return self.block_of_factors(I, J)
        left, right = self.operands
        if self._starts_from_rows(I, J):
            rows = yield from _first(block_of(left, I, None), right)
            return (yield from _rows_times(right.T, J, rows.T)).T
        cols = yield from _first(block_of(right, None, J), left)
        return (yield from _rows_times(left, I, cols))

    def entries(self, i: Indices, j: Indices) -> Steps:
        if self.factors:
            yield []
            return LowRank(*self.factors).entries(i, j)
        left, right = self.operands
        if left.sparse and "rows" in right.cheap:
            return (yield from _stencil_entries(left, right, i, j))
        if right.sparse and "cols" in left.cheap:
            return (yield from _stencil_entries(right.T, left.T, j, i))
        picked = []
        for run in spans(len(i), 1, _PAIRS):
            I, row = np.unique(i[run], return_inverse=True)
            J, col = np.unique(j[run], return_inverse=True)
            block = (
                (yield from self.block(I, J)) if len(i) <= _PAIRS else (yield block_of(self, I, J))
            )
            picked.append(dense(block)[row, col])
        return np.concatenate(picked)

    def product(self, X: Array, transposed: bool, reading: Reading) -> Steps:
        first, second = self.operands if transposed else self.operands[::-1]
        between = yield from _first(product_of(first, X, transposed), second)
        return (yield from announced(product_of(second, between, transposed, 1)))

    def _starts_from_rows(self, I: Lines, J: Lines) -> bool:
        left, right = self.operands
        if I is None and J is None:
            return left.sparse or (not right.sparse and left.depth >= right.depth)
        if I is None or J is None:
            return J is None
        if left.sparse != right.sparse:
            return left.sparse
        if self.pass_for_rows != self.pass_for_cols:
            return self.pass_for_cols
        if ("rows" in left.cheap) != ("cols" in right.cheap):
            return "rows" in left.cheap
        return len(I) < len(J)


def _first(read: Read, second: Node) -> Steps:
    """Give the read that another waits for. Only one can be announced: that of the deeper node."""
    if (not read.node.stored, read.node.depth) >= (not second.stored, second.depth):
        yield [read]
    return (yield read)


def _has_cheap_rows(left: Node, right: Node, thin: bool) -> bool:
    few_are_needed = (left.sparse or thin) and "rows" in right.cheap
    return "rows" in left.cheap and (few_are_needed or right.sparse or bool(right.factors))


def _rows_times(node: Node, I: Lines, X: Block) -> Steps:
    """Give ``node[I, :] @ X``. A sparse X needs only the columns where it has entries."""
    needed = None
    if is_sparse(X) and (node.factors or "cols" in node.cheap):
        X = X.tocsc()
        used, position = np.unique(X.indices, return_inverse=True)
        needed = used.astype(np.intp)
        X = sp.csc_array((X.data, position, X.indptr), (len(needed), X.shape[1]))
    if node.factors:
        left, right = node.factors
        small = (right if needed is None else right[:, needed]) @ X
        return (left if I is None else left[I]) @ small
    if needed is not None or (I is not None and "rows" in node.cheap):
        product = (yield from announced(block_of(node, I, needed))) @ X
        # No columns come as a dense block, which must not make a sparse product dense.
        return sp.csr_array(product) if node.sparse and is_sparse(X) else product
    product = yield from multiplied(node, X, False)
    return product if I is None else take(product, I, 0)


def _stencil_entries(stencil: Node, other: Node, i: Indices, j: Indices) -> Steps:
    rows = sp.coo_array((yield from _first(block_of(stencil, i, None), other)))
    *pairs, position = distinct_pairs(rows.col.astype(np.intp), j[rows.row], other.shape[1])
    terms = rows.data * (yield from announced(entries_of(other, *pairs)))[position]
    sums = np.zeros(len(i), terms.dtype)
    np.add.at(sums, rows.row, terms)
    return sums
