"""Which files are the steps, and in what order."""

import glob
import os
import re
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import Any

from ..machine.clutter import is_clutter
from .zarr_store import is_zarr

# A hyphen is a minus sign only where it cannot be a separator.
_NUMBER = re.compile(r"((?:(?<![^_=/\\ ])-)?\d+(?:\.\d+|\.(?=e))?(?:e[-+]?\d{1,3}(?!\d))?)")
_NOT_DATA = re.compile(r"\.|readme|licen[cs]e", re.IGNORECASE)


def ordered_files(inputs: Iterable[Path]) -> list[Path]:
    """Replace patterns and folders by their files, and sort all by the numbers in their names."""
    paths = [path for each in inputs for path in _expanded(each)]
    paths = [each for each in paths if not is_clutter(each.name)] or paths  # as * would give it
    files = [file for each in paths for file in (_inside(each) if _is_folder(each) else [each])]
    return sorted(files, key=_natural_order)


def _expanded(path: Path) -> list[Path]:
    """Expand a pattern, which the shells of Windows leave to the program."""
    pattern = str(path)
    if glob.escape(pattern) == pattern or os.path.lexists(path):
        return [path]
    # Brackets may be part of a name, as in "run [2]/*.npy".
    found = glob.glob(pattern.replace("[", "[[]"), recursive=True)
    if not (found := found or glob.glob(pattern, recursive=True)):
        raise FileNotFoundError(f"no file matches {pattern}")
    return list(map(Path, found))


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path)


def _inside(folder: Path) -> list[Path]:
    if (folder / "manifest.json").exists():
        raise ValueError(f"{folder} holds a result, not the matrices to compress")
    files = sorted(
        each
        for each in folder.iterdir()
        if not (_NOT_DATA.match(each.name) or is_clutter(each.name) or _is_folder(each))
    )
    kinds = sorted({re.sub(r"\d+", "", file.suffix.lower()) for file in files})
    if not files:
        raise ValueError(f"{folder} holds no files")
    if len(kinds) > 1:
        raise ValueError(
            f"{folder} holds files of several kinds ({', '.join(map(repr, kinds))}): name the "
            f"steps, as in {folder / '*'}{kinds[-1]}"
        )
    return files


def _natural_order(file: Path) -> list[Any]:
    parts = _NUMBER.split(str(file).casefold())
    return [Decimal(part) if k % 2 else part for k, part in enumerate(parts)]
