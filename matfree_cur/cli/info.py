"""`info`: what a folder holds, as text or as JSON."""

import json as json_module
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..approximation import CUR
from ..loading import load
from ..results.parameters import encode
from ..results.path import CURPath, records_by_position
from ..results.path import load as load_path
from ..surrogates.model import Surrogate
from .terminal import printable, show

_TABLE = ("step", "t", "shape", "rank", "action", "error_estimate", "error_bound", "converged")


def info(folder: Path, json: bool, plot: Path | None) -> int:
    """List the steps of a result, with the rows and columns chosen, or describe a surrogate."""
    result = load(folder)
    drawn = load_path(folder) if isinstance(result, CUR) else result  # as a path of one step
    if plot is not None:
        drawn.plot().savefig(plot, dpi=120)
    steps = list(_steps(drawn)) if isinstance(drawn, CURPath) else []
    if json:
        show(*json_module.dumps(_facts(result, steps), indent=1).split("\n"))
        return 0
    show(*str(result).split("\n"))
    for lines in _table(steps if result is drawn else []), list(_chosen_names(steps)):
        if lines:
            show("", *lines)
    return 0


def _steps(path: CURPath) -> Iterator[dict[str, Any]]:
    source = path._manifest.source or {}
    for t, (number, record) in zip(path.ts, records_by_position(path).items(), strict=True):
        rows, cols = record.row_indices.tolist(), record.col_indices.tolist()
        yield {
            "step": number,
            "t": t,
            "shape": record.shape,
            "rank": len(cols),
            "action": record.action,
            "error_estimate": record.error_estimate,
            "error_bound": record.error_bound,
            "converged": record.shortfall is None,
            "row_indices": rows,
            "col_indices": cols,
            "row_names": _named(source.get("row_names", {}), number, rows),
            "col_names": _named(source.get("col_names", {}), number, cols),
        }


def _named(names_from: dict[str, Any], step: int, indices: list[int]) -> list[str] | None:
    """Look indices up in the last list of names that began at this step or before."""
    start = max((int(each) for each in names_from if int(each) <= step), default=None)
    names = names_from.get(str(start))
    return None if names is None else [names[k] for k in indices]


def _facts(result: CUR | CURPath | Surrogate, steps: list[dict[str, Any]]) -> dict[str, Any]:
    if isinstance(result, CUR):
        of_a_path = "step", "t", "action"
        return {"kind": "cur", **{k: v for k, v in steps[0].items() if k not in of_a_path}}
    if isinstance(result, CURPath):
        steps = [{**step, "t": encode(step["t"])} for step in steps]
        own: dict[str, Any] = {"kind": "path", "complete": result.complete, "steps": steps}
    else:
        own = {
            "kind": "surrogate",
            "shape": result.shape,
            "domain": result.domain,
            "error_estimate": _if_finite(result.error_estimate),
            "samples": np.asarray(result.ts).tolist(),
        }
    return {"tol": result.tol, "atol": result.atol, "converged": result.converged, **own}


def _if_finite(value: float | None) -> float | None:
    return value if math.isfinite(value or 0) else None  # JSON has no other numbers


def _table(steps: list[dict[str, Any]]) -> list[str]:
    if not steps:
        return []
    grew = steps[0]["shape"] != steps[-1]["shape"]
    keys = [key for key in _TABLE if key != "shape" or grew]
    steps = [{**step, "shape": "{}x{}".format(*step["shape"])} for step in steps]
    cells = [keys, *([_cell(step[key]) for key in keys] for step in steps)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in cells]


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return "-" if value is None else printable(str(value))


def _chosen_names(steps: list[dict[str, Any]]) -> Iterator[str]:
    """List the chosen lines of each step at which they change."""
    before: dict[str, Any] = {}
    for step in steps:
        for key, lines in ("row_names", "rows"), ("col_names", "columns"):
            if step[key] and step[key] != before.get(key):
                start = f"from step {step['step']}, " * (len(steps) > 1)
                yield f"{start}{lines}: {', '.join(map(_quoted_if_need_be, step[key]))}"
        before = step


def _quoted_if_need_be(name: str) -> str:
    return name if name and name.isprintable() and "," not in name else repr(name)
