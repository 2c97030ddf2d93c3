"""pyMOR operators."""

import sys
from typing import Any

from ...arrays.basics import Array, by_parts, dense
from ..interface import Operator


def is_pymor(candidate: object) -> bool:
    """Recognise a pyMOR operator without importing pyMOR."""
    interface = sys.modules.get("pymor.operators.interface")
    return interface is not None and isinstance(candidate, interface.Operator)


class PymorOperator(Operator):
    """A linear pyMOR operator whose vector spaces convert to and from NumPy."""

    def __init__(self, foreign: Any) -> None:
        # pyMOR declares no dtype; a complex result is passed on as it comes.
        super().__init__(float, (foreign.range.dim, foreign.source.dim))
        self._foreign = foreign

    def _matmat(self, X: Array) -> Array:
        return _through(self._foreign.apply, self._foreign.source, X)

    def _rmatmat(self, X: Array) -> Array:
        return _through(self._foreign.apply_adjoint, self._foreign.range, X)


def _through(apply: Any, space: Any, X: Array) -> Array:
    return by_parts(lambda part: dense(apply(space.from_numpy(part.copy())).to_numpy()).copy(), X)


def assemble(foreign: Any, t: Any = None) -> Any:
    """Return a pyMOR operator at a parameter: its matrix if it has one, else an adapter."""
    from pymor.operators.numpy import NumpyMatrixOperator

    if not foreign.linear:
        raise ValueError("the pyMOR operator is not linear, so it is not a matrix")
    if t is None and foreign.parametric:
        raise ValueError(
            "the pyMOR operator is parametric: pass it as the family of a sweep, or call "
            "its assemble(mu) first"
        )
    fixed = foreign.assemble(parameter(foreign, t))
    return fixed.matrix if isinstance(fixed, NumpyMatrixOperator) else PymorOperator(fixed)


def parameter(foreign: Any, t: Any) -> Any:
    """Return `t` as pyMOR parameter values."""
    return foreign.parameters.parse(t) if foreign.parametric else None


def plain_bounds(domain: Any) -> Any:
    """Return a domain with each `ParameterSpace` in it replaced by its (low, high) pairs."""
    base = sys.modules.get("pymor.parameters.base")
    if base is not None and isinstance(domain, base.ParameterSpace):
        sizes = domain.parameters.items()
        return [tuple(domain.ranges[name]) for name, size in sizes for _ in range(size)]
    if base is None or not isinstance(domain, list | tuple):
        return domain
    if not any(isinstance(part, base.ParameterSpace) for part in domain):
        return domain
    spaces = [plain_bounds(p) if isinstance(p, base.ParameterSpace) else [p] for p in domain]
    return [pair for space in spaces for pair in space]


def plain_values(ts: Any) -> Any:
    """Return a list of t with each `Mu` in it replaced by its numbers."""
    base = sys.modules.get("pymor.parameters.base")
    if base is None or not isinstance(ts, list | tuple):
        return ts
    return [t.to_numpy() if isinstance(t, base.Mu) else t for t in ts]


def is_affine(foreign: Any) -> bool:
    """Tell whether only the coefficients of a linear combination depend on the parameter."""
    from pymor.operators.constructions import LincombOperator

    return isinstance(foreign, LincombOperator) and not any(
        term.parametric for term in foreign.operators
    )


def coefficients(foreign: Any, t: Any) -> Any:
    """Return the coefficients of a linear combination at `t`."""
    return foreign.evaluate_coefficients(parameter(foreign, t))
