"""What a sweep was asked to do, and the random streams that follow from it."""

from dataclasses import asdict, replace
from enum import IntEnum
from typing import Any, NamedTuple, cast

import numpy as np

from ..approximation import CUR
from ..operators import as_operator
from ..runs.marks import Marks
from ..runs.run import changes, draw_seed
from ..trackers.engine import Engine
from ..trackers.options import VARIANTS, Options
from ..trackers.record import Record
from . import parameters, version_1


class Purpose(IntEnum):
    """Work beside the sweep's own. Indices that one has chosen may be checked by another."""

    AT = 0
    INTEGRATION = 1
    READING = 2  # of a step whose family has changed


class Manifest(NamedTuple):
    """All that is known of a sweep before its first step; docs/path-format.md lists the fields."""

    ts: list[Any]
    options: Options
    seed: int
    rng: int | None = None  # the user's `rng`, if that was an integer
    complete: bool = False
    runs: int = 0  # how often it was resumed
    id: str | None = None  # ties step files to their folder
    source: dict[str, Any] | None = None  # JSON on the files that the command read
    method: dict[str, Any] | None = None  # JSON: "name" and settings of what is no plain sweep
    printed_ts: bool = False  # the ts stem from version 1, so a string may be an object's repr
    marks: Marks | None = None  # of an input that is the same at every step

    def engine(self, position: int, previous: Record | None) -> Engine:
        """Return the engine for the steps from `position` on.

        Each run has streams of its own. So saved indices never meet the probes that chose them,
        however their steps were sliced and renumbered.
        """
        return Engine(self.options, self.stream() if self.runs else self.seed, position, previous)

    def stream(self, *purpose: int) -> int:
        """Return a seed that no other run or purpose has."""
        return draw_seed(np.random.default_rng([self.seed, self.runs, len(purpose), *purpose]))

    def step_aside(
        self, matrix: Any, previous: Record | None, purpose: Purpose
    ) -> tuple[Record, CUR]:
        """Approximate a matrix outside the sweep, always checked, from a step's indices."""
        variant = VARIANTS[self.options.algorithm][0]
        options = replace(self.options, variant=variant, audit_every=None)
        matrix = as_operator(matrix)
        if options.growing and previous is not None:
            previous = previous.within(matrix.shape)
        engine = Engine(options, self.stream(purpose), previous=previous)
        record, approximation = engine.advance(matrix, lasting=False)
        return record, cast(CUR, approximation)

    def describe(self) -> str:
        """Name the algorithm and its goal."""
        options = self.options
        traits = options.variant + (
            "" if options.core == "intersection" else f", {options.core} core"
        )
        name = self.method["name"] if self.method else f"{options.algorithm} ({traits})"
        goal = f"rank {options.max_rank}" if options.tol is None else f"tol {options.tol:g}"
        return f"{name}, {goal}" + (f", atol {options.atol:g}" if options.atol else "")

    def differences(self, wanted: "Manifest") -> list[str]:
        """List why this saved sweep is not the `wanted` one."""
        if self.printed_ts:
            same_ts = version_1.as_printed(self.ts) == version_1.as_printed(wanted.ts)
        else:
            pairs = map(parameters.same, self.ts, wanted.ts)
            more = len(wanted.ts) - len(self.ts)  # a table that grows gains days, too
            same_ts = (more >= 0 if self.options.growing else more == 0) and all(pairs)
        return ([] if same_ts else ["other ts"]) + changes(self._settings(), wanted._settings())

    def _settings(self) -> dict[str, Any]:
        method = dict(self.method or {"name": "sweep"})
        return {"method": method.pop("name"), **asdict(self.options), "rng": self.rng, **method}

    def to_json(self) -> dict[str, Any]:
        """Return the fields as JSON data, in today's version."""
        return {**self._asdict(), "options": asdict(self.options), "ts": parameters.encode(self.ts)}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Manifest":
        """Undo `to_json`, of any version."""
        if data["version"] == 1:
            data = {**data, "printed_ts": True, "ts": version_1.repaired(data["ts"])}
        manifest = cls(**{name: data[name] for name in cls._fields if name in data})
        return manifest._replace(
            ts=list(parameters.decode(manifest.ts)),
            options=Options(**data["options"]),
            seed=int(manifest.seed),
            runs=int(manifest.runs),
        )
