"""What one cell of a text table is: a number in some spelling, a gap, or text."""

import re
from typing import Literal, TypeAlias

Decimal: TypeAlias = Literal["point", "comma"]

_GROUPING = "'’\u00a0\u2009\u202f"  # besides the mark that is not the decimal one
# Besides the usual words, a spreadsheet's errors in any language: #N/A, #DIV/0!, #WERT!.
SPREADSHEET_ERROR = r"#(?:N/?[AVD]\b|[A-Z/0]+[!?])"
_GAP = re.compile(rf"|[-+]?nan|n[/.]?a|n\.a\.|<na>|null|none|\?|--?|{SPREADSHEET_ERROR}", re.I)
_TRUTHS = {"true": 1.0, "false": 0.0}  # in any case, as pandas, R and spreadsheets write them


def _whole(grouping: str) -> str:
    return rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping}{_GROUPING}]\d{{3}})+)"


def _pattern(mantissa: str) -> re.Pattern[str]:
    real = rf"(?:(?:{mantissa})(?:[ed][-+]?\d+)?|inf(?:inity)?)"
    number = rf"[-+]?{real}(?: ?[-+] ?-?{real}[ij]|[ij])?"
    return re.compile(rf"{number}|\({number}(?<=[ij])\)", re.IGNORECASE)  # (5) may mean -5


# Commas and blanks also separate cells, so they are part of a number only in its fullest form.
_NUMBER = {
    "point": _pattern(rf"{_whole(',')}(?:\.\d*)?|\.\d+"),
    "comma": _pattern(rf"{_whole('.')}|{_whole('. ')},\d+"),
}
_TO_PYTHON = {
    "point": str.maketrans("dD", "ee", f", (){_GROUPING}"),
    "comma": str.maketrans(",dD", ".ee", f". (){_GROUPING}"),
}


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return bool(_NUMBER["point"].fullmatch(cell) or _NUMBER["comma"].fullmatch(cell))


def is_whole(cell: str) -> bool:
    """Tell whether a cell is a number that is written without decimals."""
    return cell.lstrip("-").isdigit()


def is_padded(cell: str) -> bool:
    """Tell whether a cell is a whole number with leading zeros, such as the postcode 01067."""
    return len(cell) > 1 and cell[0] == "0" and cell.isdigit()


def is_truth(cell: str) -> bool:
    """Tell whether a cell is True or False."""
    return cell.lower() in _TRUTHS


def is_text(cell: str) -> bool:
    """Tell whether a cell is neither a number nor a gap."""
    return not (is_number(cell) or _GAP.fullmatch(cell))


def value(cell: str, decimal: Decimal) -> complex | None:
    """Return a cell's number; NaN for a gap, and None if it is neither."""
    if not _NUMBER[decimal].fullmatch(cell):
        return float("nan") if _GAP.fullmatch(cell) else _TRUTHS.get(cell.lower())
    spelled = cell.translate(_TO_PYTHON[decimal])
    if spelled[-1] in "ijIJ":
        return complex(spelled[:-1].replace("+-", "-").replace("--", "+") + "j")
    return float(spelled)
