"""The linear part L·A + A·M, taken exactly in a frame that is widened until it suffices."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..arrays.basics import (
    Array,
    Block,
    all_finite,
    by_parts,
    epsilon,
    frobenius,
    is_sparse,
)
from ..arrays.spectrum import principal_rows
from ..lowrank.basis import widened
from ..lowrank.frame import Frame
from .exponential import Generator, propagate
from .failure import StepFailed

_MOST_ROUNDS = 30  # a diffusion gains rounding accuracy in fewer; a wave may need a shorter step
_SHIFT = 0.17  # of the step; Krylov convergence is flat around it, and no round number is hit
_SHIFT_RATIO = 4.0  # steps within this factor share a factorization
_ROUNDING = 16  # epsilons by which assembling a Hermitian matrix may spoil it
_KEPT_FACTORIZATIONS = 2  # for a step that hovers between two of them


class Arrival(NamedTuple):
    """The end of a flow."""

    frame: Frame
    core: Array
    error: float


class Flow(Protocol):
    """Solves A′ = L·A + A·M + g(t) over a step h, for a polynomial g in x = (t − t₀)/h."""

    def follow(
        self, frame: Frame, h: float, start: Array, g: Array, allowed: Callable[[Array], float]
    ) -> Arrival:
        """Return the solution, with an error of about ``allowed(core)`` at most."""

    def responses(self, frame: Frame, h: float, slopes: Array) -> list[float]:
        """Return how far each of these constant slopes would move a zero state."""


class Drift:
    """The flow without a linear part."""

    def follow(
        self, frame: Frame, h: float, start: Array, g: Array, allowed: Callable[[Array], float]
    ) -> Arrival:
        return Arrival(frame, start + h * _integrated(g).sum(axis=0), 0.0)

    def responses(self, frame: Frame, h: float, slopes: Array) -> list[float]:
        return [abs(h) * frobenius(slope) for slope in slopes]


class LinearFlow:
    """A Galerkin solution in shift-and-invert Krylov spaces, whose size no mesh width affects."""

    def __init__(self, left: "Side", right: "Side") -> None:
        self._left, self._right = left, right

    def follow(
        self, frame: Frame, h: float, start: Array, g: Array, allowed: Callable[[Array], float]
    ) -> Arrival:
        core, distrust, expected = self._propagate(frame, h, start, g), 1.0, 0.0
        integrand = np.concatenate([start[None], h * _integrated(g)])
        for _ in range(_MOST_ROUNDS):
            if not all_finite(core):
                raise StepFailed("the state overflows")
            # Slow modes err by the residual's mean over the step, and fast ones by its last value.
            mean = self._propagate(frame, h, 0 * start, integrand / h)
            goal = allowed(core) / (2 * distrust)
            left, down = self._left.enriched(frame.left, h, np.hstack([core, mean]).T, goal)
            right, across = self._right.enriched(frame.right, h, np.vstack([core, mean]), goal)
            expected = math.hypot(down, across)
            if (len(left), len(right)) == core.shape:
                return Arrival(frame, core, min(distrust * expected, allowed(core)))
            frame = Frame(left, right)
            before, core = frame.padded(core), self._propagate(frame, h, start, g)
            change = frobenius(core - before)
            if change <= allowed(core):
                return Arrival(frame, core, change)
            distrust = max(1.0, change / expected)  # waves err by more than the residual shows
        raise StepFailed("the linear part cannot be resolved")

    def responses(self, frame: Frame, h: float, slopes: Array) -> list[float]:
        return [frobenius(self._propagate(frame, h, 0 * each, each[None])) for each in slopes]

    def _propagate(self, frame: Frame, h: float, start: Array, g: Array) -> Array:
        L, M = self._left.projected(frame.left), self._right.projected(frame.right)
        return propagate(L, M, h, frame.padded(start), h * frame.padded(g))


class Side:
    """L, or Mᵀ, with its factorizations and its projection on the latest basis."""

    def __init__(self, matrix: Block) -> None:
        self._matrix, self._phase = matrix, _hermitian_phase(matrix)
        self._solvers: dict[float, Callable[[Array], Array]] = {}
        self._basis: Array = np.empty((0, matrix.shape[0]))
        self._generator = Generator(np.empty((0, 0)), None, None)

    def projected(self, basis: Array) -> Generator:
        """Return the matrix as it acts on coordinates in `basis`."""
        if basis is self._basis:
            return self._generator
        known = len(self._basis) if np.array_equal(basis[: len(self._basis)], self._basis) else 0
        new = basis[known:].T
        small = np.zeros((len(basis), len(basis)), np.result_type(basis, self._matrix.dtype))
        small[:known, :known] = self._generator.matrix[:known, :known]
        small[:, known:] = basis.conj() @ (self._matrix @ new)
        if known:
            small[known:, :known] = (basis[:known] @ (self._matrix.T @ new.conj())).T
        values = vectors = None
        if self._phase is not None:
            hermitian = small / (self._phase or 1)
            values, vectors = np.linalg.eigh((hermitian + hermitian.conj().T) / 2)
            values = self._phase * values
        self._basis, self._generator = basis, Generator(small, values, vectors)
        return self._generator

    def enriched(self, basis: Array, h: float, cores: Array, goal: float) -> tuple[Array, float]:
        """Widen `basis` by the errors of some solutions in it; return it and their size.

        The error of a solution z is about h·S·(L − Lₚ)·z, where S = (1 − shift·L)⁻¹ and Lₚ is the
        projection of L. Outside the basis, that equals h·S·(1/shift − Lₚ)·z.
        """
        if cores.size == 0 or len(basis) == basis.shape[1] or self._phase == 0:
            return basis, 0.0
        shift = math.copysign(_SHIFT * _SHIFT_RATIO ** round(math.log(abs(h), _SHIFT_RATIO)), h)
        mixtures = h / shift * cores - h * cores @ self.projected(basis).matrix.T
        sizes, directions = principal_rows(mixtures, goal / 2)
        solved = self._solver(shift)((directions @ basis).T).T
        wider, coordinates, rest = widened(basis, solved, goal, np.diag(sizes))
        return wider, math.hypot(frobenius(sizes[:, None] * coordinates[:, len(basis) :]), rest)

    def _solver(self, shift: float) -> Callable[[Array], Array]:
        solve = self._solvers.pop(shift, None) or _factored(self._matrix, shift)
        self._solvers = dict([*self._solvers.items(), (shift, solve)][-_KEPT_FACTORIZATIONS:])
        return solve


def _factored(matrix: Block, shift: float) -> Callable[[Array], Array]:
    if not is_sparse(matrix):
        factors = scipy.linalg.lu_factor(np.eye(len(matrix)) - shift * matrix)
        return partial(scipy.linalg.lu_solve, factors, check_finite=False)
    solve = splu(sp.csc_array(sp.eye_array(matrix.shape[0]) - shift * matrix)).solve
    return solve if matrix.dtype.kind == "c" else partial(by_parts, solve)


def _hermitian_phase(matrix: Block) -> Any:
    """Return a number of which the matrix is a Hermitian multiple (0 if it is zero), or None."""
    size = frobenius(matrix)
    if size == 0:
        return 0.0
    unit = matrix / size
    square = (unit * unit.T).sum()
    square /= abs(square) or 1
    skew = frobenius(unit - square * unit.conj().T)
    return np.emath.sqrt(square) if skew <= _ROUNDING * epsilon(float) else None


def _integrated(g: Array) -> Array:
    """Return the coefficients of x, x², … in the integral of a polynomial."""
    return np.asarray(g / np.arange(1, len(g) + 1)[:, None, None])
