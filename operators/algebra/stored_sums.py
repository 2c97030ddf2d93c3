"""Sums of stored and low-rank matrices, which know their norm as a stored matrix does.

A product with a sum rounds in proportion to its terms. If they cancel, as when a column with a
large mean is centred, that is far more than its entries round. So the cancellation is measured,
and lines that suffer from it are multiplied from their entries. No copy of a table is kept.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Array, Block, accurate_norm, epsilon, inner_products, stored_values
from ...machine.floating import errstate
from ..interface import MOST_CANCELLATION
from ..kinds.low_rank import LowRank
from .combination import Combination, Term
from .entrywise import Entrywise
from .expansion import terms_of
from .factors import as_precise_as, summed
from .leaves import Broadcast, Leaf
from .node import Factors, Flipped, Node, bottom_up
from .product import Product
from .rearranging import Selection, Stack, times
from .traversal import Reading

# Longer expressions are no tables but computations, such as stencil steps that fill them in.
_MOST_TABLES, _MOST_NODES = 16, 64
_FORMED_SHARE = 4  # lines that cancel may have this many times the entries that are stored


class Settled(NamedTuple):
    """A form of an expression whose products agree with its entries to rounding."""

    node: Node
    norm: float


def settled(node: Node, *, whole_norm: bool) -> Settled | None:
    """Return the form to multiply with and the norm, if the node is a sum that has them.

    Without `whole_norm`, the norm may be only that of as many entries as decide the form.
    """
    if node.passes or 0 in node.shape or node.depth > _MOST_NODES:
        return None
    if len(bottom_up(node)) > _MOST_NODES or node.has_solver:
        return None
    if not any("consistent" in leaf.operator.claims for leaf in _leaves(node)):
        return None
    terms = terms_of(node, _MOST_TABLES, lambda part: _is_one_term(part, node))
    low_rank = [(weight, term) for weight, term in terms if term.factors]
    stored = [(weight, term) for weight, term in terms if not term.factors]
    if not stored or not all(_is_table(term) for _, term in stored):
        return None
    if any(_is_coarser(term, node) and not isinstance(term, Broadcast) for _, term in low_rank):
        return None
    with errstate(all="ignore"):
        total = _Sum(node, stored, low_rank)
        sparse = all(term.sparse for _, term in stored)
        found = total.with_sparse() if sparse else total.with_dense(whole_norm)
    return found if found and math.isfinite(found.norm) else None


class _LowRankTerm(Leaf):
    """A low-rank term whose products come row by row, as a table's do, and so add up fast."""

    def product(self, X: Array, transposed: bool, reading: Reading) -> Array:
        factors = (self.T if transposed else self).factors
        assert factors is not None
        return np.asarray(np.dot(factors[0], factors[1] @ X))


class _Sum:
    """An expression as `stored` terms plus `low_rank` ones."""

    def __init__(self, node: Node, stored: list[Term], low_rank: list[Term]) -> None:
        self._node, self._stored, self._low_rank = node, stored, low_rank
        empty = np.empty((node.shape[0], 0)), np.empty((0, node.shape[1]))
        terms = [(weight, as_precise_as(float, term.factors or empty)) for weight, term in low_rank]
        self._factors = summed(terms) if terms else empty
        sizes = (abs(weight) * accurate_norm(_balanced(each)[1]) for weight, each in terms)
        self._low_size = math.hypot(*sizes)

    def with_dense(self, whole_norm: bool) -> Settled | None:
        node, ((weight, first), *others) = self._node, self._stored
        if not others and (own := _plain_norm(first)):
            size = math.hypot(abs(weight) * own, self._low_size)
            left, right = _balanced(self._factors, size)
            overlap = weight * np.vdot(right.T, times(first, left.conj(), True) / size)
            square = (abs(weight) * own / size) ** 2 + 2 * overlap.real + _square(left, right)
            if _is_mild(square, 1):
                return Settled(self._with_low_rank(self._stored), size * math.sqrt(square))
        if not all(part.stored for _, term in self._stored for part in _leaves(term)):
            return None  # strips of a file or of a user's operator may cost far more than a product
        sizes = (abs(w) * (_plain_norm(term) or _norm_by_entries(term)) for w, term in self._stored)
        least = math.hypot(*sizes, self._low_size) / MOST_CANCELLATION
        norm = _norm_by_entries(node, math.inf if whole_norm else least)
        mild = norm >= least
        if mild and _is_in_double(node):
            return Settled(node, norm)
        # In single precision, this norm is that of the rounded entries and of no other form.
        return Settled(_by_entries(node), norm) if mild or self._is_exact() else None

    def with_sparse(self) -> Settled | None:
        node, dtype = self._node, np.result_type(self._node.dtype, float)
        blocks = [w * _whole(term).astype(dtype, copy=False) for w, term in self._stored]
        size = math.hypot(*(accurate_norm(block.data) for block in blocks), self._low_size)
        if not 0 < size < math.inf:
            return Settled(node, size)
        for block in blocks:
            block.data /= size
        form = self._with_low_rank([(w, _as_its_entries(term)) for w, term in self._stored])
        left, right = _balanced(self._factors, size)
        if _is_mild(square := _square_with(sum(blocks[1:], blocks[0]), left, right), 1):
            return Settled(form, size * math.sqrt(square))
        if node.sparse:
            return Settled(_by_entries(node), _norm_by_entries(node))
        if not self._is_exact():
            return None
        if found := _with_rows_by_entries(node, form, blocks, (left, right), size):
            return found
        blocks = [block.T for block in blocks]
        found = _with_rows_by_entries(node.T, form.T, blocks, (right.T, left.T), size)
        return found and Settled(found.node.T, found.norm)

    def _with_low_rank(self, stored: list[Term]) -> Node:
        low_rank = [(1, _LowRankTerm(LowRank(*self._factors)))] if len(self._factors[1]) else []
        return Combination([*stored, *low_rank], self._node.dtype)

    def _is_exact(self) -> bool:
        """Tell whether an entry comes out the same however it is read, as with one mean."""
        if len(self._low_rank) != 1:
            return not self._low_rank
        left, right = self._factors
        has_own_order = any(leaf.factors for leaf in _leaves(self._low_rank[0][1]))
        both_complex = np.iscomplexobj(left) and np.iscomplexobj(right)
        return len(right) <= 1 and not has_own_order and not both_complex


