"""scipy and pylops operators, which offer products only."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ...arrays.basics import Array, by_parts, epsilon, frobenius, real_dtype
from ...trouble import NoAdjointError
from ..interface import NO_ADJOINT, Operator, checked_product, column_by_column
from .containers import is_instance

_ROUNDING = 1000  # epsilons, by which A·(ix) may differ from i·(Ax)


def is_pylops(candidate: object) -> bool:
    """Recognise a pylops operator without paying for the import of pylops."""
    return is_instance(candidate, "pylops", "LinearOperator")


class ProductOperator(Operator):
    """A foreign operator, shielded from the input that such operators commonly get wrong."""

    claims = frozenset({"unshared"})

    def __init__(self, foreign: Any) -> None:
        super().__init__(getattr(foreign, "dtype", None) or float, foreign.shape)
        self._foreign = foreign
        if is_pylops(foreign) and np.size(foreign.dims) + np.size(foreign.dimsd) > 2:
            self._array_shapes = foreign.dims, foreign.dimsd  # which `to_pylops` gives back
        if _may_be_real_linear(foreign):
            self.dtype = self._type_as_matrix()

    def _type_as_matrix(self) -> np.dtype[Any]:
        """Return the type in which the operator is a matrix: a real one if it maps real to real."""
        real, random = real_dtype(self.dtype), np.random.default_rng(0)
        stays_real = is_linear = True
        for apply, size in (self._matmat, self.shape[1]), (self._rmatmat, self.shape[0]):
            x, y = random.standard_normal((2, size, 1)).astype(real)
            with suppress(NoAdjointError):
                if self.dtype == real:
                    stays_real, is_linear = stays_real and not apply(x).imag.any(), False
                else:
                    image, turned = apply(np.hstack([x + 1j * y, 1j * x - y])).T
                    stays_real &= np.isrealobj(image)
                    allowed = _ROUNDING * epsilon(real) * frobenius(image)
                    is_linear &= frobenius(turned - 1j * image) <= allowed
        if not (stays_real or is_linear):
            raise ValueError(
                "the pylops operator is only real-linear (clinear=False in it or in a part), and "
                "does not map real to real, so its rows and its columns describe different "
                "matrices; use its complex-linear form, or stack real and imaginary parts into a "
                "real operator"
            )
        return real if stays_real else self.dtype

    def _matmat(self, X: Array) -> Array:
        return self._apply("", X, self.shape[0])

    def _rmatmat(self, X: Array) -> Array:
        if not hasattr(self._foreign, "rmatvec"):
            raise NoAdjointError(NO_ADJOINT)
        try:
            return self._apply("r", X, self.shape[1])
        except NotImplementedError as error:
            raise NoAdjointError(NO_ADJOINT) from error
        except AttributeError as error:  # pylops passes a missing adjoint on to an absent `Op`
            if error.name == "Op" and is_pylops(error.obj):
                raise NoAdjointError(NO_ADJOINT) from error
            raise

    def _apply(self, prefix: str, X: Array, length: int) -> Array:
        def apply(block: Array) -> Array:
            if _multiplies_blocks(self._foreign, prefix + "matmat"):
                result = getattr(self._foreign, prefix + "matmat")(block.copy())
                return checked_product(result, (length, block.shape[1])).copy()
            return column_by_column(
                _vector_product(self._foreign, prefix + "matvec"), block, length
            )

        if self.dtype.kind == "c":  # it may write its result into an array like its input
            return apply(X.astype(np.result_type(X.dtype, self.dtype), copy=False))
        return by_parts(apply, X)


def _may_be_real_linear(foreign: Any) -> bool:
    """Look into a pylops operator, since `Kronecker` and `toreal` lose the `clinear` of a part."""
    waiting, seen = [foreign], set()
    while waiting:
        part = waiting.pop()
        if not getattr(part, "clinear", True) or type(part).__name__ == "_RealImagLinearOperator":
            return True
        if is_pylops(part) and id(part) not in seen:
            seen.add(id(part))
            for held in vars(part).values():
                waiting += filter(is_pylops, held if isinstance(held, list | tuple) else [held])
    return False


def _vector_product(foreign: Any, name: str) -> Callable[[Array], Any]:
    """Return a product with a vector, without scipy's reshaping, whose error names no cause."""
    if getattr(type(foreign), name, None) is not getattr(LinearOperator, name):
        return getattr(foreign, name)  # type: ignore[no-any-return]
    return lambda x: np.ravel(getattr(foreign, "_" + name)(x))


def _multiplies_blocks(foreign: Any, name: str) -> bool:
    """Tell a real block product from the libraries' unsafe loops over `matvec`."""
    if isinstance(foreign, Operator):
        return True
    if is_pylops(foreign):
        generic = sys.modules["pylops"].LinearOperator
    elif isinstance(foreign, LinearOperator):
        generic = LinearOperator
    else:
        return hasattr(foreign, name)
    given = f"_CustomLinearOperator__{name}_impl"
    if hasattr(foreign, given):
        return getattr(foreign, given) is not None
    if getattr(type(foreign), "_" + name) is getattr(generic, "_" + name):
        return False
    parts = [part for part in getattr(foreign, "args", ()) if hasattr(part, "matvec")]
    return all(_multiplies_blocks(part, way) for part in parts for way in ("matmat", "rmatmat"))
