"""A run from its arguments to its end: a sweep, a surrogate of either kind, or an integration."""

import json
import numbers
import os
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..arrays.basics import Seed
from ..machine import ranks
from ..operators.collective import on_its_ranks
from ..progress import progress_bar, require_progress
from .executors import require_executor
from .folder import Content, Folder, Location
from .layout import Format

Store: TypeAlias = Location | None


class Conduct(NamedTuple):
    """The arguments that every kind of run takes, as the caller gave them."""

    rng: Seed
    store: Store
    resume: bool
    overwrite: bool
    progress: bool | None
    executor: Executor | None = None


class Run(NamedTuple):
    """What a caller asked for, checked, and the same on all MPI ranks."""

    seed: int
    rng: int | None  # the caller's, if that was an integer
    folder: Folder | None
    resumes: bool = False  # and the folder holds finished work
    overwrite: bool = False
    progress: bool | None = False

    def start(self, manifest: Content) -> None:
        """Begin afresh in the folder, if there is one."""
        if (folder := self.folder) is not None:
            files = [(folder.format.manifest, manifest)]
            ranks.by_leader(lambda: folder.start(files, overwrite=self.overwrite))

    def bar(self, total: int | None, unit: str = "step") -> Any:
        return progress_bar(total, self.progress, unit)


@contextmanager
def running(format: Format, given: Any, t: Any, conduct: Conduct) -> Iterator[Run]:
    """Hold the folder of a run on a matrix, or on a family that takes this `t`."""
    rng, store, resume, overwrite, progress, executor = conduct
    require_progress(progress)
    require_executor(executor)
    if not isinstance(store, str | os.PathLike | None) or store == "indices":
        raise ValueError(
            f'store must be a folder or "factors", or for a sweep "indices"; got {store!r}'
        )
    if resume and overwrite:
        raise ValueError("resume and overwrite exclude each other")
    folder = None if store is None or store == "factors" else Folder.at(store, format)
    if folder is None and (resume or overwrite):
        raise ValueError("resume and overwrite need store to be a folder")
    with on_its_ranks(given, t), ExitStack() as held:
        if executor is not None and ranks.are_several():
            raise ValueError("the MPI ranks share every step of this run: leave executor out")
        seed = draw_seed(rng)
        if folder is not None and not (resume and _is_read_only(folder)):
            claim = folder.claimed(shared=executor is not None)
            folder = ranks.by_leader(lambda: held.enter_context(claim))
        resumes = bool(resume and folder is not None and folder.arrays())
        given_rng = ranks.shared(int(rng) if isinstance(rng, numbers.Integral) else None)
        yield Run(seed, given_rng, folder, resumes, overwrite, progress)


def draw_seed(rng: Seed) -> int:
    """Turn a user's `rng` into the one number from which all our streams derive."""
    try:
        seed = int(np.random.default_rng(rng).integers(np.iinfo(np.int64).max, endpoint=True))
    except (TypeError, ValueError) as error:
        message = f"rng must be None, a non-negative integer or a Generator, got {rng!r}"
        raise type(error)(message) from None
    return ranks.shared(seed)


def changes(saved: Content, wanted: Content) -> list[str]:
    """List the `wanted` settings that were saved with another value."""
    wanted = json.loads(json.dumps(wanted))  # as it would be read back, with lists for tuples
    return [
        f"{key}={saved.get(key)!r:.120}, not {value!r:.120}"
        for key, value in wanted.items()
        if saved.get(key) != value
    ]


def refuse(folder: Folder, differences: list[str]) -> None:
    """Refuse to resume, unless there are no differences."""
    if differences:
        started = "; ".join(differences)
        raise ValueError(f"cannot resume {folder.path}: it was started with {started}")


def _is_read_only(folder: Folder) -> bool:
    """A finished result can be resumed even there."""
    closed = folder.path.is_dir() and not os.access(folder.path, os.W_OK)
    return ranks.shared(closed and bool(folder.arrays()))
