"""Whether the finished steps of a sweep are those of its family."""

from typing import Any

import numpy as np

from ..arrays.basics import frobenius, take
from ..operators import as_operator
from ..operators.families.family import Family
from ..results.manifest import Manifest
from ..results.parameters import snapshot
from ..results.steps import SavedStep
from ..runs.comparing import distance, function_changes
from ..runs.marks import differing, holds_data, marks_at, matrix_marks, rounding
from ..trouble import naming_parameter

_DEAR_COLUMNS = 4  # are compared where each takes a product; other data differ in any of them


def family_changes(
    family: Family, source: dict[str, Any] | None, saved: Manifest, steps: dict[int, SavedStep]
) -> list[str]:
    """Compare data with every finished step, and a function with one. `source` is the command's."""
    if source and source["stamp"] and source == saved.source:
        return []  # the files are untouched
    data, ts = source is not None or holds_data(family), saved.ts
    for position, step in steps.items():
        with naming_parameter(t := snapshot(ts[position])):
            matrix = family(t) if data else None
            if (marks := marks_at(family, t, matrix)) and marks.keys() == step.marks.keys():
                same = not differing(step.marks, marks)
            else:
                same = not data or _is_matrix_of(step, matrix, saved, repeatable=True)
        if not same and source:
            began = f" (it read {saved.source['input']})" if saved.source else ""
            return [f"other input{began}; step {position} differs in {source['input']}"]
        if not same:
            return [f"other data: at t={t}, the family is not the one that was saved"]
    return [] if data else _function_changes(family, saved, steps)


def _function_changes(family: Family, saved: Manifest, steps: dict[int, SavedStep]) -> list[str]:
    # The step before the first gap, so that a family with state is called in order. If none is
    # left to do, an early one: to reach the last may cost as much as the whole sweep.
    ts, first = saved.ts, min(k for k in steps if k + 1 not in steps)
    first = last = first if len(steps) < len(ts) else min(first, 1)
    while first - 1 in steps and steps[first].record.action != "build":  # where its segment began
        first -= 1

    def gives(k: int) -> bool:
        return _is_matrix_of(steps[first + k], family(snapshot(ts[first + k])), saved)

    def cannot_go_back() -> bool:
        early, late = (matrix_marks(family(snapshot(ts[k]))) for k in (first, last))
        return early == late and not _is_matrix_of(steps[first], steps[last].read()[1], saved)

    return function_changes("the family", ts[first : last + 1], gives, cannot_go_back)


def _is_matrix_of(
    step: SavedStep, matrix: Any, manifest: Manifest, repeatable: bool = False
) -> bool:
    """Tell whether a matrix has a step's rows and columns, and is within its bound."""
    A, (record, saved), options = as_operator(matrix), step.read(), manifest.options
    if A.shape != saved.shape:
        return False
    allowed, atol = rounding(saved.dtype), 0.0
    if not (repeatable and "consistent" in A.claims):
        allowed, atol = max(allowed, options.tol or 0, record.error_estimate or 0), options.atol
    some = np.arange(saved.rank)[: None if "cols" in A.cheap else _DEAR_COLUMNS]
    lines = [(take(saved.C, some, 1), A.cols(saved.col_indices[some]))]
    if "rows" in A.cheap:
        lines.append((saved.R, A.rows(saved.row_indices)))
    if not all(frobenius(old - now) <= allowed * frobenius(old) + atol for old, now in lines):
        return False
    if saved.error_bound is None:
        return True
    error, norm = distance(A, saved)
    return error <= (saved.error_bound + allowed) * norm + atol
