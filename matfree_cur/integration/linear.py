"""The linear part L·A + A·M, in shift-and-invert Krylov spaces whose size no mesh width affects."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..arrays.basics import Array, Block, all_finite, epsilon, frobenius
from ..arrays.spectrum import principal_rows
from ..lowrank.basis import widened
from ..lowrank.frame import Frame
from ..operators.structure import hermitian_phase, is_symmetric
from .exponential import Generator, diagonalized, propagate
from .failure import StepFailed
from .flow import Arrival, integrated
from .matrices import SHIFT, Galerkin, Mass, Solve, equal

_WAVE_SHIFT = 0.021  # of the step, in place of SHIFT
_SHIFT_RATIO = 4.0  # steps within this factor share a factorization
_KEPT_FACTORIZATIONS = 2  # for a step that hovers between two of them
_STOPS = 8  # times in a step at which to look for a wave that leaves the frame, and may come back
# After so many rounds, each takes one more Krylov step. A wave needs one for each radian.
_DEEPENING, _WAVE_DEEPENING = 3, 1
_MOST_ROUNDS = 20  # a diffusion gains rounding accuracy in fewer; a wave may need a shorter step
# With waves on both sides the work grows with the cube of the step, so shorter ones are cheaper.
_TWO_WAVE_ROUNDS = 10


class LinearFlow:
    """The flow of E⁻¹·L·A + A·M·F⁻¹, given L and Mᵀ with their masses.

    It solves within the frame, and widens that until the residual asks for no more. A small change
    of the solution proves nothing: a wave's changes are tiny and large in turn.
    """

    def __init__(self, left: tuple[Block, Mass], right: tuple[Block, Mass]) -> None:
        solvers: dict[float, Solve] = {}
        alike = equal(left[1].matrix, right[1].matrix) and equal(left[0], right[0])
        self._left = KrylovSide(*left, solvers)
        self._right = KrylovSide(*right, solvers if alike else {})

    def follow(
        self, frame: Frame, h: float, start: Array, g: Array, allowed: Callable[[Array], float]
    ) -> Arrival:
        integrand = np.concatenate([start[None] / h, integrated(g)])
        waves = self._left.has_waves, self._right.has_waves
        stops = _STOPS if any(waves) else 1
        for rounds in range(_TWO_WAVE_ROUNDS if all(waves) else _MOST_ROUNDS):
            course = self._course(frame, h, start, g, stops)
            if not all_finite(course):
                raise StepFailed("the state overflows")
            # Slow modes err by the residual's mean over the step, and fast ones by its values.
            end, mean = course[-1], self._course(frame, h, 0 * start, integrand)
            cores = np.concatenate([course / math.sqrt(stops), mean])
            goal = allowed(end) / 2
            left, down = self._left.enriched(frame.left, h, cores.transpose(0, 2, 1), goal, rounds)
            right, across = self._right.enriched(frame.right, h, cores, goal, rounds)
            if (len(left), len(right)) == end.shape:
                return Arrival(frame, end, min(math.hypot(down, across), 2 * goal))
            frame = Frame(left, right)
        raise StepFailed("the linear part cannot be resolved")

    def responses(self, frame: Frame, h: float, slopes: Array) -> list[float]:
        return [frobenius(self._course(frame, h, 0 * each, each[None])) for each in slopes]

    def _course(self, frame: Frame, h: float, start: Array, g: Array, stops: int = 1) -> Array:
        L, M = self._left.projected(frame.left), self._right.projected(frame.right)
        return propagate(L, M, h, frame.padded(start), h * frame.padded(g), stops)


class KrylovSide:
    """E⁻¹·L or its like on the right, with its factorizations and its latest projection."""

    def __init__(self, matrix: Block, mass: Mass, solvers: dict[float, Solve]) -> None:
        self._matrix, self._mass, self._solvers = matrix, mass, solvers
        self._symmetric_mass = is_symmetric(mass.matrix, conjugate=True)
        self._phase = hermitian_phase(matrix)
        diffuses = self._phase is not None and abs(self._phase.imag) < epsilon(float) ** 0.5
        self.has_waves = self._phase != 0 and not (self._symmetric_mass and diffuses)
        self._small, self._small_mass = Galerkin(matrix), Galerkin(mass.matrix)
        self._latest: tuple[Array, Generator] | None = None

    def projected(self, basis: Array) -> Generator:
        """Return the matrix as it acts on coordinates in `basis`."""
        if self._latest is None or basis is not self._latest[0]:
            self._latest = basis, self._generator(basis)
        return self._latest[1]

    def _generator(self, basis: Array) -> Generator:
        if not self._mass.given or self._phase == 0:
            return diagonalized(self._small(basis), self._phase)
        if self._symmetric_mass:  # if it is definite too, the projection is as stable as the whole
            with suppress(np.linalg.LinAlgError):
                return diagonalized(self._small(basis), self._phase, self._small_mass(basis))
        return Generator(basis.conj() @ self._mass.solve(self._matrix @ basis.T))

    def enriched(
        self, basis: Array, h: float, cores: Array, goal: float, rounds: int
    ) -> tuple[Array, float]:
        """Widen `basis` by the errors of solutions in it, held as rows; return it and their size.

        The error of a solution z is about h·S·(L − Lₚ)·z, where S = (1 − shift·L)⁻¹ and Lₚ is the
        projection of L. Outside the basis, that equals h·S·(1/shift − Lₚ)·z.
        """
        if cores.size == 0 or len(basis) == basis.shape[1] or self._phase == 0:
            return basis, 0.0
        shift = rounded_step(h) * (_WAVE_SHIFT if self.has_waves else SHIFT)
        cores = np.concatenate([*cores])
        small = self.projected(basis).matrix.T
        sizes, directions = principal_rows(h / shift * cores - h * cores @ small, goal / 2)
        solved = self._solved(shift, directions @ basis)
        wider, coordinates, rest = widened(basis, solved, goal, np.diag(sizes))
        error = math.hypot(frobenius(sizes[:, None] * coordinates[:, len(basis) :]), rest)
        for _ in range(rounds // (_WAVE_DEEPENING if self.has_waves else _DEEPENING)):
            if len(wider) > len(basis):
                basis, wider = wider, widened(wider, self._solved(shift, wider[len(basis) :]), 0)[0]
        return wider, error

    def _solved(self, shift: float, rows: Array) -> Array:
        solvers = self._solvers
        solve = solvers.pop(shift, None)
        if len(solvers) == _KEPT_FACTORIZATIONS:
            del solvers[next(iter(solvers))]
        solvers[shift] = solve or self._mass.factored(self._mass.matrix - shift * self._matrix)
        return solvers[shift](self._mass.times(rows.T)).T


def rounded_step(h: float) -> float:
    """Return the step that stands for all that share a factorization."""
    return math.copysign(_SHIFT_RATIO ** round(math.log(abs(h), _SHIFT_RATIO)), h)
