"""The method as a run sees it: from one state, step on and give a `CUR` at each wanted time."""

from collections.abc import Iterator

from ..approximation import CUR
from ..arrays.basics import frobenius
from ..arrays.spectrum import principal_rows
from ..operators.kinds.low_rank import LowRank
from ..trackers.engine import Engine
from ..trackers.options import Options
from ..trackers.record import Record
from .control import SMALLEST, Aim
from .course import Course, Errors, Start
from .equation import Equation
from .failure import rank_exceeded
from .rounding import TOO_STIFF
from .slopes import FINEST, truncate

_OUTPUT = 0.1  # of tol, for a result; a resumed run inherits that error
_MARGIN = 10.0  # by which a new start aims lower than one result needs, for those after it
_TIGHTEST = 1e-12  # below this tolerance, the steps' rounding adds up to more
_MOST_REPEATS = 2  # the first learns the size of a result that was all error


class Leg:
    """The integration from the initial state or a saved one.

    Errors that were small when they were made can be large beside a result: if the state passes
    through zero, or is integrated in other units. The run then starts again, more accurately.
    """

    def __init__(self, equation: Equation, asked: Options, seed: int, start: Start) -> None:
        tol = asked.tol or 0.0
        self._equation, self._seed, self._max_rank = equation, seed, asked.max_rank
        self._aim, self._repeats = Aim(tol, max(asked.atol / tol, SMALLEST)), 0
        self._solution: tuple[LowRank, Errors] | None = None
        # In other units, a saved result lacks the unknowns that are small in the caller's.
        saved = start if equation.system.sizes is None else None
        self._course = self._begun(tol, saved)
        # The state has cheap products, so its truncation is checked by probes and not by samples.
        options = Options(
            algorithm="adacur",
            variant="certified",
            tol=max(_OUTPUT * tol, FINEST),
            atol=_OUTPUT * asked.atol,
            max_rank=asked.max_rank,
        )
        self._outputs = Engine(options, seed + 2)

    def steps_to(self, t: float) -> Iterator[tuple[float, int]]:
        """Step until `t` is passed, and yield the time and the working rank after each step."""
        while True:
            stepper = self._course.stepper
            while not stepper.has_passed(t):
                self._course.step()
                yield stepper.t, stepper.rank
                self._require_rank()
            state, errors = self._solution = self._course.solution(t)
            room = (1 - _OUTPUT) * self._aim.allowed(frobenius(state.core)) - sum(errors[1:])
            if not 0 < room < errors.steps or self._repeats == _MOST_REPEATS:
                return
            tol = self._course.aim.tol * room / errors.steps
            if tol < _TIGHTEST:
                return
            spent, self._repeats = self._course.slopes.cost, self._repeats + 1
            self._course = self._begun(max(tol / _MARGIN, _TIGHTEST))
            self._course.slopes.cost += spent

    def result(self, t: float) -> tuple[Record, CUR]:
        """Return the solution at the time to which the last steps were taken."""
        state, errors = self._solution or self._course.solution(t)
        record, cross = truncate(self._outputs, state, self._max_rank, "the solution")
        size = frobenius(state.core)
        error = sum(errors) + (record.error_estimate or 0.0) * size
        record = record._replace(
            error_estimate=error / max(size, SMALLEST),
            error_bound=None,
            shortfall=None if error <= self._aim.allowed(size) else self._cause(errors, size),
            cost=self._course.slopes.take_cost(),
            held=None,
        )
        return record, record.with_factors(cross.C, cross.U, cross.R)

    def _begun(self, tol: float, start: Start | None = None) -> Course:
        equation, aim = self._equation, self._aim._replace(tol=tol)
        start = start or Start(equation.t0, equation.initial)
        return Course(equation, start, aim, self._max_rank, self._seed)

    def _cause(self, errors: Errors, size: float) -> str:
        worst = max(errors)
        if worst == errors.missed:
            return "a part of rhs in few entries was found late; restart where it sets in"
        if worst == errors.rounding:
            return TOO_STIFF
        if worst == errors.penalties:
            return "a penalty is too weak for so tight a tol: raise it, or eliminate its unknowns"
        if errors.steps > _MARGIN * self._course.stepper.account.relative * size:
            if self._equation.system.sizes is not None:
                return "the state is small in the unknowns whose numbers are large: set atol"
            return "the state is small beside the errors that were made before it: set atol"
        return self._course.shortfall or "the errors of the steps add up to more"

    def _require_rank(self) -> None:
        """Stop as soon as no result could be kept within `max_rank`."""
        stepper = self._course.stepper
        if self._max_rank is not None and stepper.rank > self._max_rank:
            core = self._course.solution(stepper.t)[0].core
            sizes, _ = principal_rows(core, _OUTPUT * self._aim.allowed(frobenius(core)))
            if len(sizes) > self._max_rank:
                raise rank_exceeded("the solution", self._max_rank)
