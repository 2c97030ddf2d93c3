"""From a list of files to a family."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays.basics import Block, all_finite, is_sparse, spans
from ..arrays.masks import count_masked
from ..operators.adapters.stored_arrays import StoredArray, StoredSteps
from ..operators.families.family import Family
from ..trouble import TooLargeError, warn_caller
from .file_order import ordered_files
from .formats import list_variables
from .table import TableFormat
from .triplets import with_shared_identifiers
from .variable import Names, Variable

_LISTED = 30  # variables that a message names


class Input(NamedTuple):
    """A family read lazily from files. `t` is the position in a stack, or the file's name."""

    family: Family
    ts: list[Any]
    description: str
    variables: dict[str, Variable]  # by file
    row_names: dict[int, Names]  # by the step from which they hold
    col_names: dict[int, Names]


def open_input(
    files: Sequence[Path],
    variable: str | None = None,
    axis: int | None = None,
    fill: float | None = None,
    table: TableFormat = TableFormat(),  # noqa: B008
    growing: bool = False,
) -> Input:
    """Read the headers of one stack, or of one file for each step, sorted naturally."""
    if fill is not None and not np.isfinite(fill):
        raise ValueError(f"--fill must be a finite number, got {fill}")
    wanted, chosen, files = (variable or "").strip("/"), {}, ordered_files(files)
    for file in files:
        if str(file) in chosen:
            raise ValueError(f"{file} is given twice")
        with _naming(file):
            found = _choose(list_variables(file, wanted, table), wanted)
            if table.triplets and not found.triplets:
                raise ValueError(f"--triplets is for a table in plain text, and it holds {found}")
            chosen[str(file)] = _without_single_axes(found, 3 if len(files) == 1 else 2)
    if table.triplets:
        chosen = with_shared_identifiers(chosen, growing)
    _warn_of_doubts(chosen)
    name, first = next(iter(chosen.items()))
    if len(chosen) == 1 and len(first.shape) == 3:
        axis = first.step_axis if axis is None else axis
        if not -3 <= axis < 3:
            raise ValueError(f"--axis must be 0, 1 or 2 for {first}, got {axis}")
        family = partial(_read, name, _layers(first, axis % 3), fill=fill)
        along = f" ({first.dimensions[axis]})" if first.dimensions else ""
        description = f"{name}: {first}, with the steps along axis {axis % 3}{along}"
        rows, cols = (_names(chosen, each) for each in range(3) if each != axis % 3)
        return Input(family, list(range(first.shape[axis])), description, chosen, rows, cols)
    _require_steps(chosen, growing)
    if axis is not None:
        raise ValueError(f"--axis is for a 3-D stack, and {name} holds a matrix, {first}")
    rest = f", the first of {len(chosen)} files up to {files[-1]}" if len(chosen) > 1 else ""
    description = f"{name}: {first}{rest}"
    rows, cols = _names(chosen, 0), _names(chosen, 1)
    return Input(
        lambda t: _read(t, chosen[t].read, (), fill), list(chosen), description, chosen, rows, cols
    )


def _require_steps(chosen: dict[str, Variable], growing: bool) -> None:
    """Check that each file holds a matrix that can follow the one before."""
    for file, each in chosen.items():
        if len(each.shape) != 2:
            raise ValueError(f"{file} holds a stack, {each}: give it as the only input")
    for (earlier, before), (file, each) in pairwise(chosen.items()):
        grew = min(np.subtract(each.shape, before.shape).tolist()) >= 0
        if each.shape != before.shape and not (growing and grew):
            raise ValueError(
                f"the shapes differ: {earlier} holds {before}, and {file} holds {each}"
                + "; if rows or columns were appended, pass --growing" * grew
            )


def _warn_of_doubts(chosen: dict[str, Variable]) -> None:
    """Warn once of each doubt, however many files raise it."""
    files: dict[str, list[str]] = {}
    for file, variable in chosen.items():
        for doubt in variable.doubts:
            files.setdefault(doubt, []).append(file)
    for doubt, (first, *others) in files.items():
        where = f"{first} and {len(others)} more" if others else first
        warn_caller(f"{where}: {doubt}")


def _names(chosen: dict[str, Variable], axis: int) -> dict[int, Names]:
    """Return the names along an axis, for each step at which they change."""
    changes: dict[int, Names] = {}
    before: Names = None
    for step, (file, variable) in enumerate(chosen.items()):
        try:
            names = variable.names(axis) if variable.names else None
        except Exception as error:  # of any kind, and no reason to lose the numbers
            warn_caller(f"{file}: its names cannot be read ({error!r})")
            names = None
        if names is not None and len(names) != variable.shape[axis]:
            names = None
        if names != before:
            changes[step] = before = names
    return changes


