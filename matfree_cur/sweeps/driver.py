"""Splits a sweep into segments, runs them and gathers the path."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, as_completed
from functools import partial
from itertools import pairwise
from typing import Any

from ..results.keeping import begin, finish, step_at
from ..results.manifest import Manifest
from ..results.path import CURPath
from ..results.steps import HeldStep, IndexedStep, Step
from ..runs.executors import submitted
from ..runs.layout import PATHS
from ..runs.run import Conduct, running
from ..trackers.options import Options, count
from ..trackers.record import Record
from ..trackers.reporting import Commentary
from ..trouble import naming_parameter
from ..verdict import warn_of_shortfall
from .listed import family_and_ts
from .resuming import family_changes
from .segment import Finished, Segment, run_apart

_SEGMENTS = 4  # not the number of cores, so that a seed gives the same result on every machine


def sweep(
    given: Any,
    ts: Iterable[Any] | None,
    options: Options,
    conduct: Conduct,
    segments: int | None = None,
    source: dict[str, Any] | None = None,
) -> CURPath:
    """Run the algorithm of `options` over `ts`. `source` is that of a `Manifest`."""
    family, ts = family_and_ts(given, ts)
    store, executor = conduct.store, conduct.executor
    parts = 1 if executor is None else _SEGMENTS
    parts = parts if segments is None else count("segments", segments, 1)
    factors = not (isinstance(store, str) and store == "indices")
    conduct = conduct if factors else conduct._replace(store=None)
    steps: dict[int, Step] = {}
    records: dict[int, Record] = {}
    listener = Commentary(options, known=not factors)
    with running(PATHS, given, ts[0] if ts else None, conduct) as run:
        wanted = Manifest(ts, options, run.seed, run.rng, source=source)
        manifest = begin(run, wanted, partial(family_changes, family, source))
        bare = manifest._replace(ts=[])  # a worker is sent only its own ts
        cuts = sorted({len(ts) * k // parts for k in range(parts + 1)})
        shared = bare, run.folder, factors, listener if executor is None else None
        work = [Segment(family, ts[a:b], a, *shared) for a, b in pairwise(cuts)]
        with run.bar(len(ts)) as bar:
            for position, record, approximation in _run(work, executor):
                records[position] = record
                if run.folder is not None:
                    steps[position] = step_at(run.folder, manifest, position)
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
        finish(run, manifest)
    warn_of_shortfall([record.verdict for record in ordered], options.tol, ts)
    listener.finish(ordered)
    return CURPath(manifest, steps, family)


def _run(work: list[Segment], executor: Executor | None) -> Iterator[Finished]:
    if executor is None:
        for segment in work:
            yield from segment.steps()
        return
    with submitted(executor, run_apart, work) as futures:
        for future in as_completed(futures):
            yield from future.result()
