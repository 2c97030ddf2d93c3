"""The inverse of a matrix, by a solver of the user's."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse.linalg import LinearOperator

from ...arrays.basics import Array, all_finite, epsilon, frobenius, real_dtype
from ...arrays.masks import unmasked
from ...trouble import NoAdjointError
from ..adapters.products import ProductOperator
from ..interface import NO_ADJOINT, Operator
from .inverse import SingularSystemError

Solve: TypeAlias = Callable[[Array], Any]

# An asymmetry below this may be an iterative solver's error, and shows as noise in the matrix.
_ASYMMETRY = 1e-3
# This many earlier solves are compared with as many new ones; one pair may agree by chance.
_WITNESSES = 3
# A refinement whose correction is no smaller than this share of the last one has met rounding.
_STAGNATION = 0.9
# A correction that stagnates above this is no rounding: the solver is too poor to converge.
_DIVERGENCE = 1e-4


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


class Refined(Operator):
    """K⁻¹ from an inexact solver, whose answers are corrected by their true residuals."""

    def __init__(
        self, inverse: Operator, product: Callable[[Array, bool], Array], accuracy: float
    ) -> None:
        super().__init__(np.result_type(inverse.dtype, float), inverse.shape)
        self.claims = inverse.claims & {"symmetric"}
        self._inverse, self._times, self._accuracy = inverse, product, accuracy

    def _matmat(self, X: Array) -> Array:
        return self._solve(self._inverse.matmat, X, adjoint=False)

    def _rmatmat(self, X: Array) -> Array:
        return self._solve(self._inverse.rmatmat, X, adjoint=True)

    def _solve(self, solve: Callable[[Array], Array], X: Array, *, adjoint: bool) -> Array:
        solution, last = solve(X.copy()).astype(np.result_type(X, self.dtype)), np.inf
        while (size := frobenius(solution)) > 0:
            correction = solve(X - self._times(solution, adjoint))
            solution, change = solution + correction, frobenius(correction) / size
            if change <= self._accuracy or _STAGNATION * last < change <= _DIVERGENCE:
                break
            if not change <= _STAGNATION * last:
                raise ValueError(
                    f"the solver is too inexact to be refined: its error stays at {change:.0e}"
                )
            last = change
        return solution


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


def _solved(solve: Solve, load: Array) -> Array:
    try:
        solution = solve(load)
    except (RuntimeError, ArithmeticError, np.linalg.LinAlgError) as error:
        kind = SingularSystemError if "singular" in str(error).lower() else ValueError
        raise kind(f"a solve failed: {error}") from error
    if isinstance(solution, tuple):
        solution, info = solution
        if info != 0:
            raise ValueError(f"a solve failed: the solver did not converge (info={info})")
    result = unmasked(solution, "a solution")
    if not all_finite(result):  # how spsolve and many others answer a singular system
        raise SingularSystemError("a solve failed: its solution holds NaN or inf")
    return result
