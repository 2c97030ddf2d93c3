"""NumPy's functions on expressions. Each takes NumPy's arguments, with nodes for lazy matrices."""

import inspect
import math
from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from ...arrays.basics import Array, dense, frobenius, is_sparse, real_dtype
from .composite import operator_of
from .leaves import Broadcast
from .node import Node
from .rearranging import Selection, Stack
from .traversal import Reading
from .ufuncs import cast, entrywise, inexact, matmul, matrix_node, operand

_REPEATING_PADS = ("edge", "wrap", "reflect", "symmetric")


def unsupported(what: str, way_round: str = "") -> TypeError:
    """Return the error for an operation that cannot be lazy."""
    way_round = way_round or "write it with entrywise functions, slices and products with @"
    return TypeError(
        f"{what} is not possible on a lazy matrix: {way_round}, or form the whole matrix with "
        ".toarray()"
    )


def index(node: Node, key: Any) -> Any:
    """Return ``node[key]``: lazy if it is a matrix, and otherwise its values."""
    keys = list(key) if isinstance(key, tuple) else [key]
    if any(each is None or isinstance(each, Node) or _is_mask(each) for each in keys):
        raise unsupported("indexing with a 2-D mask or a new axis", "use np.where(mask, a, b)")
    gap, *others = [k for k, each in enumerate(keys) if each is Ellipsis] or [len(keys)]
    if others:
        raise IndexError("an index can only have a single ellipsis ('...')")
    keys[gap : gap + 1] = [slice(None)] * (2 - len(keys) + (gap < len(keys)))
    if len(keys) != 2:
        raise IndexError(f"too many indices for a matrix: {len(keys)}")
    i, j = (np.arange(size)[each,] for size, each in zip(node.shape, keys, strict=True))
    sliced = any(isinstance(each, slice) for each in keys)
    if sliced and max(i.ndim, j.ndim) > 1:
        raise unsupported("a result with three axes")
    if (sliced and i.ndim == j.ndim == 1) or (i.shape[1:] == (1,) and j.shape[:-1] == (1,)):
        return _select(_select(node, i.ravel(), 0), j.ravel(), 1)
    if sliced:
        lines = [at.reshape(-1) for at in (i, j)]
        I, J = (None if _is_all(at, n) else at for at, n in zip(lines, node.shape, strict=True))
        return dense(Reading().block(node, I, J)).flatten()
    i, j = np.broadcast_arrays(i, j)
    return Reading().entries(node, i.flatten(), j.flatten()).reshape(i.shape).copy()[()]


def _is_mask(key: Any) -> bool:
    return np.ndim(key) != 1 and (is_sparse(key) or np.asarray(key).dtype == bool)


def _is_number(value: Any) -> bool:
    return not isinstance(value, Node) and np.ndim(value) == 0 and not hasattr(value, "matvec")


def _is_all(chosen: Array, size: int) -> bool:
    return len(chosen) == size and np.array_equal(chosen, np.arange(size))


def _select(node: Node, chosen: Array, axis: int) -> Node:
    if _is_all(chosen, node.shape[axis]):
        return node
    return Selection(node.T, chosen).T if axis else Selection(node, chosen)


def _axes(axis: Any) -> tuple[int, ...]:
    if type(axis) is int:
        return (normalize_axis_index(axis, 2),)
    return (0, 1) if axis is None else tuple(normalize_axis_tuple(axis, 2))


def _rearranged(name: str, a: Node, axis: Any, arrange: Callable[[Array], Array]) -> Node:
    if axis is None:
        raise unsupported(f"np.{name} of the flattened matrix", "give an axis")
    axis = normalize_axis_index(axis, 2)
    return _select(a, arrange(np.arange(a.shape[axis])), axis)


def _roll(a: Node, shift: Any, axis: Any = None) -> Node:
    if axis is None:
        raise unsupported("np.roll of the flattened matrix", "give an axis")
    for by, along in np.broadcast(shift, normalize_axis_tuple(axis, 2, allow_duplicate=True)):
        a = _rearranged("roll", a, along, partial(np.roll, shift=by))
    return a


def _flip(m: Node, axis: Any = None) -> Node:
    for along in _axes(axis):
        m = _rearranged("flip", m, along, np.flip)
    return m


