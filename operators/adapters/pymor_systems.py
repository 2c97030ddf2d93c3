"""pyMOR's models whose operators are affine in the parameters, as a `SolutionFamily`.

Saved surrogates hold a coefficient for each term, so the terms must keep their order.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Block
from ...trouble import TooLargeError
from ..families.affine import AffineFamily
from ..families.solution import SolutionFamily
from ..interface import Operator
from ..structure import is_symmetric
from .pymor_models import Summand, frequency_and_parameters, transfer_of, weight_at
from .pymor_models import is_stationary_model as is_stationary_model
from .pymor_models import stationary_response as stationary_response

_stationary_parameters = frequency_and_parameters  # as pickles of earlier releases name it


class _Term(NamedTuple):
    """``matrix · sᵖ · Π factors(μ) · exp(−delay·s)``, where p is the `power`."""

    matrix: Block | Operator
    power: int = 0
    factors: tuple[Any, ...] = ()
    delay: float = 0


class _NotAffine(Exception):
    pass


def solution_family(model: Any) -> SolutionFamily | None:
    """Return the family of a linear pyMOR model; None if it has no such form."""
    if (transfer := transfer_of(model)) is None:
        return None
    try:
        K, B, C, D = map(_terms_of_sum, transfer)
    except (_NotAffine, TooLargeError):
        return None
    if not (K and B and (C or not transfer.C)):
        return None
    inputs, outputs = B[0].matrix, C[0].matrix if C else None
    if D or any(term.factors or term.power for term in B + C):
        K, inputs, outputs = _bordered(K, B, C, D)
    matrices = [term.matrix for term in K]
    parse = partial(frequency_and_parameters, model)
    system = AffineFamily(matrices, partial(_coefficients, [term[1:] for term in K], parse))
    return SolutionFamily(system, inputs, outputs, symmetric=all(map(is_symmetric, matrices)))


def _terms_of_sum(parts: list[Summand]) -> list[_Term]:
    return [
        term._replace(power=power, delay=delay)
        for operator, power, sign, delay in parts
        for term in (_terms(operator) if sign == 1 else _terms(operator, sign))
    ]


def _terms(operator: Any, *factors: Any) -> list[_Term]:
    from pymor.algorithms.simplify import expand
    from pymor.operators.constructions import ZeroOperator

    from .pymor_operators import explicit, is_combination, is_external

    if isinstance(operator, ZeroOperator):
        return []
    if not operator.parametric:
        if is_external(operator):
            raise _NotAffine
        matrix = explicit(operator)
        return [_Term(matrix if isinstance(matrix, Operator) else sp.csr_array(matrix), 0, factors)]
    if not (is_combination(operator) or is_combination(operator := expand(operator))):
        raise _NotAffine
    pairs = zip(operator.operators, operator.coefficients, strict=True)
    return [term for part, factor in pairs for term in _terms(part, *factors, factor)]


def _bordered(
    K: list[_Term], B: list[_Term], C: list[_Term], D: list[_Term]
) -> tuple[list[_Term], Block, Block]:
    """Make the inputs u and the outputs y unknowns: K·x − B·u = 0, and y − C·x − D·u = 0."""
    from .pymor_operators import embedded, selections

    x, u, y = selections([*B[0].matrix.shape, C[0].matrix.shape[0] if C else 0])
    terms = [_Term(u.T @ u + y.T @ y)]
    for part, rows, cols in (K, x, x), (B, -x, u), (C, -y, x), (D, -y, u):
        terms += [term._replace(matrix=embedded(rows, term.matrix, cols)) for term in part]
    return terms, u.T, y if C else x


def _coefficients(
    recipes: Sequence[tuple[Any, ...]], parse: Callable[..., Any], t: Any
) -> list[complex]:
    s, mu = parse(t)
    return [
        weight_at(s, power, *delay)
        * np.prod([f.evaluate(mu) if hasattr(f, "evaluate") else f for f in factors])
        for power, factors, *delay in recipes
    ]
