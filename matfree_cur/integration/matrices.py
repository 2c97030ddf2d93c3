"""The constant matrices of an equation: masses, symmetry, and shifted factorizations."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..arrays.basics import Array, Block, by_parts, dense, epsilon, frobenius, is_sparse
from ..machine.locks import cached_property
from ..operators import Operator
from ..operators.kinds.factorization import Factorize, inverse_of
from ..operators.kinds.superlu import superlu
from ..trouble import SingularSystemError
from .failure import StepFailed

Solve = Callable[[Array], Array]

SHIFT = 0.17  # of the step. Krylov convergence is flat around it, and no round number is hit
POWER_STEPS = 4  # find a norm to within a factor of two


class Mass:
    """E, or Fᵀ, as it acts on columns. `matrix` is the identity if none is `given`."""

    def __init__(
        self, name: str, matrix: Block | None, size: int, factorize: Factorize | None = None
    ) -> None:
        self.given, self._name, self._factorize = matrix is not None, name, factorize
        self.matrix = sp.eye_array(size, format="csr") if matrix is None else matrix
        try:
            self._inverse = None if matrix is None else self.inverse_of(matrix)
        except SingularSystemError as error:
            raise SingularSystemError(
                f"the mass matrix {name} is singular, so some equations are constraints and no "
                "ODEs: eliminate their unknowns, such as the boundary values"
            ) from error

    def replaced(self, matrix: Block) -> "Mass":
        """Return the mass of the same side in other unknowns."""
        size = matrix.shape[0]
        is_identity = abs(matrix - sp.eye_array(size)).max() <= 4 * epsilon(float)
        return Mass(self._name, None if is_identity else matrix, size, self._factorize)

    def inverse_of(self, matrix: Block) -> Operator:
        """Return an inverse to rounding, by the caller's `factorize` if there is one."""
        return inverse_of(matrix, factorize=self._factorize)

    def factored(self, matrix: Block) -> Solve:
        """Return a solver for this mass minus a multiple of the linear part.

        It only has to point out directions, so an LU needs no refinement. The caller's may.
        """
        if self._factorize is not None:
            return self.inverse_of(matrix).matmat
        if not is_sparse(matrix):
            factors = scipy.linalg.lu_factor(matrix)
            return partial(scipy.linalg.lu_solve, factors, check_finite=False)
        try:
            lu = superlu(sp.csc_array(matrix), "MMD_AT_PLUS_A", options={"SymmetricMode": True})
        except SingularSystemError as error:
            raise StepFailed(f"the shifted linear part cannot be factorized ({error})") from error
        return lu.solve if matrix.dtype.kind == "c" else partial(by_parts, lu.solve)

    def times(self, columns: Array) -> Array:
        return np.asarray(self.matrix @ columns) if self.given else columns

    def solve(self, columns: Array) -> Array:
        return columns if self._inverse is None else self._inverse.matmat(columns)

    @cached_property
    def lumped(self) -> Array:
        """A diagonal D near E. On a graded mesh, D⁻¹·load is sized like the slope E⁻¹·load."""
        return np.asarray(abs(self.matrix).sum(axis=1))

    @cached_property
    def amplification(self) -> float:
        """About ‖E⁻¹·D‖, by which an error of D⁻¹·load grows in the slope."""
        if self._inverse is None:
            return 1.0
        weights = self.lumped[:, None]
        probe = np.random.default_rng(0).standard_normal(weights.shape)
        for _ in range(POWER_STEPS):
            image = self._inverse.matmat(weights * probe / frobenius(probe))
            probe = weights * self._inverse.rmatmat(image)
        return frobenius(probe) / frobenius(image)


def equal(first: Block | None, second: Block | None) -> bool:
    """Tell whether two matrices can share their factorizations."""
    if first is None or second is None:
        return first is second
    return first.shape == second.shape and frobenius(first - second) == 0


class Galerkin:
    """A matrix as it acts on coordinates in a basis. Rows that were appended cost only theirs."""

    def __init__(self, matrix: Block) -> None:
        self._matrix = matrix
        self._basis: Array = np.empty((0, matrix.shape[0]))
        self._small: Array = np.empty((0, 0))

    def __call__(self, basis: Array) -> Array:
        known = len(self._basis) if np.array_equal(basis[: len(self._basis)], self._basis) else 0
        new = basis[known:].T
        small = np.zeros((len(basis), len(basis)), np.result_type(basis, self._matrix.dtype))
        small[:known, :known] = self._small[:known, :known]
        small[:, known:] = basis.conj() @ dense(self._matrix @ new)
        if known:
            small[known:, :known] = (basis[:known] @ dense(self._matrix.T @ new.conj())).T
        self._basis, self._small = basis, small
        return small
