"""Splits a sweep into segments, runs them and gathers the path."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, as_completed
from itertools import pairwise
from typing import Any

from ..arrays.basics import Seed
from ..progress import progress_bar, require_progress
from ..results.folder import Folder
from ..results.manifest import Manifest
from ..results.path import CURPath
from ..results.steps import HeldStep, IndexedStep, Step
from ..trackers.options import Options, count
from ..trackers.record import Record
from ..trackers.reporting import warn_of_no_saving, warn_of_shortfall
from ..trouble import naming_parameter
from .executors import require_executor, submitted
from .listed import family_and_ts
from .segment import Finished, Segment, run_apart
from .store import Store, open_store, require_same_family

_SEGMENTS = 4  # not the number of cores, so that a seed gives the same result on every machine


def sweep(
    family: Any,
    ts: Iterable[Any] | None,
    options: Options,
    *,
    rng: Seed = None,
    store: Store = "factors",
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
    executor: Executor | None = None,
    segments: int | None = None,
    source: dict[str, Any] | None = None,
) -> CURPath:
    """Run the algorithm that `options` names over `ts`. `source` is as in `Manifest`."""
    family, ts = family_and_ts(family, ts)
    require_progress(progress)
    parts = _segment_count(executor, segments)
    manifest = Manifest.start(ts, options, rng)._replace(source=source)
    place, manifest = open_store(store, manifest, resume=resume, overwrite=overwrite)
    if resume and isinstance(place, Folder):
        require_same_family(family, place, manifest)
    ts, bare = manifest.ts, manifest._replace(ts=[])  # a worker is sent only its own ts
    cuts = sorted({len(ts) * k // parts for k in range(parts + 1)})
    work = [Segment(family, ts[a:b], a, bare, place) for a, b in pairwise(cuts)]

    steps: dict[int, Step] = {}
    records: dict[int, Record] = {}
    with progress_bar(len(ts), progress) as bar:
        for position, record, approximation in _run(work, executor):
            records[position] = record
            if isinstance(place, Folder):
                steps[position] = place.step(manifest, position)
            elif approximation is None:
                steps[position] = IndexedStep(record, family, ts[position], bare)
            else:
                steps[position] = HeldStep(record, approximation)
            bar.set_postfix_str(f"rank {len(record.col_indices)}", refresh=False)
            bar.update()

    ordered = [records[position] for position in range(len(ts))]
    for t, (before, record) in zip(ts[1:], pairwise(ordered), strict=True):
        with naming_parameter(t):  # no segment sees another's matrices
            options.require_shape(before.shape, record.shape)
    if isinstance(place, Folder):
        place.finish(manifest)
    warn_of_shortfall(ordered, ts, options.tol, stacklevel=3)
    if place != "indices" and options.tol is not None:
        warn_of_no_saving(ordered, stacklevel=3)
    return CURPath(manifest, steps, family)


def _segment_count(executor: Executor | None, segments: int | None) -> int:
    require_executor(executor)
    if segments is None:
        return 1 if executor is None else _SEGMENTS
    return count("segments", segments, 1)


def _run(work: list[Segment], executor: Executor | None) -> Iterator[Finished]:
    if executor is None:
        for segment in work:
            yield from segment.steps()
        return
    with submitted(executor, run_apart, work) as futures:
        for future in as_completed(futures):
            yield from future.result()
