"""Functions of each entry."""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Array, Block, Indices, by_parts, dense
from .leaves import Broadcast
from .node import Lines, Node, Reading, cheap_in_all, is_reusable


class Entrywise(Node):
    """A function of numbers and of matrices of one shape, applied to each entry."""

    def __init__(self, function: Callable[..., Any], arguments: Sequence[Any]) -> None:
        self._function, self._arguments = function, tuple(arguments)
        self.operands = tuple(each for each in arguments if isinstance(each, Node))
        self.shape = self.operands[0].shape
        self.dtype = self._apply(lambda node: np.empty(0, node.dtype)).dtype
        self._pattern = self._bounding_operands()
        self.sparse = bool(self._pattern)
        self.by_entries = not self.sparse

    @cached_property
    def cheap(self) -> frozenset[str]:
        common = cheap_in_all(self.operands)
        if self.sparse:
            return cheap_in_all(self._pattern) if common >= {"rows", "cols"} else frozenset()
        return (common | {"entries"} if common >= {"rows", "cols"} else common) - {"products"}

    def block(self, I: Lines, J: Lines, reading: Reading) -> Block:
        if self.sparse:
            return self._sparse_block(I, J, reading)
        values = self._values(lambda node: dense(reading.block(node, I, J)))
        if isinstance(self._function, np.ufunc) and self._has_declared_types(values):
            spare = next((each for each in values if is_reusable(each, self.dtype)), None)
            return self._function(*values, out=spare)
        return np.asarray(self._function(*values))

    def entries(self, i: Indices, j: Indices, reading: Reading) -> Array:
        return self._apply(lambda node: reading.entries(node, i, j))

    def _apply(self, read: Callable[[Node], Array]) -> Array:
        return np.asarray(self._function(*self._values(read)))

    def _values(self, read: Callable[[Node], Array]) -> list[Any]:
        return [read(each) if isinstance(each, Node) else each for each in self._arguments]

    def _has_declared_types(self, values: list[Any]) -> bool:
        """Tell that no operator gave a wider type than it declared, as it may."""
        pairs = zip(self._arguments, values, strict=True)
        return all(value.dtype == each.dtype for each, value in pairs if isinstance(each, Node))

    def _bounding_operands(self) -> tuple[Node, ...]:
        """Return sparse operands outside whose stored entries the result is zero, if any."""
        sparse = tuple(node for node in self.operands if node.sparse)
        if len(sparse) == len(self.operands):
            with np.errstate(all="ignore"):
                keeps_zeros = self._apply(lambda node: np.zeros(1, node.dtype))[0] == 0
            return sparse if keeps_zeros else ()
        return sparse[:1] if self._function is np.multiply else ()

    def _sparse_block(self, I: Lines, J: Lines, reading: Reading) -> Block:
        blocks = [sp.csr_array(reading.block(node, I, J)) for node in self._pattern]
        alone = len(blocks) == 1
        stored = (blocks[0] if alone else reduce(lambda a, b: (a != 0) + (b != 0), blocks)).tocoo()
        i = stored.row.astype(np.intp) if I is None else I[stored.row]
        j = stored.col.astype(np.intp) if J is None else J[stored.col]

        def read(node: Node) -> Array:
            known = alone and node is self._pattern[0]
            return dense(stored.data) if known else reading.entries(node, i, j)

        return sp.csr_array((self._apply(read), (stored.row, stored.col)), stored.shape)


class LinearEntrywise(Entrywise):
    """An entrywise function through which the products of its first operand can pass."""

    def __init__(self, function: Callable[..., Any], arguments: Sequence[Any]) -> None:
        super().__init__(function, arguments)
        self.by_entries = self.operands[0].by_entries

    @cached_property
    def cheap(self) -> frozenset[str]:
        return self.operands[0].cheap

    def _bounding_operands(self) -> tuple[Node, ...]:
        return self.operands[:1] if self.operands[0].sparse else ()


class Part(LinearEntrywise):
    """The real part, the imaginary part or the conjugate."""

    def product(self, X: Array, transposed: bool, reading: Reading) -> Array:
        (base,) = self.operands
        if self._function is np.conjugate:
            return reading.product(base, X.conj(), transposed).conj()
        return by_parts(lambda real: self._function(reading.product(base, real, transposed)), X)


class Scaled(LinearEntrywise):
    """A matrix times, or divided by, a row or a column."""

    @cached_property
    def factored(self) -> bool:
        return self.operands[0].factored

    @cached_property
    def factors(self) -> tuple[Array, Array]:
        (left, right), scales = self.operands[0].factors, self._scales
        if scales.shape[1] == 1:
            return self._function(left, scales), right
        return left, self._function(right, scales)

    @property
    def _scales(self) -> Array:
        scales = self.operands[1]
        assert isinstance(scales, Broadcast)
        return scales.values

    def product(self, X: Array, transposed: bool, reading: Reading) -> Array:
        base, values = self.operands[0], self._scales.T if transposed else self._scales
        if values.shape[1] == 1:
            return dense(self._function(reading.product(base, X, transposed), values))
        return reading.product(base, self._function(X, values.T), transposed)
