"""Which check to pay for, and so which error to aim at. Nothing here bears on correctness.

A cheap check needs a wide margin, and a margin costs columns. Each check is therefore priced as
a share of the rank, and the plan is the one for which rank and price together are least.
"""

import math
from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple, Protocol, Self

from ...arrays.basics import Array, epsilon
from ...certificate import bounds
from ...certificate.probing import RESIDUAL_SHARE, Ledger
from ..protocol import Check, Task
from . import sizing

# The share of the rank that one probe must save: in proportion to the size of the matrix, between
# next to nothing, beside a step's overhead, and the price where the probes are most of a step.
_PROBE_PRICES = (0.0005, 0.01)
_DEAR_FROM = 12_000_000  # numbers in the matrix
_PAID_ONCE = 0.25  # the discount on a check that no later step repeats
_PASS = 4  # the probes that cost as much as the pass which a stated norm takes
_OUTRIGHT_COST = 2  # probes for each column: its product, and as much again for the Gram matrices
_OUTRIGHT_FROM = 1e-4  # smaller errors are lost when their square is found by cancellation
_OUTRIGHT_MARGIN = 1.002  # for that cancellation
_ABOVE_ROUNDING = 100  # epsilons, from which the margin of a check decides its bound
_ROOM = 1.3  # a cheaper check than planned is used only if it should pass by this factor

FIRST_SPREAD = 4.0  # the stable rank of a typical residual, until one is seen
_STUDIED_ROWS = 32  # enough to forecast a margin, and a cheap eigenvalue problem
_FLATTEST = 8  # s rows cannot tell a stable rank beyond this many times s

# An estimate without a bound is undercut by what this share of the rank buys, within these limits.
# On slow decay a wide margin would multiply the rank, and estimates scatter less.
_SAMPLING_SHARE = 0.1
_SAMPLING_MARGINS = (1.1, 2.45)


class Forecast(Protocol):
    """Predicts what an error costs in columns."""

    def rank_for(self, error: float) -> float:
        """Return the rank that meets `error`; inf if none does."""

    def decay_at(self, rank: float) -> float:
        """Return the decay of the error near a rank."""


class Exponential(NamedTuple):
    """The forecast that the error goes on falling at one rate."""

    rank: int
    error: float
    decay: float

    @classmethod
    def through(cls, rank: int, error: float, later_rank: int, later_error: float) -> Self:
        """Return the forecast that joins two measurements."""
        return cls(rank, error, sizing.measured_decay((error, later_error), later_rank - rank))

    def rank_for(self, error: float) -> float:
        if self.error == 0 or error <= 0:
            return math.inf if self.error else self.rank
        return max(self.rank + math.log(self.error / error) / self.decay, 0.0)

    def decay_at(self, rank: float) -> float:
        return self.decay


class Plan(NamedTuple):
    """A check, its price, and the true relative error up to which it should pass."""

    check: Check
    price: float
    passing: float
    steady: float = math.inf  # and up to which it should, where it goes by a scattering estimate

    @property
    def aim(self) -> float:
        return min(self.passing, self.steady)


