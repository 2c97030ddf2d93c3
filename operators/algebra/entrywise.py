"""Functions of each entry."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Array, Indices, dense
from .leaves import Broadcast
from .node import Factors, Node, Opening, cheap_in_all, from_below, is_reusable
from .reads import Lines, Steps, all_announced, announced, block_of, entries_of, product_of
from .traversal import Reading


class Entrywise(Node):
    """A function of numbers and of matrices of one shape, applied to each entry."""

    def __init__(
        self,
        function: Callable[..., Any],
        arguments: Sequence[Any],
        dtype: np.dtype[Any] | None = None,
    ) -> None:
        self.function, self._arguments = function, tuple(arguments)
        self.operands = tuple([each for each in arguments if isinstance(each, Node)])
        if dtype is None:
            dtype = self._apply([np.empty(0, node.dtype) for node in self.operands]).dtype
        # scipy has no sparse matrices in half precision.
        self._pattern = self._bounding_operands() if dtype.char != "e" else ()
        first, sparse = self.operands[0], bool(self._pattern)
        by_entries = first.by_entries if isinstance(self, LinearEntrywise) else not sparse
        super().__init__(first.shape, dtype, self.operands, sparse=sparse, by_entries=by_entries)

    @from_below
    def cheap(self) -> frozenset[str]:
        common = cheap_in_all(self.operands)
        if self.sparse:
            return cheap_in_all(self._pattern) if common >= {"rows", "cols"} else frozenset()
        return (common | {"entries"} if common >= {"rows", "cols"} else common) - {"products"}

    def block(self, I: Lines, J: Lines) -> Steps:
        if self.sparse:
            return (yield from self._sparse_block(I, J))
        blocks = yield from all_announced([block_of(node, I, J) for node in self.operands])
        blocks = [dense(block) for block in blocks]
        # An operator may give a wider type than it declared.
        declared = all(b.dtype == node.dtype for b, node in zip(blocks, self.operands, strict=True))
        if isinstance(self.function, np.ufunc) and declared:
            spare = next((each for each in blocks if is_reusable(each, self.dtype)), None)
            return self._apply(blocks, out=spare)
        return self._apply(blocks)

    def entries(self, i: Indices, j: Indices) -> Steps:
        reads = [entries_of(node, i, j) for node in self.operands]
        return self._apply((yield from all_announced(reads)))

    def _apply(self, values: Sequence[Array], **options: Any) -> Array:
        """Apply the function, with values in the places of the operands."""
        each = iter(values)
        arguments = (next(each) if isinstance(a, Node) else a for a in self._arguments)
        return np.asarray(self.function(*arguments, **options))

    def _bounding_operands(self) -> tuple[Node, ...]:
        """Return sparse operands outside whose stored entries the result is zero, if any."""
        sparse = tuple(node for node in self.operands if node.sparse)
        if len(sparse) == len(self.operands):
            with np.errstate(all="ignore"):
                keeps_zeros = self._apply([np.zeros(1, node.dtype) for node in sparse])[0] == 0
            return sparse if keeps_zeros else ()
        return sparse[:1] if self.function is np.multiply else ()

    def _sparse_block(self, I: Lines, J: Lines) -> Steps:
        blocks = yield from all_announced([block_of(node, I, J) for node in self._pattern])
        blocks, alone = [sp.csr_array(block) for block in blocks], len(blocks) == 1
        stored = (blocks[0] if alone else reduce(lambda a, b: (a != 0) + (b != 0), blocks)).tocoo()
        i = stored.row.astype(np.intp) if I is None else I[stored.row]
        j = stored.col.astype(np.intp) if J is None else J[stored.col]
        values = []
        for node in self.operands:
            known = alone and node is self._pattern[0]
            values.append(dense(stored.data) if known else (yield entries_of(node, i, j)))
        return sp.csr_array((self._apply(values), (stored.row, stored.col)), stored.shape)


class LinearEntrywise(Entrywise):
    """An entrywise function through which the products of its first operand can pass."""

    @from_below
    def cheap(self) -> frozenset[str]:
        return self.operands[0].cheap

    def _bounding_operands(self) -> tuple[Node, ...]:
        return self.operands[:1] if self.operands[0].sparse else ()

    def _over(self, base: Node) -> Node:
        return type(self)(self.function, [base, *self.operands[1:]])


class Part(LinearEntrywise):
    """The real part, the imaginary part or the conjugate."""

    @from_below
    def factors(self) -> Factors | None:
        if (factors := self.operands[0].factors) is None:
            return None
        left, right = factors
        if self.function is np.conjugate:
            return left.conj(), right.conj()
        if right.dtype.kind != "c":
            return self.function(left), right
        if left.dtype.kind != "c":
            return left, self.function(right)
        lefts = [self.function(left), self.function(1j * left)]
        return np.hstack(lefts), np.vstack([right.real, right.imag])

    def opened(self) -> Opening | None:
        return (self.operands[0], self._over) if self.function is np.conjugate else None

    def product(self, X: Array, transposed: bool, reading: Reading) -> Steps:
        (base,), k = self.operands, X.shape[1]
        if self.function is np.conjugate:
            return (yield from announced(product_of(base, X.conj(), transposed))).conj()
        real = np.hstack([X.real, X.imag]) if X.dtype.kind == "c" else X
        result = self.function((yield from announced(product_of(base, real, transposed))))
        return result if real is X else result[:, :k] + 1j * result[:, k:]


class Scaled(LinearEntrywise):
    """A matrix times, or divided by, a row or a column."""

    @from_below
    def factors(self) -> Factors | None:
        if (factors := self.operands[0].factors) is None:
            return None
        (left, right), scales = factors, self._scales
        if scales.shape[1] == 1:
            return self.function(left, scales), right
        return left, self.function(right, scales)

    @property
    def _scales(self) -> Array:
        scales = self.operands[1]
        assert isinstance(scales, Broadcast)
        return scales.values

    def opened(self) -> Opening:
        return self.operands[0], self._over

    def product(self, X: Array, transposed: bool, reading: Reading) -> Steps:
        base, values = self.operands[0], self._scales.T if transposed else self._scales
        if values.shape[1] > 1:
            X = self.function(X, values.T)
            return (yield from announced(product_of(base, X, transposed, 1)))
        weight = self.function(1.0, values.item()) if values.size == 1 else None
        result = yield from announced(product_of(base, X, transposed, weight))
        return self.function(result, values)
