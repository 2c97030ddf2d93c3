"""The method as a run sees it: from one state, step on and give a `CUR` at each wanted time."""

from collections.abc import Iterator

from ..approximation import CUR
from ..arrays.basics import frobenius
from ..arrays.spectrum import principal_rows
from ..blocks.estimation import relative
from ..lowrank.frame import Frame
from ..operators import Operator
from ..operators.kinds.low_rank import LowRank
from ..trackers.engine import Engine
from ..trackers.options import Options
from ..trackers.record import Record
from .audit import Audit
from .equation import Equation
from .failure import rank_exceeded
from .flow import Drift, Flow
from .linear import LinearFlow
from .slopes import FINEST, Slopes, truncate
from .stepper import Stepper
from .terms import TermsFlow

_INITIAL = 1e-3  # of tol, for the initial state, whose error has the longest time to grow
_OUTPUT = 0.1  # of tol, for a result; a resumed run inherits that error


class Leg:
    """The integration from the initial state or a saved one, which has the relative `error`."""

    def __init__(
        self,
        equation: Equation,
        asked: Options,
        seed: int,
        t0: float,
        initial: Operator,
        error: float,
    ) -> None:
        tol, max_rank, end = asked.tol or 0.0, asked.max_rank, equation.ts[-1]

        def options(algorithm: str, variant: str, share: float) -> Options:
            level = max(share * tol, FINEST)
            return Options(algorithm=algorithm, variant=variant, tol=level, max_rank=max_rank)

        guarded = options("fast_adacur", "guarded", _INITIAL)
        record, start = truncate(Engine(guarded, seed), initial, max_rank, "the initial state")
        frame, core, _ = Frame.empty(initial.shape).absorbing(*start.factors(), 0.0)
        self._tol, self._max_rank, self._shortfall = tol, max_rank, record.shortfall
        self._error = error + (record.error_estimate or 0.0)
        self._audit = Audit(seed + 3, t0, end)
        rhs, masses, span = equation.rhs, equation.masses, abs(end - t0)
        self._slopes = Slopes(rhs, masses, guarded, seed + 1, record, span, self._audit)
        flow = _flow(equation)
        self._stepper = Stepper(
            self._slopes, flow, frame, core, t0, end, tol, equation.longest_step
        )
        # The state has cheap products, so its truncation is checked by probes and not by samples.
        self._outputs = Engine(options("adacur", "certified", _OUTPUT), seed + 2)

    def steps_to(self, t: float) -> Iterator[tuple[float, int]]:
        """Step until `t` is passed, and yield the time and the working rank after each step."""
        while not self._stepper.has_passed(t):
            self._stepper.step()
            yield self._stepper.t, self._stepper.rank
            self._require_rank()

    def _require_rank(self) -> None:
        """Stop as soon as no result could be kept within `max_rank`."""
        if self._max_rank is not None and self._stepper.rank > self._max_rank:
            core = self._stepper.solution(self._stepper.t)[1]
            sizes, _ = principal_rows(core, _OUTPUT * self._tol * frobenius(core))
            if len(sizes) > self._max_rank:
                raise rank_exceeded("the solution", self._max_rank)

    def result(self, t: float) -> tuple[Record, CUR]:
        """Return the solution at a time within the last step."""
        frame, core, error = self._stepper.solution(t)
        state = LowRank(*frame.factors(core))
        record, cross = truncate(self._outputs, state, self._max_rank, "the solution")
        error += self._error + (record.error_estimate or 0.0)
        missed = relative(self._audit.missed, frobenius(core))
        cause = self._shortfall or "the errors of the steps add up to more"
        if missed > error:
            cause = "a part of rhs in few entries was found late; restart where it sets in"
        error += missed
        record = record._replace(
            error_estimate=error,
            error_bound=None,
            shortfall=cause if error > self._tol else None,
            cost=self._slopes.take_cost(),
            held=None,
        )
        return record, record.with_factors(cross.C, cross.U, cross.R)


def _flow(equation: Equation) -> Flow:
    if equation.lines is not None:
        return TermsFlow([B for B, _ in equation.terms], equation.lines, equation.masses[0])
    if equation.linear is None:
        return Drift()
    (L, M), (E, F) = equation.linear, equation.masses
    return LinearFlow((L, E), (M.T, F))
