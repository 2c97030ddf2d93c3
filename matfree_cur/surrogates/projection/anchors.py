"""The few values of t at which the system is factored."""

import numpy as np

from ...arrays.basics import Array, all_finite
from ...kernels.scaling import in_double
from ...machine.threads import serially
from ...operators import Operator
from ...operators.families.solution import LinearSystem
from ...operators.kinds.solution import has_adjoint
from ...trouble import SingularSystemError, TooLargeError, naming_parameter
from ..domain import Domain
from .bases import through

_MOVES = (0.0, 0.003, 0.02, 0.1)  # of the domain; just beside a singularity, digits would be lost
# What a factorization costs, in solves of the kind that another one would save. A sparse LU costs
# more, in solves, the more entries it has for each unknown; any other solver counts as dear.
_FILL_PER_PRICE, _PRICES = 3, (12, 60)
_DEARER = 2  # each one saves less than the last, and all of them take memory


class Anchors:
    """Solves with the K(t₀) that is nearest to each t, and counts those solves."""

    def __init__(self, system: LinearSystem, domain: Domain) -> None:
        self._system, self._domain = system, domain
        self.points = np.zeros((0, domain.dimension))
        self._inverses: dict[int, Operator] = {}
        self.solves = [0, 0]  # with K, and with its adjoint

    def add(self, point: Array, rng: np.random.Generator) -> None:
        """Factor the system at `point`, or close by if it is singular there."""
        units = self._domain.to_unit(point)
        inwards = np.where(units < 0.5, 1, -1) * rng.uniform(0.5, 1, len(units))
        errors = []
        for move in _MOVES:
            moved = self._domain.from_unit(units + move * inwards)
            try:
                with naming_parameter(self._domain.parameter(moved)):
                    inverse = self._system.inverse(self._domain.parameter(moved))
                    # A caller's solver may fail only when it is used.
                    self._solve(inverse, rng.standard_normal((self._system.size, 1)), False)
            except (TooLargeError, NotImplementedError, RecursionError):
                raise
            except (ValueError, RuntimeError, ArithmeticError) as error:
                errors.append(error)
            else:
                self._inverses[len(self.points)] = inverse
                self.points = np.vstack([self.points, moved])
                return
        errors[0].add_note(f"the solver also failed at {len(_MOVES) - 1} values of t close by")
        raise errors[0]

    @property
    def real(self) -> bool:
        return self._inverse(0).dtype.kind != "c"

    def are_silent(self) -> bool:
        """Tell whether the outputs are zero at the first anchor, for a mixture of all inputs."""
        mixture = np.cos(np.arange(self._system.shape[1])[:, None] ** 2.0)
        solution = self.solve(self.points[:1], through(self._system.inputs, mixture))
        return not through(self._system.outputs, solution).any()

    def have_adjoint(self) -> bool:
        if self._system.symmetric or self._system.solver is None:
            return True
        found = has_adjoint(self._inverse(0))
        self.solves[1] += found
        return found

    def price(self) -> float:
        """Return how many wasted solves are worth another factorization."""
        fill = self._inverse(0).held_numbers() / self._system.size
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
                parts.append(self._solve(self._inverse(owner), loads[:, owners == owner], adjoint))
        order = np.argsort(np.argsort(owners, kind="stable"))
        return np.hstack(parts).take(order, axis=1)

    def _inverse(self, position: int) -> Operator:
        if position not in self._inverses:  # a resumed run factors again only what it uses
            self._inverses[position] = self._system.inverse(
                self._domain.parameter(self.points[position])
            )
        return self._inverses[position]

    def _solve(self, inverse: Operator, loads: Array, adjoint: bool) -> Array:
        # Residuals get small, and a caller's solver may have an absolute tolerance.
        sizes = abs(loads).max(axis=0)
        loads = loads / np.where(sizes > 0, sizes, 1)
        solve = inverse.rmatmat if adjoint else inverse.matmat
        solutions = in_double(solve(loads) if self._system.solver else serially(solve, loads))
        self.solves[adjoint] += loads.shape[1]
        if not all_finite(solutions):
            raise SingularSystemError("a solve failed: its solution holds NaN or inf")
        return np.asarray(solutions * sizes)
