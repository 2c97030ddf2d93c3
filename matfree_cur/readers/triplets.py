"""A table of row, column and value. Its rows and columns are its distinct identifiers, sorted."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal as Exact
from decimal import InvalidOperation
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import scipy.sparse as sp

from ..arrays.basics import Array
from .cells import Decimal, is_number, is_text, is_whole
from .table import TableFormat, TextTable
from .table_doubts import header_doubts, listed
from .table_layout import Layout, column_names, starts_quoted
from .table_rows import Row, padded_cells
from .variable import Variable

_DECIMAL = re.compile(r"-?\d+(\.\d*)?")


def list_triplets(file: Path, given: TableFormat) -> list[Variable]:
    """Return the one matrix of a file; its values are read later."""
    table = TextTable.find(file, given.header, (given.labels or 0) + 2, given.decimal)
    layout = table.layout
    start = _after_index(table) if given.labels is None else given.labels
    doubts = [*_doubts(layout, start, given)]
    others = [k for k in range(layout.width) if k != start + 2]
    table.layout = layout._replace(columns=[start + 2], labels=others)
    written: dict[int, set[str]] = {start: set(), start + 1: set()}
    for row in table.rows():
        cells = padded_cells(row, table.separator)
        for k, met in written.items():
            if not row.cells[k]:
                raise ValueError(f"line {row.line} lacks the identifier of its row or column")
            met.add(cells[k])
    identifiers = {k: {*map(str.strip, met)} for k, met in written.items()}
    for met in written.values():
        doubts += _twins(met, str.strip, "differ only in outer blanks, and are taken as one")
    if given.header is None:
        doubts += header_doubts(layout, identifiers)
    read = partial(_read, table.without_sample(), start, given.decimal)
    doubts += table.doubts.values()
    kind = "sparse from triplets" + f" from line {layout.header + 1}" * bool(layout.header)
    found = Variable("", (), kind, read, triplets=True, doubts=(*doubts,))
    return [_among(found, *map(_sorted, identifiers.values()))]


def _doubts(layout: Layout, start: int, given: TableFormat) -> Iterator[str]:
    if unused := list(range(start + 3, layout.width)):
        yield (
            f"the values are taken from column {start + 3}, and {listed(unused)} left out: "
            "--labels N passes over columns at the left"
        )
    entries = [row.cells[start : start + 3] for row in layout.body]
    top, line = entries[0], layout.body[0].line  # pandas numbers the columns that have no name
    numbered = top == ["0", "1", "2"] or (top[2:] == ["0"] and all(map(is_text, top[:2])))
    if numbered and given.header is None and not layout.names:
        yield (
            f"line {line} is read as an entry, and may name the columns: pass --header {line} if "
            f"so, and --header {line - 1} if not"
        )
    fractions = any(is_number(cell) and not is_whole(cell) for each in entries for cell in each[:2])
    if fractions and given.labels is None and all(is_whole(each[-1]) for each in entries):
        yield (
            "its identifiers have decimals and its values have none: if the order is row, column "
            f"and value, pass --labels {start}, and else reorder the columns"
        )


def _after_index(table: TextTable) -> int:
    """Count the column with no name that pandas and R write first."""
    layout = table.layout
    if layout.width < 4 or not layout.names:
        return 0
    one_short = len(layout.names[-1]) == layout.width - 1
    names = column_names(layout)
    return int(starts_quoted(layout.body) if one_short else bool(names and not names[0]))


def with_shared_identifiers(steps: dict[str, Variable], growing: bool) -> dict[str, Variable]:
    """Give each file the rows and columns of all; or if `growing`, of those up to it."""
    groups = [[file] for file in steps] if growing else [list(steps)]
    shared, names = {}, cast(list[list[str]], [[], []])
    for files in groups:
        for axis, known in enumerate(names):
            met = {name for file in files for name in cast(Any, steps[file].names)(axis)}
            names[axis] = known + _sorted(met.difference(known))
        shared.update({file: _among(steps[file], *names) for file in files})
    remark = "differ only in case or in how they are written, and are kept apart"
    twins = [doubt for known in names for doubt in _twins(known, _plain, remark)]
    return {file: each._replace(doubts=(*each.doubts, *twins)) for file, each in shared.items()}


def _twins(identifiers: Iterable[str], key: Callable[[str], object], remark: str) -> Iterator[str]:
    """Show the first two identifiers that have the same key."""
    first: dict[object, str] = {}
    pairs = [(first.setdefault(key(each), each), each) for each in sorted(identifiers)]
    if pairs := [(one, other) for one, other in pairs if one != other]:
        look_alike = len({unicodedata.normalize("NFKC", each) for each in pairs[0]}) == 1
        shown = " and ".join(map(ascii if look_alike else repr, pairs[0]))
        more = f" (and {len(pairs) - 1} more)" * (len(pairs) > 1)
        yield f"the identifiers {shown}{more} {remark}: mend the file if that is wrong"


def _plain(identifier: str) -> object:
    """Return what is left without case, Unicode form, spacing, a full stop or a number's zeros."""
    if not identifier.isascii():
        letters = unicodedata.normalize("NFKC", identifier)
        identifier = "".join(c for c in letters if unicodedata.category(c) != "Cf")
    if _DECIMAL.fullmatch(identifier):
        return Exact(identifier)
    return " ".join(identifier.casefold().removesuffix(".").split())


def _among(variable: Variable, rows: list[str], cols: list[str]) -> Variable:
    read = partial(cast(Any, variable.read), rows=rows, cols=cols)
    shape = len(rows), len(cols)
    return variable._replace(shape=shape, read=read, names=(rows, cols).__getitem__)


def _sorted(identifiers: Iterable[str]) -> list[str]:
    """Sort by value if all are numbers, and else as text."""
    as_text = sorted(identifiers)
    try:
        return sorted(as_text, key=Exact)
    except InvalidOperation:
        return as_text


def _read(
    table: TextTable,
    start: int,
    decimal: Decimal | None,
    index: object,
    *,
    rows: list[str],
    cols: list[str],
) -> Any:
    row_at, col_at = ({name: k for k, name in enumerate(each)} for each in (rows, cols))

    def gather(entries: Iterator[tuple[Row, Array]]) -> Array:
        fields = [("line", int), ("i", int), ("j", int), ("value", complex)]
        return np.fromiter(
            (
                (line, row_at[cells[start]], col_at[cells[start + 1]], numbers[0])
                for (line, cells, _), numbers in entries
            ),
            np.dtype(fields),
        )

    entries, _ = table.read(gather, decimal)
    values = entries["value"] if entries["value"].imag.any() else entries["value"].real
    matrix = sp.csr_array((values, (entries["i"], entries["j"])), shape=(len(rows), len(cols)))
    if matrix.nnz < len(entries):
        entries = entries[np.lexsort((entries["j"], entries["i"]))]
        at = np.flatnonzero((np.diff(entries["i"]) == 0) & (np.diff(entries["j"]) == 0))[0]
        (line, i, j, _), (again, *_) = entries[at : at + 2].tolist()
        raise ValueError(
            f"lines {line} and {again} both give the entry ({rows[i]!r}, {cols[j]!r}): keep one, "
            "or add them up"
        )
    return matrix
