"""The user's right-hand side, taken from its factors or from chosen rows and columns."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..approximation import CUR
from ..arrays.basics import Array, all_finite, frobenius
from ..blocks.metered import Cost
from ..kernels.core import Core
from ..kernels.scaling import in_double
from ..lowrank.frame import Frame
from ..operators import Operator, as_operator, lazy
from ..operators.kinds.low_rank import LowRank
from ..trackers.engine import Engine
from ..trackers.options import Options
from ..trackers.record import Record
from .audit import Audit
from .failure import StepFailed, rank_exceeded

FINEST = 2e-14  # the smallest relative error that a truncation can tell from rounding
_COARSEST = 1e-3  # beyond it, a truncation loses sight of where the state is
_LEVEL_RATIO = 2.0  # a tracker serves until the wanted level has moved by this factor
_GOLDEN = 0.618  # no round number, which a user's decay rate could cancel


class Slope(NamedTuple):
    """The right-hand side as a core, with the estimated error of truncating it."""

    frame: Frame
    core: Array
    error: float


class Slopes:
    """Truncates one value of `rhs` after another, with one guarded tracker.

    The tracker sees rhs(t, A) + A/span. So its indices keep covering the state where the slope
    vanishes, and a reaction that later ignites in one spot is not left to a lucky sample.
    """

    def __init__(
        self,
        rhs: Callable[..., Any],
        options: Options,
        seed: int,
        start: Record,
        span: float,
        audit: Audit,
    ) -> None:
        self._rhs, self._options, self._seed, self._latest = rhs, options, seed, start
        self._rate, self._audit = _GOLDEN / span if span else 0.0, audit
        self._engine: Engine | None = None
        self._calls, self._size, self._cost = 0, 0.0, np.zeros(len(Cost._fields), np.int64)

    def __call__(self, t: float, frame: Frame, state: Array, allowed: float) -> Slope:
        """Return rhs(t, state), to an absolute error of about `allowed`."""
        if not math.isfinite(frobenius(state)):
            raise StepFailed("the state overflows")
        A = lazy(LowRank(*frame.factors(state)))
        value = as_operator(self._rhs(t, A))
        if value.shape != A.shape:
            raise ValueError(f"rhs must return shape {A.shape}, got {value.shape}")
        if (factors := value.known_factors()) is not None:  # a linear rhs needs no sampling
            if not all(map(all_finite, factors)):
                raise StepFailed("rhs holds NaN or inf")
            return Slope(*frame.absorbing(*factors, allowed))
        matrix = as_operator(lazy(value) + self._rate * A)
        record, approximation = self._truncate(matrix, allowed)
        if self._audit.is_due(matrix, t, self._calls):
            accepted = max(self._options.tol or 0.0, record.error_estimate or 0.0)
            if unexplained := self._audit.unexplained(matrix, approximation, accepted):
                record, approximation = self._repair(matrix)
            self._audit.close(t, self._calls, unexplained)
        frame, core, lost = frame.absorbing(*balanced_factors(approximation), allowed)
        self._size = frobenius(core)
        error = math.hypot((record.error_estimate or 0.0) * self._size, lost)
        return Slope(frame, core - self._rate * frame.padded(state), error)

    def take_cost(self) -> Cost:
        """Return what was read since this was last called."""
        cost, self._cost = self._cost, 0 * self._cost
        return Cost(*cost.tolist())

    def _truncate(self, matrix: Operator, allowed: float) -> tuple[Record, CUR]:
        level = self._options.tol or 0.0
        wanted = min(max(allowed / self._size, FINEST), _COARSEST) if self._size else level
        if self._engine is None or not 1 / _LEVEL_RATIO < wanted / level < _LEVEL_RATIO:
            self._options = replace(self._options, tol=wanted)
            self._engine = Engine(self._options, self._seed, self._calls, self._latest)
        return self._advance(self._engine, matrix)

    def _repair(self, matrix: Operator) -> tuple[Record, CUR]:
        """Choose indices with probes that see every entry, and let the guard go on from those."""
        certified = replace(self._options, algorithm="adacur", variant="certified")
        self._engine = None
        return self._advance(Engine(certified, self._seed, self._calls, self._latest), matrix)

    def _advance(self, engine: Engine, matrix: Operator) -> tuple[Record, CUR]:
        self._calls += 1
        record, approximation = truncate(engine, matrix, self._options.max_rank, "rhs")
        self._latest, self._cost = record, self._cost + record.cost
        return record, approximation


def truncate(engine: Engine, matrix: Any, max_rank: int | None, name: str) -> tuple[Record, CUR]:
    """Advance a tracker, and tell NaN and an exhausted rank from other trouble."""
    try:
        record, approximation = engine.advance(matrix)
    except ValueError as error:
        if "holds NaN or inf" not in str(error):
            raise
        raise StepFailed(f"{name} holds NaN or inf") from error
    assert approximation is not None
    if record.shortfall and approximation.rank == max_rank and max_rank < min(record.shape):
        raise rank_exceeded(name, max_rank)
    return record, approximation


def balanced_factors(matrix: CUR) -> tuple[Array, Array]:
    """Return factors of a CUR that are well conditioned, but for the sizes of the second's rows."""
    pivoted = Core(in_double(matrix.U))
    return pivoted.left(matrix.C), pivoted.right(matrix.R)
