"""Files that appear whole or not at all, and errors that name them."""

import os
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

_PAUSES = 0.01, 0.1, 1.0  # seconds; Windows renames nothing that a reader or a scanner has open


def partial_name(stem: str) -> str:
    """Return a hidden name for something unfinished, which no one else will choose."""
    return f".{stem}.{uuid.uuid4().hex}.partial"


def rename(source: Path, target: Path) -> None:
    """Move a file or a folder atomically."""
    for pause in _PAUSES if sys.platform == "win32" else ():
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    os.replace(source, target)


@contextmanager
def atomic_write(file: Path, desk: Path | None = None) -> Iterator[IO[bytes]]:
    """Write a file in the folder `desk`, or beside its place, and then move it there."""
    partial = (desk or file.parent) / partial_name(file.name)
    try:
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        rename(partial, file)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(file)) from error
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def opened(file: Path) -> Iterator[Any]:
    """Open an `.npz` file, and name it in any error that reading it raises."""
    with file.open("rb") as stream:
        try:
            with np.lib.npyio.NpzFile(stream, allow_pickle=False) as arrays:
                yield arrays
        except MemoryError:
            raise
        except Exception as error:  # zipfile and numpy raise a dozen kinds on damaged bytes
            advice = "if a run stored it, delete it and resume to compute it again"
            raise ValueError(f"{file} is damaged ({error}); {advice}") from error
