"""Matrix Market files. scipy parses them, once the text is safe from its silent misreads."""

import io
import re
from pathlib import Path
from typing import IO, NamedTuple

import scipy.io
import scipy.sparse as sp

from ..arrays.basics import Block
from .text import open_text
from .variable import Variable, require_room

_REAL = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|nan|inf|infinity)"
_VALUES = {"pattern": [], "integer": [r"[-+]?\d+"], "complex": [_REAL, _REAL]}
_LONGEST_LINE = 1 << 16


class _Header(NamedTuple):
    lines: int  # that it takes up in the file
    sizes: str
    shape: tuple[int, int]
    entries: int
    layout: str
    field: str
    symmetry: str


def list_matrix_market(file: Path) -> list[Variable]:
    """Return the one matrix of a file."""
    with open_text(file) as stream:
        header = _read_header(stream)
    require_room(header.shape, 100, header.entries)  # its text is held while it is parsed
    return [Variable("", header.shape, header.field, lambda index: _read(file))]


def _read_header(stream: IO[str]) -> _Header:
    numbered = enumerate(iter(lambda: stream.readline(_LONGEST_LINE), ""), 1)
    lines = ((number, line.strip()) for number, line in numbered if line.strip())
    banner = next(lines, (0, ""))[1].lower().split()
    if not banner or banner[0].lstrip("%") != "matrixmarket":
        raise ValueError("it does not start with %%MatrixMarket")
    number, sizes = next((each for each in lines if not each[1].startswith("%")), (0, ""))
    names = ["rows", "columns"] + ["entries"] * ("coordinate" in banner)
    if not re.fullmatch(r"\s+".join([r"\d+"] * len(names)), sizes, re.ASCII):
        found = f"line {number} is {sizes[:60]!r}" if sizes else "nothing follows"
        raise ValueError(f"it has no size line ({', '.join(names)}) after its banner: {found}")
    text = f"%%MatrixMarket {' '.join(banner[1:])}\n{sizes}\n"
    m, n, entries, layout, field, symmetry = scipy.io.mminfo(io.BytesIO(text.encode()))
    if symmetry != "general" and m != n:
        doubt = _doubt(sizes, layout, field)
        raise ValueError(f"it declares a {symmetry} matrix that is not square: {m}x{n}{doubt}")
    if layout == "array":
        diagonal = 0 if symmetry == "skew-symmetric" else n
        entries = m * n if symmetry == "general" else n * (n - 1) // 2 + diagonal
    return _Header(number, sizes, (m, n), entries, layout, field, symmetry)


def _doubt(sizes: str, layout: str, field: str) -> str:
    """Return a remark if the line of sizes could as well be an entry, as ``3 3 1`` could."""
    alike = len(sizes.split()) == len(_entry_fields(layout, field))
    return f"; if {sizes!r} is an entry, it has no size line" if alike else ""


def _entry_fields(layout: str, field: str) -> list[str]:
    return [r"\d+"] * 2 * (layout == "coordinate") + _VALUES.get(field, [_REAL])


def _read(file: Path) -> Block:
    with open_text(file) as stream:
        header = _read_header(stream)
        body = _normalized(stream.read(), header)
    doubt = _doubt(header.sizes, header.layout, header.field)
    symmetry, listed = header.symmetry, body.count("\n") - len(re.findall("(?m)^\n", body))
    if header.layout == "coordinate" or listed == header.shape[0] * header.shape[1]:
        symmetry = "general"  # scipy would double the entries that both triangles list
    if listed != header.entries and (header.layout == "coordinate" or symmetry == header.symmetry):
        raise ValueError(
            f"its header declares {header.entries} entries, and it lists {listed}{doubt}"
        )
    field = header.field if header.field in ("pattern", "complex") else "real"
    text = f"%%MatrixMarket matrix {header.layout} {field} {symmetry}\n"
    text += "%\n" * (header.lines - 2) + f"{header.sizes}\n{body}"  # its errors name the right line
    try:
        matrix = scipy.io.mmread(io.BytesIO(text.encode()), spmatrix=False)
    except ValueError as error:
        raise ValueError(f"{error}{doubt}") from error
    if symmetry == header.symmetry:
        return matrix
    whole = mirrored(sp.csr_array(matrix), header.symmetry)
    return whole if header.layout == "coordinate" else whole.toarray()


def _normalized(body: str, header: _Header) -> str:
    """Return only plain numbers. scipy reads a number up to its first odd character, silently."""
    body = re.sub(r"%.*", "", body.lower()).translate({0xA0: " ", 0x2212: "-", 0x1A: None})
    entry = r"[ \t]+".join(_entry_fields(header.layout, header.field))
    if odd := re.search(rf"^(?![ \t]*(?:{entry})?[ \t]*$).*", body, re.MULTILINE | re.ASCII):
        number = header.lines + body.count("\n", 0, odd.start()) + 1
        cause = f"is not an entry of a {header.field} {header.layout} matrix"
        if "," in odd[0]:  # 1,500 could be either of two numbers
            cause = "has a comma: write decimal points, and separate the numbers by spaces"
        raise ValueError(f"line {number}, {odd[0].strip()[:60]!r}, {cause}")
    body = body.replace("d", "e").replace("+", "")
    return re.sub(r"[ \t]*\n[ \t]*", "\n", body + "\n").lstrip(" \t")


def mirrored(listed: Block, symmetry: str) -> Block:
    """Complete a symmetric matrix from entries in either triangle, or in both."""
    beside = listed - sp.diags_array(listed.diagonal())
    image = {"symmetric": beside.T, "hermitian": beside.conj().T}.get(symmetry, -beside.T)
    twice = (beside != 0).multiply(image != 0)
    if (beside - image).multiply(twice).count_nonzero():
        raise ValueError(f"it is declared {symmetry}, but its two triangles disagree")
    return listed + (image - image.multiply(twice))
