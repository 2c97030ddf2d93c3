"""pyMOR's models whose operators are affine in the parameters, as a `SolutionFamily`."""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Array, Block
from ..families.affine import AffineFamily
from ..families.solution import SolutionFamily
from . import pymor_adapter
from .pymor_models import frequency_and_parameters, is_lti_model

_SYMMETRIC = 1e-14  # of the largest entry; a larger asymmetry is no rounding


class _Term(NamedTuple):
    """``matrix · sᵖ · Π factors(μ)``, where p is the `power`."""

    matrix: Block
    factors: tuple[Any, ...]
    power: int = 0


class _NotAffine(Exception):
    pass


def is_stationary_model(candidate: object) -> bool:
    """Recognise a `StationaryModel` without importing pyMOR."""
    module = sys.modules.get("pymor.models.basic")
    return module is not None and isinstance(candidate, module.StationaryModel)


def stationary_response(model: Any, t: Any) -> Array:
    """Return the outputs as a column, or the solution if the model has none."""
    mu = _stationary_parameters(model, t)[1]
    values = model.output(mu) if model.dim_output else model.solve(mu).to_numpy()
    return np.reshape(values, (-1, 1))


def solution_family(model: Any) -> SolutionFamily | None:
    """Return the family of an `LTIModel` or a `StationaryModel`; None if it has no such form."""
    try:
        if is_lti_model(model):
            K = [term._replace(power=1) for term in _terms(model.E)] + _terms(model.A, -1)
            ports = _terms(model.B), _terms(model.C), _terms(model.D)
            return _family(K, *ports, partial(frequency_and_parameters, model))
        if is_stationary_model(model):
            C = _terms(model.output_functional) if model.dim_output else None
            parse = partial(_stationary_parameters, model)
            return _family(_terms(model.operator), _terms(model.rhs), C, [], parse)
    except _NotAffine:
        pass
    return None


def _stationary_parameters(model: Any, t: Any) -> tuple[complex, Any]:
    if np.size(t) != model.parameters.dim:
        raise ValueError(f"the model takes as t the values of {dict(model.parameters)}, got {t!r}")
    return 1, pymor_adapter.parameter(model, np.ravel(t).tolist())


def _terms(operator: Any, *factors: Any) -> list[_Term]:
    from pymor.algorithms.simplify import expand
    from pymor.algorithms.to_matrix import to_matrix
    from pymor.core.exceptions import NoMatchingRuleError
    from pymor.operators.constructions import LincombOperator, ZeroOperator

    if isinstance(operator, ZeroOperator):
        return []
    if not operator.linear:
        raise _NotAffine
    if not operator.parametric:
        try:
            return [_Term(sp.csr_array(to_matrix(operator.assemble(), "csr")), factors)]
        except (NoMatchingRuleError, NotImplementedError):  # an external solver holds the matrix
            raise _NotAffine from None
    if not isinstance(operator, LincombOperator):
        operator = expand(operator)
    if not isinstance(operator, LincombOperator):
        raise _NotAffine
    pairs = zip(operator.operators, operator.coefficients, strict=True)
    return [term for part, factor in pairs for term in _terms(part, *factors, factor)]


def _family(
    K: list[_Term], B: list[_Term], C: list[_Term] | None, D: list[_Term], parse: Callable[..., Any]
) -> SolutionFamily:
    if not (K and B and (C is None or C)):
        raise _NotAffine
    inputs, outputs = B[0].matrix, C and C[0].matrix
    if D or any(term.factors for term in B + (C or [])):
        K, inputs, outputs = _bordered(K, B, C, D)
    matrices = [term.matrix for term in K]
    symmetric = all(abs(M - M.T).max() <= _SYMMETRIC * abs(M).max() for M in matrices)
    recipes = [(term.power, term.factors) for term in K]
    system = AffineFamily(matrices, partial(_coefficients, recipes, parse))
    return SolutionFamily(system, inputs, outputs, symmetric=symmetric)


def _bordered(
    K: list[_Term], B: list[_Term], C: list[_Term] | None, D: list[_Term]
) -> tuple[list[_Term], Block, Block]:
    """Make the inputs u and the outputs y unknowns: K·x − B·u = 0, and y − C·x − D·u = 0."""
    sizes = [*B[0].matrix.shape, C[0].matrix.shape[0] if C else 0]
    identity, ends = sp.eye_array(sum(sizes), format="csr"), np.cumsum([0, *sizes])
    x, u, y = (identity[ends[k] : ends[k + 1]] for k in range(3))
    terms = [_Term(u.T @ u + y.T @ y, ())]
    for part, rows, cols in (K, x, x), (B, -x, u), (C or [], -y, x), (D, -y, u):
        terms += [term._replace(matrix=rows.T @ term.matrix @ cols) for term in part]
    return terms, u.T, y if C else x


def _coefficients(
    recipes: Sequence[tuple[int, tuple[Any, ...]]], parse: Callable[..., Any], t: Any
) -> list[complex]:
    s, mu = parse(t)
    return [
        s**power * np.prod([f.evaluate(mu) if hasattr(f, "evaluate") else f for f in factors])
        for power, factors in recipes
    ]
