"""Where the numbers are in a text table, judged from its first rows."""

import re
from statistics import mode
from typing import NamedTuple

from .cells import is_number, is_padded, is_text, is_truth, is_whole
from .table_rows import Row

_YEAR = re.compile(r"(19|20)\d\d")
_RULE = re.compile(r"[-=_]+")  # under the names, or in place of units


class NoNumbersError(ValueError):
    """There is no table in the rows."""


class Layout(NamedTuple):
    """The numbers are in `columns`, below the `header` lines."""

    header: int
    columns: list[int]
    labels: list[int]  # columns that hold something else
    names: list[list[str]]  # the rows of the header that may name the columns
    body: list[Row]  # the first rows below them

    @property
    def width(self) -> int:
        return max(self.columns + self.labels) + 1


def find_layout(rows: list[Row], header: int | None, labels: int | None) -> Layout:
    """Find what the user has not said. If `header` is given, `rows` are those below it."""
    written, rows = rows, _with_truths_as_numbers(rows)
    if not any(is_number(cell) for row in rows for cell in row.cells):
        raise NoNumbersError("it has no row of numbers")
    start = _header_length(rows) if header is None else 0
    above, body = written[:start], rows[start:]
    width = max(_width(row) for row in body)
    names = [row.cells for row in above if _width(row) >= width - 1 and len(row.cells) > 1]
    if names and len(names[-1]) == len(body[0].cells):  # a named column may be all gaps
        width = max(width, _width(Row(0, names[-1])))
    first = min(_indent(row.cells) for row in body)
    if names and len(names[-1]) >= width:
        first = min(first, _indent(names[-1]))
    if not names and above and width <= 2 and (width == 1 or is_quoted(above[-1])):
        names = [above[-1].cells]  # a single name is otherwise taken for a title
    if labels is not None:
        first, skipped = labels, list(range(labels))
    else:
        skipped = _label_columns(body, range(first, width))
        if _has_index(names, body, first, width):
            skipped = sorted({first, *skipped})
    columns = [k for k in range(first, width) if k not in skipped]
    if not columns:
        raise ValueError("it has no column of numbers")
    return Layout(above[-1].line if above else header or 0, columns, skipped, names, body)


