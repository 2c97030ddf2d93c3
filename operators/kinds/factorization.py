"""From a matrix K to K⁻¹, by SuperLU or by the caller's `factorize`."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Array, Block, is_sparse
from ...arrays.equilibration import equilibrate
from ...machine import ranks
from ...machine.locks import cached_property
from ...trouble import NoAdjointError
from ..adapters.solvers import is_operator
from ..algebra.composite import weighted_terms
from ..convert import as_operator
from ..interface import Operator
from ..structure import is_symmetric
from .inverse import Inverse, require_symmetry, scaled, system_matrix
from .refinement import Refined, at_unit_size
from .solver import as_solver
from .updated_inverse import UpdatedInverse

Factorize: TypeAlias = Callable[[Any], Any]
Terms: TypeAlias = Sequence[tuple[Any, Operator]]

# The caller's solver sees units that change in steps of this many bits. Multigrid counts on smooth
# functions being nearly in the null space, which any finer scaling would spoil.
_COARSE_BITS = 8


@runtime_checkable
class _Thin(Protocol):
    def factors(self) -> tuple[Array, Array]: ...


@runtime_checkable
class _OwnFormat(Protocol):
    """A term whose library has solvers of its own, which want their own kind of matrix."""

    def in_own_format(self, K: Block) -> Any: ...


def require_factorize(factorize: Any) -> None:
    """Check the argument `factorize`."""
    if factorize is not None and (not callable(factorize) or is_operator(factorize)):
        raise TypeError(
            f"factorize must be a callable K -> solver, like splu, got {type(factorize).__name__}"
        )


def inverse_of(K: Any, *, symmetric: bool = False, factorize: Factorize | None = None) -> Operator:
    """Return K⁻¹ to rounding, for a matrix or for a sum of stored matrices and low-rank ones."""
    if is_sparse(K) or isinstance(K, np.ndarray):
        return _inverse_of_matrix(K, symmetric, factorize)
    K = as_operator(K)
    if K.shape[0] != K.shape[1]:
        raise ValueError(f"K must be square, got shape {K.shape}")
    return inverse_of_sum([(1, K)], symmetric, factorize)


def inverse_of_sum(
    terms: Terms, symmetric: bool, factorize: Factorize | None, *, rough: bool = False
) -> Operator:
    """Return the inverse of Σ wₖ·Kₖ. If it may be `rough`, the caller's solver is not refined."""
    stored, thin = _split(terms)
    factorize = in_format_of((term for _, term in terms), factorize)
    if not thin:
        return _inverse_of_matrix(stored, symmetric, factorize, rough)
    lefts, rights = zip(*thin, strict=True)
    invert = partial(inverse_of, factorize=factorize)
    return UpdatedInverse(stored, np.hstack(lefts), np.vstack(rights), symmetric, invert)


def in_format_of(terms: Iterable[Operator], factorize: Factorize | None) -> Factorize | None:
    """Let `factorize` get the kind of matrix that the terms are, if they are another library's."""
    parts = (part for term in terms for _, part in weighted_terms(term))
    like = next((part for part in parts if isinstance(part, _OwnFormat)), None)
    return factorize if like is None or factorize is None else partial(_converted, like, factorize)


def is_factorable(term: Operator) -> bool:
    """Tell whether a matrix can be a term of a sum that is factored."""
    parts = (part for _, part in weighted_terms(term))
    return "rows" in term.cheap or all("rows" in p.cheap or _thin_factors(p) for p in parts)


