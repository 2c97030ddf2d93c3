"""pyMOR's operators as ours, so that what is sparse stays sparse and what is thin stays thin.

A class without a rule here is used through its `apply`. pyMOR's own `to_matrix` is avoided: it
forms low-rank operators densely, and forgets the conjugate of their right factor.
"""

from collections.abc import Iterable, Iterator
from functools import reduce, singledispatch
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from pymor.operators import block, constructions, interface
from pymor.operators.numpy import NumpyMatrixBasedOperator
from pymor.vectorarrays.numpy import NumpyVectorSpace

from ...arrays.basics import Array, Block, by_parts, canonical, is_sparse, working_dtype
from ...trouble import NoAdjointError
from ..algebra.composite import node_of, weighted_terms
from ..convert import as_operator
from ..interface import Operator
from ..kinds.factorization import inverse_of
from ..kinds.low_rank import LowRank
from .pymor_adapter import columns_of, vectors_of

# Every NumPy matrix has one of these, and its adjoint a wrapper. They do not equilibrate.
_PLAIN_SOLVERS = "DefaultSolver", "ScipyLUSolveSolver", "ScipySpSolveSolver"
# pyMOR's operators are immutable, and it too factors a fixed one only once.
_INVERSES: WeakKeyDictionary[Any, Operator] = WeakKeyDictionary()


class PymorOperator(Operator):
    """A linear pyMOR operator whose vector spaces convert to and from NumPy."""

    def __init__(self, foreign: Any) -> None:
        # pyMOR declares no dtype; a complex result is passed on as it comes.
        super().__init__(float, (foreign.range.dim, foreign.source.dim))
        self._foreign = foreign

    def _matmat(self, X: Array) -> Array:
        return _through(self._foreign.apply, self._foreign.source, X)

    def _rmatmat(self, X: Array) -> Array:
        missing = NoAdjointError(f"{self._foreign.name} has no adjoint: define apply_adjoint")
        if getattr(self._foreign, "adjoint_mapping", True) is None:  # a NumpyGenericOperator
            raise missing
        try:
            return _through(self._foreign.apply_adjoint, self._foreign.range, X)
        except NotImplementedError as error:
            raise missing from error


def _through(apply: Any, space: Any, X: Array) -> Array:
    return by_parts(lambda part: columns_of(apply(vectors_of(part, space))).copy(), X)


def matrix_of(foreign: Any, mu: Any = None) -> Block | Operator:
    """Return a linear operator at `mu` as an array or a sparse matrix, or else as an `Operator`."""
    return (_translated if _is_pymors_own(foreign) else _assembled)(foreign, mu)


def inverse_at(foreign: Any, mu: Any = None) -> Operator:
    """Return an operator's inverse: by its own solver if it has one, else by an equilibrated LU."""
    if foreign.range.dim != foreign.source.dim or has_solver(foreign) or is_external(foreign):
        return PymorOperator(constructions.InverseOperator(foreign.assemble(mu)))
    inverse = _INVERSES.get(foreign) or inverse_of(explicit(foreign, mu), symmetric=False)
    return inverse if foreign.parametric else _INVERSES.setdefault(foreign, inverse)


def explicit(foreign: Any, mu: Any = None) -> Block | Operator:
    """Return a stored matrix, or its sum with low-rank ones. Any other part is formed."""
    matrix = matrix_of(foreign, mu)
    if not isinstance(matrix, Operator):
        return matrix
    return _sum((weight, _stored_or_thin(term)) for weight, term in weighted_terms(matrix))


def embedded(rows: Block, matrix: Block | Operator, cols: Block) -> Block | Operator:
    """Return ``rows.T @ matrix @ cols`` for sparse selections, keeping a sum's terms apart."""
    if not isinstance(matrix, Operator):
        return rows.T @ sp.csr_array(matrix) @ cols
    before, after = as_operator(rows.T), as_operator(cols)
    return _sum((weight, before @ term @ after) for weight, term in weighted_terms(matrix))


def is_combination(foreign: Any) -> bool:
    """Recognise a linear combination."""
    return isinstance(foreign, constructions.LincombOperator) and _is_pymors_own(foreign)


def has_solver(foreign: Any) -> bool:
    """Tell whether the operator, or a part of it, has any solver but a plain LU."""
    for part in _parts(foreign):
        solver = getattr(part, "solver", None) or getattr(part, "solver_options", None)
        if solver and type(getattr(solver, "solver", solver)).__name__ not in _PLAIN_SOLVERS:
            return True
    return False


def is_external(foreign: Any) -> bool:
    """Tell whether another library holds a part, so that only pyMOR can solve with it."""
    return any(
        not isinstance(part.source, NumpyVectorSpace) or _solves_itself(part)
        for part in _parts(foreign)
        if not _has_rule(part)
    )


def _solves_itself(foreign: Any) -> bool:
    return any(
        getattr(type(foreign), name, None) is not getattr(interface.Operator, name, None)
        for name in ("apply_inverse", "_apply_inverse")
    )


def _is_pymors_own(foreign: Any) -> bool:
    """A subclass with an `apply` of its own is not what its base class says."""
    return bool(type(foreign).apply.__module__.startswith("pymor."))


def _has_rule(foreign: Any) -> bool:
    return _is_pymors_own(foreign) and _translated.dispatch(type(foreign)) is not _assembled


def _parts(foreign: Any) -> Iterator[Any]:
    """Yield an operator and what it is built from. How an inverse solves is its own affair."""
    yield foreign
    if isinstance(foreign, constructions.InverseOperator | constructions.InverseAdjointOperator):
        return
    if _has_rule(foreign):
        for name in "operators", "blocks", "operator":
            for part in np.ravel(getattr(foreign, name, ())):
                yield from _parts(part)


