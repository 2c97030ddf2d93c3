"""The inverse of a matrix, by a solver of the user's."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse.linalg import LinearOperator

from ...arrays.basics import Array, all_finite, epsilon, frobenius, real_dtype
from ...arrays.masks import unmasked
from ...trouble import NoAdjointError, SingularSystemError
from ..adapters.products import ProductOperator
from ..adapters.solvers import is_operator, known_solves
from ..convert import as_operator
from ..interface import NO_ADJOINT, Operator

Solve: TypeAlias = Callable[[Array], Any]

# An asymmetry below this may be an iterative solver's error, and shows as noise in the matrix.
_ASYMMETRY = 1e-3
# This many earlier solves are compared with as many new ones; one pair may agree by chance.
_WITNESSES = 3


def as_solver(
    given: Any, size: int, dtype: DTypeLike, *, symmetric: bool = False, name: str = "the solver"
) -> Operator:
    """Return K⁻¹ from any kind of solver, for a K of this size and type.

    That is a matrix or an operator that is K⁻¹, a function b → x, or an object with ``solve``. The
    result takes real and complex blocks, and has an adjoint if the solver does or K is `symmetric`.
    """
    inverse = solver_as_operator(given)
    if inverse is None:
        inverse = Solver(function_of(given), None, size, dtype, blocks=False)
    if inverse.shape != (size, size):
        raise ValueError(f"{name} must have the shape {(size, size)} of K, got {inverse.shape}")
    return Reciprocal(inverse) if symmetric else inverse


def solver_as_operator(given: Any) -> Operator | None:
    """Return a solver that knows its size and its type as an operator; for any other, None."""
    if known := known_solves(given):
        forward = partial(_typed, known.forward, known.dtype)
        adjoint = known.adjoint and partial(_typed, known.adjoint, known.dtype)
        return Solver(forward, adjoint, known.size, known.dtype, known.blocks)
    if callable(function_of(given)) and not is_operator(given):
        return None
    try:
        return as_operator(given)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "a solver is a matrix or an operator that is K⁻¹, a function b -> x, or an object "
            f"with solve, got {type(given).__name__}: {error}"
        ) from error


def function_of(solver: Any) -> Any:
    """Return the function b → x of a solver that is no operator."""
    return solver if callable(solver) else getattr(solver, "solve", None)


class Solver(ProductOperator):
    """K⁻¹ from functions that solve with K and with Kᴴ."""

    def __init__(
        self, solve: Solve, solve_adjoint: Solve | None, size: int, dtype: DTypeLike, blocks: bool
    ) -> None:
        forward = partial(_solved, solve)
        adjoint = None if solve_adjoint is None else partial(_solved, solve_adjoint)
        by_blocks = {"matmat": forward, "rmatmat": adjoint} if blocks else {}
        super().__init__(LinearOperator((size, size), forward, adjoint, dtype=dtype, **by_blocks))
        self._has_adjoint = adjoint is not None

    def _rmatmat(self, X: Array) -> Array:
        if not self._has_adjoint:
            raise NoAdjointError(
                f"{NO_ADJOINT}; for a solver, give solve_adjoint, or symmetric=True if K is its "
                "own transpose"
            )
        return super()._rmatmat(X)


class SymmetricSolver(Solver):
    """K⁻¹ for Kᵀ = K. The solves that are made anyway test that claim: aᵀK⁻¹b = bᵀK⁻¹a."""

    claims = frozenset({"symmetric"})

    def __init__(self, solve: Solve, size: int, dtype: DTypeLike, blocks: bool) -> None:
        super().__init__(solve, None, size, dtype, blocks)
        self._witnesses: list[tuple[Array, Array]] = []

    def _matmat(self, X: Array) -> Array:
        solutions = super()._matmat(X)
        chosen = np.flatnonzero(X.any(axis=0) & solutions.any(axis=0))[:_WITNESSES]
        new = [(X[:, k].copy(), solutions[:, k].copy()) for k in chosen]
        if len(new) == 1 and not self._witnesses:  # it has nothing to be compared with
            load = np.random.default_rng(0).standard_normal((len(X), 1), real_dtype(X.dtype))
            new.append((load[:, 0], super()._matmat(load)[:, 0]))
        if new:
            pairs = new + self._witnesses
            _require_reciprocity(pairs)
            self._witnesses = pairs[:_WITNESSES]
        return solutions

    def _rmatmat(self, X: Array) -> Array:
        return self._matmat(X.conj()).conj()


class Reciprocal(Operator):
    """K⁻¹ for a K that is known to be its own transpose, so that it needs no adjoint."""

    claims = frozenset({"symmetric"})

    def __init__(self, inverse: Operator) -> None:
        super().__init__(inverse.dtype, inverse.shape)
        self._inverse = inverse

    def _matmat(self, X: Array) -> Array:
        return self._inverse.matmat(X)

    def _rmatmat(self, X: Array) -> Array:
        return self._inverse.matmat(X.conj()).conj()


def _require_reciprocity(pairs: list[tuple[Array, Array]]) -> None:
    loads, solutions = np.array([pair[0] for pair in pairs]), np.array([pair[1] for pair in pairs])
    sizes = np.sqrt([[frobenius(load), frobenius(solution)] for load, solution in pairs])
    weights = sizes.prod(axis=1)[:, None]
    work = (loads / weights) @ (solutions / weights).T
    gap = frobenius(work - work.T)
    if gap > max(_ASYMMETRY * frobenius(work), epsilon(work.dtype) ** 0.5):
        raise ValueError(
            f"symmetric=True, but aᵀ·solve(b) and bᵀ·solve(a) differ by {gap / frobenius(work):.1e}"
            " of their size: K is not its own transpose, so give solve_adjoint, or the solver is "
            "that inexact"
        )


def _typed(solve: Solve, dtype: DTypeLike, load: Array) -> Any:
    return solve(load.astype(dtype, copy=False))


def _solved(solve: Solve, load: Array) -> Array:
    try:
        solution = solve(load)
    except np.linalg.LinAlgError as error:
        if type(error) is not np.linalg.LinAlgError:
            raise
        raise SingularSystemError(f"a solve failed: {error}") from error  # which still is one
    if isinstance(solution, tuple):
        solution, info = solution
        if info != 0:
            raise ValueError(f"a solve failed: the solver did not converge (info={info})")
    result = unmasked(solution, "a solution")
    if not all_finite(result):  # how spsolve and many others answer a singular system
        raise SingularSystemError("a solve failed: its solution holds NaN or inf")
    return result
