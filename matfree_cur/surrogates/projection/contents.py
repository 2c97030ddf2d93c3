"""All that a projected surrogate knows, and saves."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...arrays.basics import Array, frobenius, spans
from ...kernels.scaling import row_norms
from ...operators.kinds.low_rank import LowRank
from ..domain import Domain
from ..protocol import Description
from .bases import SmallSystem
from .coefficients import Called, Table, slopes, table_arrays
from .evaluation import cores
from .journal import Journal
from .poles import poles_of
from .reduced import Factored, Reduced

_PLOTTING_WORK = 4e9  # the cube of the order, summed over the points of a picture


Theta = Table | Called


class Projected(NamedTuple):
    """A(t) = ``left @ reduced(θ(t)) @ right``, between orthonormal bases."""

    domain: Domain
    tol: float
    reduced: Reduced
    left: Array
    right: Array
    weights: Theta | None  # None if the folder could not hold θ, and none was given
    points: Array  # for each step, where it saw its largest error
    recorded: Array  # θ at those points
    errors: Array
    costs: Array
    factorizations: int
    error_estimate: float
    shortfall: str | None
    field: None = None  # its values are always matrices
    atol: float = 0.0
    drowned: bool = False  # whether A(t) falls below rounding, where sampling would fail too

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
        model, factored = self._at(point)
        core = model.core(factored, self.tol)
        return LowRank(self.left[:, : len(core)], self.right[: core.shape[1]], core=core)

    def derivatives(self, point: Array) -> list[LowRank]:
        reduced, (model, factored) = self.reduced, self._at(point)
        solutions = factored.solve(model.loads)
        duals = factored.solve(model.readings.T, transposed=True).T
        changes = []
        for slope in slopes(self.require_weights(), self.domain, point):
            core = -duals @ reduced.matrix(slope) @ solutions
            if reduced.loads.ndim == 3:
                core = core + duals @ reduced.at(slope).loads
            if reduced.readings.ndim == 3:
                core = core + reduced.at(slope).readings @ solutions
            changes.append(core)
        return [LowRank(self.left, self.right, core=core) for core in changes]

    def values(self, points: Array) -> Array:
        result = self._room(points, self.shape)
        for positions, found in self._cores(points, np.eye(len(self.right))):
            result[positions] = _between(self.left, found, self.right)
        return result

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
        columns, mixtures = np.linalg.qr(self.right[:, distinct])
        result = self._room(points, i.shape)
        for positions, found in self._cores(points, columns):
            for run in spans(len(i), found[:, :1].size):
                rows = self.left[i[run]] @ found
                result[positions, run] = (rows * mixtures.T[j[run]]).sum(axis=2)
        return result

    def norms(self, points: Array) -> Array:
        result = np.empty(len(points))
        for positions, found in self._cores(points, np.eye(len(self.right))):
            result[positions] = row_norms(found)
        return result

    def description(self) -> Description:
        plural = "s" * (self.factorizations != 1)
        return Description(
            "projected",
            f"{len(self.reduced.terms)} terms of order {self.reduced.order}",
            "steps",
            f"{self.factorizations} factorization{plural} and {self.costs.sum()} solves",
        )

    def require_weights(self) -> Theta:
        if self.weights is None:
            raise ValueError(
                "this surrogate needs the coefficients of its system, which a folder cannot hold: "
                "open it with load(folder, coefficients=f), where f is its SolutionFamily or, if "
                "its inputs and outputs are constant, the function that its AffineFamily was given"
            )
        return self.weights

    def _at(self, point: Array) -> tuple[Reduced, Factored]:
        """Return the model `at` a point, and the matrix that answers; a few loads pick that."""
        weights = self.require_weights()(point[None])[0]
        sketch = self.reduced.sketched(np.random.default_rng(0))
        return self.reduced.at(weights), sketch.value(weights, self.tol).factored

    def _cores(self, points: Array, columns: Array) -> Iterator[tuple[Array, Array]]:
        return cores(self.reduced, self.require_weights(), self.domain, self.tol, points, columns)

    def _room(self, points: Array, shape: tuple[int, ...]) -> Array:
        dtype = np.result_type(self.recorded, self.left, self.right, *self.reduced[:3])
        return np.empty((len(points), *shape), dtype)


def assemble(
    small: SmallSystem, history: Journal, weights: Theta | None, recorded: Array, reason: str
) -> Projected:
    """Return the model after these steps. `reason` says why they ended, unless they passed."""
    _, domain, tol, atol, *_ = history.request
    # With the strongest directions of the ports first, an answer can leave out the last ones.
    down, across = _strongest(small.readings.mT).T, _strongest(small.loads)
    loads, readings = small.loads @ across.conj().T, down.conj().T @ small.readings
    return Projected(
        domain,
        tol,
        Reduced(small.terms, loads, readings, history.cuts()),
        (down.T @ small.left.rows[: len(down)]).T,
        across @ small.right.rows[: across.shape[1]],
        weights,
        np.array(history.points),
        recorded,
        np.array(history.errors),
        np.array([(*solves, 0) for solves in history.solves], np.int64),
        history.factorizations,
        *history.verdict(reason),
        atol=atol,
        drowned=history.drowned and history.conceded > atol,
    )


def _between(left: Array, stack: Array, right: Array) -> Array:
    """Return ``left @ stack @ right`` by two large products, and not two for each matrix."""
    return np.tensordot(np.tensordot(stack, left, (1, 1)), right, (1, 0))


def _strongest(ports: Array) -> Array:
    """Return orthonormal rows that span those of a matrix, or of all in a stack."""
    blocks = [each / (frobenius(each) or 1) for each in (ports if ports.ndim == 3 else [ports])]
    return np.asarray(np.linalg.svd(np.vstack(blocks), full_matrices=False)[2])
