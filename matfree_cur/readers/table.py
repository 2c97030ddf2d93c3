"""CSV and other tables in plain text. The csv module splits them, and numpy converts them."""

import csv
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from statistics import fmean
from typing import NamedTuple, get_args

import numpy as np

from ..arrays.basics import Array
from .cells import SPREADSHEET_ERROR, Decimal, is_number, value
from .table_layout import Layout, Row, find_layout
from .text import open_text
from .variable import Variable

_SEPARATORS = "\t;|, "  # in order of preference; a blank stands for any run of blanks and tabs
_SAMPLED_ROWS = 200  # enough to get past any title and notes
_SAMPLED_CHARACTERS = 1 << 18  # of a wide table, a tenth of those rows will do
_PRINTED_PRECISION = 1e-3  # a sheet adds its numbers before it rounds them
_COMMENT = re.compile(rf"\s*(?!{SPREADSHEET_ERROR})(?:#(?![,;\t|]\D)|%(?![,;\t|]\D)|//|```|sep=.$)")
_ADVICE = "; --header N passes over lines at the top, and --labels N over columns at the left"
_LETTER = re.compile(r"[^\W\d_eEdD]")  # not that of an exponent
_PLAIN = str.maketrans({"\u2212": "-", "\uff0e": ".", "\x1a": None, "\ufeff": None})


class TableFormat(NamedTuple):
    """What the user says of a table; None leaves it to be found out."""

    header: int | None = None
    labels: int | None = None
    decimal: Decimal | None = None


class _NotANumberError(ValueError):
    def __init__(self, cell: str, line: int, column: int, decimal: Decimal) -> None:
        cause = f" with the decimal {decimal} of the others" if is_number(cell) else _ADVICE
        super().__init__(f"line {line}, column {column}: {cell[:40]!r} is not a number{cause}")
        self.place = line, column


def list_table(file: Path, given: TableFormat) -> list[Variable]:
    """Return the one matrix of a file, which has to be read to find its shape."""
    with open_text(file) as stream:
        sample = list(islice(_lines(stream, (given.header or 0) + 1), _SAMPLED_ROWS))
    while (
        len(sample) > _SAMPLED_ROWS // 10 and sum(len(s) for _, s in sample) > _SAMPLED_CHARACTERS
    ):
        sample.pop()
    bare_commas = given.decimal == "comma" and not any('"' in line for _, line in sample[-1:])
    separators = _SEPARATORS.replace(",", "") if bare_commas else _SEPARATORS
    separator = max(separators, key=lambda each: _fitness(sample, each))
    layout = find_layout(list(_rows(sample, separator)), given.header, given.labels)
    matrix, decimal = _read_either_way(file, separator, layout, given.decimal)
    if layout.labels and _ends_in_totals(matrix):
        message = f"the last row of {file} is the sum of the others: if it holds totals, delete it"
        warnings.warn(message, stacklevel=2)
    remarks = ["table"]
    if layout.first_line > 1:
        remarks.append(f"from line {layout.first_line}")
    if layout.labels:
        remarks.append("without column " + " and ".join(str(k + 1) for k in layout.labels))
    if decimal == "comma":
        remarks.append("with decimal commas")

    def read(index: object) -> Array:
        return _read(file, separator, layout, decimal, [])

    return [Variable("", matrix.shape, " ".join(remarks), read)]


def _ends_in_totals(matrix: Array) -> bool:
    if len(matrix) < 3 or not matrix[-1].any():
        return False
    with np.errstate(all="ignore"):
        return np.allclose(matrix[:-1].sum(axis=0), matrix[-1], rtol=_PRINTED_PRECISION, atol=0)


def _lines(stream: Iterable[str], first: int) -> Iterator[tuple[int, str]]:
    for number, line in islice(enumerate(stream, 1), first - 1, None):
        plain = line if line.isascii() and "\x1a" not in line else line.translate(_PLAIN)
        if plain.strip() and not _COMMENT.match(plain):
            yield number, plain


def _rows(lines: Iterable[tuple[int, str]], separator: str) -> Iterator[Row]:
    number = 0

    def texts() -> Iterator[str]:
        nonlocal number
        for number, line in lines:  # noqa: B007
            yield line.replace("\t", " ").strip() if separator == " " else line

    for cells in csv.reader(texts(), delimiter=separator, skipinitialspace=True):
        if any(stripped := list(map(str.strip, cells))):
            yield Row(number, stripped)


def _fitness(sample: list[tuple[int, str]], separator: str) -> float:
    """Rate a separator by how cleanly it splits lines into numbers and words."""
    total, lines = 0.0, [each for each in sample if re.search(r"\d", each[1])]
    for number, line in lines[len(lines) // 2 :]:  # below any title
        # Only its start: left whole, a long line is more than the csv module takes for a cell.
        for _, cells in _rows([(number, line[:500])], separator):
            filled = [cell for cell in cells[: -1 if len(line) > 500 else None] if cell]
            if len(cells) > 1 and any(map(is_number, filled)):
                total += fmean(is_number(cell) or bool(_LETTER.search(cell)) for cell in filled)
    return total


def _read_either_way(
    file: Path, separator: str, layout: Layout, decimal: Decimal | None
) -> tuple[Array, Decimal]:
    """Read with the one decimal mark under which every cell is a number."""
    readings, failures = [], []
    commas: list[str] = []
    for mark in (decimal,) if decimal else get_args(Decimal):
        try:
            readings.append((_read(file, separator, layout, mark, commas), mark))
        except _NotANumberError as error:
            failures.append(error)
        if readings and not commas:
            break
    if not readings:
        raise max(failures, key=lambda error: error.place)
    if len(readings) > 1:
        raise ValueError(f"{commas[0]} is ambiguous: pass --decimal point or --decimal comma")
    return readings[0]


def _body(file: Path, separator: str, layout: Layout) -> Iterator[Row]:
    """Yield the cells that should be numbers."""
    width = max(layout.columns + layout.labels) + 1
    outside = {*range(width)} - {*layout.columns, *layout.labels}
    with open_text(file) as stream:
        for line, cells in _rows(_lines(stream, layout.first_line), separator):
            if len(cells) < width or any(cells[width:]) or any(cells[k] for k in outside):
                raise ValueError(
                    f"line {line}, {separator.join(cells)[:40]!r}, has {len(cells)} cells, and the "
                    f"table is {width} wide{_ADVICE}"
                )
            yield Row(line, [cells[k] for k in layout.columns])


def _read(file: Path, separator: str, layout: Layout, decimal: Decimal, commas: list[str]) -> Array:
    """Return the matrix, and note in `commas` the first cell that has one."""
    rows = []
    for line, cells in _body(file, separator, layout):
        joined = "".join(cells)
        if "," in joined and not commas:
            commas.append(f"line {line}: {next(cell for cell in cells if ',' in cell)!r}")
        if decimal == "point" and "_" not in joined:  # Python reads 1_2 as twelve
            with suppress(ValueError):
                rows.append(np.array(cells, float))
                continue
        values = [value(cell, decimal) for cell in cells]
        if None in values:
            at = values.index(None)
            raise _NotANumberError(cells[at], line, layout.columns[at] + 1, decimal)
        rows.append(np.array(values))
    return np.array(rows)
