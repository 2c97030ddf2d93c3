"""The inverse of a stored matrix plus low-rank ones, whose sum is never formed."""

from collections.abc import Callable
from functools import partial
from itertools import islice

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Array, Block, all_finite, epsilon
from ...trouble import SingularSystemError
from ..convert import as_operator
from ..interface import Operator, TwoWay
from .inverse import Inverse, require_symmetry
from .low_rank import LowRank
from .refinement import Correct, ResidualOf, refined, refinements

# In units of ε: the backward error of a stable solve. Woodbury's formula alone loses as many digits
# as the stored part's condition number has, and each refinement gains the rest.
_STABLE = 20
_MOST_REFINEMENTS = 4
# In units of 1/ε: from this condition number on, the factorization must say if K is singular.
_SUSPECT = 0.01


class UpdatedInverse(TwoWay):
    """(S + left·right)⁻¹, from the system [[S, left], [right, −I]], refined until it is stable.

    That is solved by Woodbury's formula, or factored where S is too nearly singular. Refining with
    K itself would stall: its residual lies along `left`, where the formula cancels most.
    """

    claims = frozenset({"unshared"})
    _bordered: Inverse | None = None
    _refinements = 0

    def __init__(
        self,
        S: Block,
        left: Array,
        right: Array,
        symmetric: bool,
        invert: Callable[[Block], Operator],
    ) -> None:
        self.given_dtype = np.result_type(S.dtype, left, right)
        super().__init__(np.result_type(self.given_dtype, np.float64), S.shape)
        self._S, self._left, self._right = (
            part.astype(self.dtype, copy=False) for part in (S, left, right)
        )
        if not (all_finite(left) and all_finite(right)):
            raise ValueError("K holds NaN or inf")
        if symmetric:
            require_symmetry(as_operator(S) + LowRank(left, right))
            self.claims = self.claims | {"symmetric"}
        if not self._prepare_woodbury(invert):
            self._bordered = self._bordered_inverse()
            self._refinements = min(self._needed_refinements(), _MOST_REFINEMENTS)

    def _either_product(self, X: Array, adjoint: bool) -> Array:
        # The same number of steps for every load keeps the operator linear, as CG needs.
        return refined(*self._steps(X, adjoint), self._refinements)[: len(X)]

    def _steps(self, X: Array, adjoint: bool) -> tuple[Correct, ResidualOf, Array]:
        loads = np.pad(X, ((0, len(self._right)), (0, 0)))
        return partial(self._roughly, adjoint), partial(self._residual, adjoint), loads

    def _parts(self, adjoint: bool) -> tuple[Block, Array, Array]:
        if adjoint:
            return self._S.conj().T, self._right.conj().T, self._left.conj().T
        return self._S, self._left, self._right

    def _residual(self, adjoint: bool, loads: Array, solution: Array) -> Array:
        (S, left, right), (X, weights) = self._parts(adjoint), np.split(solution, self.shape[:1])
        return np.asarray(loads - np.vstack([S @ X + left @ weights, right @ X - weights]))

    def _roughly(self, adjoint: bool, loads: Array) -> Array:
        if self._bordered is not None:
            return (self._bordered.rmatmat if adjoint else self._bordered.matmat)(loads)
        X, gaps = np.split(loads, self.shape[:1])
        if adjoint:
            small = (X.conj().T @ self._solved).T - gaps.conj()
            weights = (self._turn.T @ np.linalg.solve(self._triangle.T, small)).conj()
            return np.vstack([self._inner.rmatmat(X - self._right.conj().T @ weights), weights])
        solution = self._inner.matmat(X)
        weights = np.linalg.solve(self._triangle, self._turn @ (self._right @ solution - gaps))
        return np.vstack([solution - self._solved @ weights, weights])

    def _prepare_woodbury(self, invert: Callable[[Block], Operator]) -> bool:
        """Find how many refinements the formula needs; tell whether any number will do."""
        try:
            self._inner = invert(self._S)
            self._solved = self._inner.matmat(self._left)
            Q, self._triangle = np.linalg.qr(np.eye(len(self._right)) + self._right @ self._solved)
            self._turn = Q.conj().T
            self._refinements = self._needed_refinements()
        except np.linalg.LinAlgError:
            return False
        return self._refinements <= _MOST_REFINEMENTS

    def _needed_refinements(self) -> int:
        with np.errstate(all="ignore"):
            return max(self._needed_for(adjoint) for adjoint in (False, True))

    def _needed_for(self, adjoint: bool) -> int:
        # The formula is at its worst for a load whose solution is small. The second load has such
        # a solution, and the third one that lies where the low-rank terms are largest.
        (S, left, right), size = self._parts(adjoint), self.shape[0]
        loads = np.random.default_rng(0).standard_normal((size, 1))
        for _ in range(2):
            image = S @ loads[:, -1:] + left @ (right @ loads[:, -1:])
            loads = np.hstack([loads, image / abs(image).max()])
        solutions = islice(refinements(*self._steps(loads, adjoint)), _MOST_REFINEMENTS + 1)
        for steps, X in enumerate(solution[:size] for solution in solutions):
            # Each equation is measured by its own terms, so that no unit or penalty hides it.
            sizes = abs(S) @ abs(X) + abs(left) @ (abs(right) @ abs(X)) + abs(loads)
            suspect = _SUSPECT * (abs(loads) / sizes)[:, 0].max() < epsilon(self.given_dtype)
            if suspect and self._bordered is None:
                break
            if (abs(loads - S @ X - left @ (right @ X)) <= _STABLE * epsilon(float) * sizes).all():
                return steps
        return _MOST_REFINEMENTS + 1

    def _bordered_inverse(self) -> Inverse:
        corner = -sp.eye_array(len(self._right))
        whole = sp.block_array([[self._S, self._left], [self._right, corner]], format="csc")
        try:
            return Inverse(whole.astype(self.given_dtype))
        except SingularSystemError as error:
            raise SingularSystemError(f"{error}, with its low-rank terms") from None
