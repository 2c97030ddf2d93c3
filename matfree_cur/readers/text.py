"""Text files as people save them: compressed, in any encoding, with any line ends."""

import bz2
import codecs
import gzip
import io
import lzma
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {  # UTF-32 first: its mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE = 1 << 16


def open_unpacked(file: Path) -> IO[bytes]:
    """Open a file for reading, through its compression if it has any."""
    with file.open("rb") as raw:
        magic = raw.read(8)
    opener = next((each for key, each in _OPENERS.items() if magic.startswith(key)), open)
    stream: IO[bytes] = opener(file, "rb")
    return stream


@contextmanager
def open_text(file: Path) -> Iterator[IO[str]]:
    """Open a file for reading, with every line end turned into LF."""
    with open_unpacked(file) as raw:
        encoding = _encoding(raw.read(_SAMPLE))
        raw.seek(0)
        yield io.TextIOWrapper(raw, encoding, errors="replace")


def _encoding(start: bytes) -> str:
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    for name, high_bytes in ("utf-16-le", start[1::2]), ("utf-16-be", start[::2]):
        if high_bytes.count(0) > len(high_bytes) / 2:  # digits, without a mark
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # numbers are the same in every code page, and this is the commonest
    return "utf-8-sig"
