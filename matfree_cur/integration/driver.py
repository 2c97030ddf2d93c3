"""From the equation to a kept `CUR` at each wanted time, and whether a saved one is of it."""

import math
from typing import Any

import numpy as np

from ..approximation import CUR
from ..arrays.basics import Block
from ..operators import Operator, as_operator, lazy
from ..operators.kinds.low_rank import LowRank
from ..results.keeping import begin, finish, finished_steps, step_at
from ..results.manifest import Manifest
from ..results.path import CURPath
from ..results.steps import HeldStep, SavedStep, Step
from ..runs.comparing import function_changes
from ..runs.marks import Marks, differing, equation_marks, matrix_marks
from ..runs.run import Run, changes
from ..trackers.options import Options
from ..trouble import require_memory
from .course import Start
from .equation import Equation
from .failure import DeadEnd, IntegrationError
from .leg import Leg

_OFF_BALANCE = 0.999  # times a state: at rest, rhs itself would be nothing but rounding
_INEXACT_RHS = 0.1  # of tol; it may hold an iterative solver


def solve(equation: Equation, options: Options, run: Run) -> CURPath:
    """Find the results that the run's folder lacks."""
    folder, tol = run.folder, options.tol or 0.0
    max_step = None if equation.max_step == math.inf else equation.max_step
    method = {"name": "integrate", "t0": equation.t0, "max_step": max_step}
    marks = None if folder is None else _marks(equation, tol)
    wanted = Manifest(equation.ts, options, run.seed, run.rng, method=method, marks=marks)
    manifest = begin(run, wanted, lambda saved, steps: _changes(equation, saved, steps))
    saved = {} if folder is None else finished_steps(folder, manifest)
    steps: dict[int, Step] = {}
    leg, now = None, equation.t0
    try:
        with run.bar(len(equation.ts)) as bar:
            for position, t in enumerate(equation.ts):
                if position in saved:
                    steps[position], leg, now = saved[position], None, t
                    bar.update()
                    continue
                if leg is None:
                    start = Start(now, equation.initial)
                    if position:
                        record, initial = saved[position - 1].read()
                        start = Start(now, initial, record.error_estimate or 0.0)
                    leg = Leg(equation, options, manifest.stream(1, position), start)
                for now, rank in leg.steps_to(t):
                    bar.set_postfix_str(f"t={now:.4g}, rank {rank}", refresh=False)
                    bar.update(0)
                record, state = leg.result(t)
                if folder is None:
                    steps[position], left = HeldStep(record, state), len(equation.ts) - position - 1
                    size = left * record.stored * state.dtype.itemsize
                    require_memory(size, f"{left} more results", ": use a folder as the store")
                else:
                    step = step_at(folder, manifest, position)
                    step.write(folder, record, state, _rhs_marks(equation, t, state, tol))
                    steps[position] = step
                bar.update()
    except (DeadEnd, MemoryError) as cause:
        message = f"at t={now:.9g}: {str(cause) or 'out of memory'}"
        raise IntegrationError(message, now, CURPath(manifest, steps, None)) from cause
    except Exception as error:
        error.add_note(f"raised in the step from t={now:.9g}")
        raise
    finish(run, manifest)
    return CURPath(manifest, steps, None)


def _matrices(equation: Equation) -> dict[str, list[Block]]:
    masses = any(mass.given for mass in equation.masses)
    return {
        "linear": [*(equation.linear or ())],
        "mass": [mass.matrix for mass in equation.masses if masses],
        "linear_terms": [matrix for term in equation.terms for matrix in term],
    }


def _marks(equation: Equation, tol: float) -> Marks:
    initial = equation.initial
    marks = {"initial=": matrix_marks(initial, 0.0 if "consistent" in initial.claims else tol)}
    for name, matrices in _matrices(equation).items():
        each = (equation_marks([as_operator(A)], np.ones(1), summed=False) for A in matrices)
        marks[f"{name}="] = [mark for found in each for mark in found]
    return marks


def _rhs_marks(equation: Equation, t: float, state: CUR, tol: float) -> Marks:
    """Mark some rows of rhs, near a result."""
    left, right = state.factors()
    try:
        value = equation.rhs(t, lazy(LowRank(_OFF_BALANCE * left, right)))
        return {"rhs": matrix_marks(value, _INEXACT_RHS * tol, rows=state.row_indices)}
    except Exception:  # it may insist on an invariant, and must then take the result itself
        equation.rhs(t, lazy(LowRank(left, right)))
        return {}


def _changes(equation: Equation, saved: Manifest, steps: dict[int, SavedStep]) -> list[str]:
    if saved.marks is None:  # format 3 had checksums among the settings
        sums: dict[str, Any] = {"initial": _checksum(equation.initial)}
        for name, matrices in _matrices(equation).items():
            sums[name] = [*map(_checksum, matrices)] or None
        if terms := sums["linear_terms"]:
            sums["linear_terms"] = [*zip(terms[::2], terms[1::2], strict=True)]
        return changes(saved.method or {}, sums)
    t, step, tol = saved.ts[max(steps)], steps[max(steps)], saved.options.tol or 0.0

    def gives(_: int) -> bool:
        return not differing(step.marks, _rhs_marks(equation, t, step.read()[1], tol))

    return function_changes("rhs", [t], gives)


def _checksum(given: Operator | Block) -> str:
    matrix = as_operator(given)
    m, n = matrix.shape
    weights = np.cos(np.arange(max(m, n)) ** 2.0)
    if "products" not in matrix.cheap:
        matrix = as_operator(matrix.rows(np.arange(m)[m // 16 :: max(m // 8, 1)]))
    total = complex(matrix.matvec(weights[:n]) @ (2 + weights[: matrix.shape[0]]))
    return f"{m}x{n}, checksum {total.real + total.imag / math.e:.5g}"
