"""Input-to-output maps of a system that is a linear combination of fixed matrices."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import FunctionType, MethodType
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ...arrays.basics import Array
from ...machine import ranks
from ..adapters.solvers import is_operator, known_solves
from ..algebra.composite import node_of, operator_of
from ..algebra.rearranging import Stack
from ..convert import as_operator
from ..interface import Operator
from ..kinds.factorization import Factorize, inverse_of_sum, is_factorable, require_factorize
from ..kinds.inverse import require_symmetry
from ..kinds.refinement import Refined, term_times
from ..kinds.solution import SolutionOperator, fitted, is_collocated
from ..kinds.solver import as_solver
from .affine import AffineFamily, checked_weights

Coefficients: TypeAlias = Callable[[Any], ArrayLike]


@dataclass(frozen=True)
class LinearSystem:
    """``outputs @ inv(Σ θₖ(t)·terms[k]) @ inputs``, taken apart. None is the identity.

    Inputs that depend on t hold all their terms side by side, and such outputs one above the
    other. `port_terms` counts the terms of the outputs and of the inputs.
    """

    terms: tuple[Operator, ...]
    coefficients: Coefficients
    inputs: Operator | None
    outputs: Operator | None
    symmetric: bool
    solver: Callable[[Any], Any] | None
    factorize: Factorize | None = None
    input_coefficients: Coefficients | None = None
    output_coefficients: Coefficients | None = None
    port_terms: tuple[int, int] = (1, 1)

    @property
    def size(self) -> int:
        return self.terms[0].shape[0]

    @property
    def shape(self) -> tuple[int, int]:
        return (
            self.size if self.outputs is None else self.outputs.shape[0] // self.port_terms[0],
            self.size if self.inputs is None else self.inputs.shape[1] // self.port_terms[1],
        )

    @property
    def own_solver(self) -> bool:
        """Whether our SuperLU solves, and no code of the caller's."""
        return self.solver is None and self.factorize is None

    @property
    def varying_ports(self) -> bool:
        return self.input_coefficients is not None or self.output_coefficients is not None

    @property
    def collocated(self) -> bool:
        """Whether K is symmetric, and `outputs` is the transpose of `inputs`."""
        return self.symmetric and is_collocated(self.inputs, self.outputs, self.size)

    def weights(self, t: Any) -> Array:
        """Return θ(t) in double precision."""
        return _weights(self.coefficients, t, len(self.terms))

    def port_weights(self, t: Any) -> tuple[Array, Array]:
        """Return the weights of the terms of the outputs, and of the inputs."""
        above, beside = self.port_terms
        down = _weights(self.output_coefficients, t, above)
        return down, _weights(self.input_coefficients, t, beside)

    def ports(self, t: Any) -> tuple[Operator | None, Operator | None]:
        """Return the inputs and the outputs at `t`."""
        (down, across), (m, n) = self.port_weights(t), self.shape
        inputs, outputs = self.inputs, self.outputs
        if self.input_coefficients is not None:
            inputs = inputs @ as_operator(sp.kron(across[:, None], sp.eye_array(n), "csr"))
        if self.output_coefficients is not None:
            outputs = as_operator(sp.kron(down[None], sp.eye_array(m), "csr")) @ outputs
        return inputs, outputs

    def product(self, weights: Array, X: Array, *, adjoint: bool = False) -> Array:
        """Return K·X or Kᴴ·X. Each weight may be a row, with a number for each column of X."""
        if adjoint and self.symmetric:
            return self.product(weights, X.conj()).conj()
        total = np.zeros(X.shape, np.result_type(X, weights))
        for weight, term in zip(weights.conj() if adjoint else weights, self.terms, strict=True):
            part = weight * term_times(term, X, adjoint)
            total = total.astype(np.result_type(total, part), copy=False)
            total += part
        return total

    def inverse(self, t: Any) -> Operator:
        """Return K(t)⁻¹, as rough as the caller's solver is. It costs a factorization."""
        return self._inverse(t, rough=True)

    def solution(self, t: Any) -> SolutionOperator:
        """Return the map at `t`, to rounding."""
        return SolutionOperator._around(self._inverse(t, rough=False), *self.ports(t))

    def _inverse(self, t: Any, *, rough: bool) -> Operator:
        weights = self.weights(t)
        if self.solver is None:
            pairs = list(zip(weights, self.terms, strict=True))
            return inverse_of_sum(pairs, self.symmetric, self.factorize, rough=rough)
        dtype = np.result_type(weights, *(term.dtype for term in self.terms))
        given = ranks.jointly(partial(self.solver, t))
        inverse = as_solver(given, self.size, dtype, symmetric=self.symmetric, name="solver(t)")
        return inverse if rough else Refined(inverse, self.terms, weights)

    @property
    def functions(self) -> list[tuple[Coefficients, int]]:
        """θ, and those of the inputs and the outputs if they have any, each with its length."""
        functions = self.coefficients, self.input_coefficients, self.output_coefficients
        pairs = zip(functions, (len(self.terms), *self.port_terms[::-1]), strict=True)
        return [(function, count) for function, count in pairs if function is not None]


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
    inputs, outputs : matrix, vector, list of vectors or AffineFamily, optional
        A matrix is anything that `as_operator` takes. A vector is one column of `inputs`, or one
        row of `outputs`. With an `AffineFamily` of any of these, they depend on `t`. The default
        is the identity, so without `outputs` each column is a whole solution.
    symmetric : bool
        Whether each term is its own transpose, without a conjugate. No adjoint is then needed,
        of the terms or of the solver. A false claim raises `ValueError`.
    solver : callable, optional
        ``solver(t)`` returns a solver for K(t), of any kind that `SolutionOperator.from_solver`
        takes. It may be as rough as a preconditioner: `surrogate` needs no more, and ``family(t)``
        refines its answers against the terms, or raises `ValueError`.
    factorize : callable, optional
        ``factorize(K)`` returns such a solver for the assembled and equilibrated K(t), which is a
        SciPy CSC array, or a PETSc ``Mat`` if the terms are. With neither, SuperLU is used.
    """

    def __init__(
        self,
        system: AffineFamily,
        inputs: Any = None,
        outputs: Any = None,
        *,
        symmetric: bool = False,
        solver: Callable[[Any], Any] | None = None,
        factorize: Factorize | None = None,
    ) -> None:
        if not isinstance(system, AffineFamily):
            raise TypeError(
                f"system must be an AffineFamily, got {type(system).__name__}; for any other "
                "K(t), let a function of t return a SolutionOperator"
            )
        terms, (size, width) = system.terms, system.terms[0].shape
        if size != width or size == 0:
            raise ValueError(f"the system must be square and not empty, got shape {(size, width)}")
        require_factorize(factorize)
        if solver is not None and factorize is not None:
            raise TypeError("give solver or factorize, not both")
        if solver is None and not all(map(is_factorable, terms)):
            raise TypeError("a term offers only products, so K(t) cannot be factored: give solver")
        itself = is_operator(solver) or known_solves(solver)
        if solver is not None and (itself or not callable(solver)):
            raise TypeError("solver must be a callable t -> K(t)⁻¹, and not that operator itself")
        for k, term in enumerate(terms if symmetric else ()):
            require_symmetry(term, f"term {k}")
        inputs, across, beside = _ports(inputs, "inputs", size)
        outputs, down, above = _ports(outputs, "outputs", size)
        self._system = LinearSystem(
            terms,
            system.coefficients,
            inputs,
            outputs,
            symmetric,
            solver,
            factorize,
            input_coefficients=across,
            output_coefficients=down,
            port_terms=(above, beside),
        )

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


def _ports(given: Any, name: str, size: int) -> tuple[Operator | None, Coefficients | None, int]:
    """Return all the terms of the inputs or outputs as one, their coefficients and their number."""
    if not isinstance(given, AffineFamily):
        if isinstance(given, FunctionType | MethodType | partial):
            raise TypeError(f"{name} that depend on t must be an AffineFamily, not a function")
        return fitted(given, name, size), None, 1
    # The family could not know which way its vectors would be needed.
    axis, shape = ("inputs", "outputs").index(name), given.terms[0].shape
    if size not in shape:
        fitted(given.terms[0], name, size)
    upright = shape[0] == size if shape[axis] != size else axis == 0
    rows = Stack([node_of(term).T if upright else node_of(term) for term in given.terms])
    return operator_of(rows if axis else rows.T), given.coefficients, len(given.terms)


def _weights(coefficients: Coefficients | None, t: Any, count: int) -> Array:
    weights = checked_weights(1 if coefficients is None else coefficients(t), count)
    return weights.astype(complex if weights.dtype.kind == "c" else float)
