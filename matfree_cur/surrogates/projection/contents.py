"""All that a projected surrogate knows, and saves."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array, frobenius
from ...operators.kinds.low_rank import LowRank
from ..domain import Domain
from .bases import SmallSystem
from .coefficients import Called, Table
from .history import History
from .reduced import Reduced

_RECENT = 3  # steps, whose worst error stands for that of an unfinished model


class Projected(NamedTuple):
    """A(t) = ``left @ reduced(θ(t)) @ right``, between orthonormal bases."""

    domain: Domain
    tol: float
    reduced: Reduced
    left: Array
    right: Array
    weights: Table | Called | None  # None if the folder could not hold θ, and none was given
    points: Array  # for each step, where it saw its largest error
    recorded: Array  # θ at those points
    errors: Array
    costs: Array
    factorizations: int
    error_estimate: float
    shortfall: str | None
    field: None = None  # its values are always matrices

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left), self.right.shape[1]

    @property
    def size(self) -> int:
        """The numbers that evaluation needs."""
        return sum(part.size for part in (self.left, *self.reduced[:3], self.right))

    def matrix(self, point: Array) -> LowRank:
        return LowRank(self.left, self.right, core=next(self._cores(point[None])))

    def entries(self, i: Array, j: Array, points: Array) -> Array:
        rows, cols = self.left[i], self.right.T[j]
        values = [((rows @ core) * cols).sum(axis=1) for core in self._cores(points)]
        return np.reshape(values, (len(points), len(i)))

    def norms(self, points: Array) -> Array:
        return np.array([frobenius(core) for core in self._cores(points)])

    def description(self) -> tuple[str, str, str]:
        """Return the kind of model, what it holds, and what it cost."""
        plural = "s" * (self.factorizations != 1)
        return (
            "projected",
            f"{len(self.reduced.terms)} terms of order {self.reduced.order}",
            f"{self.factorizations} factorization{plural} and {self.costs.sum()} solves",
        )

    def require_weights(self) -> Table | Called:
        if self.weights is None:
            raise ValueError(
                "this surrogate needs the coefficients of its system, which a folder cannot hold: "
                "open it with load(folder, coefficients=f), where f(t) is the function that its "
                "AffineFamily was given"
            )
        return self.weights

    def _cores(self, points: Array) -> Iterator[Array]:
        return (self.reduced.value(each, self.tol).core for each in self.require_weights()(points))


def assemble(
    domain: Domain,
    tol: float,
    small: SmallSystem,
    history: History,
    size: int,
    weights: Table | Called | None,
    recorded: Array,
    reason: str,
) -> Projected:
    """Return the model after these steps. `reason` says why they ended, unless they passed."""
    recent = np.arange(len(history))[-1 if history.passed else -_RECENT :]
    worst = recent[np.take(history.errors, recent).argmax()]
    error, shortfall = history.errors[worst], None
    if not history.passed:
        t = domain.parameter(history.points[worst])
        shortfall = f"near t={t}, where {error:.1e} was seen: {reason}"
    return Projected(
        domain,
        tol,
        Reduced(small.terms, small.loads, np.ascontiguousarray(small.readings), history.cuts(size)),
        small.left.rows.T.copy(),
        small.right.rows.copy(),
        weights,
        np.array(history.points),
        recorded,
        np.array(history.errors),
        np.array([(*solves, 0) for solves in history.solves], np.int64),
        history.factorizations,
        error,
        shortfall,
    )
