"""Values that are no matrices: a number, a vector or a field on a grid is modelled as a column."""

import numbers
from typing import Any, TypeAlias

import numpy as np

from ..arrays.basics import dense
from ..operators import Operator, as_operator

FieldShape: TypeAlias = tuple[int, ...] | None  # None for a matrix


def as_matrix(value: Any) -> tuple[Operator, FieldShape]:
    """Return what a family gave as an operator, and its shape if it was no matrix."""
    if isinstance(value, numbers.Number | list | tuple):
        value = dense(value)
    if len(getattr(value, "shape", (0, 0))) == 2:
        return as_operator(value), None
    field = dense(value)
    return as_operator(np.reshape(field, (-1, 1))), field.shape


def field_arrays(field: FieldShape) -> dict[str, Any]:
    """Return what a file says of the shape."""
    return {} if field is None else {"shape": np.array(field, np.int64)}


def require_same_field(expected: FieldShape, got: FieldShape) -> None:
    """Refuse a family whose values change their kind or shape."""
    if got != expected:
        was, now = ("a matrix" if each is None else f"shape {each}" for each in (expected, got))
        raise ValueError(f"the value changed shape: expected {was}, got {now}")
