"""Numbers that look like labels, and labels that look like numbers.

Where no reading is likelier, the table is refused. Otherwise numbers stay in the matrix, and a
doubt names the flag that takes them out. A flag that was given settles its question.
"""

import re
from collections.abc import Iterator

import numpy as np

from ..arrays.basics import Array
from .cells import is_number, is_padded, is_text, is_truth, is_whole, value
from .table_layout import (
    Layout,
    are_years,
    cells_in,
    column_names,
    counts_up,
    groups_of,
    recur,
    starts_quoted,
)

_IDENTIFIER = re.compile(r"(?i:(.*[\W_])?id)|.*[a-z]I[dD]")
_AXIS = re.compile(r"|index|unnamed: 0|time|date|year|freq(uency)?", re.IGNORECASE)
_AMOUNT = re.compile(r"[-+]?[$€£¥<>] ?[-+]?[\d.,]+|[-+]?[\d.,]+ ?[%$€£¥]")
_DIGITS = re.compile(r"\d+")
_LEAST_RUN = 3  # numbers that must be evenly spaced before that means anything
_PRINTED_PRECISION = 1e-3  # a sheet computes with its numbers before it rounds them


def first_row_doubts(layout: Layout) -> Iterator[str]:
    """Question the first row, unless the header has a name for each column."""
    groups = groups_of(layout.names, max(len(layout.body[0].cells), layout.width), layout.columns)
    grouped = len({*groups}) < len(groups)
    if (layout.names and not grouped) or len(layout.body) < 2:
        return
    top, *rest = (
        [row.cells[k] for k in layout.columns if k < len(row.cells)] for row in layout.body
    )
    line, decimals = layout.body[0].line, [not is_whole(cell) for row in rest for cell in row]
    # pandas names columns 0, 1, 2, and would write those numbers as 0.0, 1.0, 2.0.
    numbered = top[:1] == ["0"] and counts_up(top)
    axes = len(top) > 1 and not top[0] and all(top[1:])
    question = (
        f"line {line} could be numbers or the names of the columns: pass --header {line - 1} or "
        f"--header {line}" + ", and --labels 1 if the first column names the rows" * axes
    )
    if not grouped and (layout.labels or axes or (numbered and len(top) > 1 and any(decimals))):
        raise ValueError(question)
    apart = len({*top}) == len(top) > 1 and all(map(is_whole, top)) and all(decimals)
    patterns = _evenly_spaced, _years, *[recur, are_years] * grouped
    if numbered or apart or any(like(top) and not like(rest[-1]) for like in patterns):
        yield f"{question}; it is read as numbers"


def header_doubts(layout: Layout, identifiers: dict[int, set[str]]) -> Iterator[str]:
    """Question a header that may be a row with words for numbers.

    `identifiers` are those that the rows have in each column of labels.
    """
    for cells in layout.names:
        labels = {k: cells[k] for k in identifiers if len(cells) >= layout.width}
        if any(_is_among(cell, identifiers[k]) for k, cell in labels.items()):
            yield (
                f"the line that starts with {', '.join(map(repr, labels.values()))} is taken for "
                "names, and looks like the rows below it: if it is one, write NaN for its words, "
                f"and if not, pass --header {layout.header}"
            )


def _is_among(cell: str, others: set[str]) -> bool:
    """Tell whether a label is one of the others, but perhaps for its digits."""
    form = _DIGITS.sub("0", cell)
    return is_text(cell) and any(_DIGITS.sub("0", each) == form for each in others)


def column_doubts(layout: Layout) -> Iterator[str]:
    """Question the columns at the left."""
    names, first = column_names(layout), layout.columns[0]
    leading = [k for k in layout.labels if k < first]
    start = int(0 in layout.labels and names is not None and not names[0])  # after an index
    narrow = layout.width - start in (3, 4) and start + 2 in layout.columns  # 4: with a date
    question = (
        "it may be a list of row, column and value: pass --triplets if so, and "
        f"--labels {first if leading else 0} if not"
    )
    named = narrow and names and all(map(_IDENTIFIER.fullmatch, names[start : start + 2]))
    if named and start in layout.columns:
        raise ValueError(question)
    if named or (
        narrow and _are_pairs(cells_in(layout.body, start), cells_in(layout.body, start + 1))
    ):
        yield f"{question}; it is read as a matrix"
    elif len(layout.columns) > 1 and _may_name_rows(layout, names):
        yield (
            f"column {first + 1} is read as numbers, and may name the rows: pass --labels "
            f"{first + 1} if so, and --labels {first} if not"
        )
    elif leading and _may_be_data(layout, leading):
        yield (
            f"the text in {listed(leading)} is taken for the names of the rows, and may be data: "
            f"write it as plain numbers if so, and pass --labels {first} if not"
        )
    if words := [k for k in layout.labels if k > first]:
        yield f"the words in {listed(words)} are left out: if they are data, write them as numbers"


def listed(columns: list[int]) -> str:
    """Name columns as people count them."""
    return "column " + " and ".join(str(k + 1) for k in columns)


def ends_in_totals(matrix: Array) -> bool:
    """Tell whether the last row is the sum of the others."""
    if len(matrix) < _LEAST_RUN or not matrix[-1].any():
        return False
    with np.errstate(all="ignore"):
        return np.allclose(matrix[:-1].sum(axis=0), matrix[-1], rtol=_PRINTED_PRECISION, atol=0)


def _evenly_spaced(cells: list[str]) -> bool:
    if len(cells) < _LEAST_RUN or not all(map(is_number, cells)):
        return False
    numbers = [value(cell, "comma" if "," in cell else "point") for cell in cells]
    with np.errstate(all="ignore"):
        steps = np.diff(np.array(numbers, complex))
        return bool(steps[0].real > 0 and np.allclose(steps, steps[0], _PRINTED_PRECISION, 0))


def _years(cells: list[str]) -> bool:
    return are_years(cells) and cells == sorted({*cells})


def _may_name_rows(layout: Layout, names: list[str] | None) -> bool:
    first = layout.columns[0]
    cells = cells_in(layout.body, first)
    if len({*cells}) < len(cells):
        return False
    above = layout.names[-1] if layout.names else []
    no_corner = first == 0 and len(above) == layout.width - 1  # as R and pandas may write
    if no_corner and (all(map(is_whole, cells)) or not any(map(is_number, above))):
        return True
    if names and (_IDENTIFIER.fullmatch(names[first]) or _AXIS.fullmatch(names[first])):
        return True
    if first == 0 and starts_quoted(layout.body):
        return True
    return _evenly_spaced(cells) and not _evenly_spaced(cells_in(layout.body, layout.columns[-1]))


def _may_be_data(layout: Layout, leading: list[int]) -> bool:
    """Recognise categories such as yes and no, which repeat, and amounts such as $5 or 007."""
    columns = [cells_in(layout.body, k) for k in leading]
    repeated = len({*zip(*columns, strict=False)}) < len(layout.body)
    numeric = (all(is_truth(x) or _AMOUNT.fullmatch(x) for x in each) for each in columns)
    return repeated or any(numeric) or any(is_padded(x) for each in columns for x in each)


def _are_pairs(rows: list[str], cols: list[str]) -> bool:
    """Recognise two columns of identifiers that repeat, though no pair does."""
    identifiers = all(is_whole(cell) or is_text(cell) for cell in rows + cols)
    distinct = len({*zip(rows, cols, strict=False)}) == len(rows) > _LEAST_RUN
    return identifiers and distinct and min(len({*rows}), len({*cols})) < len(rows)
