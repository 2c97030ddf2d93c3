"""Harwell–Boeing files, in the many forms that scipy's reader does not take."""

import re
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ..arrays.basics import Block
from .matrix_market import mirrored
from .text import open_text
from .variable import Variable, require_room

_TYPE_AND_SIZES = re.compile(r"([RCPI][SUHZR][AE]) +(\d+) +(\d+) +(\d+)(?: +\d+)? *", re.I | re.A)
_SYMMETRIES = {"S": "symmetric", "Z": "skew-symmetric"}


def is_harwell_boeing(lines: list[str]) -> bool:
    """Recognise the format by its first lines."""
    return len(lines) > 3 and bool(_TYPE_AND_SIZES.fullmatch(lines[2])) and "(" in lines[3]


def list_harwell_boeing(file: Path) -> list[Variable]:
    """Return the one matrix of a file; its right-hand sides are passed over."""
    with open_text(file) as stream:
        kind, *sizes = [stream.readline() for _ in range(3)][2].upper().split()
    m, n, entries = map(int, sizes[:3])
    if kind[0] not in "RI" or kind[2] != "A":
        raise ValueError(
            f"its Harwell–Boeing type is {kind}, and only assembled real or integer "
            "matrices are read: convert it to Matrix Market"
        )
    require_room((m, n), 100, entries)  # its text is held while it is parsed
    return [Variable("", (m, n), "sparse", lambda index: _read(file, kind, (m, n, entries)))]


def _read(file: Path, kind: str, sizes: tuple[int, int, int]) -> Block:
    with open_text(file) as stream:
        lines = stream.read().upper().split("\n")
    _, *counts = map(int, lines[1].split())
    start = 5 if any(counts[3:]) else 4
    widths = re.findall(r"[IEDFG](\d+)", lines[3])
    if len(widths) < 3 or len(counts) < 3:
        raise ValueError("its header lacks the length or the format of a section")
    sections = []
    expected = {"column pointers": sizes[1] + 1, "row indices": sizes[2], "values": sizes[2]}
    for (name, length), count, width in zip(expected.items(), counts, widths, strict=False):
        fields = _fields(lines[start : start + count], int(width), length)
        if len(fields) != length:
            raise ValueError(f"its header declares {length} {name}, and it lists {len(fields)}")
        if name == "values" and kind[0] == "R" and not all("." in each for each in fields):
            raise ValueError("a value has no decimal point, so Fortran would scale it")
        sections.append([field.replace("D", "E") for field in fields])
        start += count
    starts, rows = (np.array(each, np.int64) - 1 for each in sections[:2])
    matrix = sp.csc_array((np.array(sections[2], float), rows, starts), shape=sizes[:2])
    matrix.check_format(full_check=True)
    return mirrored(matrix, _SYMMETRIES[kind[1]]) if kind[1] in _SYMMETRIES else matrix


def _fields(lines: list[str], width: int, length: int) -> list[str]:
    words = " ".join(lines).split()
    if len(words) == length:  # scipy's own writer does not keep to the width that it declares
        return words
    return [each for line in lines for each in re.findall(f".{{1,{width}}}", line.rstrip())]
