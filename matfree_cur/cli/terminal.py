"""All that the command prints goes through here, since it may quote a user's file."""

import errno
import sys
import unicodedata
from typing import TextIO


def printable(text: str, stream: TextIO | None = None) -> str:
    """Spell out control characters, and the letters that the stream's encoding lacks."""
    if not text.isprintable():
        text = "".join(
            c if c.isprintable() or unicodedata.category(c) == "Zs" else ascii(c)[1:-1]
            for c in text
        )
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def show(*lines: str) -> None:
    """Print lines to standard output."""
    try:
        print("\n".join(map(printable, lines)), flush=True)
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL:  # its word for a closed pipe
            raise BrokenPipeError from error
        raise


def report(level: str, message: object) -> None:
    """Print a warning or an error to standard error, on one line."""
    line = " ".join(part.strip() for part in str(message).split("\n"))
    print(printable(f"matfree-cur: {level}: {line}", sys.stderr), file=sys.stderr)
