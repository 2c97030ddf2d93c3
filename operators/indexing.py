"""NumPy's indexing of an operator, reading only the entries that the index names."""

import math
import operator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays.basics import Array, Indices, dense
from ..trouble import require_memory

if TYPE_CHECKING:
    from .interface import Operator

_PAIR_BYTES = 32  # the indices of one scattered entry, with their copies while they are sorted


def indexed(A: "Operator", key: Any) -> Any:
    """Return ``A[key]``.

    The entries are read into a small array, and the key is rewritten for that array. So NumPy
    itself decides the shape of the result.
    """
    parts, places = _parsed(key, A.shape)
    row_key, col_key = (parts[place] for place in places)
    (I, at_rows), (J, at_cols) = _lines(row_key, A.shape, 0), _lines(col_key, A.shape, 1)
    if isinstance(at_rows, slice) or isinstance(at_cols, slice):
        shape: tuple[int, ...] = (_count(at_rows, I), _count(at_cols, J))
    else:
        try:
            shape = np.broadcast_shapes(np.shape(at_rows), np.shape(at_cols))
        except ValueError:
            shapes = f"{np.shape(at_rows)} and {np.shape(at_cols)}"
            raise IndexError(f"index arrays of shapes {shapes} do not broadcast") from None
    count = math.prod(shape)
    scattered = count < len(I) * len(J)
    require_room(shape, A.dtype.itemsize + _PAIR_BYTES * scattered)
    if scattered:
        values = A.entries(I[at_rows], J[at_cols]).reshape(count, 1).copy()
        at_rows, at_cols = np.arange(count).reshape(shape), 0
    else:
        values = _block(A, I, J)
    parts[places[0]], parts[places[1]] = at_rows, at_cols
    return values[tuple(parts)]


def require_room(shape: tuple[int, ...], entry_bytes: int) -> None:
    """Refuse to form entries that memory cannot hold."""
    what = f"an array of {'x'.join(map(str, shape))} entries"
    advice = "; read a part of the matrix, or use products with it"
    require_memory(math.prod(shape) * entry_bytes, what, advice)


def _parsed(key: Any, shape: tuple[int, int]) -> tuple[list[Any], list[int]]:
    """Return the key's parts with masks as positions, and the two that stand for the axes."""
    parts = [_part(each) for each in (key if isinstance(key, tuple) else (key,))]
    missing = 2 - sum(map(_axes, parts))
    ellipses = [k for k, part in enumerate(parts) if part is ...]
    if missing < 0:
        raise IndexError(f"too many indices: a matrix has 2 axes, and {2 - missing} were indexed")
    if len(ellipses) > 1:
        raise IndexError("an index can only have a single ellipsis ('...')")
    gap = ellipses[0] if ellipses else len(parts)
    parts[gap:gap] = [slice(None)] * missing
    result: list[Any] = []
    places: list[int] = []
    for part in parts:
        axes, pieces = _axes(part), [part]
        if axes and isinstance(part, np.ndarray) and part.dtype.kind == "b":
            if part.shape != (wanted := shape[len(places) : len(places) + axes]):
                raise IndexError(f"a mask of shape {part.shape} does not fit {wanted}")
            pieces = list(part.nonzero())
        places += range(len(result), len(result) + axes)
        result += pieces
    return result, places


def _part(given: Any) -> Any:
    if given is None or given is ... or isinstance(given, slice):
        return given
    if hasattr(given, "__index__") and not isinstance(given, bool | np.bool_ | np.ndarray):
        return operator.index(given)
    array = np.asarray(given)
    if array.size == 0 and not isinstance(given, np.ndarray):
        return array.astype(np.intp)
    if array.dtype.kind not in "biu":
        raise IndexError(f"an index must be integers, a slice or a mask, got {given!r}")
    return array


def _axes(part: Any) -> int:
    if isinstance(part, np.ndarray) and part.dtype.kind == "b":
        return part.ndim
    return 0 if part is None or part is ... else 1


def _lines(part: Any, shape: tuple[int, int], axis: int) -> tuple[Indices, Any]:
    """Return the distinct lines that a part names, and the part as it indexes those."""
    size = shape[axis]
    if isinstance(part, slice):
        return np.arange(*part.indices(size)), slice(None)
    positions = np.asarray(part)
    if (outside := (positions < -size) | (positions >= size)).any():
        name = ("row", "column")[axis]
        raise IndexError(f"{name} index {positions[outside][0]} is out of range for {size} {name}s")
    lines, at = np.unique(positions.astype(np.intp) % max(size, 1), return_inverse=True)
    return lines, 0 if isinstance(part, int) else at.reshape(positions.shape)


def _count(at: Any, lines: Indices) -> int:
    return len(lines) if isinstance(at, slice) else np.size(at)


def _block(A: "Operator", I: Indices, J: Indices) -> Array:
    all_rows, all_cols = (
        len(lines) == size > 0 and lines[0] == 0
        for lines, size in zip((I, J), A.shape, strict=True)
    )
    if all_cols and len(I) and "rows" in A.cheap:
        block = A.rows(I)
    elif all_rows and len(J) and "cols" in A.cheap:
        block = A.cols(J)
    else:
        block = A.block(I, J)
    return np.array(dense(block), copy=None if "unshared" in A.claims else True)