def _repeat(a: Node, repeats: Any, axis: Any = None) -> Node:
    return _rearranged("repeat", a, axis, partial(np.repeat, repeats=repeats))


def _take(a: Node, indices: Any, axis: Any = None) -> Any:
    if axis is None:
        raise unsupported("np.take from the flattened matrix", "give an axis")
    axis = normalize_axis_index(axis, 2)
    chosen = np.take(np.arange(a.shape[axis]), indices)  # unlike an index, True is 1 here
    return index(a, (slice(None), chosen) if axis else (chosen,))


def _transpose(a: Node, axes: Any = None) -> Node:
    if axes is not None and len(_axes(axes)) != 2:
        raise ValueError(f"axes {axes} do not match a matrix")
    return a if axes is not None and _axes(axes) == (0, 1) else a.T


def _part(matrix: Any) -> Node:
    """Return a part of a stack. A single row or column keeps its type, as when it is broadcast."""
    part = operand(matrix)
    is_line = isinstance(part, np.ndarray) and part.ndim == 2
    return Broadcast(part, part.shape) if is_line else matrix_node(part)


def _concatenate(arrays: Sequence[Any], axis: Any = 0) -> Node:
    if axis is None:
        raise unsupported("np.concatenate of flattened matrices", "give an axis")
    parts = [_part(each) for each in arrays]
    return Stack([part.T for part in parts]).T if normalize_axis_index(axis, 2) else Stack(parts)


def _stack(axis: int, tup: Sequence[Any]) -> Node:
    """Concatenate matrices and vectors, which count as single rows or columns."""
    parts = [operand(each) for each in tup]
    return _concatenate([np.expand_dims(p, axis) if len(p.shape) == 1 else p for p in parts], axis)


def _border(a: Node, value: Any, width: int, axis: int) -> Node:
    return Broadcast(np.asarray(value), (a.shape[0], width) if axis else (width, a.shape[1]))


def _pad(array: Node, pad_width: Any, mode: str = "constant", *, constant_values: Any = 0) -> Node:
    if mode != "constant" and mode not in _REPEATING_PADS:
        raise unsupported(f"np.pad with mode={mode!r}", "join the borders with np.concatenate")
    values = np.broadcast_to(np.asarray(constant_values, array.dtype), (2, 2))
    for axis, widths in enumerate(np.broadcast_to(pad_width, (2, 2)).tolist()):
        padded = np.pad(
            np.arange(array.shape[axis]), widths, "empty" if mode == "constant" else mode
        )  # type: ignore[call-overload]
        if mode != "constant":
            array = _select(array, padded, axis)
        elif any(widths):
            before, after = (_border(array, values[axis, k], widths[k], axis) for k in (0, 1))
            array = _concatenate([before, array, after], axis)
    return array


def _span(a: Node, start: int | None, stop: int | None, axis: int) -> Node:
    return _select(a, np.arange(a.shape[axis])[start:stop], axis)


