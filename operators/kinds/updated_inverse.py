"""The inverse of a stored matrix plus low-rank ones, whose sum is never formed."""

from collections.abc import Iterable
from typing import Any, Protocol, runtime_checkable

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Array, Block, all_finite, epsilon, frobenius
from ...trouble import SingularSystemError
from ..algebra.composite import weighted_terms
from ..interface import Operator
from .inverse import Inverse

# In units of ε: the backward error of a stable solve. Woodbury's formula alone loses as many digits
# as the stored part's condition number has, and each refinement gains the rest.
_STABLE = 20
_MOST_REFINEMENTS = 4
# In units of 1/ε: from this condition number on, the factorization must say if K is singular.
_SUSPECT = 0.01
# In units of ε: how far the products of a symmetric sum and of its transpose may differ.
_SYMMETRIC = 1000


@runtime_checkable
class _Thin(Protocol):
    def factors(self) -> tuple[Array, Array]: ...


def inverse_of(K: Any, *, symmetric: bool) -> "Inverse | UpdatedInverse":
    """Return K⁻¹ for a matrix, or for a sum of stored matrices and low-rank ones."""
    if hasattr(type(K), "_as_operator"):  # a lazy matrix
        K = K._as_operator()
    if not isinstance(K, Operator):
        return Inverse(K, symmetric=symmetric)
    if K.shape[0] != K.shape[1]:
        raise ValueError(f"K must be square, got shape {K.shape}")
    stored, thin = _split(weighted_terms(K), K.shape[0], K.dtype)
    if not sum(len(right) for _, right in thin):
        return Inverse(stored, symmetric=symmetric)
    lefts, rights = zip(*thin, strict=True)
    return UpdatedInverse(stored, np.hstack(lefts), np.vstack(rights), symmetric=symmetric)


def _split(
    terms: Iterable[tuple[Any, Operator]], size: int, dtype: np.dtype[Any]
) -> tuple[Block, list[tuple[Array, Array]]]:
    """Return the sum of the stored terms, and the factors of the others."""
    stored, thin = sp.csr_array((size, size), dtype=dtype), []
    for weight, term in terms:
        if factors := term.factors() if isinstance(term, _Thin) else term.known_factors():
            thin.append((factors[0], weight * factors[1]))
        elif "consistent" in term.claims and "rows" in term.cheap:
            stored = stored + weight * sp.csr_array(term.rows(np.arange(size)))
        else:
            raise TypeError(
                f"K must be a matrix to be factored, or a sum of such and of low-rank ones, and "
                f"{term} is neither: use SolutionOperator.from_solver"
            )
    return stored, thin


class UpdatedInverse(Operator):
    """(S + left·right)⁻¹ by Woodbury's formula, refined until it is backward stable.

    Where S is too nearly singular for that, the sparse system [[S, left], [right, −I]] is factored.
    """

    claims = frozenset({"unshared"})

    def __init__(self, S: Block, left: Array, right: Array, *, symmetric: bool) -> None:
        self.given_dtype = np.result_type(S.dtype, left, right)
        super().__init__(np.result_type(self.given_dtype, np.float64), S.shape)
        self._S, self._left, self._right = (
            part.astype(self.dtype, copy=False) for part in (S, left, right)
        )
        if not (all_finite(left) and all_finite(right)):
            raise ValueError("K holds NaN or inf")
        probe = np.random.default_rng(0).standard_normal((S.shape[0], 1))
        if symmetric:
            self._require_symmetry(probe)
            self.claims = self.claims | {"symmetric"}
        self._bordered = None if self._prepare_woodbury(probe) else self._bordered_inverse()

    def _matmat(self, X: Array) -> Array:
        return self._solve(X, adjoint=False)

    def _rmatmat(self, X: Array) -> Array:
        return self._solve(X, adjoint=True)

    def _solve(self, X: Array, *, adjoint: bool) -> Array:
        if self._bordered is not None:
            loads = np.pad(X, ((0, len(self._right)), (0, 0)))
            return (self._bordered.rmatmat if adjoint else self._bordered.matmat)(loads)[: len(X)]
        # The same number of steps for every load keeps the operator linear, as CG needs.
        solution = self._woodbury(X, adjoint)
        for _ in range(self._refinements):
            solution += self._woodbury(X - self._applied(solution, adjoint), adjoint)
        return solution

    def _applied(self, X: Array, adjoint: bool) -> Array:
        if adjoint:
            mirrored = X.conj().T
            return np.asarray(mirrored @ self._S + mirrored @ self._left @ self._right).conj().T
        return np.asarray(self._S @ X + self._left @ (self._right @ X))

    def _woodbury(self, X: Array, adjoint: bool) -> Array:
        if adjoint:
            weights = np.linalg.solve(self._triangle.T, (X.conj().T @ self._solved).T).T
            return self._inner.rmatmat(X - (weights @ self._turn @ self._right).conj().T)
        solution = self._inner.matmat(X)
        weights = np.linalg.solve(self._triangle, self._turn @ (self._right @ solution))
        return np.asarray(solution - self._solved @ weights)

    def _prepare_woodbury(self, probe: Array) -> bool:
        """Find how many refinements the formula needs; tell whether any number will do."""
        try:
            self._inner = Inverse(self._S)
            self._solved = self._inner.matmat(self._left)
            Q, self._triangle = np.linalg.qr(np.eye(len(self._right)) + self._right @ self._solved)
            self._turn = Q.conj().T
            with np.errstate(all="ignore"):
                needed = [self._needed_refinements(probe, adjoint) for adjoint in (False, True)]
        except np.linalg.LinAlgError:
            return False
        self._refinements = max(needed)
        return self._refinements <= _MOST_REFINEMENTS

    def _needed_refinements(self, probe: Array, adjoint: bool) -> int:
        # The formula is at its worst for a load whose solution is small, such as the second.
        loads, size = np.hstack([probe, self._applied(probe, adjoint)]), self._size()
        solution = self._woodbury(loads, adjoint)
        for steps in range(_MOST_REFINEMENTS + 1):
            residual = loads - self._applied(solution, adjoint)
            lengths = [size * frobenius(column) for column in solution.T]
            if lengths[0] * epsilon(self.given_dtype) > _SUSPECT * frobenius(probe):
                break
            errors = np.divide([frobenius(column) for column in residual.T], lengths)
            if errors.max() <= _STABLE * epsilon(float):
                return steps
            solution += self._woodbury(residual, adjoint)
        return _MOST_REFINEMENTS + 1

    def _size(self) -> float:
        """Return about ‖K‖₂, or more where its terms cancel."""
        pairs = zip(self._left.T, self._right, strict=True)
        thin = frobenius(np.array([frobenius(column) * frobenius(row) for column, row in pairs]))
        return thin + float(abs(self._S).sum(axis=1).max())

    def _bordered_inverse(self) -> Inverse:
        corner = -sp.eye_array(len(self._right))
        whole = sp.block_array([[self._S, self._left], [self._right, corner]], format="csc")
        try:
            return Inverse(whole.astype(self.given_dtype))
        except SingularSystemError as error:
            raise SingularSystemError(f"{error}, with its low-rank terms") from None

    def _require_symmetry(self, probe: Array) -> None:
        image = self._applied(probe, False)
        gap = frobenius(image - self._applied(probe, True).conj()) / (frobenius(image) or 1)
        if gap > _SYMMETRIC * epsilon(self.given_dtype):
            raise ValueError(
                f"symmetric=True, but K differs from its transpose by {gap:.1e} of its norm; a "
                'CUR is symmetric only with core="semidefinite"'
            )
