"""What a sweep was asked to do, and the random streams that follow from it."""

import json
import numbers
from collections.abc import Iterable
from dataclasses import asdict, replace
from enum import IntEnum
from typing import Any, NamedTuple, cast

import numpy as np

from ..approximation import CUR
from ..arrays.basics import Seed
from ..operators import as_operator
from ..trackers.engine import Engine, draw_seed
from ..trackers.options import VARIANTS, Options
from ..trackers.record import Record
from . import parameters, version_1

VERSION = 3


class Purpose(IntEnum):
    """Work beside the sweep's own. Indices that one has chosen may be checked by another."""

    AT = 0
    INTEGRATION = 1
    READING = 2  # of a step whose family has changed


class Manifest(NamedTuple):
    """All that is known of a sweep before its first step; docs/storage.md lists the fields."""

    ts: list[Any]
    options: Options
    seed: int
    rng: int | None = None  # the user's `rng`, if that was an integer
    complete: bool = False
    runs: int = 0  # how often it was resumed
    id: str | None = None  # ties step files to their folder
    source: dict[str, Any] | None = None  # JSON on what was read; compared if both runs know it
    method: dict[str, Any] | None = None  # JSON: "name" and settings of what is no plain sweep
    printed_ts: bool = False  # the ts stem from version 1, so a string may be an object's repr

    @classmethod
    def start(cls, ts: Iterable[Any], options: Options, rng: Seed) -> "Manifest":
        """Return the manifest of a new sweep."""
        if isinstance(ts, str) or not isinstance(ts, Iterable):
            raise TypeError(f"ts must be an iterable of parameter values, got {ts!r}")
        given = int(rng) if isinstance(rng, numbers.Integral) else None
        return cls([parameters.snapshot(t) for t in ts], options, draw_seed(rng), given)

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
        changes = [] if same_ts else ["other ts"]
        changes += _changes(self._settings(), wanted._settings())
        if self.source is not None and wanted.source is not None:
            changes += [f"other input: {each}" for each in _changes(self.source, wanted.source)]
        return changes

    def _settings(self) -> dict[str, Any]:
        method = dict(self.method or {"name": "sweep"})
        return {"method": method.pop("name"), **asdict(self.options), "rng": self.rng, **method}

    def to_json(self) -> dict[str, Any]:
        """Return the fields as JSON data, in today's version."""
        fields = {"options": asdict(self.options), "ts": parameters.encode(self.ts)}
        return {"version": VERSION, **self._asdict(), **fields}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Manifest":
        """Undo `to_json`, of any version."""
        if data["version"] == 1:
            added = {**cls._field_defaults, "printed_ts": True}
            data = {**added, **data, "ts": version_1.repaired(data["ts"])}
        manifest = cls(**{name: data[name] for name in cls._fields})
        return manifest._replace(
            ts=list(parameters.decode(data["ts"])),
            options=Options(**data["options"]),
            seed=int(data["seed"]),
            runs=int(data["runs"]),
        )


def _changes(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    now = json.loads(json.dumps(now))  # as it would be read back, with lists for tuples
    return [
        f"{key}={_brief(before.get(key))}, not {_brief(now.get(key))}"
        for key in {**before, **now}
        if before.get(key) != now.get(key)
    ]


def _brief(value: Any, most: int = 120) -> str:
    text = repr(value)
    return text if len(text) <= most else text[:most] + "…"
