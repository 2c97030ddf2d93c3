"""Chosen rows of a matrix, and matrices stacked one above the other."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Array, Block, Indices, concatenate, take
from .node import Lines, Node, Reading, cheap_in_all


class Selection(Node):
    """The rows `chosen` of a matrix, in any order and any number of times."""

    def __init__(self, base: Node, chosen: Indices) -> None:
        self.operands, self._base, self._chosen = (base,), base, chosen
        self.shape, self.dtype = (len(chosen), base.shape[1]), base.dtype
        self.sparse, self.by_entries = base.sparse, base.by_entries

    @property
    def cheap(self) -> frozenset[str]:
        return self._base.cheap

    def block(self, I: Lines, J: Lines, reading: Reading) -> Block:
        if I is None and J is not None and 2 * self.shape[0] > self._base.shape[0]:
            # The shifted copies in a stencil then share one read of whole columns.
            return take(reading.block(self._base, None, J), self._chosen, 0)
        return reading.block(self._base, self._chosen if I is None else self._chosen[I], J)

    def entries(self, i: Indices, j: Indices, reading: Reading) -> Array:
        return reading.entries(self._base, self._chosen[i], j)

    def product(self, X: Array, transposed: bool, reading: Reading) -> Array:
        if self.by_entries:
            return super().product(X, transposed, reading)
        if not transposed:
            return reading.product(self._base, X, False)[self._chosen]
        count = len(self._chosen)
        spread = sp.csc_array(
            (np.ones(count, bool), self._chosen, np.arange(count + 1)), (self._base.shape[0], count)
        )
        return reading.product(self._base, spread @ X, True)


class Stack(Node):
    """Matrices of one width, one above the other."""

    def __init__(self, parts: Sequence[Node]) -> None:
        if len({part.shape[1] for part in parts}) > 1:
            raise ValueError("cannot concatenate matrices whose other dimensions differ")
        self.operands = tuple(parts)
        self._starts = np.cumsum([0, *(part.shape[0] for part in parts)])
        self.shape = int(self._starts[-1]), parts[0].shape[1]
        self.dtype = np.result_type(*(part.dtype for part in parts))
        self.sparse = all(part.sparse for part in parts)
        self.by_entries = all(part.by_entries for part in parts)

    @cached_property
    def cheap(self) -> frozenset[str]:
        return cheap_in_all(self.operands)

    def block(self, I: Lines, J: Lines, reading: Reading) -> Block:
        if I is None:
            blocks = [reading.block(part, None, J) for part in self.operands]
            return self._widened(concatenate(blocks, 0))
        shares, order = self._shares(I)
        blocks = [reading.block(part, I[at] - start, J) for part, start, at in shares]
        return self._widened(take(concatenate(blocks, 0), order, 0))

    def entries(self, i: Indices, j: Indices, reading: Reading) -> Array:
        shares, order = self._shares(i)
        runs = [reading.entries(part, i[at] - start, j[at]) for part, start, at in shares]
        return np.asarray(self._widened(np.concatenate(runs)[order]))

    def product(self, X: Array, transposed: bool, reading: Reading) -> Array:
        if not transposed:
            return np.concatenate([reading.product(part, X, False) for part in self.operands])
        pairs = zip(self.operands, np.split(X, self._starts[1:-1]), strict=True)
        return np.asarray(sum(reading.product(part, rows, True) for part, rows in pairs))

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
