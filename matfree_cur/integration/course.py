"""One pass from a state towards the end, seen in the caller's units and unknowns."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays.basics import Array, frobenius
from ..lowrank.frame import Frame
from ..operators import Operator, as_operator, lazy
from ..operators.kinds.low_rank import LowRank
from ..trackers.engine import Engine
from ..trackers.options import Options
from ..trackers.record import Record
from .audit import Audit
from .boundary import Boundary
from .control import Aim
from .equation import Equation
from .flow import Arrival
from .slopes import FINEST, Load, Slopes, truncate
from .stepper import Stepper
from .system import System

_INITIAL = 1e-3  # of tol, for the initial state, whose error has the longest time to grow


class Start(NamedTuple):
    """A state at a time, with its relative error."""

    t: float
    state: Operator
    error: float = 0.0


class Errors(NamedTuple):
    """The estimated absolute errors of a solution, by their cause."""

    steps: float  # the only one that a tighter tolerance reduces
    rounding: float = 0.0
    penalties: float = 0.0
    missed: float = 0.0  # by sampling


class Course:
    """Steps with the tolerances of `aim`, which hold in the units of the equation's system."""

    def __init__(
        self, equation: Equation, start: Start, aim: Aim, max_rank: int | None, seed: int
    ) -> None:
        self._equation, self._start, self.aim = equation, start, aim
        system, t0, end = equation.system, start.t, equation.ts[-1]
        self._sizes, span = system.sizes, abs(end - t0)
        tol = max(_INITIAL * aim.tol, FINEST)
        self._options = Options(
            algorithm="fast_adacur", variant="guarded", tol=tol, max_rank=max_rank
        )
        self._seed, state = seed, start.state
        if self._sizes is not None:
            state = as_operator(lazy(state) * (1 / self._sizes[0][:, None]) * (1 / self._sizes[1]))
        record, first = truncate(Engine(self._options, seed), state, max_rank, "the initial state")
        self.shortfall, self._boundary = record.shortfall, None
        load: Load = self._load
        tall, wide = first.factors()
        if system.has_penalties:
            load = self._boundary = Boundary(load, system.sides, aim, seed + 4, t0, (tall, wide.T))
            tall, wide = self._boundary.start[0], self._boundary.start[1].T
            record = _without_penalised(record, system)
        frame, core, _ = Frame.empty((len(tall), wide.shape[1])).absorbing(tall, wide, 0.0)
        error = (start.error + (record.error_estimate or 0.0)) * frobenius(core)
        self._audit = Audit(seed + 3, t0, end)
        self.slopes = Slopes(
            load, system.masses, self._options, seed + 1, record, span, self._audit
        )
        self.stepper = Stepper(equation, self.slopes, Arrival(frame, core, error), t0, aim)

    def step(self) -> None:
        """Take one step."""
        self.stepper.step()
        if self._boundary is not None:
            frame, core = self.stepper.solution(self.stepper.t)
            self._boundary.note_step(self.stepper.t, *frame.factors(core))

    def solution(self, t: float) -> tuple[LowRank, Errors]:
        """Return the solution at a time within the last step, between orthonormal bases."""
        if t == self._start.t and (self._sizes is not None or self._boundary is not None):
            return self._as_given()
        frame, core = self.stepper.solution(t)
        state, scale, penalties = frame.matrix(core), self.aim.scale(frobenius(core)), 0.0
        if self._boundary is not None:
            state = LowRank(*self._boundary.state(t, *frame.factors(core))).orthonormalized()
            penalties = self._boundary.error(t, self.aim.scale(frobenius(state.core)))
        errors = Errors(*self.stepper.account.errors(scale), penalties, self._audit.missed)
        if self._sizes is None:
            return state, errors
        # Errors lie along the bases, or are spread over all lines, whose units have the mean 1.
        tall, wide = self._sizes[0][:, None] * state.left, state.right * self._sizes[1]
        gain = math.prod(
            max(1, frobenius(basis) / math.sqrt(rank or 1))
            for basis, rank in zip((tall, wide), state.core.shape, strict=True)
        )
        state = LowRank(tall @ state.core, wide).orthonormalized()
        return state, Errors(*(gain * each for each in errors))

    def _as_given(self) -> tuple[LowRank, Errors]:
        engine, max_rank = Engine(self._options, self._seed), self._options.max_rank
        record, first = truncate(engine, self._start.state, max_rank, "the initial state")
        state = LowRank(*first.factors()).orthonormalized()
        error = self._start.error + (record.error_estimate or 0.0)
        return state, Errors(error * frobenius(state.core))

    def _load(self, t: float, tall: Array, wide: Array) -> Operator:
        if self._sizes is not None:
            tall, wide = self._sizes[0][:, None] * tall, wide * self._sizes[1]
        A = lazy(LowRank(tall, wide))
        value = as_operator(self._equation.rhs(t, A))
        if value.shape != A.shape:
            raise ValueError(f"rhs must return shape {A.shape}, got {value.shape}")
        left, right = self._equation.system.units
        if left is not None:
            value = as_operator(lazy(value) * left.equations[:, None])
        return value if right is None else as_operator(lazy(value) * right.equations)


def _without_penalised(record: Record, system: System) -> Record:
    """Return a record whose indices count the remaining unknowns, for sampling to start from."""
    rows, cols = (
        (kept := np.setdiff1d(indices, side.fast)) - np.searchsorted(side.fast, kept)
        for indices, side in zip(
            (record.row_indices, record.col_indices), system.sides, strict=True
        )
    )
    m, n = (side.trial.shape[1] for side in system.sides)
    return record._replace(shape=(m, n), row_indices=rows, col_indices=cols[: len(rows)])