class Factorized(Operator):
    """The caller's solver for the equilibrated K. A pickle leaves it out."""

    claims = frozenset({"unshared"})

    def __init__(self, K: Block, factorize: Factorize, symmetric: bool) -> None:
        super().__init__(np.result_type(float, K.dtype), K.shape)
        self.claims = self.claims | ({"symmetric"} if symmetric else set())
        self.matrix, self._factorize = K.astype(self.dtype, copy=False), factorize
        rows, cols = equilibrate(K, symmetric=symmetric)
        self._rows_by, self._cols_by = _coarse(rows), _coarse(cols)
        if not np.array_equal(self._rows_by, self._cols_by) and self._mirror is not None:
            self._rows_by = self._cols_by = _coarse(np.sqrt(rows) * np.sqrt(cols))
        self._solver  # noqa: B018  # so that a failure is raised here

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return {name: state[name] for name in state.keys() - {"_solver", "_adjoint_solver"}}

    @cached_property
    def _solver(self) -> Operator:
        return self._solver_for(adjoint=False)

    @cached_property
    def _adjoint_solver(self) -> Operator:
        return self._solver_for(adjoint=True)

    @cached_property
    def _mirror(self) -> str | None:
        """Whether K is "symmetric" or "hermitian", which a Cholesky factorization relies on."""
        if "symmetric" in self.claims or is_symmetric(self.matrix):
            return "symmetric"
        hermitian = self.dtype.kind == "c" and is_symmetric(self.matrix, conjugate=True)
        return "hermitian" if hermitian else None

    def _solver_for(self, *, adjoint: bool) -> Operator:
        K = scaled(self.matrix, self._rows_by, self._cols_by)
        K = sp.csc_array(K.conj().T if adjoint else K)
        with suppress(ValueError):  # most solvers take no other indices
            K.indices, K.indptr = sp.safely_cast_index_arrays(K, np.int32)
        given = ranks.jointly(partial(self._factorize, K))
        if isinstance(given, tuple) or (is_sparse(given) and _is_a_factor(given, self.matrix)):
            raise TypeError(
                "factorize(K) must return a solver, and has returned factors: of scikit-sparse, "
                "use cho_factor and not cholesky"
            )
        return as_solver(given, self.shape[0], self.dtype, name="factorize(K)")

    def _matmat(self, X: Array) -> Array:
        return _between(self._rows_by, self._solver.matmat, self._cols_by, X)

    def _rmatmat(self, X: Array) -> Array:
        if "symmetric" not in self.claims and "_adjoint_solver" not in vars(self):
            try:
                return _between(self._cols_by, self._solver.rmatmat, self._rows_by, X)
            except NoAdjointError:
                pass
        if self._mirror is None:
            return _between(self._cols_by, self._adjoint_solver.matmat, self._rows_by, X)
        return self._matmat(X) if self._mirror == "hermitian" else self._matmat(X.conj()).conj()


def _inverse_of_matrix(
    K: Block, symmetric: bool, factorize: Factorize | None, rough: bool = False
) -> Operator:
    if factorize is None:
        return Inverse(K, symmetric=symmetric)
    K = system_matrix(K)
    if symmetric and not rough:
        require_symmetry(K)
    inverse = Factorized(K, factorize, symmetric)
    return inverse if rough else Refined(inverse, [as_operator(inverse.matrix)], np.ones(1))


def _converted(term: _OwnFormat, factorize: Factorize, K: Block) -> Any:
    return factorize(term.in_own_format(K))


def _is_a_factor(given: Block, K: Block) -> bool:
    """Tell a triangular matrix that is not diagonal, where K and so its inverse are neither."""
    sides = [
        sum(part(each, k).nnz > 0 for part, k in ((sp.triu, 1), (sp.tril, -1)))
        for each in (given, K)
    ]
    return sides == [1, 2]


def _between(before: Array, solve: Callable[[Array], Array], after: Array, X: Array) -> Array:
    return np.asarray(after[:, None] * at_unit_size(solve, before[:, None] * X))


def _coarse(scales: Array) -> Array:
    bits = np.log2(scales)
    usual = np.rint(np.median(bits))
    return np.asarray(np.exp2(usual + _COARSE_BITS * np.trunc((bits - usual) / _COARSE_BITS)))


def _split(terms: Terms) -> tuple[Block, list[tuple[Array, Array]]]:
    """Return the sum of the stored terms, and the factors of the others."""
    stored, thin = [], []
    for outer, whole in terms:
        size, dtype = whole.shape[0], whole.dtype
        parts = weighted_terms(whole)
        for weight, term in parts:
            if factors := _thin_factors(term):
                thin.append((factors[0], outer * weight * factors[1]))
            elif "rows" in term.cheap:
                stored.append((outer * weight, term))
            else:
                raise TypeError(
                    f"K must be a matrix to be factored, or a sum of such and of low-rank ones, "
                    f"and {term} is neither: use SolutionOperator.from_solver"
                )
    total = _sum(stored) if stored else sp.csr_array((size, size), dtype=dtype)
    return total, [pair for pair in thin if len(pair[1])]


def _thin_factors(term: Operator) -> tuple[Array, Array] | None:
    return term.factors() if isinstance(term, _Thin) else term.known_factors()


def _sum(terms: Terms) -> Block:
    blocks = ((weight, term.rows(np.arange(term.shape[0]))) for weight, term in terms)
    return sum(
        weight * (each if is_sparse(each) else sp.csr_array(each)) for weight, each in blocks
    )
