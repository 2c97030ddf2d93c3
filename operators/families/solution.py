"""Input-to-output maps of a system that is a linear combination of fixed matrices."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ...arrays.basics import Array, Block, epsilon, frobenius
from ...machine.locks import cached_property
from ..convert import as_operator
from ..interface import Operator
from ..kinds.inverse import Inverse
from ..kinds.solution import SolutionOperator, fitted, is_collocated
from ..kinds.solver import Reciprocal, Refined
from .affine import AffineFamily, checked_weights

# In units of ε: how far aᵀKb may be from bᵀKa, given assembly in a different order.
_SYMMETRIC = 1000


@dataclass(frozen=True)
class LinearSystem:
    """``outputs @ inv(Σ θₖ(t)·terms[k]) @ inputs``, taken apart. None is the identity."""

    terms: tuple[Operator, ...]
    coefficients: Callable[[Any], ArrayLike]
    inputs: Operator | None
    outputs: Operator | None
    symmetric: bool
    solver: Callable[[Any], Any] | None

    @property
    def size(self) -> int:
        return self.terms[0].shape[0]

    @property
    def shape(self) -> tuple[int, int]:
        return (
            self.size if self.outputs is None else self.outputs.shape[0],
            self.size if self.inputs is None else self.inputs.shape[1],
        )

    @property
    def collocated(self) -> bool:
        """Whether the map is its own transpose."""
        return self.symmetric and is_collocated(self.inputs, self.outputs, self.size)

    def weights(self, t: Any) -> Array:
        """Return θ(t) in double precision."""
        weights = checked_weights(self.coefficients(t), len(self.terms))
        return weights.astype(complex if weights.dtype.kind == "c" else float)

    def product(self, weights: Array, X: Array, *, adjoint: bool = False) -> Array:
        """Return K·X or Kᴴ·X. Each weight may be a row, with a number for each column of X."""
        if adjoint and self.symmetric:
            return self.product(weights, X.conj()).conj()
        total = np.zeros(X.shape, np.result_type(X, weights))
        for weight, term in zip(weights.conj() if adjoint else weights, self.terms, strict=True):
            part = weight * self.apply(term, X, adjoint)
            total = total.astype(np.result_type(total, part), copy=False)
            total += part
        return total

    def apply(self, term: Operator, X: Array, adjoint: bool = False) -> Array:
        """Multiply by a term or by its adjoint, which a symmetric one need not define."""
        if adjoint and self.symmetric:
            return self.apply(term, X.conj()).conj()
        if X.dtype == complex and term.dtype == float and "consistent" in term.claims:
            pairs = np.ascontiguousarray(X).view(float)  # a stored real matrix need not be promoted
            return np.ascontiguousarray(self.apply(term, pairs, adjoint)).view(complex)
        given = X if "unshared" in term.claims else X.copy()
        return term.rmatmat(given) if adjoint else term.matmat(given)

    def inverse(self, t: Any) -> Operator:
        """Return K(t)⁻¹, which costs a factorization or the setup of the caller's solver."""
        if self.solver is None:
            pairs = zip(self.weights(t), self._matrices, strict=True)
            return Inverse(sum(weight * each for weight, each in pairs), symmetric=self.symmetric)
        inverse = as_operator(self.solver(t))
        if inverse.shape != self.terms[0].shape:
            raise ValueError(
                f"solver(t) must have the shape {self.terms[0].shape} of K, got {inverse.shape}"
            )
        return Reciprocal(inverse) if self.symmetric else inverse

    def solution(self, t: Any, accuracy: float | None = None) -> SolutionOperator:
        """Return the map at `t`. With an `accuracy`, a caller's solves are refined to it."""
        inverse = self.inverse(t)
        if accuracy is not None and self.solver is not None:
            weights = self.weights(t)
            inverse = Refined(
                inverse, lambda X, adjoint: self.product(weights, X, adjoint=adjoint), accuracy
            )
        return SolutionOperator._around(inverse, self.inputs, self.outputs)

    @cached_property
    def _matrices(self) -> list[Block]:
        return [sp.csr_array(term.rows(np.arange(self.size))) for term in self.terms]


@runtime_checkable
class Structured(Protocol):
    """A family that can say which linear system it solves."""

    def linear_system(self) -> LinearSystem: ...


class SolutionFamily:
    """The family ``outputs @ inv(K(t)) @ inputs`` of a system K(t) = Σ θₖ(t)·Kₖ.

    ``family(t)`` is the `SolutionOperator` at `t`, so sweeps take it like any other family.
    `surrogate` projects the system, and needs one or a few factorizations for a whole domain.
    See docs/how-to/design-space.md.

    Parameters
    ----------
    system : AffineFamily
        The square matrix K(t), real or complex, with coefficients of any form. With a `solver`,
        its terms need only products.
    inputs, outputs : matrix, optional
        Anything that `as_operator` takes. The default is the identity, so without `outputs` each
        column is a whole solution.
    symmetric : bool
        Whether each term is its own transpose, without a conjugate. No adjoint is then needed,
        of the terms or of the solver. A false claim raises `ValueError`.
    solver : callable, optional
        ``solver(t)`` returns K(t)⁻¹ as a matrix or an operator; by default a sparse LU.
        For `surrogate` it may be far less accurate than the tolerance.
    """

    def __init__(
        self,
        system: AffineFamily,
        inputs: Any = None,
        outputs: Any = None,
        *,
        symmetric: bool = False,
        solver: Callable[[Any], Any] | None = None,
    ) -> None:
        if not isinstance(system, AffineFamily):
            raise TypeError(
                f"system must be an AffineFamily, got {type(system).__name__}; for any other "
                "K(t), let a function of t return a SolutionOperator"
            )
        terms, (size, width) = system.terms, system.terms[0].shape
        if size != width or size == 0:
            raise ValueError(f"the system must be square and not empty, got shape {(size, width)}")
        if solver is None and not all("rows" in term.cheap for term in terms):
            raise TypeError("a term offers only products, so K(t) cannot be factored: give solver")
        if solver is not None and (not callable(solver) or hasattr(solver, "matvec")):
            raise TypeError("solver must be a callable t -> K(t)⁻¹, and not that operator itself")
        if symmetric:
            _require_symmetry(terms)
        inputs, outputs = fitted(inputs, "inputs", 0, size), fitted(outputs, "outputs", 1, size)
        self._system = LinearSystem(terms, system.coefficients, inputs, outputs, symmetric, solver)

    def __call__(self, t: Any) -> SolutionOperator:
        """Return the `SolutionOperator` at `t`. This factors K(t), or calls `solver`.

        Parameters
        ----------
        t
            Any value that the system's coefficients take.
        """
        return self._system.solution(t)

    def linear_system(self) -> LinearSystem:
        """Return the parts of the system for `surrogate`. This is internal, and may change."""
        return self._system


def _require_symmetry(terms: tuple[Operator, ...]) -> None:
    probes = np.random.default_rng(0).standard_normal((terms[0].shape[0], 3))
    for k, term in enumerate(terms):
        images = term.matmat(probes.copy())
        work = probes.T @ images
        if frobenius(work - work.T) > _SYMMETRIC * epsilon(term.dtype) * frobenius(images):
            raise ValueError(
                f"symmetric=True, but term {k} differs from its transpose; a Hermitian matrix is "
                "not symmetric, nor is one whose boundary rows were replaced"
            )
