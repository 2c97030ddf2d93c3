"""Parameter values as points: the nearest one, and the grid that they form."""

import dataclasses
import datetime
import numbers
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays.basics import Array, Indices
from .identity import LARGEST, Label, as_mapping

_MOST_PARAMETERS = 32  # a grid that varies more of them has billions of points


class Point(NamedTuple):
    """The numbers in a `t`, with the names of those in a mapping or a dataclass."""

    values: Array
    names: list[tuple[str, int]]  # each part's name, and how many numbers it has


class Grid(NamedTuple):
    """Parameter values that are all the combinations of two or more axes, or most of them."""

    names: list[str]
    axes: list[Array]  # ascending
    cells: Indices  # for each t, a row with its place along each axis


def coordinates(t: Any) -> Point | None:
    """Return the numbers in `t`, or None if it holds anything else."""
    try:
        parts = list(_parts(t, ""))
        values = np.concatenate([part for _, part in parts])
    except (TypeError, ValueError, OverflowError, RecursionError):
        return None
    return Point(values, [(name, len(part)) for name, part in parts])


def nearest(ts: Sequence[Any], t: Any) -> int | None:
    """Return the position of the value nearest to `t`; None if `ts` are not made of numbers."""
    points = _points(ts)
    if points is None:
        return None
    point = coordinates(t)
    if point is None or point.values.shape != points.shape[1:]:
        raise ValueError(
            f"cannot tell which step is nearest to t={t!r}: it is not of the form of {ts[0]!r}"
        )
    with np.errstate(all="ignore"):
        distances = np.hypot.reduce(np.abs(points - point.values), axis=1)
    return int(np.where(np.isnan(distances), np.inf, distances).argmin())


def as_grid(ts: Sequence[Any]) -> Grid | None:
    """Return the grid that `ts` lie on, in any order, if they fill more than half of it."""
    first = coordinates(ts[0]) if len(ts) else None
    if first is None or not 2 <= len(first.values) <= _MOST_PARAMETERS:
        return None
    points = _points(ts)
    if points is None or points.imag.any() or not np.isfinite(points).all():
        return None
    names = [
        f"{name}[{k}]" if size > 1 else name for name, size in first.names for k in range(size)
    ]
    lines = [np.unique(column, return_inverse=True) for column in points.real.T]
    varying = [k for k, (axis, _) in enumerate(lines) if len(axis) > 1]
    axes = [lines[k][0] for k in varying]
    if len(axes) < 2 or np.prod([float(len(axis)) for axis in axes]) >= 2 * len(ts):
        return None
    names = [name if name[0] != "[" else f"t{name}" for name in (names[k] for k in varying)]
    return Grid(names, axes, np.column_stack([lines[k][1] for k in varying]))


def _points(ts: Sequence[Any]) -> Array | None:
    points = [point.values for point in map(coordinates, ts) if point is not None]
    if len(points) < len(ts) or len({point.shape for point in points}) != 1:
        return None
    return np.array(points)


def _parts(t: Any, name: str) -> Iterator[tuple[str, Array]]:
    named: Any = as_mapping(t)
    if named is None and dataclasses.is_dataclass(t):
        named = {field.name: getattr(t, field.name, None) for field in dataclasses.fields(t)}
    if named is not None:
        for key in sorted(named):
            yield from _parts(named[key], f"{name}.{key}" if name else str(key))
    elif isinstance(t, list | tuple):
        for k, item in enumerate(t):
            yield from _parts(item, t._fields[k] if hasattr(t, "_fields") else f"{name}[{k}]")
    else:
        yield name, _numbers(t)


def _numbers(t: Any) -> Array:
    if isinstance(t, Label) and t.coordinates is not None:
        t = t.coordinates
    elif isinstance(t, datetime.datetime):
        t = t.timestamp()
    elif isinstance(t, datetime.date | np.datetime64):
        t = np.datetime64(t) - np.datetime64(0, "s")
    if isinstance(t, datetime.timedelta | np.timedelta64):
        t = np.timedelta64(t) / np.timedelta64(1, "s")
    is_array = hasattr(t, "__array__") and getattr(t, "nbytes", np.inf) <= LARGEST
    if isinstance(t, str) or not (is_array or isinstance(t, numbers.Number | range)):
        raise TypeError("not a number")
    return np.asarray(t, complex).ravel()
