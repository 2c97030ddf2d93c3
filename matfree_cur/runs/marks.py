"""A few numbers by which a resumed run knows its input again.

A mark is a list: how far rounding may move the others, and then sums of a matrix's entries, each
with a weight of size 1 to 4. Marks are saved, so changing one is a change of the format.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from ..arrays.basics import Array, Indices, epsilon, frobenius
from ..operators import AffineFamily, Operator, SnapshotFamily, as_operator
from ..operators.families.solution import LinearSystem, Structured
from ..operators.interface import product_and_cancellation
from ..operators.kinds.dense import DenseOperator
from ..operators.kinds.sparse import SparseOperator
from ..trouble import NoAdjointError

Mark: TypeAlias = list[float]
Marks: TypeAlias = dict[str, list[Mark]]  # by the name of what they are of

_SUMS = 4  # one would show any change, but might cancel by chance and so understate the rounding
COMPUTED = 1e-9  # the rounding of what is not stored, and may hold a solve
_ROWS = 16  # stand for a matrix whose products are dear


def rounding(dtype: Any) -> float:
    """Return how far, relatively, another order of assembly or another machine moves a matrix."""
    return max(1e-12, 10 * epsilon(dtype))


def differing(saved: Marks, now: Marks) -> list[str]:
    """Name what both know, and is not the same."""

    def same(old: Mark, new: Mark) -> bool:
        return all(abs(a - b) <= old[0] for a, b in zip(old[1:], new[1:], strict=True))

    return [
        f"another {name}"
        for name, old in saved.items()
        if name in now and not (len(old) == len(now[name]) and all(map(same, old, now[name])))
    ]


def marks_arrays(marks: Marks) -> dict[str, Any]:
    """Return what the file of a step or a sample holds of its marks."""
    return {"marks": json.dumps(marks)} if marks else {}


def marks_from(arrays: Any) -> Marks:
    """Undo `marks_arrays`."""
    return dict(json.loads(arrays["marks"].item())) if "marks" in arrays else {}


def matrix_marks(matrix: Any, inexact: float = 0.0, rows: Indices | None = None) -> list[Mark]:
    """Mark a matrix that matters by its norm, and may be `inexact` by so much of that.

    If its products are dear, or some `rows` are given, it is marked by those and a few others.
    """
    A = as_operator(matrix)
    (m, n), allowed = A.shape, max(rounding(A.dtype), _SUMS * inexact)
    if rows is not None or "products" not in A.cheap:
        spread = np.arange(m)[m // (2 * _ROWS) :: max(m // _ROWS, 1)]
        A = as_operator(A.rows(spread if rows is None else np.union1d(rows[:_ROWS], spread)))
    image, cancellation = product_and_cancellation(A, _weights(n), adjoint=False)
    return [[0, m, n], _mark(image, allowed * cancellation)]


def equation_marks(
    terms: Sequence[Operator], weights: Array, system: LinearSystem | None = None, *, summed: bool
) -> list[Mark]:
    """Mark the terms of a matrix that is solved with, and the ports of its `system`.

    Rows and columns are scaled to one size first, so that no penalty or unit hides the rest.
    """
    size, allowed = terms[0].shape[0], max(map(_rounding_of, terms))
    X, cols = _weights(size), np.ones((size, 1))

    def scales(images: list[Array]) -> Array:
        sizes = sum(
            abs(w) * abs(image).max(axis=1) for w, image in zip(weights, images, strict=True)
        )
        return 1 / np.where(sizes > np.finfo(float).tiny, sizes, 1)[:, None]

    rows = scales([term.matmat(X.copy()).copy() for term in terms])
    with suppress(NoAdjointError):
        back = [term if system and system.symmetric else term.H for term in terms]
        cols = scales([term.matmat(rows * X).copy() for term in back])
    images = [rows * term.matmat(cols * X) for term in terms]
    scaling = np.hstack([np.log(rows), np.log(cols), X])  # X keeps the allowance above zero
    images = [np.tensordot(weights, images, 1)] if summed else images
    marks = [[0.0, size], *(_mark(image, allowed) for image in (scaling, *images))]
    for port, left, right in (
        [(system.inputs, rows, 1), (system.outputs, 1, cols)] if system else ()
    ):
        if port is not None:
            image = left * port.matmat(right * _weights(port.shape[1]))
            marks.append(_mark(image, max(allowed, _rounding_of(port))))
    return marks


def holds_data(family: Any) -> bool:
    """Tell whether a family may be called at any t, for nothing and with no effect."""
    return isinstance(family, AffineFamily | SnapshotFamily)


def marks_at(family: Any, t: Any, matrix: Any) -> Marks:
    """Mark the `matrix` that a family gave, where that adds next to nothing to its step."""
    if isinstance(family, Structured):
        system = family.linear_system()
        marks = equation_marks(system.terms, system.weights(t), system, summed=True)
        return {"system": [*marks, *map(number_mark, system.port_weights(t))]}
    if isinstance(family, AffineFamily):  # it remembers the products of its terms
        stored = all("consistent" in term.claims for term in family.terms)
    else:
        stored = holds_data(family) and isinstance(matrix, DenseOperator | SparseOperator)
    return {"matrix": matrix_marks(matrix)} if stored else {}


def number_mark(values: Array) -> Mark:
    """Mark the values of coefficients."""
    return _mark(values.reshape(-1, 1), rounding(values.dtype))


def _rounding_of(part: Operator) -> float:
    return max(rounding(part.dtype), 0.0 if "consistent" in part.claims else COMPUTED)


@np.errstate(all="ignore")
def _mark(image: Array, allowed: float) -> Mark:
    sums = np.ascontiguousarray(image.T * _weights(len(image), 1).T).sum(axis=1)  # pairwise
    mark: Mark = np.nan_to_num([allowed * frobenius(image), *sums.real, *sums.imag]).tolist()
    return mark


def _weights(length: int, count: int = _SUMS) -> Array:
    """Return numbers of size 1 to 2, from the one generator whose stream NumPy never changes."""
    uniform = np.random.RandomState([length, count]).uniform(-1, 1, (length, count))
    return uniform + np.sign(uniform)