def _choose(variables: list[Variable], name: str) -> Variable:
    listed = [*map(str, variables[:_LISTED]), *["..."] * (len(variables) > _LISTED)]
    holdings = "it holds " + (", ".join(listed) or "nothing")
    if name:  # a group or a struct stands for what is in it
        variables = [each for each in variables if f"{each.name}/".startswith(f"{name}/")]
        if not variables:
            raise ValueError(f"it has no variable {name!r}; {holdings}")
    variables = [each for each in variables if each.principal] or variables
    usable = [each for each in variables if each.read and len(each.shape) > 1 and _axes(each) < 4]
    refused = [each for each in variables if each.refusal]
    if refused and not any(_axes(each) > 1 for each in usable):
        raise ValueError(refused[0].refusal)
    if not usable:
        what = f"{name} is not a" if name else "it has no"
        raise ValueError(f"{what} numeric matrix or 3-D stack; {holdings}")
    # Coordinates and vectors beside a matrix describe it. Beside a vector, a cell may be the data.
    matrices = [each for each in variables if each.read and _axes(each) > 1] + refused
    containers = [each for each in variables if each.container]
    rivals = [each for each in matrices if not each.auxiliary] or matrices or containers or usable
    if len(rivals) > 1 or rivals[0] not in usable:
        raise ValueError(f"choose a numeric array with --variable; {holdings}")
    return rivals[0]


def _axes(variable: Variable) -> int:
    return sum(length > 1 for length in variable.shape)


def _without_single_axes(variable: Variable, most: int) -> Variable:
    """Drop axes of length one, such as a single depth, until `most` are left."""
    shape, read = variable.shape, variable.read
    singles = [axis for axis, length in enumerate(shape) if length == 1]
    # A file of one step loses its step axis first, and a stack last.
    singles.sort(key=lambda axis: (axis == variable.step_axis) == (most == 3))
    dropped = singles[: max(len(shape) - most, 0)]
    if not dropped or read is None:
        return variable
    kept = [axis for axis in range(len(shape)) if axis not in dropped]

    def read_kept(index: tuple[Any, ...]) -> Any:
        parts = dict(zip(kept, index or [slice(None)] * len(kept), strict=True))
        return read(tuple(parts.get(axis, 0) for axis in range(len(shape))))

    chunks = variable.chunks and tuple(variable.chunks[axis] for axis in kept)
    reduced = variable._replace(shape=tuple(shape[k] for k in kept), read=read_kept, chunks=chunks)
    if not variable.dimensions:
        return reduced
    names = variable.names
    return reduced._replace(
        dimensions=tuple(variable.dimensions[axis] for axis in kept),
        step_axis=kept.index(variable.step_axis) if variable.step_axis in kept else 0,
        names=(lambda axis: names(kept[axis])) if names else None,
    )


def _layers(stack: Variable, axis: int) -> Callable[[int], Any]:
    """Return a reader of steps that reads those in the same chunks together."""
    read = stack.read
    assert read is not None

    def alone(t: int) -> Any:
        return read(tuple(t if each == axis else slice(None) for each in range(3)))

    if stack.chunks is None:
        return alone
    steps = StoredSteps(StoredArray(read, stack.shape, np.dtype(float), stack.chunks), axis)
    return lambda t: alone(t) if isinstance(step := steps[t], StoredArray) else step


def _read(file: str, read: Any, at: Any, fill: float | None) -> Block:
    with _naming(Path(file)):
        matrix = read(at)
        if hasattr(matrix, "check_format"):  # scipy's sparse kernels trust the indices
            matrix.check_format(full_check=True)
        if is_sparse(matrix):
            matrix.data = _filled(matrix.data, fill)
            return matrix
        return _filled(matrix, fill)


def _filled(values: Any, fill: float | None) -> Any:
    """Replace the missing cells, which are masked or NaN, or say how many there are."""
    plain = np.ma.getdata(values)
    # In blocks, since a mapped file may be larger than memory.
    lines = plain.T if plain.flags.f_contiguous else plain
    blocks = (lines[span] for span in spans(len(lines), math.prod(lines.shape[1:])))
    if not count_masked(values) and (plain.dtype.kind not in "fc" or all(map(all_finite, blocks))):
        return plain
    missing = np.ma.getmaskarray(values) | np.isnan(plain)
    if fill is None and (count := np.count_nonzero(missing)):
        cells = "1 cell is" if count == 1 else f"{count} cells are"
        raise ValueError(f"{cells} missing: pass --fill VALUE to replace missing cells")
    return np.where(missing, float(fill), plain) if fill is not None else plain


@contextmanager
def _naming(file: Path) -> Iterator[None]:
    try:
        yield
    except TooLargeError as error:
        raise TooLargeError(f"cannot read {file}: {error}") from error
    except MemoryError as error:  # a header tells the size of no struct, complex or sparse array
        raise TooLargeError(f"cannot read {file}: it is too large for the memory left") from error
    except Exception as error:  # the readers raise a dozen kinds on damaged bytes
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise ValueError(f"cannot read {file}: {cause}") from error
