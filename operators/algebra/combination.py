"""Sums and multiples."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import compress
from typing import Any, TypeAlias

import numpy as np

from ...arrays.basics import Array, Block, Indices, concatenate, dense, is_sparse
from .node import Lines, Node, Reading, cheap_in_all, is_reusable

Term: TypeAlias = tuple[Any, Node]  # a number and the matrix that it multiplies


class Combination(Node):
    """A weighted sum. Its terms of low rank are read together, in one matrix product."""

    def __init__(self, terms: Sequence[Term], dtype: np.dtype[Any]) -> None:
        self.terms = tuple(terms)
        self.operands = tuple(node for _, node in terms)
        self.shape, self.dtype = self.operands[0].shape, dtype
        self.sparse = all(node.sparse for node in self.operands)
        self.by_entries = all(node.by_entries for node in self.operands)

    @cached_property
    def cheap(self) -> frozenset[str]:
        return cheap_in_all(self.operands)

    @cached_property
    def factored(self) -> bool:
        return all(node.factored for node in self.operands)

    @cached_property
    def factors(self) -> tuple[Array, Array]:
        terms = [(weight, *node.factors) for weight, node in self.terms]
        flipped = _merged([(weight, right, left) for weight, left, right in _merged(terms)])
        lefts = [left if weight == 1 else weight * left for weight, _, left in flipped]
        left, right = concatenate(lefts, 1), concatenate([right for _, right, _ in flipped], 0)
        return left.astype(np.result_type(left, self.dtype), copy=False), right

    @cached_property
    def _low_rank_terms_joined(self) -> Sequence[Term]:
        return self._joined([node.factored for node in self.operands])

    def block(self, I: Lines, J: Lines, reading: Reading) -> Block:
        if self.factored and len(self.terms) > 1:
            return self.block_of_factors(I, J)
        return self._sum(self._low_rank_terms_joined, lambda node: reading.block(node, I, J))

    def entries(self, i: Indices, j: Indices, reading: Reading) -> Array:
        return dense(self._sum(self.terms, lambda node: reading.entries(node, i, j)))

    def product(self, X: Array, transposed: bool, reading: Reading) -> Array:
        if self.by_entries and len(self.terms) > 1:
            return super().product(X, transposed, reading)
        # Terms that evaluate every entry share one pass, for they may have parts in common.
        terms = self._joined([node.by_entries for node in self.operands])
        return dense(self._sum(terms, lambda node: reading.product(node, X, transposed)))

    def frobenius_norm(self) -> float | None:
        (weight, node), *others = self.terms
        norm = None if others else node.frobenius_norm()
        return None if norm is None else float(abs(weight)) * norm

    def _joined(self, chosen: list[bool]) -> Sequence[Term]:
        """Return the terms with the chosen ones made into one."""
        if sum(chosen) < 2:
            return self.terms
        others = compress(self.terms, (not each for each in chosen))
        return (1, Combination(list(compress(self.terms, chosen)), self.dtype)), *others

    def _sum(self, terms: Sequence[Term], read: Callable[[Node], Block]) -> Block:
        total = None
        for weight, node in terms:
            part = read(node)
            if part.dtype != self.dtype:
                part = part.astype(np.result_type(part.dtype, self.dtype), copy=False)
            subtract = weight == -1 and total is not None
            if weight != 1 and not subtract:
                spare = is_reusable(part, part.dtype)
                part = np.multiply(part, weight, out=part) if spare else weight * part
            total = part if total is None else _accumulated(total, part, subtract)
        return total


def _merged(terms: list[tuple[Any, Array, Array]]) -> list[tuple[Any, Array, Array]]:
    """Add up the weighted first factors of those terms whose second factor is the same array."""
    merged: dict[int, tuple[Any, Array, Array]] = {}
    for weight, own, common in terms:
        if id(common) in merged:
            earlier_weight, earlier, _ = merged[id(common)]
            weight, own = 1, earlier_weight * earlier + weight * own
        merged[id(common)] = weight, own, common
    return list(merged.values())


def _accumulated(total: Block, part: Block, subtract: bool) -> Block:
    if is_sparse(total) or is_sparse(part):
        return total - part if subtract else total + part
    dtype = np.result_type(total, part)
    spare = total if is_reusable(total, dtype) else part if is_reusable(part, dtype) else None
    return (np.subtract if subtract else np.add)(total, part, out=spare)


def multiple(weight: Any, node: Node) -> Node:
    """Return ``weight * node``."""
    return Combination([(weight, node)], np.result_type(node.dtype, weight))


def add(first: Node, second: Node, sign: int = 1) -> Node:
    """Return ``first + sign * second``; a long sum stays one node, and so needs no recursion."""
    terms = first.terms if isinstance(first, Combination) else ((1, first),)
    weight, last = 1, second
    if isinstance(second, Combination) and len(second.terms) == 1:
        ((weight, last),) = second.terms
    dtype = np.result_type(first.dtype, second.dtype)
    return Combination((*terms, (weight if sign > 0 else -1.0 * weight, last)), dtype)
