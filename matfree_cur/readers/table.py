"""CSV and other tables in plain text."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar, get_args

import numpy as np

from ..arrays.basics import Array
from .cells import Decimal, is_number, is_text, is_truth, value
from .table_doubts import column_doubts, ends_in_totals, first_row_doubts, header_doubts, listed
from .table_layout import Layout, NoNumbersError, cells_in, column_names, find_layout
from .table_rows import COMMENT, Line, Row, cells_of, find_separator, lines_after, sample_of, split
from .variable import Variable

_ADVICE = "; --header N passes over lines at the top, and --labels N over columns at the left"

Result = TypeVar("Result")


class TableFormat(NamedTuple):
    """What the user says of a table; None leaves it to be found out."""

    header: int | None = None
    labels: int | None = None
    decimal: Decimal | None = None
    triplets: bool = False


class _NotANumberError(ValueError):
    def __init__(self, cell: str, line: int, column: int, decimal: Decimal) -> None:
        cause = f" with the decimal {decimal} of the others" if is_number(cell) else _ADVICE
        super().__init__(f"line {line}, column {column}: {cell[:40]!r} is not a number{cause}")
        self.place = line, column


def list_table(file: Path, given: TableFormat) -> list[Variable]:
    """Return the one matrix of a file, which has to be read to find its shape."""
    table = TextTable.find(file, given.header, given.labels, given.decimal)
    layout = table.layout
    doubts = [*first_row_doubts(layout)] if given.header is None else []
    doubts += column_doubts(layout) if given.labels is None else []
    leading = [k for k in layout.labels if k < layout.columns[0]]
    naming = leading or layout.labels

    def gather(rows: Iterator[tuple[Row, Array]]) -> tuple[Array, list[str], int]:
        numbers, names, lines = zip(
            *(
                (each, " ".join(row.cells[k] for k in naming).strip(), row.line)
                for row, each in rows
            ),
            strict=True,
        )
        return np.array(numbers), list(names), lines[0]

    (matrix, row_names, first_line), decimal = table.read(gather, given.decimal)
    doubts += table.doubts.values()
    if given.header is None and leading:
        doubts += header_doubts(layout, {k: {*cells_in(layout.body, k)} for k in leading})
    if layout.labels and ends_in_totals(matrix):
        doubts.append("the last row is the sum of the others: if it holds totals, delete it")
    remarks = ["table"]
    if first_line > 1:
        remarks.append(f"from line {first_line}")
    if layout.labels:
        remarks.append(f"without {listed(layout.labels)}")
    if decimal == "comma":
        remarks.append("with decimal commas")
    header = column_names(layout)
    named = leading or (naming and len({*row_names}) == len(row_names))  # and not classes
    names = row_names if named else None, header and [header[k] for k in layout.columns]
    read = partial(_read, table.without_sample(), decimal)
    kind = " ".join(remarks)
    return [Variable("", matrix.shape, kind, read, names=names.__getitem__, doubts=(*doubts,))]


def _read(table: "TextTable", decimal: Decimal, index: object) -> Array:
    return np.array([numbers for _, numbers in table.numbers(decimal)])


class TextTable:
    """A file of which the separator and the layout are known."""

    def __init__(self, file: Path, separator: str, layout: Layout) -> None:
        self.file, self.separator, self.layout = file, separator, layout
        self.doubts: dict[str, str] = {}  # the first of each kind that a reading has met
        self._comma = ""  # the first cell that has one, with its line

    @classmethod
    def find(
        cls, file: Path, header: int | None, labels: int | None, decimal: Decimal | None
    ) -> "TextTable":
        """Judge a file by its first lines."""

        def judged(with_comments: bool) -> TextTable:
            sample = sample_of(file, header or 0, with_comments)
            separator = find_separator(sample, decimal == "comma")
            layout = find_layout(list(split(sample, separator)), header, labels)
            if header:
                _, line = next(lines_after(file, header - 1))
                layout = layout._replace(names=[cells_of(line.lstrip("#%"), separator)])
            return cls(file, separator, layout)

        def of_named_rows() -> TextTable | None:
            """Every row may have a name like #python."""
            with suppress(ValueError):
                table = judged(with_comments=True)
                if all(table._is_named_row(row.text) for row in table.layout.body):
                    return table
            return None

        try:
            table = judged(with_comments=False)
        except NoNumbersError:
            if named := of_named_rows():
                return named
            raise
        return table if len(table.layout.body) > 1 else of_named_rows() or table

    def without_sample(self) -> "TextTable":
        """Return a table that is small enough to keep for each of many files."""
        body = [row._replace(cells=row.cells[:1], text="") for row in self.layout.body[:1]]
        return TextTable(self.file, self.separator, self.layout._replace(names=[], body=body))

    def read(
        self, gather: Callable[[Iterator[tuple[Row, Array]]], Result], decimal: Decimal | None
    ) -> tuple[Result, Decimal]:
        """Gather the rows, read with the one decimal mark under which every cell is a number."""
        readings, failures = [], []
        for mark in (decimal,) if decimal else get_args(Decimal):
            try:
                readings.append((gather(self.numbers(mark)), mark))
            except _NotANumberError as error:
                failures.append(error)
            if readings and not self._comma:
                break
        if not readings:
            raise max(failures, key=lambda error: error.place)
        if len(readings) > 1:
            raise ValueError(f"{self._comma} is ambiguous: pass --decimal point or --decimal comma")
        return readings[0]

    def numbers(self, decimal: Decimal) -> Iterator[tuple[Row, Array]]:
        """Yield each row with its numbers."""
        for row in self.rows():
            cells = [row.cells[k] for k in self.layout.columns]
            joined = "".join(cells)
            if "," in joined and not self._comma:
                self._comma = f"line {row.line}: {next(cell for cell in cells if ',' in cell)!r}"
            plain = decimal == "point" and "_" not in joined  # Python reads 1_2 as twelve
            try:
                numbers = np.array(cells, float) if plain else None
            except ValueError:
                numbers = None
            yield row, self._one_by_one(cells, row.line, decimal) if numbers is None else numbers

    def _one_by_one(self, cells: list[str], line: int, decimal: Decimal) -> Array:
        values = [value(cell, decimal) for cell in cells]
        if None in values:
            at = values.index(None)
            raise _NotANumberError(cells[at], line, self.layout.columns[at] + 1, decimal)
        return np.array(values)

    def rows(self) -> Iterator[Row]:
        """Yield the rows below the header, which must be as wide as the table."""
        width = self.layout.width
        outside = {*range(width)} - {*self.layout.columns, *self.layout.labels}
        for row in split(self._lines(), self.separator):
            cells = row.cells
            if len(cells) < width or any(cells[width:]) or any(cells[k] for k in outside):
                raise ValueError(
                    f"line {row.line}, {self.separator.join(cells)[:40]!r}, has {len(cells)} "
                    f"cells, and the table is {width} wide{_ADVICE}"
                )
            yield row

    def _lines(self) -> Iterator[Line]:
        """Yield the lines below the header but for comments, and note those that may be rows."""
        begun, empty, blanks = False, 0, f'" \t\n{self.separator}'
        for number, line in lines_after(self.file, self.layout.header):
            if not line.strip(blanks):
                if begun and not empty and {*line} & {'"', self.separator} - {" "}:
                    empty = number
            elif COMMENT.match(line) and not self._keeps(number, line, begun):
                continue
            else:
                begun = True
                if empty:
                    self.doubts["empty"] = (
                        f"line {empty} has only empty cells, and is left out: if it is a row of "
                        "missing values, write NaN into them"
                    )
            yield number, line

    def _keeps(self, number: int, comment: str, begun: bool) -> bool:
        """Tell whether a line that starts like a comment is a row."""
        where = f"line {number}, {comment.strip()[:40]!r},"
        named = self._is_named_row(comment)
        # A lone mark at the very top is how NumPy writes a header.
        heading = not (begun or self.layout.header) and comment.split()[0] in ("#", "%", "//")
        if named and not heading:
            self.doubts.setdefault(
                "named",
                f"{where} starts like a comment, and is read as a row: delete it if it is none, "
                "and put its name in quotes if it is one",
            )
            return True
        unmarked, unnamed = COMMENT.sub("", comment, count=1), comment.partition(self.separator)[2]
        if named or (begun and (self._fits(unmarked) or self._fits(unnamed))):
            self.doubts.setdefault(
                "comment", f"{where} looks like a row, and is left out as a comment"
            )
        return False

    def _is_named_row(self, comment: str) -> bool:
        if not (0 in self.layout.labels and COMMENT.match(comment) and self._fits(comment)):
            return False
        # Among numbered rows, #3 is row 3, commented out.
        name = "".join(cells_of(COMMENT.sub("", comment, count=1), self.separator)[:1])
        return not (is_number(name) and is_number(self.layout.body[0].cells[0]))

    def _fits(self, line: str) -> bool:
        cells, width = cells_of(line, self.separator), self.layout.width
        if len(cells) < width or any(cells[width:]):
            return False
        numbers = [cells[k] for k in self.layout.columns]
        return any(numbers) and all(is_truth(cell) or not is_text(cell) for cell in numbers)
