"""Chosen rows of a matrix, and matrices stacked one above the other."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Array, Block, Indices, all_finite, concatenate, dense, is_sparse, take
from .factors import as_factor, stacked, unless_too_wide
from .node import Factors, Flipped, Node, Opening, bottom_up, from_below
from .reads import Lines, Steps, all_announced, announced, block_of, entries_of, product_of
from .traversal import Reading


class Selection(Node):
    """The rows `chosen` of a matrix, in any order and any number of times."""

    def __init__(self, base: Node, chosen: Indices) -> None:
        shape = len(chosen), base.shape[1]
        super().__init__(shape, base.dtype, [base], sparse=base.sparse, by_entries=base.by_entries)
        self._base, self._chosen = base, chosen
        self.omits = self.omits or not np.bincount(chosen, minlength=base.shape[0]).all()

    @from_below
    def factors(self) -> Factors | None:
        factors = self._base.factors
        return None if factors is None else (factors[0][self._chosen], factors[1])

    def opened(self) -> Opening:
        return self._base, partial(Selection, chosen=self._chosen)

    def block(self, I: Lines, J: Lines) -> Steps:
        if I is None and J is not None and 2 * self.shape[0] > self._base.shape[0]:
            # The shifted copies in a stencil then share one read of whole columns.
            return take((yield from announced(block_of(self._base, None, J))), self._chosen, 0)
        rows = self._chosen if I is None else self._chosen[I]
        return (yield from announced(block_of(self._base, rows, J)))

    def entries(self, i: Indices, j: Indices) -> Steps:
        return announced(entries_of(self._base, self._chosen[i], j))

    def product(self, X: Array, transposed: bool, reading: Reading) -> Steps:
        if self.by_entries:
            return (yield from self.product_by_entries(X, transposed))
        if not transposed:
            return (yield from announced(product_of(self._base, X, False)))[self._chosen]
        count = len(self._chosen)
        spread = sp.csc_array(
            (np.ones(count, bool), self._chosen, np.arange(count + 1)), (self._base.shape[0], count)
        )
        X = spread @ X
        return (yield from announced(product_of(self._base, X, True, 1)))


class Stack(Node):
    """Matrices of one width, one above the other."""

    def __init__(self, parts: Sequence[Node]) -> None:
        if len({part.shape[1] for part in parts}) > 1:
            raise ValueError("cannot concatenate matrices whose other dimensions differ")
        self._starts = np.cumsum([0, *(part.shape[0] for part in parts)])
        super().__init__(
            (int(self._starts[-1]), parts[0].shape[1]),
            np.result_type(*(part.dtype for part in parts)),
            parts,
            sparse=all(part.sparse for part in parts),
            by_entries=all(part.by_entries for part in parts),
        )

    @from_below
    def factors(self) -> Factors | None:
        if not any(part.factors for part in self.operands):
            return None
        found = []
        for part in self.operands:
            factors = part.factors or self._lines_as_factors(part)
            # The zeros that keep the parts apart would spread a NaN from one to all.
            if factors is None or not all(map(all_finite, factors)):
                return None
            found.append(factors)
        return unless_too_wide(self, stacked(found))

    def block(self, I: Lines, J: Lines) -> Steps:
        if I is None:
            blocks = yield from all_announced([block_of(part, None, J) for part in self.operands])
            return self._widened(concatenate([b for b in blocks if b.shape[0]], 0))
        shares, order = self._shares(I)
        reads = [block_of(part, I[at] - start, J) for part, start, at in shares]
        return self._widened(take(concatenate((yield from all_announced(reads)), 0), order, 0))

    def entries(self, i: Indices, j: Indices) -> Steps:
        shares, order = self._shares(i)
        reads = [entries_of(part, i[at] - start, j[at]) for part, start, at in shares]
        return self._widened(np.concatenate((yield from all_announced(reads)))[order])

    def product(self, X: Array, transposed: bool, reading: Reading) -> Steps:
        if not transposed:
            reads = [product_of(part, X, False) for part in self.operands]
            return np.concatenate((yield from all_announced(reads)))
        pairs = zip(self.operands, np.split(X, self._starts[1:-1]), strict=True)
        reads = [product_of(part, rows, True, 1) for part, rows in pairs]
        return sum((yield from all_announced(reads)))

    def _lines_as_factors(self, part: Node) -> Factors | None:
        """Return a part with few rows, such as a boundary, as the identity times its entries."""
        rows = as_factor(part, part.shape[0], self.shape) if part.stored else None
        return None if rows is None else (np.eye(len(rows), dtype=np.float32), rows)

    def _shares(self, I: Indices) -> tuple[list[tuple[Node, int, Indices]], Indices]:
        """Return each part's first row and its positions in `I`, and the order that undoes this."""
        owner = np.searchsorted(self._starts, I, "right") - 1
        shares = [
            (self.operands[k], int(self._starts[k]), np.flatnonzero(owner == k))
            for k in np.unique(owner)
        ]
        return shares, np.argsort(np.concatenate([at for _, _, at in shares]))

    def _widened(self, block: Block) -> Block:
        return block.astype(np.result_type(block.dtype, self.dtype), copy=False)


def multiplied(node: Node, X: Block, transposed: bool) -> Steps:
    """Give A·X or Aᵀ·X, with no trace of a NaN or inf in a line that is left out.

    A product leaves a line out by a factor of zero, and 0·NaN is NaN. So the lines of the result
    that are not finite are computed again, from entries.
    """
    result = yield product_of(node, dense(X), transposed)
    may_leak = is_sparse(X) or (node.omits and not node.by_entries)
    if not may_leak or all_finite(result) or not all_finite(X) or _has_failed_solver(node):
        return result
    spoilt = np.flatnonzero(~np.isfinite(result).all(axis=1))
    lines, result = Selection(node.T if transposed else node, spoilt), result.copy()
    if lines.factors is None:
        result[spoilt] = yield from lines.product_by_entries(X, False)
    else:
        result[spoilt] = lines.factors[0] @ (lines.factors[1] @ X)
    return result


def _has_failed_solver(node: Node) -> bool:
    """Tell whether NaN comes from a solver, whose entries would take long and be no better."""
    solvers = (part for part in bottom_up(node) if part.has_solver and not part.operands)
    products = (each.product(np.ones((each.shape[1], 1)), False, Reading()) for each in solvers)
    return not all(map(all_finite, products))


def times(node: Node, X: Array, transposed: bool, reading: Reading | None = None) -> Array:
    """Return A·X or Aᵀ·X."""
    if X.dtype.char in "fF" and node.dtype.char in "dD":  # parts of the product may add up inputs
        X = X.astype(np.result_type(X, np.float64))
    if isinstance(node, Flipped) and not node.T.operands:
        node, transposed = node.T, not transposed
    if not node.operands:  # there is nothing to plan
        return dense(node.product(X, transposed, reading or Reading()))
    return dense((reading or Reading()).run(node, multiplied(node, X, transposed)))
