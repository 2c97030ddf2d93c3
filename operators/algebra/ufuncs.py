"""From a NumPy operation to the node that keeps the most accesses cheap."""

import copy
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Array, all_finite, dense, is_sparse, real_dtype, working_dtype
from ...arrays.masks import unmasked
from ..convert import as_operator
from ..indexing import require_room
from .combination import add, multiple
from .composite import node_of
from .entrywise import Entrywise, Part, Scaled
from .leaves import Broadcast, Leaf, Mask, SparseFactor
from .node import Flipped, Node
from .product import Product
from .rearranging import times

_NUMBERS = (int, float, complex, np.number, np.bool_)
_SCALES = (Broadcast, *_NUMBERS)
_COMPRESSED = (sp.csr_array, sp.csc_array, sp.csr_matrix, sp.csc_matrix)
_PARTS = (np.conjugate, np.real, np.imag)
# NumPy's power is ten times slower than this many multiplications, and no more accurate.
_SMALL_POWERS = (2, 3, 4, 5)
_EXACT_INTEGERS = 2**53

_common_shape: Callable[..., Any] = lru_cache(np.broadcast_shapes)


def operand(value: Any) -> Any:
    """Return a value as a number, an array that may broadcast, or a node."""
    if isinstance(value, (Node, _NUMBERS)):
        return value
    if isinstance(value, (np.ndarray, list, tuple, range)) or getattr(value, "ndim", 2) < 2:
        array = value
        if type(value) is not np.ndarray:
            array = unmasked(value.toarray() if is_sparse(value) else value, "an operand")
        working_dtype(array.dtype)  # refuses what is not a number
        if array.ndim == 0:
            return array[()]
        if array.ndim == 1 or (array.ndim == 2 and 1 in array.shape):
            return array
    return matrix_node(value)


def matrix_node(matrix: Any) -> Node:
    """Return anything that `as_operator` takes as a node; a mask stays Boolean."""
    if isinstance(matrix, Node):
        return matrix
    if isinstance(matrix, list | tuple):
        matrix = unmasked(matrix)
    node = node_of(as_operator(matrix))
    if not _holds_booleans(matrix):
        return node
    base = node.T if isinstance(node, Flipped) else node
    assert isinstance(base, Leaf)
    return Mask(base.operator) if base is node else Mask(base.operator).T


def _holds_booleans(matrix: Any) -> bool:
    if hasattr(matrix, "matvec") or hasattr(type(matrix), "_as_operator"):
        return False
    frame = hasattr(type(matrix), "dtypes")
    types = set(matrix.dtypes) if frame else {getattr(matrix, "dtype", None)}
    return {getattr(each, "kind", None) for each in types} == {"b"}


def cast(node: Node, dtype: Any) -> Node:
    """Return a matrix in another type."""
    dtype = np.dtype(dtype)
    if dtype == node.dtype:
        return node
    if dtype.char in "fdFD" and np.can_cast(node.dtype, dtype):
        return multiple(dtype.type(1), node)
    return Entrywise(partial(np.asarray, dtype=dtype), [node])


def evaluated(node: Node) -> Array:
    """Return the whole matrix as a new array."""
    require_room(node.shape, node.dtype.itemsize)
    result = np.empty(node.shape, node.dtype)
    for rows, cols, strip in node.strips():
        result = result.astype(np.result_type(result, strip.dtype), copy=False)
        result[rows, cols] = dense(strip)
    return result


def entrywise(function: Callable[..., Any], values: Sequence[Any]) -> Node:
    """Apply a function to values that broadcast against each other, a matrix among them."""
    arguments = _broadcast([operand(value) for value in values])
    if any(map(_is_sparse_mask, arguments)) and _needs_numbers(function, arguments):
        arguments = [inexact(each) if _is_sparse_mask(each) else each for each in arguments]
    if function is np.power and type(arguments[1]) in (int, float):
        base, exponent = arguments
        if exponent in _SMALL_POWERS and base.dtype.kind in "fc":
            return Entrywise(_small_power, [base, int(exponent)])
    return _linear(function, arguments) or Entrywise(function, arguments)


def matmul(left: Any, right: Any) -> Node | Array:
    """Return a matrix product; with a vector it is a vector, and is computed at once."""
    left, right = _factor(left), _factor(right)
    if isinstance(left, _NUMBERS) or isinstance(right, _NUMBERS):
        raise ValueError("a matrix product does not take a number: use * instead of @")
    dtype = np.promote_types(left.dtype, right.dtype)
    working = working_dtype(dtype)
    if 1 in (len(left.shape), len(right.shape)):
        node, vector = (right.T, left) if len(left.shape) == 1 else (left, right)
        if len(vector) != node.shape[1]:
            raise ValueError(f"expected a vector of {node.shape[1]} entries, got {len(vector)}")
        result = times(node, vector.astype(working)[:, None], False)[:, 0].copy()
        return result if dtype == working else _restored(result, dtype)
    if not (
        isinstance(left, Node) and isinstance(right, Node) and left.dtype == right.dtype == working
    ):
        left, right = (matrix_node(_in_type(each, working)) for each in (left, right))
    product = Product(left, right)
    return product if dtype == working else Entrywise(partial(_restored, dtype=dtype), [product])