def _with_truths_as_numbers(rows: list[Row]) -> list[Row]:
    """Put digits into the columns of True and False; elsewhere these words may be names."""
    later = rows[len(rows) // 2 :]  # below any names
    found = {k for row in later for k, cell in enumerate(row.cells) if is_truth(cell)}
    truths = {k for k in found if _only_truths(later, k)}
    if 0 in truths and _names_rows([row for row in rows if any(map(is_number, row.cells))]):
        truths.remove(0)

    def changed(cells: list[str]) -> list[str]:
        return ["1" if k in truths and is_truth(cell) else cell for k, cell in enumerate(cells)]

    return [row._replace(cells=changed(row.cells)) for row in rows] if truths else rows


def _only_truths(rows: list[Row], column: int) -> bool:
    cells = cells_in(rows, column)
    return all(is_truth(cell) or not (is_text(cell) or is_number(cell)) for cell in cells)


def _names_rows(numeric: list[Row]) -> bool:
    """Tell whether True and False at the left are among other words, quoted, or used once each."""
    rows = [row for row in numeric if len(row.cells) == len(numeric[-1].cells)]
    once = len({row.cells[0] for row in rows}) == len(rows)
    return bool(rows) and (once or starts_quoted(rows) or not _only_truths(rows, 0))


def is_quoted(row: Row) -> bool:
    """Tell whether every cell is in quotes, as R writes names, and not for a comma in it."""
    return row.text.count('"') == 2 * len(row.cells) and "," not in "".join(row.cells)


def starts_quoted(body: list[Row]) -> bool:
    """Tell whether the first column is in quotes that the others do not all have."""
    return all(
        row.text.lstrip().startswith(f'"{row.cells[0]}"')
        and "," not in row.cells[0]
        and row.text.count('"') < 2 * len(row.cells)
        for row in body
    )


def _width(row: Row) -> int:
    return max(k + 1 for k, cell in enumerate(row.cells) if cell)


def _indent(cells: list[str]) -> int:
    return next(k for k, cell in enumerate(cells) if cell)


def _header_length(rows: list[Row]) -> int:
    """Count the rows of a title, notes and names, which start with text and precede the numbers.

    A row that could be a damaged row of numbers, such as ``Rows,3``, counts only if another
    follows that could not.
    """
    forms = [
        (len(row.cells), sum(map(is_text, row.cells)), sum(map(is_number, row.cells)))
        for row in rows
    ]
    # The table is what the file ends with, so its later rows win a tie.
    usual_length, usual_words, _ = usual = mode(form for form in reversed(forms) if form[2])
    start = 0
    for k, (length, words, numbers) in enumerate(forms[: forms.index(usual)]):
        cells = rows[k].cells
        rule = all(map(_RULE.fullmatch, filter(None, cells)))
        if not (rule or is_text(cells[_indent(cells)]) or (words and not numbers)):
            break
        if rule or length != usual_length or (words > usual_words and not numbers):
            start = k + 1
    rest = rows[start:]
    if len(rest) > 1 and _is_level(rows[:start], rest[0], rest[1:]):
        # Below several levels, pandas gives the name of the index a line of its own.
        return start + 1 + (len(rest) > 2 and _width(rest[1]) == 1)
    return start + (len(rest) > 1 and (_is_pandas_header(rest) or _is_r_header(rest)))


def _is_level(above: list[Row], row: Row, below: list[Row]) -> bool:
    """Recognise a header's last level of whole numbers, such as years, above decimals."""
    columns = [k for k, cell in enumerate(row.cells) if is_number(cell)]
    level = [row.cells[k] for k in columns]
    groups = groups_of([each.cells for each in above], len(row.cells), columns)
    return (
        len({*groups}) < len(groups) == len({*zip(groups, level, strict=False)})
        and (recur(level) or are_years(level))
        and all(map(is_whole, level))
        and not any(is_whole(cell) for each in below for cell in each.cells[columns[0] :])
    )


def groups_of(names: list[list[str]], length: int, columns: list[int]) -> list[tuple[str, ...]]:
    """Return the names above each column. A merged cell has its text only at the left."""
    levels = ([each[k] for k in columns] for each in names if len(each) == length)

    def filled(level: list[str]) -> list[str]:
        left = ""
        return [(left := cell or left) for cell in level]

    return list(zip(*map(filled, levels), strict=True))


def recur(cells: list[str]) -> bool:
    """Recognise the same few values again and again, as under each name of a group."""
    period = len({*cells})
    return 1 < period < len(cells) and cells == cells[:period] * (len(cells) // period)


def are_years(cells: list[str]) -> bool:
    """Tell whether there are several cells, and each could be a year."""
    return len(cells) > 1 and all(map(_YEAR.fullmatch, cells))


def _is_r_header(rows: list[Row]) -> bool:
    """Recognise numbers in quotes above bare ones."""
    return is_quoted(rows[0]) and all(row.text.count('"') < 2 * len(row.cells) for row in rows[1:])


def _is_pandas_header(rows: list[Row]) -> bool:
    """Recognise numbers beside an empty corner, if they or the rows count up, or rows are named."""
    corner, *names = rows[0].cells
    index = [row.cells[0] for row in rows[1:]]
    numbered = counts_up(index) or (names[:2] == ["0", "1"] and counts_up(names))
    return not corner and all(names) and (numbered or all(map(is_text, index)))


def counts_up(cells: list[str]) -> bool:
    """Tell whether cells count from 0 or from 1."""
    return any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _label_columns(body: list[Row], columns: range) -> list[int]:
    """Return the columns of text. Dates and postcodes count only to the left of the numbers."""
    found: list[int] = []
    for k in columns:
        cells = cells_in(body, k)
        leading = len(found) == k - columns.start
        has_digits = any(letter.isdigit() for cell in cells for letter in cell)
        if any(map(is_text, cells)) and not any(map(is_number, cells)):
            found += [k] * (leading or not has_digits)
        elif leading and any(map(is_padded, cells)) and all(map(is_whole, filter(None, cells))):
            found += [k] * (not any(map(is_padded, cells_in(body, columns[-1]))))  # or all are
    return found


def cells_in(rows: list[Row], column: int) -> list[str]:
    """Return the cells of a column, from the rows that reach it."""
    return [row.cells[column] for row in rows if column < len(row.cells)]


def _has_index(names: list[list[str]], body: list[Row], first: int, width: int) -> bool:
    """Tell whether the first column has no name where the others have, as pandas and R write."""
    if names and all(len(each) >= width and _indent(each) == first + 1 for each in names):
        return all(names[-1][first + 1 : width])
    one_short = bool(names) and len(names[-1]) == width - 1  # R's write.table, or a title
    if one_short and starts_quoted(body):
        return True
    if one_short and width > 2 and all(row.cells[0] == str(k) for k, row in enumerate(body, 1)):
        raise ValueError("its first column may only number the rows: pass --labels 0 or --labels 1")
    return False


def column_names(layout: Layout) -> list[str] | None:
    """Return a name for each cell of a row, from the header."""
    width = layout.width
    indexed = 0 in layout.labels  # R leaves out the corner
    rows = [[""] * (indexed and len(each) == width - 1) + each for each in layout.names]
    rows = [each[:width] for each in rows if len(each) >= width and not any(each[width:])]
    for each in rows:  # notes, groups and units have gaps or repeats
        if len({each[k] for k in layout.columns} - {""}) == len(layout.columns):
            return each
    return [" ".join(filter(None, parts)) for parts in zip(*rows, strict=True)] or None
