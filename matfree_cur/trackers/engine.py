"""The state that a sweep or a tracker carries, and the choice of algorithm for each step."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np

from ..approximation import CUR, stored_numbers
from ..blocks.balanced import BalancedOperator
from ..blocks.formed import FormedOperator
from ..blocks.metered import ViewChanged
from ..certificate.claim import Claim
from ..certificate.probing import Ledger
from ..certificate.tolerance import Tolerance
from ..kernels.scaling import shifted
from ..machine.threads import serially
from ..operators import Operator, as_operator
from .economy.decisions import Economy
from .economy.history import History
from .economy.planning import ExactPlanner, Planner
from .fingerprint import Fingerprint, take_fingerprint
from .judges.certifier import Certifier
from .judges.diagonal import DiagonalJudge
from .judges.exact import ExactJudge
from .judges.guard import Guard, sample_is_small
from .judges.probed import ProbedJudge
from .occupied import Occupied, only_indices
from .options import Options
from .protocol import Judge, Memory, Outcome, Task
from .record import Record
from .steps import subnormal
from .steps.adaptive import AdaptiveStep
from .steps.direct import DirectRanking
from .steps.optimal import OptimalStep
from .steps.outlook import Outlook, Prospect
from .steps.paper import PaperStep
from .steps.semidefinite import SemidefiniteStep

_GUARDED_SLACK = 3.0  # a guard that sees every entry proves this multiple of the tolerance


Result = tuple[Record, CUR | None]


class Engine:
    """Advances a CUR approximation from matrix to matrix.

    `position` is the number of the first step, and selects an independent random stream.
    Indices must not have been chosen with that stream.
    """

    _allowed = 0.0  # the relative error that `tol` and `atol` came to at the last step

    def __init__(
        self, options: Options, seed: int, position: int = 0, previous: Record | None = None
    ) -> None:
        self._options, self._position = options, position
        self._rng = np.random.Generator(np.random.SFC64([seed, position]))  # the fastest
        self._ledger = Ledger(options.failure_probability, self._rng)
        self.shape: tuple[int, int] | None = None
        self._memory: Memory | None = None
        self._appended = 0, 0  # the rows and columns that the current matrix has gained
        if previous is not None:
            self.recall(previous)

    def recall(self, record: Record) -> None:
        """Let the next step start from the indices of an earlier one."""
        self.shape, self._allowed = record.shape, record.error_estimate or 0.0
        # The published FastAdaCUR needs its buffer, which records do not hold.
        if (self._options.algorithm, self._options.variant) != ("fast_adacur", "paper"):
            J, error = record.col_indices, record.error_estimate or self._options.tol or 0.0
            history = History.resumed(len(J), error)
            self._memory = Memory(record.row_indices, J, len(J), history=history)

    def advance(
        self,
        matrix: Any,
        *,
        factors: bool = True,
        lasting: bool = True,
        listener: Callable[[Prospect], None] | None = None,
    ) -> Result:
        """Approximate the next matrix. If this raises, the previous state stands."""
        source, memory = as_operator(matrix), self._memory
        self._appended = 0, 0
        if self.shape is not None and self.shape != source.shape:
            self._options.require_shape(self.shape, source.shape)
            memory = memory and only_indices(memory)
            self._appended = source.shape[0] - self.shape[0], source.shape[1] - self.shape[1]
        solve = partial(self._solve, lasting=lasting, outlook=Outlook(listener))
        if occupied := Occupied.of(source, self._options, memory):
            memory, (record, part) = solve(occupied.part, occupied.inward(memory), factors=True)
            memory = occupied.outward(memory)
            result = occupied.restored(record, cast(CUR, part), self._options, factors)
        else:
            memory, result = solve(source, memory, factors=factors)
        if (shapes := getattr(source, "_array_shapes", None)) and result[1] is not None:
            result[1]._array_shapes = shapes  # pylops's dims, which `to_pylops` gives back
        self._memory, self.shape = memory, source.shape
        self._position += 1
        return result

    def _solve(
        self, given: Operator, memory: Memory | None, factors: bool, outlook: Outlook, lasting: bool
    ) -> tuple[Memory, Result]:
        formed = FormedOperator.of(given) if self._may_form(given, memory) else None
        A = formed or BalancedOperator(given)
        if factors and memory is not None:
            A.expect_cols(memory.J)
        while True:
            try:
                options = subnormal.with_room(self._options, A)
                tolerance = Tolerance(options.tol, options.atol, self._allowed)
                task = Task(A, options, tolerance, self._rng, outlook, lasting)
                outcome = self._step(task, memory, factors)
                result = _result(A, subnormal.rounded(outcome, self._options, A), options, factors)
                self._allowed = tolerance.relative
                return outcome.memory, result
            except ViewChanged:
                continue

    def _step(self, task: Task, memory: Memory | None, factors: bool) -> Outcome:
        A, options, certified = task.A, task.options, self._certifies
        if options.variant == "paper":
            step = PaperStep(task)
            published = step.adacur if options.algorithm == "adacur" else step.fast_adacur
            outcome = published(memory)
            return outcome if options.tol else outcome._replace(shortfall=None)
        if options.core == "semidefinite":
            return self._semidefinite_step(task).run(memory)
        if isinstance(A, FormedOperator):
            memory = memory and memory._replace(pivot_order=None)  # a guess costs the judge more
            outcome = serially(self._exact_step(task, A).run, memory)
            return outcome if certified else outcome._replace(bound=None)
        slack = 1.0 if certified else _GUARDED_SLACK
        ledger = self._ledger if certified or not self._samples(A, memory) else None
        judge: Judge = (
            Guard(task, self._appended, whole_columns=factors)
            if ledger is None
            else Certifier(ledger, task.tolerance, slack)
        )
        if ledger is None:  # sampled rows that share no entries would foretell a high rank
            task = task._replace(outlook=Outlook())
        method = OptimalStep if options.core == "optimal" else AdaptiveStep
        outcome = method(task, judge, Economy(Planner(task, ledger, slack))).run(memory)
        return outcome if certified else outcome._replace(bound=None)

    def _exact_step(self, task: Task, A: FormedOperator) -> AdaptiveStep:
        options, judge = task.options, ExactJudge(A, self._ledger, task.tolerance)
        shortcut = partial(DirectRanking.of, A, options, task.rng) if options.tol else None
        return AdaptiveStep(task, judge, Economy(ExactPlanner(task, None)), shortcut)

    def _semidefinite_step(self, task: Task) -> SemidefiniteStep:
        A, options, tolerance = task.A, task.options, task.tolerance
        multiplies = "products" in A.cheap and options.variant == "certified"
        by_diagonal = "entries" in A.cheap and not multiplies
        claim = Claim(A.dtype, options.tol, trusted=by_diagonal)
        if by_diagonal:
            return SemidefiniteStep(task, DiagonalJudge(claim, tolerance, task.rng), claim)
        economy = Economy(Planner(task, self._ledger))
        judge = ProbedJudge(A, Certifier(self._ledger, tolerance), economy)
        return SemidefiniteStep(task, judge, claim)

    @property
    def _certifies(self) -> bool:
        every, position = self._options.audit_every, self._position
        return self._options.variant == "certified" or bool(
            every and position and not position % every
        )

    def _may_form(self, A: Operator, memory: Memory | None) -> bool:
        """Tell whether the step would see every entry anyway, and leaves the way to us."""
        options = self._options
        if options.core != "intersection" or options.variant == "paper" or options.probes:
            return False
        return self._certifies or not self._samples(A, memory)

    def _samples(self, A: Operator, memory: Memory | None) -> bool:
        """Where a sample costs nearly as much as a product, probes see more for the money."""
        options = self._options
        if memory is not None:
            rows, cols = len(memory.I) + self._appended[0], memory.rank + self._appended[1]
            return "entries" in A.cheap and sample_is_small(A, rows, cols, options)
        if options.start == "auto":
            return "products" not in A.cheap and sample_is_small(A, 0, 0, options)
        return options.start == "crosses"


def _result(A: BalancedOperator, outcome: Outcome, options: Options, factors: bool) -> Result:
    """Return a step's record and approximation, at the scale of the matrix itself."""
    cross, (m, n) = outcome.cross, A.shape
    semidefinite = options.core == "semidefinite"
    fingerprint = None if factors else _fingerprint(A, outcome, semidefinite)
    U = shifted(cross.U, A.exponent) if factors or options.core == "optimal" else None
    record = Record(
        A.shape,
        cross.I.copy(),
        cross.J.copy(),
        outcome.action,
        outcome.estimate,
        outcome.bound,
        outcome.shortfall,
        A.cost,
        stored=(m + len(cross.I)) * cross.rank + (0 if semidefinite else n * len(cross.I)),
        fingerprint=fingerprint,
        semidefinite=semidefinite,
    )
    if not factors:
        return record._replace(U=U), None
    C, R = A.original_cols(cross.J), None if semidefinite else A.original_rows(cross.I)
    record = record._replace(held=A.held_numbers())
    approximation = record.with_factors(C, U, R)
    return record._replace(cost=A.cost, stored=stored_numbers(approximation)), approximation


def _fingerprint(A: BalancedOperator, outcome: Outcome, semidefinite: bool) -> Fingerprint:
    cross, probed = outcome.cross, outcome.probed
    if semidefinite:
        return take_fingerprint(A.original_cols(cross.J).conj().T, None, cross.J, None)
    unread = not cross.columns_were_read and (probed is None or A.exponent == 0)
    C = None if unread else A.original_cols(cross.J)
    return take_fingerprint(A.original_rows(cross.I), C, cross.J, probed)
