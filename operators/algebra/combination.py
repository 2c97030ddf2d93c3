"""Sums and multiples."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, TypeAlias

import numpy as np

from ...arrays.basics import Array, Block, Indices, frobenius, is_sparse
from ...machine.locks import cached_property
from .factors import as_precise_as, summed, unless_too_wide
from .node import Factors, Node, from_below, is_reusable
from .reads import Lines, Read, Steps, block_of, entries_of, product_of
from .traversal import Reading

Term: TypeAlias = tuple[Any, Node]  # a number and the matrix that it multiplies

_MOST_TERMS = 32  # each partial sum lists its terms, so a longer sum is nested


class Combination(Node):
    """A weighted sum. Its terms of low rank are read together, in one matrix product."""

    def __init__(self, terms: Sequence[Term], dtype: np.dtype[Any]) -> None:
        self.terms, nodes = tuple(terms), [node for _, node in terms]
        sparse = by_entries = True
        for node in nodes:
            sparse, by_entries = sparse and node.sparse, by_entries and node.by_entries
        super().__init__(nodes[0].shape, dtype, nodes, sparse=sparse, by_entries=by_entries)

    @from_below
    def factors(self) -> Factors | None:
        terms = []
        for weight, node in self.terms:
            if (found := node.factors) is None:
                return None
            terms.append((weight, as_precise_as(self.dtype, found)))
        left, right = summed(terms)
        left = left.astype(np.promote_types(left.dtype, self.dtype), copy=False)
        return unless_too_wide(self, (left, right))

    @cached_property
    def _low_rank_terms_joined(self) -> Sequence[Term]:
        chosen = [node.factors is not None for node in self.operands]
        return self.terms if all(chosen) else self._joined(chosen)

    @cached_property
    def _share_a_pass(self) -> list[bool]:
        """The terms whose products evaluate every entry, which may have parts in common."""
        return [
            node.by_entries
            or (node.passes and node.cheap >= {"rows", "cols"} and "products" not in node.cheap)
            for node in self.operands
        ]

    def block(self, I: Lines, J: Lines) -> Steps:
        if len(self.terms) > 1 and self.factors is not None:
            yield []
            return self.block_of_factors(I, J)
        terms = self._low_rank_terms_joined
        return (yield from self._sum(terms, [block_of(node, I, J) for _, node in terms]))

    def entries(self, i: Indices, j: Indices) -> Steps:
        return self._sum(self.terms, [entries_of(node, i, j) for node in self.operands])

    def product(self, X: Array, transposed: bool, reading: Reading) -> Steps:
        if len(self.terms) > 1 and all(self._share_a_pass):
            return self.product_by_entries(X, transposed)
        terms = self._joined(self._share_a_pass)
        reads = [product_of(node, X, transposed, weight) for weight, node in terms]
        return self._sum(terms, reads, reading if reading.measured and len(terms) > 1 else None)

    def _joined(self, chosen: list[bool]) -> Sequence[Term]:
        """Return the terms with the chosen ones made into one."""
        if sum(chosen) < 2:
            return self.terms
        others = compress(self.terms, (not each for each in chosen))
        return (1, Combination(list(compress(self.terms, chosen)), self.dtype)), *others

    def _sum(
        self, terms: Sequence[Term], reads: list[Read], measuring: Reading | None = None
    ) -> Steps:
        yield reads
        total: Block = None
        size = 0.0
        for (weight, _), read in zip(terms, reads, strict=True):
            part = yield read
            if part.dtype != self.dtype:
                part = part.astype(np.result_type(part.dtype, self.dtype), copy=False)
            if measuring:
                size += float(abs(weight)) * frobenius(part)
            subtract = weight == -1 and total is not None
            if weight != 1 and not subtract:
                spare = is_reusable(part, part.dtype)
                part = np.multiply(part, weight, out=part) if spare else weight * part
            total = part if total is None else _accumulated(total, part, subtract)
        if measuring:
            measuring.note(size, total)
        return total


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
    """Return ``first + sign * second``, as one node with the terms of `first`."""
    weight, last = 1, second
    if isinstance(second, Combination) and len(second.terms) == 1:
        ((weight, last),) = second.terms
    terms: tuple[Term, ...] = ((1, first),)
    if isinstance(first, Combination) and len(first.terms) < _MOST_TERMS:
        # A deeper term may be built on `first`, as in a time step, and then shares its reads.
        terms = first.terms if len(first.terms) == 1 or last.depth < first.depth else terms
    dtype = np.result_type(first.dtype, second.dtype)
    return Combination((*terms, (weight if sign > 0 else -1.0 * weight, last)), dtype)
