"""Thin factors of sums and stacks. They are exact, and no wider than they need be."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...arrays.basics import Array, concatenate, real_dtype
from .node import Factors, Node, bottom_up

THIN = 4  # a matrix with this many times fewer lines than another has sides can be its factor
_WIDEST_READ = 256  # a factor is read whole, so it has no more lines than a wide sketch
# Stencil steps along both axes multiply the width, which may grow to this many times its sources'.
_MOST_GROWTH = 32


def summed(terms: Sequence[tuple[Any, Factors]]) -> Factors:
    """Return factors of a weighted sum; terms with a factor in common share it."""
    if len(terms) == 1:
        ((weight, (left, right)),) = terms
        return left if weight == 1 else weight * left, right
    by_right = _merged([(weight, left, right) for weight, (left, right) in terms])
    by_left = _merged([(weight, right, left) for weight, left, right in by_right])
    lefts = [left.T if weight == 1 else weight * left.T for weight, _, left in by_left]
    if len(lefts) == 1:
        return lefts[0].T, by_left[0][1]
    return np.concatenate(lefts).T, np.concatenate([right for _, right, _ in by_left])


def stacked(parts: Sequence[Factors]) -> Factors:
    """Return factors of matrices one above the other; those with one right factor share it."""
    rights = {_memory(right): right for _, right in parts}
    starts = dict(zip(rights, np.cumsum([0, *map(len, rights.values())]), strict=False))
    shape = sum(len(left) for left, _ in parts), sum(map(len, rights.values()))
    whole, row = np.zeros(shape, np.result_type(*(left for left, _ in parts))), 0
    for left, right in parts:
        start = starts[_memory(right)]
        whole[row : (row := row + len(left)), start : start + len(right)] = left
    return whole, concatenate([right for right in rights.values() if len(right)] or [right], 0)


def as_precise_as(dtype: DTypeLike, factors: Factors) -> Factors:
    """Return factors in at least the precision of a type; they are copied only to raise it."""
    left, right = factors
    if left.dtype == right.dtype == dtype:
        return factors
    least = real_dtype(dtype)
    left, right = (each.astype(np.result_type(each, least), copy=False) for each in factors)
    return left, right


def unless_too_wide(node: Node, factors: Factors) -> Factors | None:
    """Return the factors that were found for a node, if they have not outgrown their sources."""
    width = len(factors[1])
    if width <= _MOST_GROWTH or width <= _MOST_GROWTH + max(_width(each) for each in node.operands):
        return factors
    parts = bottom_up(node, lambda each: each.factors is not None)[:-1]
    sources = [part for part in parts if all(each.factors is None for each in part.operands)]
    return factors if width <= _MOST_GROWTH * max(sum(map(_width, sources)), 1) else None


def as_factor(node: Node, width: int, shape: tuple[int, int]) -> Array | None:
    """Return the entries of a node with `width` lines, if it can be a factor of this `shape`."""
    if width > _WIDEST_READ or THIN * width > min(shape) or not node.cheap >= {"rows", "cols"}:
        return None
    return node.as_array()


def _width(node: Node) -> int:
    return 0 if node.factors is None else len(node.factors[1])


def _memory(array: Array) -> Hashable:
    """Return what is equal for views of the same numbers, such as a transpose taken twice."""
    return array.__array_interface__["data"][0], array.shape, array.strides, array.dtype


def _merged(terms: list[tuple[Any, Array, Array]]) -> list[tuple[Any, Array, Array]]:
    """Add up the weighted first factors of those terms whose second factor is the same array."""
    terms = [term for term in terms if term[2].size] or terms[:1]
    if len({id(common if common.base is None else common.base) for *_, common in terms}) == len(
        terms
    ):
        return terms
    merged: dict[Hashable, tuple[Any, Array, Array]] = {}
    for weight, own, common in terms:
        if (key := _memory(common)) in merged:
            earlier_weight, earlier, _ = merged[key]
            weight, own = 1, earlier_weight * earlier + weight * own
        merged[key] = weight, own, common
    return list(merged.values())