class Planner:
    """Plans the checks of one step.

    The bound may be `slack` times the tolerance. Without a `ledger` the judge only samples.
    """

    def __init__(self, task: Task, ledger: Ledger | None, slack: float = 1.0) -> None:
        self._A, self._options, self._ledger, self._slack = task.A, task.options, ledger, slack
        self.tolerance, self.lasting = task.tolerance, task.lasting
        self.spread = FIRST_SPREAD

    def study(self, residual: Array) -> None:
        """Learn ‖E‖_F²/‖E‖₂² from a sketch of E: a flat residual needs less margin."""
        residual = residual[:_STUDIED_ROWS]
        root = math.sqrt(bounds.concentration(residual)) - 1 / math.sqrt(len(residual))
        self.spread = 1 / max(root, 1 / math.sqrt(_FLATTEST * len(residual))) ** 2

    def best(self, forecast: Forecast, tol: float) -> Plan | None:
        """Return the plan of least cost; None if no check can pass at any rank."""
        rank = forecast.rank_for(tol)
        if rank == math.inf:
            return None
        costs = [
            ((forecast.rank_for(plan.aim) + 1) * (1 + plan.price), plan)
            for plan in self._plans(tol, rank, forecast.decay_at(rank))
        ]
        cost, plan = min(costs)
        return plan if cost < math.inf else None

    def for_cross(self, state: Exponential, most: Plan | None) -> Plan:
        """Return the cheapest plan that should pass a cross, up to the price of `most`.

        Without `most`, any price is worth paying. If no check would pass, or there is no
        tolerance, the bound is made as sharp as it would be for a tolerance of that error.
        """
        plans = []
        if tol := self.tolerance.relative:
            plans = sorted(self._plans(tol, state.rank, state.decay), key=attrgetter("price"))
        for plan in plans:
            if most is not None and plan.price >= most.price:
                return most
            if _ROOM * state.error <= plan.passing:
                return plan
        passing = [plan for plan in plans if state.error <= plan.passing]
        if most or passing:
            return most or max(passing, key=lambda plan: plan.passing)
        error = max(state.error, _ABOVE_ROUNDING * epsilon(self._A.dtype))
        modest = self.best(state._replace(error=error), error)
        modest = modest or min(self._plans(error, state.rank, state.decay), key=attrgetter("price"))
        return modest._replace(passing=0.0)

    def _plans(self, tol: float, rank: float, decay: float) -> Iterator[Plan]:
        least, most = _SAMPLING_MARGINS
        sampled = tol / (
            least * math.exp(min(_SAMPLING_SHARE * decay * rank, math.log(most / least)))
        )
        if self._ledger is None:
            yield Plan(Check(norm="sketch"), 0.0, tol, sampled)
            return
        limit, price = self._slack * tol, self._probe_price(rank)
        room = max(limit - bounds.rounding_floor(rank, epsilon(self._A.dtype)), 0.0)
        for check, probes, margin in self._checks(limit, rank, self._ledger.next_delta):
            passing = min(room / margin, tol)
            yield Plan(check, price * probes, passing, sampled if limit > tol else math.inf)

    def _probe_price(self, rank: float) -> float:
        if sizing.by_products(self._A):  # a probe is one solve; a column and its row are two
            return 1 / (2 * (rank + 1))
        least, most = _PROBE_PRICES
        price = max(least, most * min(sizing.numbers_read(self._A) / _DEAR_FROM, 1.0))
        return price if self.lasting else _PAID_ONCE * price

    def _checks(
        self, tol: float, rank: float, delta: float
    ) -> Iterator[tuple[Check, float, float]]:
        """Yield each check, its cost in probes, and the expected ratio of bound to error."""
        A, (m, n) = self._A, self._A.shape
        loose, large = tol >= _OUTRIGHT_FROM, sizing.is_large(A)
        # Kept probes then cost no pass, nor does the norm; an outright check would take many.
        remembered = "repeats" in A.cheap
        dear_norm = large and not remembered
        stated = (loose or not dear_norm) and bool(A.known_norm())
        if stated and loose and "consistent" in A.claims and not remembered:
            yield Check(), _OUTRIGHT_COST * rank + _PASS, _OUTRIGHT_MARGIN
        # The Gram matrices of C and of U⁺·R, against a product; beside a solve they are free.
        gram = 0.0 if sizing.by_products(A) else (m + 2 * n) * rank**2 / max(m * n, 1)
        count = self._options.probes or sizing.FEWEST_PROBES
        while True:
            top = min(1.0, (1 / math.sqrt(count) + 1 / math.sqrt(self.spread)) ** 2)
            margin = bounds.safety_factor(count, RESIDUAL_SHARE * delta, top)
            high = bounds.upper_tail_mean(count, (1 - RESIDUAL_SHARE) * delta)
            if stated:
                yield Check(count, "stated"), count + _PASS * dear_norm, margin
            else:  # ‖A‖ is bounded by ‖Â‖ less the error, which matters at loose tolerances
                yield Check(count, "factors"), count + gram, margin * (1 + tol)
            if dear_norm or not stated:
                yield Check(count, "sketch"), count, margin * math.sqrt(high / count)
            count *= 2
            if count > sizing.most_probes(A):
                return


class ExactPlanner(Planner):
    """Plans for a judge that forms the residual. It has one check, which needs no margin."""

    def study(self, residual: Array) -> None:
        """Learn nothing."""

    def _plans(self, tol: float, rank: float, decay: float) -> Iterator[Plan]:
        room = tol - bounds.rounding_floor(rank, epsilon(self._A.dtype))
        yield Plan(Check(), 0.0, max(room, 0.0))
