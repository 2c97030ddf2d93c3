"""A contiguous run of steps: the unit of work, in this process or on an executor."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from ..approximation import CUR, stored_factors
from ..arrays.basics import nbytes
from ..operators.families.family import Family
from ..results.keeping import step_at
from ..results.manifest import Manifest
from ..results.parameters import snapshot
from ..runs.folder import Folder
from ..runs.marks import marks_at
from ..trackers.engine import Engine
from ..trackers.record import Record
from ..trackers.reporting import Commentary
from ..trackers.steps.outlook import MEMORY_ADVICE
from ..trouble import naming_parameter, require_memory
from .starts import Starts

Finished = tuple[int, Record, CUR | None]


@dataclass(frozen=True)
class Segment:
    """The steps from position `first` on, one for each of `ts`."""

    family: Family
    ts: list[Any]
    first: int
    manifest: Manifest
    folder: Folder | None
    factors: bool
    listener: Commentary | None = None

    def steps(self) -> Iterator[Finished]:
        """Yield each step once it is safe; its approximation only if memory is to hold it."""
        engine, previous = None, None
        # The published algorithms always go on from the step before, and so does growth.
        options = self.manifest.options
        starts = Starts([] if options.variant == "paper" or options.growing else self.ts)
        for k, t in enumerate(self.ts):
            position = self.first + k
            if (record := self._saved(position)) is not None:
                engine, approximation = None, None
            else:
                engine = engine or self.manifest.engine(position, previous)
                if (neighbour := starts.other_than_last(k)) is not None:
                    engine.recall(neighbour)
                with naming_parameter(t):
                    record, approximation = self._advance(engine, position, t)
                if previous and previous.fingerprint and record.fingerprint:
                    shared = record.fingerprint.sharing_probes(previous.fingerprint)
                    record = record._replace(fingerprint=shared)
            starts.finished(k, record)
            previous = record
            yield position, record, approximation

    def _saved(self, position: int) -> Record | None:
        """Look for the step now, so that a worker that replaces a dead one redoes nothing."""
        if self.folder is None:
            return None
        step = step_at(self.folder, self.manifest, position)
        return step.record if self.folder.has(step.file.name) else None

    def _advance(self, engine: Engine, position: int, t: Any) -> tuple[Record, CUR | None]:
        matrix = self.family(snapshot(t))
        record, approximation = engine.advance(matrix, factors=self.factors, listener=self.listener)
        if approximation is None:
            return record, None
        if self.folder is not None:
            marks = marks_at(self.family, snapshot(t), matrix)
            step_at(self.folder, self.manifest, position).write(
                self.folder, record, approximation, marks
            )
            return record, None
        if record.action == "reuse" and position > self.first:  # the last forecast stands
            return record, approximation
        left = self.first + len(self.ts) - position - 1
        size = sum(map(nbytes, stored_factors(approximation).values()))
        require_memory(left * size, f"the factors of {left} more steps", MEMORY_ADVICE)
        return record, approximation


def run_apart(segment: Segment) -> list[Finished]:
    """Run a segment on a worker, with a copy of a family that has state and offers one."""
    if hasattr(segment.family, "__copy__"):
        segment = replace(segment, family=copy.copy(segment.family))
    return list(segment.steps())