def _stored_or_thin(term: Operator) -> Block | Operator:
    if factors := term.known_factors():
        return LowRank(*factors)
    return term.rows(np.arange(term.shape[0])) if node_of(term).sparse else term.toarray()


def _sum(terms: Iterable[tuple[Any, Block | Operator]]) -> Block | Operator:
    """Add up the stored terms, and keep the others beside them."""
    parts = [term if weight == 1 else term * weight for weight, term in terms]
    others = [part for part in parts if isinstance(part, Operator)]
    stored = [part for part in parts if not isinstance(part, Operator)]
    total = [sum(stored[1:], stored[0])] if stored else []
    return reduce(Operator.__add__, [*map(as_operator, total), *others]) if others else total[0]


def _product(*factors: Block | Operator) -> Operator:
    return reduce(Operator.__matmul__, map(as_operator, factors))


def _assembled(foreign: Any, mu: Any) -> Block | Operator:
    fixed = foreign.assemble(mu)
    wrapped = isinstance(fixed, constructions.FixedParameterOperator) and fixed.operator is foreign
    return PymorOperator(fixed) if wrapped or not _has_rule(fixed) else _translated(fixed, None)


_translated = singledispatch(_assembled)


@_translated.register(NumpyMatrixBasedOperator)
def _stored(foreign: Any, mu: Any) -> Block:
    matrix = foreign.assemble(mu).matrix
    if is_sparse(matrix):
        return canonical(matrix)
    return np.asarray(matrix, working_dtype(matrix.dtype))


@_translated.register(constructions.ZeroOperator)
def _zero(foreign: Any, mu: Any) -> Block:
    return sp.csr_array((foreign.range.dim, foreign.source.dim))


@_translated.register(constructions.IdentityOperator)
@_translated.register(constructions.NumpyConversionOperator)
def _identity(foreign: Any, mu: Any) -> Block:
    return sp.eye_array(foreign.source.dim, format="csr")


@_translated.register(constructions.ComponentProjectionOperator)
def _components(foreign: Any, mu: Any) -> Block:
    return _identity(foreign, mu)[foreign.components]


@_translated.register(constructions.VectorArrayOperator)
def _vectors(foreign: Any, mu: Any) -> Block:
    columns = columns_of(foreign.array)
    return columns.conj().T if foreign.adjoint else columns


@_translated.register(constructions.LowRankOperator)
def _low_rank(foreign: Any, mu: Any) -> Operator:
    core, right = foreign.core, columns_of(foreign.right).conj().T
    right = np.linalg.solve(core, right) if foreign.inverted else core @ right
    return LowRank(columns_of(foreign.left), right)


@_translated.register(constructions.LincombOperator)
def _combination(foreign: Any, mu: Any) -> Block | Operator:
    pairs = zip(foreign.evaluate_coefficients(mu), foreign.operators, strict=True)
    terms = [(weight, matrix_of(part, mu)) for weight, part in pairs if weight]
    return _sum(terms) if terms else _zero(foreign, mu)


@_translated.register(constructions.ConcatenationOperator)
def _concatenation(foreign: Any, mu: Any) -> Operator:
    return _product(*(matrix_of(part, mu) for part in foreign.operators))


@_translated.register(block.BlockOperatorBase)
def _blocks(foreign: Any, mu: Any) -> Block | Operator:
    rows = selections([part.range.dim for part in foreign.blocks[:, 0]])
    cols = selections([part.source.dim for part in foreign.blocks[0]])
    parts = np.ndenumerate(foreign.blocks)
    return _sum((1, embedded(rows[i], matrix_of(part, mu), cols[j])) for (i, j), part in parts)


def selections(sizes: list[int]) -> list[Block]:
    """Return the sparse matrices that pick consecutive parts of these sizes from a vector."""
    identity, ends = sp.eye_array(sum(sizes), format="csr"), np.cumsum(sizes)
    return [identity[end - size : end] for size, end in zip(sizes, ends, strict=True)]


@_translated.register(constructions.SelectionOperator)
def _selected(foreign: Any, mu: Any) -> Block | Operator:
    return matrix_of(foreign.assemble(mu))


@_translated.register(constructions.FixedParameterOperator)
def _fixed(foreign: Any, mu: Any) -> Block | Operator:
    return matrix_of(foreign.operator, foreign.mu)


@_translated.register(constructions.InverseOperator)
def _inverse(foreign: Any, mu: Any) -> Operator:
    return inverse_at(foreign.operator, mu)


@_translated.register(constructions.InverseAdjointOperator)
def _inverse_adjoint(foreign: Any, mu: Any) -> Any:
    return inverse_at(foreign.operator, mu).H


@_translated.register(constructions.AdjointOperator)
def _adjoint(foreign: Any, mu: Any) -> Block | Operator:
    matrix = matrix_of(foreign.operator, mu)
    adjoint = matrix.H if isinstance(matrix, Operator) else matrix.conj().T
    if foreign.range_product:
        adjoint = _product(adjoint, matrix_of(foreign.range_product))
    if foreign.source_product:
        adjoint = _product(inverse_at(foreign.source_product), adjoint)
    return adjoint


@_translated.register(constructions.ProjectedOperator)
def _projected(foreign: Any, mu: Any) -> Operator:
    """Its own `apply_adjoint` forgets the inner product."""
    factors = [matrix_of(each, mu) for each in (foreign.product, foreign.operator) if each]
    if foreign.range_basis is not None:
        factors.insert(0, columns_of(foreign.range_basis).conj().T)
    if foreign.source_basis is not None:
        factors.append(columns_of(foreign.source_basis))
    return _product(*factors)