def inexact(node: Node) -> Node:
    """Return a matrix in floating point."""
    return cast(node, working_dtype(node.dtype))


def _factor(value: Any) -> Any:
    """Return an `operand` of a product, without wrapping a sparse matrix that is fit for one."""
    if type(value) in _COMPRESSED and len(value.shape) == 2 and value.dtype.char in "fdFD":
        # A new object, which keeps the present arrays if the owner assigns others.
        rows = copy.copy(value) if value.format == "csr" else value.T
        if rows.has_canonical_format:
            return SparseFactor(rows) if value.format == "csr" else SparseFactor(rows).T
    return operand(value)


def _in_type(factor: Node | Array, working: np.dtype[Any]) -> Node | Array:
    """Return a factor of a product in a type that BLAS takes."""
    if factor.dtype == working_dtype(factor.dtype):
        return factor
    dtype = working if factor.dtype.kind == "c" else real_dtype(working)
    return cast(factor, dtype) if isinstance(factor, Node) else factor.astype(dtype)


def _restored(values: Array, dtype: np.dtype[Any]) -> Array:
    """Return a product, which was taken in floating point, in the type that NumPy gives it."""
    if dtype.kind == "b":
        return np.asarray(values > 0.5)
    if dtype.kind not in "iu":
        return values.astype(dtype)
    if values.size and abs(values).max() >= _EXACT_INTEGERS:
        raise OverflowError(
            "a lazy product or sum of integers is exact only below 2**53: use .astype(float)"
        )
    return np.rint(values).astype(np.int64).astype(dtype)  # a narrow type wraps round


def _is_sparse_mask(argument: Any) -> bool:
    return isinstance(argument, Node) and argument.sparse and argument.dtype == bool


def _needs_numbers(function: Callable[..., Any], arguments: list[Any]) -> bool:
    """Tell whether Booleans would be refused, or give a precision that scipy does not have."""
    samples = (np.empty(0, each.dtype) if isinstance(each, Node) else each for each in arguments)
    try:
        return bool(function(*samples).dtype == np.float16)
    except TypeError:
        return True


def _broadcast(arguments: list[Any]) -> list[Any]:
    shapes = {each.shape for each in arguments if not isinstance(each, _NUMBERS)}
    shape = _common_shape(*shapes)
    for place, each in enumerate(arguments):
        if isinstance(each, Node) and each.shape != shape:  # a single row or column
            each = evaluated(each)
        if isinstance(each, np.ndarray):
            arguments[place] = Broadcast(each, shape)
    return arguments


def _linear(function: Callable[..., Any], arguments: list[Any]) -> Node | None:
    """Return a node with products of its own, if the function is linear."""
    first, last = arguments[0], arguments[-1]
    if function in _PARTS and first.dtype.char in "fdFD":
        return Part(function, arguments)
    if function not in (np.add, np.subtract, np.negative, np.multiply, np.divide):
        return None
    dtype = np.result_type(*[each.dtype if isinstance(each, Node) else each for each in arguments])
    if dtype.char not in "fdFD":
        return None
    if function is np.negative:
        return multiple(-1, first)
    if function in (np.add, np.subtract):
        if not isinstance(first, Node):
            first = Broadcast(np.asarray(first, dtype), last.shape)
        if not isinstance(last, Node):
            last = Broadcast(np.asarray(last, dtype), first.shape)
        return add(first, last, 1 if function is np.add else -1)
    if function is np.multiply and isinstance(first, _SCALES) and isinstance(last, Node):
        first, last = last, first
    if not (isinstance(first, Node) and isinstance(last, _SCALES)):
        return None
    scales = last.values if isinstance(last, Broadcast) else np.asarray(last)
    if not all_finite(scales) or (function is np.divide and not scales.all()):
        return None
    if function is np.multiply and not isinstance(last, Node):
        return multiple(last, first)
    if not isinstance(last, Node):
        last = Broadcast(np.asarray(last, dtype), first.shape)
    return Scaled(function, [first, last], dtype)


def _small_power(base: Array, exponent: int) -> Array:
    result = base * base
    for _ in range(exponent - 2):
        result *= base
    return np.asarray(result)
