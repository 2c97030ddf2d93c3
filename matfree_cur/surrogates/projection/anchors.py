"""The few values of t at which the system is factored."""

from functools import partial

import numpy as np

from ...arrays.basics import Array, all_finite
from ...kernels.scaling import in_double
from ...machine.threads import serially
from ...operators import Operator
from ...operators.kinds.refinement import at_unit_size
from ...operators.kinds.solution import has_adjoint
from ...trouble import SingularSystemError, first_regular, naming_parameter
from ..domain import Domain
from .equilibrated import Balanced

_MOVES = (0.0, 0.003, 0.02, 0.1)  # of the domain; just beside a singularity, digits would be lost
# What a factorization costs, in solves of the kind that another one would save. A sparse LU costs
# more, in solves, the more entries it has for each unknown; any other solver counts as dear.
_FILL_PER_PRICE, _PRICES = 3, (12, 60)
_DEARER = 2  # each one saves less than the last, and all of them take memory


class Anchors:
    """Solves with the K(t₀) that is nearest to each t, and counts those solves."""

    def __init__(self, system: Balanced, domain: Domain) -> None:
        self.system, self._given, self._domain = system, system.given, domain
        self.points = np.zeros((0, domain.dimension))
        self._inverses: dict[int, Operator] = {}
        self.solves = [0, 0]  # with K, and with its adjoint

    def add(self, point: Array, rng: np.random.Generator) -> None:
        """Factor the system at `point`, or close by if it is singular there."""

        def factor(moved: Array) -> None:
            with naming_parameter(t := self._domain.parameter(moved)):
                inverse = self._given.inverse(t)
                # A caller's solver may fail only when it is used.
                self._solve(inverse, rng.standard_normal((self._given.size, 1)), False)
            self._inverses[len(self.points)] = inverse
            self.points = np.vstack([self.points, moved])

        first_regular(factor, self._domain.beside(point, _MOVES, rng), "the solver")

    @property
    def real(self) -> bool:
        return self._inverse(0).dtype.kind != "c"

    def have_adjoint(self) -> bool:
        if self._given.symmetric or self._given.solver is None:
            return True
        found = has_adjoint(self._inverse(0))
        self.solves[1] += found
        return found

    def price(self) -> float:
        """Return how many wasted solves are worth another factorization."""
        fill = self._inverse(0).held_numbers() / self._given.size
        return float(np.clip(fill / _FILL_PER_PRICE, *_PRICES) * _DEARER ** (len(self.points) - 1))

    def distances(self, points: Array) -> Array:
        """Return how far each point is from each anchor, in the unit cube."""
        offsets = self._domain.to_unit(points)[:, None] - self._domain.to_unit(self.points)
        return np.asarray(np.linalg.norm(offsets, axis=2))

    def solve(self, points: Array, loads: Array, *, adjoint: bool = False) -> Array:
        """Return K(t₀)⁻¹ or its adjoint times each column of `loads`, which belongs to a point."""
        owners = self.distances(points).argmin(axis=1)
        parts = []
        for owner in np.unique(owners).tolist():
            with naming_parameter(self._domain.parameter(self.points[owner])):
                solve = partial(self._solve, self._inverse(owner), adjoint=adjoint)
                if (owners == owner).all():
                    return self.system.solve(solve, loads, adjoint)
                parts.append(self.system.solve(solve, loads[:, owners == owner], adjoint))
        order = np.argsort(np.argsort(owners, kind="stable"))
        return np.hstack(parts).take(order, axis=1)

    def _inverse(self, position: int) -> Operator:
        if position not in self._inverses:  # a resumed run factors again only what it uses
            self._inverses[position] = self._given.inverse(
                self._domain.parameter(self.points[position])
            )
        return self._inverses[position]

    def _solve(self, inverse: Operator, loads: Array, adjoint: bool) -> Array:
        solve = partial(at_unit_size, inverse.rmatmat if adjoint else inverse.matmat)
        solutions = in_double(serially(solve, loads) if self._given.own_solver else solve(loads))
        self.solves[adjoint] += loads.shape[1]
        if not all_finite(solutions):
            raise SingularSystemError("a solve failed: its solution holds NaN or inf")
        return np.asarray(solutions)
