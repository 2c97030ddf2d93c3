"""`compress` and `extract`. Each returns the exit status."""

import math
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ..approximation import CUR
from ..arrays.basics import Array
from ..loading import load
from ..readers.inputs import Input, open_input
from ..readers.table import TableFormat
from ..results.path import CURPath, records_by_position
from ..results.path import load as load_path
from ..runs.atomic import atomic_write
from ..runs.run import Conduct
from ..surrogates.model import Surrogate
from ..sweeps.driver import sweep
from ..trackers.options import VARIANTS, Options
from ..trouble import require_memory
from .resuming import record_of, ts_to_resume
from .terminal import show

TOLERANCE_MISSED = 3
_TYPING_ERROR = 1e-12  # 0.3 finds the step at 0.30000000000000004

_WRITERS: dict[str, Any] = {
    ".npy": np.save,
    ".mat": lambda stream, matrix: scipy.io.savemat(stream, {"A": matrix}),
    ".mtx": lambda stream, matrix: scipy.io.mmwrite(stream, _as_matrix(matrix), symmetry="general"),
}


def compress(**arguments: Any) -> int:
    """Compress matrices from files into a folder."""
    given = Namespace(**arguments)
    algorithm = "fast_adacur" if given.fast else "adacur"
    chosen = {"variant": VARIANTS[algorithm][0], "tol": given.tol if given.rank is None else None}
    options = Options.asked(algorithm, arguments | chosen)
    table = TableFormat(given.header, given.labels, given.decimal, given.triplets)
    settings = given.variable, given.axis, given.fill, table, given.growing
    source, output = open_input(given.inputs, *settings), given.output
    going_on = given.resume and not given.overwrite
    ts = ts_to_resume(output, source, given.growing) if going_on else source.ts
    conduct = Conduct(given.seed, output, given.resume, given.overwrite, progress=None)
    path = sweep(source.family, ts, options, conduct, source=record_of(source, settings))
    show(f"Read {source.description}", *str(path).split("\n"), *_sizes(source, output))
    return 0 if path.converged else TOLERANCE_MISSED


def _sizes(source: Input, output: Path) -> Iterator[str]:
    """Compare bytes, if the factors take more of them for each number than the input does."""
    arrays = list(source.variables.values())
    types = [each.dtype for each in arrays if each.dtype is not None]
    if len(types) == len(arrays) and any(t.kind in "biu" or t == np.float16 for t in types):
        read = sum(math.prod(a.shape) * t.itemsize for a, t in zip(arrays, types, strict=True))
        written = sum(file.stat().st_size for file in output.iterdir())
        names = ", ".join(dict.fromkeys(each.name for each in types))
        yield f"  size     {written / 1e6:.3g} MB written, for {read / 1e6:.3g} MB of {names}"


def extract(
    folder: Path, step: int | None, at: list[float] | None, output: Path, overwrite: bool
) -> int:
    """Write one step of a result, or a surrogate's values at T, as a dense array."""
    writer = _WRITERS.get(output.suffix.lower())
    if writer is None:
        raise ValueError(f"cannot write {output}: its name must end in {', '.join(_WRITERS)}")
    if output.exists() and not overwrite:
        raise FileExistsError(f"{output} exists: pass --overwrite to replace it")
    result = load(folder)
    if isinstance(result, CUR):
        result = load_path(folder)
    if isinstance(result, CURPath):
        found = result[_find_step(result, step) if at is None else _find_t(result, at)]
        require_memory(math.prod(found.shape) * found.dtype.itemsize, "the dense matrix")
        values = found.toarray()
    elif at is None:
        raise ValueError(f"{folder} holds a surrogate, which has no steps: pass --at T")
    else:
        values = _evaluated(result, at)
    with atomic_write(output) as stream:
        writer(stream, values)
    return 0


def _evaluated(model: Surrogate, at: list[float]) -> Array:
    """Return the value at one point, or a stack of those at several."""
    point = np.shape(model.domain)[:-1]
    if len(at) % math.prod(point):
        raise ValueError(f"--at needs {point[0]} numbers for each point, and got {len(at)} in all")
    values = model.evaluate(np.reshape(at, (-1, *point)))
    return values[0, ...] if len(values) == 1 else values


def _as_matrix(values: Array) -> Array:
    """Make a column of the number or vector that a surrogate may give."""
    if values.ndim > 2:
        raise ValueError(f"a .mtx file cannot hold the shape {values.shape}: write .npy or .mat")
    return values if values.ndim == 2 else values.reshape(-1, 1)


def _find_step(path: CURPath, step: int | None) -> int:
    numbers = list(records_by_position(path))
    if step is None:
        if len(numbers) != 1 or not path.complete:
            raise ValueError("the result is not a single matrix: pass either STEP or --at T")
        return 0
    if step not in numbers:
        held = f"{len(numbers)} steps, from {numbers[0]} to {numbers[-1]}" if numbers else "none"
        raise ValueError(f"the result has no step {step}: it holds {held}")
    return numbers.index(step)


def _find_t(path: CURPath, at: list[float]) -> int:
    distances = {}
    for k, t in enumerate(path.ts):
        with suppress(TypeError, ValueError):  # t may be of any kind
            distances[k] = np.linalg.norm(np.reshape(t, len(at)) - at)
    nearest = min(distances, key=distances.__getitem__, default=None)
    if nearest is None or not distances[nearest] <= _TYPING_ERROR * np.linalg.norm(at):
        raise ValueError(
            f"the result has no step at t={' '.join(map(str, at))}, and only a surrogate has "
            "values between its samples: give a STEP, as info lists them"
        )
    return nearest