def _diff(a: Node, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Node:
    axis = normalize_axis_index(axis, 2)
    if n < 0:
        raise ValueError(f"order must be non-negative but got {n}")
    parts = [each for each in (prepend, a, append) if each is not None]
    if n and len(parts) > 1:
        a = _concatenate([_border(a, p, 1, axis) if _is_number(p) else p for p in parts], axis)
    for _ in range(n):
        subtract = np.not_equal if a.dtype == bool else np.subtract
        a = entrywise(subtract, [_span(a, 1, None, axis), _span(a, None, -1, axis)])
    return a


def _gradient(f: Node, *spacings: Any, axis: Any = None, edge_order: Any = 1) -> Any:
    if f.dtype == bool:
        raise TypeError("np.gradient takes numbers, not Booleans: use .astype(float)")
    axes = _axes(axis)
    steps = spacings if len(spacings) > 1 else (spacings or (1.0,)) * len(axes)
    slopes = []
    for along, step in zip(axes, steps, strict=True):
        # Each slope takes at most three neighbouring lines, so three combs reveal the stencil.
        lines = np.arange(f.shape[along])
        combs = (lines[:, None] % 3 == np.arange(3)).astype(float)
        weights = np.gradient(combs, step, axis=0, edge_order=edge_order)
        used = np.isnan(
            np.gradient(np.where(combs, np.nan, 0), step, axis=0, edge_order=edge_order)
        )
        first = np.clip(lines - 1, 0, max(len(lines) - 3, 0))
        neighbours = first[:, None] + np.arange(min(3, len(lines)))
        rows = np.repeat(lines, neighbours.shape[1])
        taken = used[rows, neighbours.ravel() % 3]  # a stored zero would spread a NaN
        rows, cols = rows[taken], neighbours.ravel()[taken]
        values = weights[rows, cols % 3].astype(real_dtype(f.dtype))
        stencil = sp.csr_array((values, (rows, cols)), (len(lines), len(lines)))
        slopes.append(matmul(f, stencil.T) if along else matmul(stencil, f))
    return slopes[0] if len(slopes) == 1 else tuple(slopes)


def _kept(result: Any, axes: tuple[int, ...], keepdims: bool) -> Any:
    return np.expand_dims(result, axes) if keepdims else result


def _sum(a: Node, axis: Any = None, *, keepdims: bool = False) -> Any:
    axes, dtype = _axes(axis), a.dtype if a.dtype.kind in "fc" else np.empty(0, a.dtype).sum().dtype
    if a.dtype.kind in "iu" and not a.sparse:  # floating point would lose large ones
        return _reduce(np.add, a, axis, keepdims=keepdims)
    summed = a if 1 in axes else a.T
    sums: Any = matmul(summed, np.ones(summed.shape[1], dtype.type(0).real.dtype))
    return _kept(sums.sum() if len(axes) == 2 else sums, axes, keepdims)


def _count(a: Node, axis: Any) -> int:
    return math.prod([a.shape[along] for along in _axes(axis)])


def _mean(a: Node, axis: Any = None, *, keepdims: bool = False) -> Any:
    numbers = a if a.dtype.kind in "fc" else inexact(a)
    return _sum(numbers, axis, keepdims=keepdims) / _count(a, axis)


def _var(a: Node, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    sizes = entrywise(np.abs, [entrywise(np.subtract, [a, _mean(a, axis, keepdims=True)])])
    freedom = max(_count(a, axis) - ddof, 0)
    return _sum(entrywise(np.square, [sizes]), axis, keepdims=keepdims) / freedom


def _std(a: Node, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    return np.sqrt(_var(a, axis, ddof=ddof, keepdims=keepdims))


def _reduce(ufunc: np.ufunc, a: Node, axis: Any = None, *, keepdims: bool = False) -> Any:
    axes = _axes(axis)
    if 0 in a.shape:
        return ufunc.reduce(np.empty(a.shape, a.dtype), axes, keepdims=keepdims)
    along = axes[-1]
    pieces, running = [], None
    for *where, strip in a.strips(zeros=True):
        piece = ufunc.reduce(strip, along)
        if where[along] == slice(None):
            pieces.append(piece)
        else:
            running = piece if running is None else ufunc(running, piece)
    result = np.concatenate(pieces) if running is None else running
    return _kept(ufunc.reduce(result) if len(axes) == 2 else result, axes, keepdims)


def _norm(x: Node, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    axes = _axes(axis)
    if not axes:
        raise ValueError("a norm needs one axis or two")
    if ord not in (None, "fro" if len(axes) == 2 else 2):
        raise unsupported(f"np.linalg.norm with ord={ord!r}", "use sums or maxima of abs(A)")
    x = inexact(x)
    if len(axes) == 1:
        return _reduce(np.hypot, entrywise(np.abs, [x]), axis, keepdims=keepdims)
    norm = operator_of(x).known_norm()
    if norm is None:
        norm = math.hypot(*(frobenius(strip) for _, _, strip in x.strips()))
    return _kept(real_dtype(x.dtype).type(norm), axes, keepdims)


def _diagonal(a: Node, offset: int = 0) -> Any:
    i = np.arange(max(-offset, 0), min(a.shape[0], a.shape[1] - offset))
    return index(a, (i, i + offset))


def _full_like(a: Node, fill_value: Any, dtype: Any = None) -> Node:
    if isinstance(fill_value, Node) or sum(size > 1 for size in np.shape(fill_value)) > 1:
        raise unsupported("np.full_like with a matrix as the value", "use lazy(value)")
    values = np.asarray(fill_value).astype(a.dtype if dtype is None else dtype)
    np.broadcast_to(values, a.shape)  # refuses a value that does not fit
    return Broadcast(values.reshape(values.shape[-2:]), a.shape)


def _where(condition: Any, *choices: Any) -> Node:
    if len(choices) != 2:
        raise unsupported("listing positions with np.where", "use np.where(mask, a, b)")
    return entrywise(np.where, [condition, *choices])


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for limit, bound in (
        (a_min, np.maximum),
        (min, np.maximum),
        (a_max, np.minimum),
        (max, np.minimum),
    ):
        if limit is not None:
            lazy = isinstance(a, Node) or isinstance(limit, Node)
            a = entrywise(bound, [a, limit]) if lazy else bound(a, limit)
    return a


def _dot(a: Any, b: Any) -> Any:
    if not (_is_number(a) or _is_number(b)):
        return matmul(a, b)
    return entrywise(np.multiply, [np.asarray(x) if _is_number(x) else x for x in (a, b)])


def _of_each_entry(function: Callable[..., Any]) -> Callable[..., Node]:
    signature = inspect.signature(function)

    def apply(*arguments: Any, **options: Any) -> Node:
        (_, a), *settings = signature.bind(*arguments, **options).arguments.items()
        given = dict(settings)
        if not given.get("copy", True) or given.get("out") is not None:
            raise unsupported(f"np.{function.__name__} in place", "use the value that it returns")
        if not all(map(_is_number, given.values())):
            raise unsupported(f"np.{function.__name__} with an array as an option", "use np.where")
        return entrywise(partial(function, **given) if given else function, [a])

    return apply


def _reduction(function: Callable[..., Any], own: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(own)
    def apply(a: Node, axis: Any = None, **options: Any) -> Any:
        if _axes(axis):
            return own(a, axis, **options)
        return entrywise(partial(function, axis=(), **options), [a])  # each entry by itself

    return apply


_REDUCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {
    np.sum: _sum,
    np.mean: _mean,
    np.var: _var,
    np.std: _std,
    **dict.fromkeys([np.max, np.amax], partial(_reduce, np.maximum)),
    **dict.fromkeys([np.min, np.amin], partial(_reduce, np.minimum)),
    np.any: partial(_reduce, np.logical_or),
    np.all: partial(_reduce, np.logical_and),
}

FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {
    **{
        function: _of_each_entry(function)
        for function in (np.real, np.imag, np.angle, np.sinc, np.round, np.around, np.nan_to_num)
    },
    np.where: _where,
    np.clip: _clip,
    np.dot: _dot,
    np.copy: lambda a: a,
    np.zeros_like: lambda a, dtype=None: _full_like(a, 0, dtype),
    np.ones_like: lambda a, dtype=None: _full_like(a, 1, dtype),
    np.full_like: _full_like,
    np.astype: cast,
    np.transpose: _transpose,
    np.roll: _roll,
    np.flip: _flip,
    np.flipud: partial(_flip, axis=0),
    np.fliplr: partial(_flip, axis=1),
    np.repeat: _repeat,
    np.take: _take,
    np.concatenate: _concatenate,
    np.hstack: lambda tup: _concatenate(tup, 1),
    np.vstack: partial(_stack, 0),
    np.column_stack: partial(_stack, 1),
    np.pad: _pad,
    np.diff: _diff,
    np.gradient: _gradient,
    **{function: _reduction(function, own) for function, own in _REDUCTIONS.items()},
    np.linalg.norm: _norm,
    np.diagonal: _diagonal,
    np.diag: lambda v, k=0: _diagonal(v, k),
    np.trace: lambda a, offset=0: _diagonal(a, offset).sum(),
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: 2,
    np.size: lambda a, axis=None: _count(a, axis),
    np.iscomplexobj: lambda x: x.dtype.kind == "c",
    np.isrealobj: lambda x: x.dtype.kind != "c",
    np.result_type: lambda *given: np.result_type(
        *(each.dtype if isinstance(each, Node) else each for each in given)
    ),
}
