"""An expression as an `Operator`, and the arithmetic of operators."""

from collections.abc import Iterable, Iterator, Set
from typing import Any

import numpy as np

from ...arrays.basics import Array, Block, Indices, dense, is_sparse, real_dtype, working_dtype
from ...machine.locks import cached_property
from ..interface import Operator, Transposed, TwoWay
from .combination import add, multiple
from .entrywise import Part
from .expansion import multiple_of_leaf, terms_of
from .leaves import Broadcast, Leaf
from .node import Factors, Flipped, Node, bottom_up
from .product import Product
from .rearranging import times
from .stored_sums import Settled, settled
from .traversal import Reading

_MOST_LISTED = 1 << 12  # a sum that uses its own parts again and again has no end of terms


class Composite(TwoWay):
    """An operator that evaluates an expression. `args` are its operands, as in scipy."""

    def __init__(self, node: Node, args: tuple[Any, ...] = ()) -> None:
        super().__init__(node.dtype, node.shape)
        self._node, self.args = node, args

    @property
    def claims(self) -> Set[str]:  # type: ignore[override]
        return _Claims(self, frozenset({"consistent", "unshared"}))

    @property
    def cheap(self) -> frozenset[str]:
        return self._node.cheap

    def _product_and_cancellation(self, X: Array, *, adjoint: bool) -> tuple[Array, float]:
        reading = Reading(measured=self._settled is None)  # a settled sum does not cancel
        shape = self.shape[::-1] if adjoint else self.shape
        product = self._product(lambda Y: self._times(Y, adjoint, reading), X, *shape)
        return product, reading.cancellation

    def _either_product(self, X: Array, adjoint: bool) -> Array:
        return self._times(X, adjoint, Reading())

    def _rows(self, I: Indices) -> Block:
        return self._released(Reading().block(self._node, I, None))

    def _cols(self, J: Indices) -> Block:
        return self._released(Reading().block(self._node, None, J))

    def _block(self, I: Indices, J: Indices) -> Block:
        return self._released(Reading().block(self._node, I, J))

    def _entries(self, i: Indices, j: Indices) -> Array:
        return dense(self._released(Reading().entries(self._node, i, j)))

    def _factors(self) -> Factors | None:
        factors = self._node.factors
        if factors is None and isinstance(self._node, Product):
            factors = self._node.thin_operands()
        return factors and (self._released(factors[0]), self._released(factors[1], real=True))

    def _frobenius_norm(self) -> float | None:
        if self._multiple is None:
            # Anew, for an array may have been refilled.
            self._settled = found = settled(self._node, whole_norm=True)
            return None if found is None else found.norm
        weight, operator = self._multiple
        norm = operator.known_norm()
        return None if norm is None else float(abs(weight)) * norm

    def _held_numbers(self) -> int:
        formed = super()._held_numbers()
        if self._node.passes:
            return formed
        parts = {part.identity: part for part in bottom_up(self._node)}.values()
        held = sum(part.operator.held_numbers() for part in parts if isinstance(part, Leaf))
        held += sum(part.values.size for part in parts if isinstance(part, Broadcast))
        return min(held, formed)

    def _transpose(self) -> Operator:
        return Composite(self._node.T, (self,))

    def _adjoint(self) -> Operator:
        # Even if its type is real, for an operator may give complex values all the same.
        return Composite(Part(np.conjugate, [self._node.T]), (self,))

    def __reduce__(self) -> tuple[Any, ...]:
        # Operands come without their own, which would nest as deeply as a sum is long.
        args = [Composite(a._node) if isinstance(a, Composite) else a for a in self.args]
        return _unpickled, (bottom_up(self._node), tuple(args))

    @cached_property
    def _multiple(self) -> tuple[Any, Operator] | None:
        return multiple_of_leaf(self._node)

    @cached_property
    def _settled(self) -> Settled | None:
        return None if self._multiple else settled(self._node, whole_norm=False)

    def _is_consistent(self) -> bool:
        if self._multiple:
            return "consistent" in self._multiple[1].claims
        return self._settled is not None

    def _times(self, X: Array, adjoint: bool, reading: Reading) -> Array:
        node = self._node if self._settled is None else self._settled.node
        product = times(node, X.conj() if adjoint else X, adjoint, reading)
        if self._settled is not None:  # its parts may be in a higher precision
            product = product.astype(np.result_type(self.dtype, X.dtype), copy=False)
        return dense(self._released(product.conj() if adjoint else product))

    def _released(self, block: Block, *, real: bool = False) -> Block:
        """Return a block in floating point, and never as a view of a broadcast array."""
        if type(block) is np.ndarray and block.dtype == self.dtype and block.flags.writeable:
            return block
        least = real_dtype(self.dtype) if real else self.dtype
        borrowed = not is_sparse(block) and not block.flags.writeable
        return block.astype(np.result_type(least, working_dtype(block.dtype)), copy=borrowed)


class _Claims(Set[str]):
    """Claims of which "consistent" is settled only when it is asked for, as that takes a pass."""

    def __init__(self, operator: Composite, possible: frozenset[str]) -> None:
        self._operator, self._possible = operator, possible

    def __contains__(self, claim: object) -> bool:
        return claim in self._possible and (
            claim != "consistent" or self._operator._is_consistent()
        )

    def __iter__(self) -> Iterator[str]:
        return filter(self.__contains__, self._possible)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __sub__(self, other: Set[Any]) -> Set[str]:
        return _Claims(self._operator, self._possible.difference(other))

    def __repr__(self) -> str:
        return repr(frozenset(self))

    @classmethod
    def _from_iterable(cls, claims: Iterable[Any]) -> frozenset[Any]:
        return frozenset(claims)


def _unpickled(nodes: list[Node], args: tuple[Any, ...]) -> Composite:
    return Composite(nodes[-1], args)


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
    if isinstance(node, Flipped) and isinstance(node.T, Leaf):
        return Transposed(node.T.operator, conjugate=False)
    return node.operator if isinstance(node, Leaf) else Composite(node)


def weighted_terms(operator: Operator) -> list[tuple[Any, Operator]]:
    """Return numbers and operators whose weighted sum is `operator`, with nested sums opened."""
    if not isinstance(operator, Composite):
        return [(1, operator)]
    return [(weight, operator_of(node)) for weight, node in terms_of(operator._node, _MOST_LISTED)]


def operator_sum(first: Operator, second: Operator) -> Operator:
    if first.shape != second.shape:
        raise ValueError(f"cannot add {first} and {second}: shape mismatch")
    return Composite(add(node_of(first), node_of(second)), (first, second))


def operator_multiple(operator: Operator, weight: Any) -> Operator:
    return Composite(multiple(weight, node_of(operator)), (operator, weight))


def operator_product(left: Operator, right: Operator) -> Operator:
    return Composite(Product(node_of(left), node_of(right), fixed=False), (left, right))


def operator_power(operator: Operator, exponent: int) -> Operator:
    """Return a positive power, by squaring so that the expression stays small."""
    node = base = node_of(operator)
    for bit in f"{exponent:b}"[1:]:
        node = Product(node, node)
        if bit == "1":
            node = Product(node, base)
    return Composite(node, (operator, exponent))
