"""Calls the family: here or on an executor, around singular points, and never twice."""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import chain, count
from typing import Any

import numpy as np

from ...arrays.basics import Array
from ...operators.families.family import Family
from ...operators.kinds.low_rank import LowRank
from ...runs.executors import submitted
from ...runs.folder import Folder
from ...runs.layout import numbered
from ...runs.marks import holds_data, marks_arrays, marks_at
from ...trouble import first_regular, naming_parameter
from ..domain import Domain
from ..protocol import Request
from .collection import Collection
from .files import sample_arrays, sample_from
from .reading import Sample, read_sample

_MOVES = (1e-7, 1e-5, 1e-3)  # of the domain, away from a t at which the family fails
Job = tuple[int, Array, LowRank | None]  # the arguments of `Sampler.take`


@dataclass(frozen=True)
class Sampler:
    """All that is needed to take a sample, in any process."""

    family: Family
    domain: Domain
    accuracy: float
    seed: int
    folder: Folder | None
    only: Sequence[int] = ()  # the saved samples to use, where the gaps cannot be filled
    floor: float = 0.0  # a smaller norm counts as this
    adjoint: bool = True  # until a sample has shown that there is none

    def take(self, position: int, point: Array, guess: LowRank | None) -> Sample:
        """Return the sample with this number: the saved one, or else a new one near `point`."""
        name = numbered("sample", self.only[position] if self.only else position)
        if self.folder is not None and self.folder.has(name):
            with self.folder.open(name) as saved:
                return sample_from(saved)
        rng = np.random.default_rng([self.seed, position])
        points = chain([point], self.domain.beside(point, _MOVES, rng))
        sample: Sample = first_regular(lambda at: self._at(at, guess, rng), points, "the family")
        if self.folder is not None:
            t = self.domain.parameter(sample.point)
            marks = marks_at(self.family, t, self.family(t)) if holds_data(self.family) else {}
            self.folder.write(name, sample_arrays(sample) | marks_arrays(marks))
        return sample

    def take_all(self, jobs: Iterable[Job], executor: Executor | None) -> Iterator[Sample]:
        """Yield the samples in order."""
        if executor is None:
            yield from (self.take(*job) for job in jobs)
            return
        with submitted(executor, self._take_apart, jobs) as futures:
            yield from (future.result() for future in futures)

    def _take_apart(self, job: Job) -> Sample:
        family = copy.copy(self.family) if hasattr(self.family, "__copy__") else self.family
        return replace(self, family=family).take(*job)

    def _at(self, point: Array, guess: LowRank | None, rng: np.random.Generator) -> Sample:
        t = self.domain.parameter(point)
        with naming_parameter(t):
            matrix = self.family(t)
            return read_sample(
                matrix, point, guess, self.accuracy, rng, floor=self.floor, adjoint=self.adjoint
            )


class Intake:
    """Adds samples to a collection, as far as the budget allows."""

    def __init__(self, sampler: Sampler, samples: Collection, request: Request, bar: Any) -> None:
        self._sampler = replace(sampler, floor=samples.floor)
        self._executor, self._bar = request.executor, bar
        self.samples, self.max_samples = samples, request.max_samples

    @property
    def spent(self) -> bool:
        return len(self.samples) >= self.max_samples

    @property
    def has_saved(self) -> bool:
        """Whether the next sample is one that the folder holds, and so costs nothing."""
        folder = self._sampler.folder
        return (
            not self.spent
            and folder is not None
            and folder.has(numbered("sample", len(self.samples)))
        )

    @property
    def lacks_adjoint(self) -> bool:
        return not self._sampler.adjoint

    def tighten(self, accuracy: float) -> None:
        """Read all further samples at least as accurately as this."""
        self._sampler = replace(self._sampler, accuracy=min(accuracy, self._sampler.accuracy))

    def take(self, points: Array, predict: Callable[[Array], Array] | None = None) -> None:
        """Sample at `points`, and record the error there of the coordinates that are predicted."""
        samples = self.samples
        points = points[: max(self.max_samples - len(samples), 0)]
        guesses = [predict and samples.subspace.matrix(predict(each[None])[0]) for each in points]
        jobs = zip(count(len(samples)), points, guesses)
        for sample in self._sampler.take_all(jobs, self._executor):
            with naming_parameter(self._sampler.domain.parameter(sample.point)):
                samples.add(sample, None if predict is None else predict(sample.point[None])[0])
            if sample.lacks_adjoint:
                self._sampler = replace(self._sampler, adjoint=False)
            if predict is not None:
                self._bar.set_postfix_str(f"error {samples.errors[-1]:.1e}", refresh=False)
            self._bar.update()
