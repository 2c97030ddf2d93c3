"""pyMOR's operators, vectors and parameters, recognised without importing pyMOR."""

import sys
from typing import Any

from ...arrays.basics import Array, dense
from ...trouble import warn_caller
from .containers import is_instance

_PARAMETERS = "pymor.parameters.base"


def is_pymor(candidate: object) -> bool:
    """Recognise a pyMOR operator."""
    return is_instance(candidate, "pymor.operators.interface", "Operator")


def assemble(foreign: Any, t: Any = None) -> Any:
    """Return a pyMOR operator at a parameter: its matrix if it has one, else an `Operator`."""
    from .pymor_operators import matrix_of

    if not foreign.linear:
        raise ValueError("the pyMOR operator is not linear, so it is not a matrix")
    if t is None and foreign.parametric:
        raise ValueError(
            "the pyMOR operator is parametric: pass it as the family of a sweep, or call "
            "its assemble(mu) first"
        )
    return matrix_of(foreign, parameter(foreign, t))


def columns_of(vectors: Any) -> Array:
    """Return the vectors of a `VectorArray` as columns."""
    values = dense(vectors.to_numpy())
    return values.T if _vectors_are_rows() else values


def vectors_of(columns: Array, space: Any) -> Any:
    """Return a copy of the columns as a `VectorArray` in `space`."""
    return space.from_numpy((columns.T if _vectors_are_rows() else columns).copy())


def _vectors_are_rows() -> bool:
    """Tell pyMOR before 2025.1 by what it does, since a checkout may have no version."""
    space = sys.modules["pymor.vectorarrays.numpy"].NumpyVectorSpace(2)
    return len(space.zeros(1).to_numpy()) == 1


def parameter(foreign: Any, t: Any) -> Any:
    """Return `t` as pyMOR parameter values."""
    return foreign.parameters.parse(t) if foreign.parametric else None


def plain_bounds(domain: Any) -> Any:
    """Return a domain with each `ParameterSpace` in it replaced by its (low, high) pairs."""
    parts = domain if isinstance(domain, list | tuple) else [domain]
    if not any(map(_is_space, parts)):
        return domain
    return [pair for part in parts for pair in (_box(part) if _is_space(part) else [part])]


def _is_space(candidate: object) -> bool:
    return is_instance(candidate, _PARAMETERS, "ParameterSpace")


def _box(space: Any) -> list[tuple[float, float]]:
    if getattr(space, "constraints", None):
        warn_caller(
            "a surrogate covers a box, so the constraints of the ParameterSpace are not used: the "
            "model is also solved where they fail. If it has no solution there, choose parameters "
            "in which the admissible set is a box; if it has, pass the ranges as (low, high) pairs"
        )
    sizes = space.parameters.items()
    return [tuple(space.ranges[name]) for name, size in sizes for _ in range(size)]


def plain_values(ts: Any) -> Any:
    """Return a list of t with each `Mu` in it replaced by its numbers."""
    if _PARAMETERS not in sys.modules or not isinstance(ts, list | tuple):
        return ts
    return [t.to_numpy() if is_instance(t, _PARAMETERS, "Mu") else t for t in ts]


def is_affine(foreign: Any) -> bool:
    """Tell whether only the coefficients of a linear combination depend on the parameter."""
    from .pymor_operators import is_combination

    return is_combination(foreign) and not any(term.parametric for term in foreign.operators)


def coefficients(foreign: Any, t: Any) -> Any:
    """Return the coefficients of a linear combination at `t`."""
    return foreign.evaluate_coefficients(parameter(foreign, t))


def __getattr__(name: str) -> Any:
    if name != "PymorOperator":  # pickles of earlier releases look for it here
        raise AttributeError(name)
    from .pymor_operators import PymorOperator

    return PymorOperator
