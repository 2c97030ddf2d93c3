"""All that a projected surrogate knows, and saves."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...arrays.basics import Array, frobenius
from ...operators.kinds.low_rank import LowRank
from ..domain import Domain
from ..protocol import Description
from .bases import SmallSystem
from .coefficients import Called, Table, slopes, table_arrays
from .history import Journal
from .poles import poles_of
from .reduced import Factored, Reduced

_PLOTTING_WORK = 4e9  # the cube of the order, summed over the points of a picture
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
    atol: float = 0.0

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left), self.right.shape[1]

    @property
    def size(self) -> int:
        """The numbers that evaluation needs."""
        return sum(part.size for part in (self.left, *self.reduced[:3], self.right))

    @property
    def plotted_points(self) -> int:
        """How many values take a few seconds."""
        return int(_PLOTTING_WORK / max(self.reduced.order, 80) ** 3)

    def matrix(self, point: Array) -> LowRank:
        core = self.reduced.core(next(self._factored(point[None])), self.tol)
        return LowRank(self.left[:, : len(core)], self.right[: core.shape[1]], core=core)

    def derivatives(self, point: Array) -> list[LowRank]:
        reduced, factored = self.reduced, next(self._factored(point[None]))
        solutions = factored.solve(reduced.loads)
        duals = factored.solve(reduced.readings.T, transposed=True).T
        return [
            LowRank(self.left, self.right, core=-duals @ reduced.matrix(slope) @ solutions)
            for slope in slopes(self.require_weights(), self.domain, point)
        ]

    def values(self, points: Array) -> Array:
        i, j = np.indices(self.shape).reshape(2, -1)
        return self.entries(i, j, points).reshape(len(points), *self.shape)

    def poles(self) -> Array:
        return poles_of(self.reduced, self.require_weights(), self.domain, self.tol)

    def arrays(self) -> dict[str, Any]:
        return {
            **self.reduced._asdict(),
            **table_arrays(self.weights),
            "left": self.left,
            "right": self.right,
            "coefficients": self.recorded,
            "factorizations": self.factorizations,
        }

    def entries(self, i: Array, j: Array, points: Array) -> Array:
        distinct, j = np.unique(j, return_inverse=True)
        rows = self.left[i] @ self.reduced.readings
        loads = self.reduced.loads @ self.right[:, distinct]
        values = [(rows * each.solve(loads).T[j]).sum(axis=1) for each in self._factored(points)]
        return np.reshape(values, (len(points), len(i)))

    def norms(self, points: Array) -> Array:
        cores = (self.reduced.core(each, self.tol) for each in self._factored(points))
        return np.array([frobenius(core) for core in cores])

    def description(self) -> Description:
        plural = "s" * (self.factorizations != 1)
        return Description(
            "projected",
            f"{len(self.reduced.terms)} terms of order {self.reduced.order}",
            "steps",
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

    def _factored(self, points: Array) -> Iterator[Factored]:
        """Yield the matrix of the model that answers at each point; a few loads decide which."""
        sketch = self.reduced.sketched(np.random.default_rng(0))
        return (sketch.value(each, self.tol).factored for each in self.require_weights()(points))


def assemble(
    domain: Domain,
    tol: float,
    small: SmallSystem,
    history: Journal,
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
    # With the strongest directions of the ports first, an answer can leave out the last ones.
    down = np.linalg.svd(small.readings, full_matrices=False)[0]
    across = np.linalg.svd(small.loads, full_matrices=False)[2]
    loads, readings = small.loads @ across.conj().T, down.conj().T @ small.readings
    return Projected(
        domain,
        tol,
        Reduced(small.terms, loads, readings, history.cuts(size)),
        (down.T @ small.left.rows).T,
        across @ small.right.rows,
        weights,
        np.array(history.points),
        recorded,
        np.array(history.errors),
        np.array([(*solves, 0) for solves in history.solves], np.int64),
        history.factorizations,
        error,
        shortfall,
    )
