"""An expression as an `Operator`, and the arithmetic of operators."""

from typing import Any

import numpy as np

from ...arrays.basics import Array, Block, Indices, dense, is_sparse, working_dtype
from ..interface import Operator, Transposed
from .combination import add, multiple
from .entrywise import Part
from .leaves import Leaf
from .node import Node, Reading
from .product import Product


class Composite(Operator):
    """An operator that evaluates an expression. `args` are its operands, as in scipy."""

    claims = frozenset({"unshared"})

    def __init__(self, node: Node, args: tuple[Any, ...] = ()) -> None:
        super().__init__(node.dtype, node.shape)
        self._node, self.args = node, args

    @property
    def cheap(self) -> frozenset[str]:
        return self._node.cheap

    def _matmat(self, X: Array) -> Array:
        return dense(self._released(Reading(self._node).product(self._node, X, False)))

    def _rmatmat(self, X: Array) -> Array:
        return dense(self._released(Reading(self._node).product(self._node, X.conj(), True).conj()))

    def _rows(self, I: Indices) -> Block:
        return self._released(Reading(self._node).block(self._node, I, None))

    def _cols(self, J: Indices) -> Block:
        return self._released(Reading(self._node).block(self._node, None, J))

    def _block(self, I: Indices, J: Indices) -> Block:
        return self._released(Reading(self._node).block(self._node, I, J))

    def _entries(self, i: Indices, j: Indices) -> Array:
        return dense(self._released(Reading(self._node).entries(self._node, i, j)))

    def _factors(self) -> tuple[Array, Array] | None:
        return self._node.factors if self._node.factored else None

    def _frobenius_norm(self) -> float | None:
        return self._node.frobenius_norm()

    def _released(self, block: Block) -> Block:
        """Return a block in floating point, and never as a view of a broadcast array."""
        borrowed = not is_sparse(block) and not block.flags.writeable
        return block.astype(np.result_type(self.dtype, working_dtype(block.dtype)), copy=borrowed)


def node_of(operator: Operator) -> Node:
    """Return an operator as an expression, opened up so that shared parts are seen."""
    if isinstance(operator, Composite) and operator._node.dtype == operator.dtype:
        return operator._node
    if isinstance(operator, Transposed):
        flipped = node_of(operator._base).T
        conjugate = operator._conjugate and operator.dtype.kind == "c"
        # A base that declares a real type may yet give complex values.
        if conjugate or not operator._conjugate or "consistent" in operator.claims:
            return Part(np.conjugate, [flipped]) if conjugate else flipped
    return Leaf(operator)


def operator_of(node: Node) -> Operator:
    """Return an expression as an operator."""
    return node.operator if isinstance(node, Leaf) else Composite(node)


def operator_sum(first: Operator, second: Operator) -> Operator:
    if first.shape != second.shape:
        raise ValueError(f"cannot add {first} and {second}: shape mismatch")
    return Composite(add(node_of(first), node_of(second)), (first, second))


def operator_multiple(operator: Operator, weight: Any) -> Operator:
    return Composite(multiple(weight, node_of(operator)), (operator, weight))


def operator_product(left: Operator, right: Operator) -> Operator:
    return Composite(Product(node_of(left), node_of(right)), (left, right))


def operator_power(operator: Operator, exponent: int) -> Operator:
    """Return a positive power, by squaring so that the expression stays shallow."""
    node = base = node_of(operator)
    for bit in f"{exponent:b}"[1:]:
        node = Product(node, node)
        if bit == "1":
            node = Product(node, base)
    return Composite(node, (operator, exponent))
