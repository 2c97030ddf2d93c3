"""The folder of a result: one writer at a time, and a whole result in it at every moment.

A new result starts in the subfolder `.new`, and replaces the old one from its first file of arrays
on. Once the old files are deleted, `.new` becomes `.moving`, whose files then move up. Readers
follow each of these states, and the next writer completes what a kill has cut short.
"""

import errno
import itertools
import json
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..machine.clutter import is_clutter
from ..machine.locks import file_lock
from ..machine.ranks import by_leader
from .atomic import atomic_write, opened, partial_name, rename
from .layout import Format, numbered

Location: TypeAlias = str | os.PathLike[str]
Content: TypeAlias = dict[str, Any]  # JSON data for a manifest, and arrays for any other file
T = TypeVar("T")

_NEW, _MOVING, _LOCK = ".new", ".moving", ".lock"
_LEFTOVER = re.compile(r"\..+\.[0-9a-f]+\.partial")


def located(file: Path, *, writing: bool = False) -> Path:
    """Return where a result's file is at this moment."""
    new, moving = file.parent / _NEW, file.parent / _MOVING / file.name
    if new.is_dir() and (writing or _has_begun(new)):
        return new / file.name
    return moving if moving.exists() else file


@dataclass(frozen=True)
class Folder:
    """A manifest and files of arrays. It can be written while it is `claimed`, by any process."""

    path: Path
    format: Format
    desk: Path | None = None  # where files are prepared; once it is gone, no straggler can write
    shared: bool = False  # with the workers of an executor

    @classmethod
    def at(cls, location: Location, format: Format) -> "Folder":
        return cls(Path(location).absolute(), format)  # it must outlive a change of directory

    def file(self, name: str) -> Path:
        return located(self.path / name, writing=self.desk is not None)

    def has(self, name: str) -> bool:
        return self.file(name).exists()

    def open(self, name: str) -> AbstractContextManager[Any]:
        return opened(self.file(name))

    def positions(self, kind: str) -> list[int]:
        """List the steps or samples that have a file. Parallel work leaves gaps."""
        places = self.path, self.path / _NEW, self.path / _MOVING
        names = {file.name for place in places for file in place.glob(f"{kind}-*.npz")}
        found = (name for name in names if re.fullmatch(self.format.files, name) and self.has(name))
        return sorted(int(name[len(kind) + 1 : -len(".npz")]) for name in found)

    def count(self, kind: str) -> int:
        """Return how many steps or samples there are before the first that is missing."""
        return next(k for k in itertools.count() if not self.has(numbered(kind, k)))

    def arrays(self) -> list[Path]:
        """List the files of arrays that are in their final place."""
        return [each for each in self.path.iterdir() if re.fullmatch(self.format.files, each.name)]

    def read_manifest(self, parse: Callable[[Content], T]) -> T:
        """Read the manifest, or say why it cannot be."""
        file, newest = self.file(self.format.manifest), self.format.version
        if not file.is_file():
            raise FileNotFoundError(f"{self.path} holds no result: {file} is missing")
        try:
            data = json.loads(file.read_bytes())
            if data["format"] != self.format.name:
                raise ValueError(f"its format is {data['format']!r}")
            if data["version"] <= newest:
                return parse(data)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{file} is damaged, or is another program's ({error!r})") from error
        raise ValueError(
            f"{file} has format version {data['version']}, and this release reads up to {newest}: "
            "upgrade matfree-cur"
        )

    @contextmanager
    def claimed(self, *, shared: bool = False) -> Iterator["Folder"]:
        """Be the only writer. Where locks do not work, the later of two writers stops the other."""
        self.path.mkdir(parents=True, exist_ok=True)
        self._require_own()
        with file_lock(self.path / _LOCK):
            for each in self.path.iterdir():
                if _LEFTOVER.fullmatch(each.name):
                    _discard(each)
            self._settle(finished=False)
            desk, finished = self.path / partial_name("run"), False
            desk.mkdir()
            try:
                yield replace(self, desk=desk, shared=shared)
                finished = True
            finally:
                if desk.exists():
                    _discard(desk)
                    self._settle(finished=finished)

    def start(self, files: Iterable[tuple[str, Content]], *, overwrite: bool) -> None:
        """Begin a result with these files, all or none. Among them is the manifest."""
        assert self.desk is not None
        occupied, staged = bool(self.arrays()), self.desk / _NEW
        if occupied and not overwrite:
            raise FileExistsError(
                f"{self.path} already holds a result: overwrite it, resume it, or choose another "
                "folder"
            )
        staged.mkdir()
        for name, content in files:
            self._write(staged / name, content)
        rename(staged, self.path / _NEW)
        if not occupied:
            self._settle(finished=True)

    def save(self, files: Iterable[tuple[str, Content]], *, overwrite: bool) -> None:
        """Write a whole result."""
        with self.claimed() as folder:
            folder.start(files, overwrite=overwrite)

    def write(self, name: str, content: Content) -> None:
        """Add a file to the result, or replace one."""
        by_leader(lambda: self._write(self.file(name), content))
        if not self.shared:  # or a worker may be about to write where the result was
            by_leader(lambda: self._settle(finished=False))

    def _write(self, file: Path, content: Content) -> None:
        if self.desk is None or not self.desk.exists():
            cause = (
                "the folder is read-only, another run has taken it, or this worker cannot see it"
            )
            raise PermissionError(errno.EACCES, cause, str(self.path))
        with atomic_write(file, self.desk) as stream:
            if file.name == self.format.manifest:
                data = {"format": self.format.name, "version": self.format.version, **content}
                stream.write(json.dumps(data, indent=1).encode() + b"\n")
            else:
                np.savez(stream, **content)

    def _require_own(self) -> None:
        if self.has(self.format.manifest):
            if not self.arrays():  # many programs have a manifest.json
                self.read_manifest(dict)
        elif not all(
            name in (_NEW, _MOVING, _LOCK) or _LEFTOVER.fullmatch(name) or is_clutter(name)
            for name in os.listdir(self.path)
        ):
            raise FileExistsError(
                f"{self.path} is not empty and holds no result of this kind: choose another"
            )

    def _settle(self, *, finished: bool) -> None:
        """Put a new result in its final place, or drop one that has come to nothing."""
        new, moving = self.path / _NEW, self.path / _MOVING
        if new.is_dir() and (finished or _has_begun(new)):
            for file in self.arrays():
                file.unlink()
            rename(new, moving)
        elif new.is_dir():
            _discard(new)
        if moving.is_dir():
            for file in moving.glob("[!.]*"):
                rename(file, self.path / file.name)
            _discard(moving)


def _has_begun(new: Path) -> bool:
    return any(new.glob("[!.]*.npz"))


def _discard(leftover: Path) -> None:
    """Remove a file or a folder. That is renamed first, so that nothing can be added meanwhile."""
    if leftover.is_dir():
        rename(leftover, gone := leftover.with_name(partial_name("gone")))
        shutil.rmtree(gone, ignore_errors=True)
    else:
        leftover.unlink(missing_ok=True)
