"""Fewer reads in place of many, for a node that an expression uses more than once.

Each step of a stencil reads the step before it several times over. Unless those reads are merged,
their number grows exponentially with the steps.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from math import prod
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays.basics import Block, Indices, frobenius, take
from .reads import Lines, Read, Steps, block_of, entries_of, given

if TYPE_CHECKING:
    from .node import Node
    from .traversal import Reading

_READ_OVERHEAD = 1 << 15  # Python's share of one read takes as long as this many entries
_FEW_PRODUCTS = 4  # one step of a stencil makes as many, which is no growth yet
# More products of one node than this, holding more numbers than this, would go on to fill memory.
_MANY_PRODUCTS, _MOST_WORK = 32, 1 << 27


class Sharing:
    """Merges the reads of one node after another, during one reading."""

    def __init__(self, reading: "Reading", root: "Node") -> None:
        self._reading, self._root = reading, root
        self.too_costly = False  # the products have come to cost more than the whole of `root`
        self._widest = 1  # the most products that any node has been left with
        self._both_axes = False  # inputs have been found to recur, as in a stencil along both

    def merged(self, reads: list[Read]) -> list[Read]:
        """Return the reads to carry out. Those that they replace take their values from them."""
        kept = []
        for group in _grouped(reads, _kind):
            if len(group) == 1:
                kept += group
            elif group[0].method == "block":
                kept += _blocks(group)
            elif group[0].method == "entries":
                kept.append(_entries(group))
            else:
                kept += self._products(group)
        return kept

    def _products(self, reads: list[Read]) -> list[Read]:
        """Merge products that have the same input, or that are added up in the end."""
        same = _with_same(reads, 0)
        sums = _grouped(reads, lambda read: read.into)
        # Adding up inputs hides which of them recur, so it must by itself stop their growth.
        if len(sums) < len(same) and len(sums) <= (1 if self._both_axes else self._widest):
            same = _with_same([self._added(terms) for terms in sums], 0)
        else:
            self._both_axes |= 1 < len(same) < len(reads)
        reads = [_once(group) for group in same]
        self._widest = max(self._widest, len(reads))
        self.too_costly |= self._exceed_a_pass(reads)
        return reads

    def _exceed_a_pass(self, reads: list[Read]) -> bool:
        node, count, (m, n) = reads[0].node, len(reads), self._root.shape
        if count <= _FEW_PRODUCTS or not node.operands:
            return False
        columns = sum(read.arguments[0].shape[1] for read in reads)
        work = count * _READ_OVERHEAD + columns * sum(node.shape)
        if count > _MANY_PRODUCTS and work > _MOST_WORK:
            return True
        # With a solver, a pass takes a product for each line.
        return columns > min(m, n) if self._root.has_solver else work > m * n

    def _added(self, terms: list[Read]) -> Read:
        """Let the heaviest term stand for the whole sum, and the others be zero."""
        if len(terms) == 1:
            return terms[0]
        heaviest = max(terms, key=lambda read: abs(read.weight))
        node, (X, transposed) = heaviest.node, heaviest.arguments
        inputs = [read.arguments[0] * (read.weight / heaviest.weight) for read in terms]
        heaviest.arguments = sum(inputs[1:], inputs[0]), transposed
        if self._reading.measured:
            self._reading.note(sum(map(frobenius, inputs)), heaviest.arguments[0])
        zero = np.zeros((), np.result_type(node.dtype, X.dtype))
        for read in terms:
            if read is not heaviest:
                _answer(read, given(np.broadcast_to(zero, (node.shape[transposed], X.shape[1]))))
        return heaviest


class _Common:
    """A read whose values several others pick from."""

    def __init__(self, read: Read) -> None:
        self.read, self._values = read, None

    def picked(self, pick: Callable[[Block], Block] | None = None) -> Steps:
        if self._values is None:
            self._values = yield self.read
            if isinstance(self._values, np.ndarray):
                self._values.flags.writeable = False
        return self._values if pick is None else pick(self._values)


def distinct_pairs(i: Indices, j: Indices, width: int) -> tuple[Indices, Indices, Indices]:
    """Return each pair of indices once, and where among those the given pairs are."""
    flat, position = np.unique(i * width + j, return_inverse=True)
    return flat // width, flat % width, position


def _kind(read: Read) -> Hashable:
    return read.method, read.method == "product" and read.arguments[1]


def _grouped(reads: Iterable[Read], key: Callable[[Read], Hashable]) -> list[list[Read]]:
    groups: dict[Hashable, list[Read]] = {}
    for read in reads:
        groups.setdefault(key(read), []).append(read)
    return list(groups.values())


def _with_same(reads: list[Read], position: int) -> list[list[Read]]:
    """Group reads by the value of one argument, which is an array or None."""
    first = reads[0].arguments[position]
    if all(read.arguments[position] is first for read in reads):
        return [reads]

    def contents(read: Read) -> Hashable:
        array = read.arguments[position]
        return None if array is None else (array.dtype, array.shape, array.tobytes())

    return _grouped(reads, contents)


def _answer(read: Read, steps: Steps) -> None:
    read.arguments, read.steps = (None, None), steps


def _once(reads: list[Read]) -> Read:
    """Merge reads that are all alike."""
    first = reads[0]
    if len(reads) == 1:
        return first
    common = _Common(Read(first.node, first.method, first.arguments, 1))
    common.read.into = object()
    for read in reads:
        _answer(read, common.picked())
    return common.read


def _entries(reads: list[Read]) -> Read:
    if len(_with_same(reads, 0)) == len(_with_same(reads, 1)) == 1:
        return _once(reads)
    node, (rows, cols) = reads[0].node, zip(*(read.arguments for read in reads), strict=True)
    i, j, position = distinct_pairs(np.concatenate(rows), np.concatenate(cols), node.shape[1])
    common, ends = _Common(entries_of(node, i, j)), np.cumsum([len(each) for each in rows])
    for read, own in zip(reads, np.split(position, ends[:-1]), strict=True):
        _answer(read, common.picked(itemgetter(own)))
    return common.read


def _blocks(reads: list[Read]) -> list[Read]:
    """Merge blocks wherever the one that holds them is no larger than they are together."""
    node, same_rows, same_cols = reads[0].node, _with_same(reads, 0), _with_same(reads, 1)
    if len(same_rows) == len(same_cols) == 1:
        return [_once(reads)]
    groups = min(same_rows, same_cols, key=len)
    if len(groups) > 1:
        hull = _hull(node, reads)
        if prod(node.size_of(*hull)) <= sum(prod(node.size_of(*each.arguments)) for each in reads):
            return [_within(hull, reads)]
    return [each[0] if len(each) == 1 else _within(_hull(node, each), each) for each in groups]


def _hull(node: "Node", reads: list[Read]) -> tuple[Lines, Lines]:
    rows, cols = zip(*(read.arguments for read in reads), strict=True)
    return _union(rows, node.shape[0]), _union(cols, node.shape[1])


def _union(lines: Sequence[Any], size: int) -> Lines:
    if any(each is None for each in lines):
        return None
    if all(each is lines[0] for each in lines):
        return np.asarray(lines[0])
    every = np.sort(np.concatenate(lines), kind="stable")  # it merges sorted runs
    every = every[np.append(True, every[1:] != every[:-1])]
    return None if len(every) == size else every


def _within(hull: tuple[Lines, Lines], reads: list[Read]) -> Read:
    common = _Common(block_of(reads[0].node, *hull))
    for read in reads:
        _answer(read, common.picked(partial(_part, hull, read.arguments)))
    return common.read


def _part(hull: tuple[Lines, Lines], wanted: tuple[Any, Any], block: Block) -> Block:
    for axis, (held, lines) in enumerate(zip(hull, wanted, strict=True)):
        if lines is not held:
            block = take(block, lines if held is None else np.searchsorted(held, lines), axis)
    return block
