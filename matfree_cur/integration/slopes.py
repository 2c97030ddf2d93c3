"""The user's right-hand side, taken from its factors, whole, or from chosen rows and columns."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..approximation import CUR
from ..arrays.basics import CACHED_ENTRIES, Array, all_finite, dense, frobenius, spans
from ..arrays.spectrum import principal_rows
from ..blocks.metered import Cost
from ..lowrank.frame import Frame
from ..operators import Operator, as_operator, lazy
from ..operators.kinds.low_rank import LowRank
from ..trackers.engine import Engine
from ..trackers.options import Options
from ..trackers.record import Record
from ..trouble import NonFiniteError
from .audit import Audit
from .ceiling import Ceiling
from .control import Allowance
from .failure import StepFailed, rank_exceeded
from .matrices import Mass

Load: TypeAlias = Callable[[float, Array, Array], Operator]  # rhs at t, for two factors of A

FINEST = 2e-14  # the smallest relative error that a truncation can tell from rounding
_FORMED = 1 << 17  # entries, which take less time to evaluate than a tracker takes to choose some
_GOLDEN = 0.618  # no round number, which a user's decay rate could cancel


class Slope(NamedTuple):
    """The right-hand side as a core, with the estimated error of truncating it."""

    frame: Frame
    core: Array
    error: float
    state: Array  # as rhs saw it


class Slopes:
    """Truncates one value of `rhs` after another, each from the indices of the last.

    The guard sees rhs(t, A) + A/span. So the indices keep covering the state where the slope
    vanishes, and a reaction that later ignites in one spot is not left to a lucky sample.

    With masses, `rhs` is a load and the slope is E⁻¹·rhs·F⁻¹. That cannot be sampled, so the
    guard sees the load divided by the lumped masses.
    """

    def __init__(
        self,
        load: Load,
        masses: tuple[Mass, Mass],
        options: Options,
        seed: int,
        start: Record,
        span: float,
        audit: Audit,
    ) -> None:
        self._load, self._options, self._seed, self._latest = load, options, seed, start
        self._rate, self._audit = _GOLDEN / span if span else 0.0, audit
        self._room: Array = np.empty(0)
        self._masses, self._rng = masses, np.random.default_rng(seed)
        self._calls, self._size, self.cost = 0, 0.0, np.zeros(len(Cost._fields), np.int64)

    def __call__(
        self, t: float, frame: Frame, state: Array, allowance: Allowance, ceiling: Ceiling
    ) -> Slope:
        """Return the slope at a state cut to the `ceiling`, to the error that a step can afford."""
        if not math.isfinite(frobenius(state)):
            raise StepFailed("the state overflows")
        allowed, tol = allowance.for_slope(state), allowance.aim.tol
        if thin := ceiling.thinned(state, allowance.for_cut(state)):
            state, factors = thin[0] @ thin[1], (frame.left.T @ thin[0], thin[1] @ frame.right)
        else:
            factors = frame.factors(state)
        value = self._load(t, *factors)
        if (exact := value.known_factors()) is not None:  # a linear rhs needs no sampling
            if not all(map(all_finite, exact)):
                raise StepFailed("rhs holds NaN or inf")
            return Slope(*frame.absorbing(*self._without_masses(*exact), allowed), state)
        E, F = self._masses
        if math.prod(value.shape) <= _FORMED and "entries" in value.cheap:
            return Slope(*self._formed(frame, value, allowed), state)
        if E.given or F.given:
            cover = lazy(LowRank(E.times(factors[0]), F.times(factors[1].T).T))
            matrix = (lazy(value) + self._rate * cover) * (1 / E.lumped[:, None]) * (1 / F.lumped)
            factors, error = self._sample(t, as_operator(matrix), allowed, tol)
            factors = self._without_masses(E.lumped[:, None] * factors[0], factors[1] * F.lumped)
        else:
            matrix = lazy(value) + self._rate * lazy(LowRank(*factors))
            factors, error = self._sample(t, as_operator(matrix), allowed, tol)
        frame, core, lost = frame.absorbing(*factors, allowed)
        self._size = frobenius(core) * E.amplification * F.amplification
        error = math.hypot(error * self._size, lost)
        return Slope(frame, core - self._rate * frame.padded(state), error, state)

    def take_cost(self) -> Cost:
        """Return what was read since this was last called."""
        cost, self.cost = self.cost, 0 * self.cost
        return Cost(*cost.tolist())

    def _without_masses(self, tall: Array, wide: Array) -> tuple[Array, Array]:
        return self._masses[0].solve(tall), self._masses[1].solve(wide.T).T

    def _formed(self, frame: Frame, value: Operator, allowed: float) -> tuple[Frame, Array, float]:
        value = as_operator(1 * lazy(value))  # which reads a user's operator in their errstate
        # The room is used again, or the system would map fresh memory at each call.
        (m, n), whole = value.shape, self._room
        whole = np.zeros((m, n)) if whole.size == 0 else whole
        for run in spans(m, n, CACHED_ENTRIES):
            strip = dense(value.rows(np.arange(run.start, run.stop)))
            whole = self._room = whole.astype(np.result_type(whole, strip), copy=False)
            whole[run] = strip
        self.cost += Cost(entries=whole.size)
        if not all_finite(whole):
            raise StepFailed("rhs holds NaN or inf")
        E, F = self._masses
        frame, core, error = frame.absorbing_whole(E.solve(F.solve(whole.T).T), allowed, self._rng)
        most = self._options.max_rank
        if most is not None and min(core.shape) > most < len(principal_rows(core, allowed)[0]):
            raise rank_exceeded("rhs", most)
        return frame, core, error

    def _sample(
        self, t: float, matrix: Operator, allowed: float, tol: float
    ) -> tuple[tuple[Array, Array], float]:
        """Return thin factors of a matrix, and their relative error."""
        if self._size:
            self._options = replace(self._options, tol=max(min(allowed / self._size, tol), FINEST))
        record, approximation = self._truncate(self._options, matrix)
        if self._audit.is_due(matrix, t, self._calls):
            accepted = max(self._options.tol or 0.0, record.error_estimate or 0.0)
            if unexplained := self._audit.unexplained(matrix, approximation, accepted):
                # Probes see every entry, and the guard goes on from the indices that they find.
                certified = replace(self._options, algorithm="adacur", variant="certified")
                record, approximation = self._truncate(certified, matrix)
            self._audit.close(t, self._calls, unexplained)
        return approximation.factors(), record.error_estimate or 0.0

    def _truncate(self, options: Options, matrix: Operator) -> tuple[Record, CUR]:
        engine = Engine(options, self._seed, self._calls, self._latest)
        self._calls += 1
        record, approximation = truncate(engine, matrix, options.max_rank, "rhs")
        self._latest, self.cost = record, self.cost + record.cost
        return record, approximation


def truncate(engine: Engine, matrix: Any, max_rank: int | None, name: str) -> tuple[Record, CUR]:
    """Advance a tracker, and tell NaN and an exhausted rank from other trouble."""
    try:
        record, approximation = engine.advance(matrix)
    except NonFiniteError as error:
        raise StepFailed(f"{name} holds NaN or inf") from error
    assert approximation is not None
    if record.shortfall and approximation.rank == max_rank and max_rank < min(record.shape):
        raise rank_exceeded(name, max_rank)
    return record, approximation