def _by_entries(node: Node) -> Node:
    return Entrywise(np.asarray, [node])


def _as_its_entries(term: Node) -> Node:
    """Return a sparse term in a form whose products are those of its rounded entries."""
    has_sum = any(isinstance(part, Combination) for part in bottom_up(term))
    return term if _is_in_double(term) and not has_sum else _by_entries(term)


def _is_in_double(node: Node) -> bool:
    """Tell whether all arithmetic in an expression is in double precision."""
    parts = (
        part for part in bottom_up(node) if isinstance(part, Combination | Entrywise | Product)
    )
    return all(epsilon(part.dtype) == epsilon(float) for part in parts)


def _plain_norm(node: Node) -> float | None:
    """Return the norm of an operator or of its transpose, if that is known."""
    base = node.T if isinstance(node, Flipped) else node
    return base.operator.known_norm() if isinstance(base, Leaf) else None


def _leaves(node: Node) -> list[Leaf]:
    return [part for part in bottom_up(node) if isinstance(part, Leaf)]


def _is_coarser(part: Node, whole: Node) -> bool:
    return part.dtype.kind in "fc" and epsilon(part.dtype) > epsilon(whole.dtype)


def _is_one_term(part: Node, whole: Node) -> bool:
    """Tell the parts that are taken as they are, and not opened."""
    # The entries of a coarser part are rounded, and its terms would not be.
    return not isinstance(part, Flipped) and (_is_coarser(part, whole) or part.factors is not None)


def _is_table(term: Node) -> bool:
    """Tell whether a term is made of stored matrices, and a product rounds as with one."""
    for part in bottom_up(term):
        if isinstance(part, Leaf) and "consistent" not in part.operator.claims:
            return False
        if isinstance(part, Product) and not part.opened():
            return False
        if isinstance(part, Combination) and not term.sparse:
            return False
    return True


def _is_mild(square: Any, size_squared: Any) -> Any:
    return square * MOST_CANCELLATION**2 >= size_squared


def _balanced(factors: Factors, unit: float = 1.0) -> Factors:
    """Move the sizes into the right factor, whose norm is then that of uncorrelated terms."""
    left, right = factors
    sizes = np.array([accurate_norm(column) for column in left.T])
    return left / np.where(sizes, sizes, 1), right * (sizes[:, None] / unit)


def _whole(term: Node) -> Block:
    return sp.csr_array(Reading().block(term, None, None))


def _norm_by_entries(node: Node, enough: float = math.inf) -> float:
    """Return the norm, or that of the first strips if it exceeds `enough`."""
    norms, running = [], 0.0
    for _, _, strip in node.strips():
        norms.append(accurate_norm(stored_values(strip)))
        if (running := math.hypot(running, norms[-1])) > enough:
            break
    return math.hypot(*norms)


def _square(left: Array, right: Array) -> float:
    if 0 < len(right) <= _MOST_TABLES:  # such as means, whose equal terms would pile up errors
        grams = (inner_products([*np.ascontiguousarray(lines)]) for lines in (left.T, right))
        return float(np.prod([*grams], axis=0).sum().real)
    return float(np.vdot(left.conj().T @ left, right @ right.conj().T).real)


def _square_with(table: Block, left: Array, right: Array) -> float:
    """Return ‖table + left·right‖²: that of the stored entries, and of the low rank elsewhere."""
    table = table.tocoo()
    low = LowRank(left, right).entries(table.row, table.col)
    return accurate_norm(table.data + low) ** 2 + (_square(left, right) - accurate_norm(low) ** 2)


def _with_rows_by_entries(
    node: Node, form: Node, blocks: list[Block], factors: Factors, size: float
) -> Settled | None:
    """Multiply the rows that cancel from their entries. The terms come in units of `size`."""
    table, (left, right) = sp.csr_array(sum(blocks[1:], blocks[0])), factors
    low = np.vecdot(left, left @ (right @ right.conj().T)).real
    overlap = np.vecdot(left, table @ right.conj().T).real
    own, *terms = (abs(block).power(2).sum(axis=1) for block in (table, *blocks))
    mild = _is_mild(own + 2 * overlap + low, sum(terms) + low)
    kept, formed = np.flatnonzero(mild), np.flatnonzero(~mild)
    if len(formed) * node.shape[1] > _FORMED_SHARE * (table.nnz + sum(node.shape)):
        return None
    cancelling = _by_entries(Selection(node, formed))
    both = Stack([Selection(form, kept), cancelling])
    rest = size * math.sqrt(_square_with(table[kept], left[kept], right))
    order = np.argsort(np.concatenate([kept, formed]))
    return Settled(Selection(both, order), math.hypot(rest, _norm_by_entries(cancelling)))
