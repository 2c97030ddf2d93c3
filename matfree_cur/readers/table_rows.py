"""From the text of a table to its rows of cells. The csv module splits them."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from statistics import fmean
from typing import NamedTuple, TypeAlias

from .cells import SPREADSHEET_ERROR, is_number, is_truth
from .text import open_text

Line: TypeAlias = tuple[int, str]  # with its number

COMMENT = re.compile(rf"\s*(?!{SPREADSHEET_ERROR})(?:#(?![,;\t|]\D)|%(?![,;\t|]\D)|//|```|sep=.$)")
_SEPARATORS = "\t;|, "  # in order of preference; a blank stands for any run of blanks and tabs
_SAMPLED_ROWS = 200  # enough to get past any title and notes
_SAMPLED_CHARACTERS = 1 << 18  # of a wide table, a tenth of those rows will do
_LETTER = re.compile(r"[^\W\d_eEdD]")  # not that of an exponent
_MAY_HOLD_NUMBERS = re.compile(r"\d|true|false", re.IGNORECASE)
_PLAIN = str.maketrans({"\u2212": "-", "\uff0e": ".", "\x1a": None, "\ufeff": None})


class Row(NamedTuple):
    """The cells of a line that is not empty."""

    line: int
    cells: list[str]
    text: str = ""  # as it is written, quotes and all


def lines_after(file: Path, skipped: int) -> Iterator[Line]:
    """Yield the lines of a file but for the first ones."""
    with open_text(file) as stream:
        for number, line in islice(enumerate(stream, 1), skipped, None):
            yield number, line if line.isascii() and "\x1a" not in line else line.translate(_PLAIN)


def sample_of(file: Path, skipped: int, with_comments: bool) -> list[Line]:
    """Return the lines from which the layout is judged."""
    filled = (each for each in lines_after(file, skipped) if each[1].strip())
    wanted = (each for each in filled if with_comments or not COMMENT.match(each[1]))
    sample = list(islice(wanted, _SAMPLED_ROWS))
    while (
        len(sample) > _SAMPLED_ROWS // 10 and sum(len(s) for _, s in sample) > _SAMPLED_CHARACTERS
    ):
        sample.pop()
    return sample


def split(lines: Iterable[Line], separator: str) -> Iterator[Row]:
    """Yield the rows that are not empty."""
    number, line = 0, ""

    def texts() -> Iterator[str]:
        nonlocal number, line
        for number, line in lines:  # noqa: B007
            yield line.replace("\t", " ").strip() if separator == " " else line

    for cells in csv.reader(texts(), delimiter=separator, skipinitialspace=True):
        if any(stripped := list(map(str.strip, cells))):
            yield Row(number, stripped, line)


def cells_of(line: str, separator: str) -> list[str]:
    """Split one line on its own."""
    return next((row.cells for row in split([(0, line)], separator)), [])


def padded_cells(row: Row, separator: str) -> list[str]:
    """Return the cells of a row with the blanks around them."""
    quoted = '"' in row.text or separator == " "
    text = row.text.replace("\t", " ").strip() if separator == " " else row.text
    cells = next(csv.reader([text], delimiter=separator, skipinitialspace=quoted))
    return cells if len(cells) == len(row.cells) else row.cells  # a cell may span lines


def find_separator(sample: list[Line], decimal_commas: bool) -> str:
    """Return the separator that splits the lines most cleanly into numbers and words."""
    bare_commas = decimal_commas and not any('"' in line for _, line in sample[-1:])
    lines = [line for _, line in sample if _MAY_HOLD_NUMBERS.search(line)]
    return max(
        _SEPARATORS.replace(",", "") if bare_commas else _SEPARATORS,
        key=lambda each: sum(_fitness(line, each) for line in lines[len(lines) // 2 :]),  # no title
    )


def _fitness(line: str, separator: str) -> float:
    # Only its start: left whole, a long line is more than the csv module takes for a cell.
    cells = cells_of(line[:500], separator)
    filled = [cell for cell in cells[: -1 if len(line) > 500 else None] if cell]
    if len(cells) < 2 or not any(is_number(cell) or is_truth(cell) for cell in filled):
        return 0.0
    return fmean(is_number(cell) or bool(_LETTER.search(cell)) for cell in filled)
