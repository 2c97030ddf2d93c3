"""Matrices with NumPy's arithmetic that are evaluated only where they are read."""

import inspect
import sys
from collections.abc import Callable, Iterator
from functools import partial
from types import FrameType
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from ...arrays.basics import Array
from ..interface import Operator
from .composite import operator_of
from .functions import FUNCTIONS, index, unsupported
from .node import Node, bottom_up
from .ufuncs import cast, entrywise, evaluated, matmul, matrix_node

# For these, NumPy returns a view.
_VIEWS = (np.transpose, np.real, np.imag, np.flip, np.flipud, np.fliplr)
_PLAIN = {int, float, complex, np.float64, np.ndarray, sp.csr_array, sp.csc_array}
_FOURIER = (
    "write lazy(F) @ A to transform the columns and A @ lazy(F).T for the rows, where F is a "
    "LinearOperator or pylops operator that transforms a vector"
)


def lazy(matrix: Any) -> "LazyMatrix":
    """Give a matrix NumPy's arithmetic, evaluated only at the rows and columns that are read.

    The result takes ``+ - * / **``, comparisons, ufuncs, broadcasting, ``@``, ``.T``, slices,
    sums and means, and functions such as `numpy.where`, `numpy.roll` and `numpy.diff`. It is
    a matrix to every function of this package; `as_operator` gives its rows and columns.
    What cannot be lazy raises `TypeError`, and only ``toarray()`` forms the whole matrix.
    For all the operations and their costs, see docs/lazy.md.

    Parameters
    ----------
    matrix
        Anything that `as_operator` takes. It is not copied, and must not change afterwards.

    Examples
    --------
    >>> distances = EntryOperator(lambda i, j: abs(i - j) / 1e5, (100_000, 100_000))
    >>> kernel = np.exp(-3 * lazy(distances) ** 2)
    >>> kernel[0, :2]
    array([1., 1.])
    """
    return LazyMatrix(matrix_node(_unwrapped(matrix)))


def _method(function: Callable[..., Any]) -> Callable[..., Any]:
    def method(self: "LazyMatrix", *arguments: Any, **options: Any) -> Any:
        return function(self, *arguments, **options)

    method.__doc__ = f"As `numpy.{function.__name__}`."
    return method


def _signs(name: str, ufunc: np.ufunc) -> list[Callable[..., Any]]:
    """Return a binary operator and its reflection, which take scipy's operators too.

    Operands that cannot take the operation over go past NumPy's dispatch, which is slow.
    """

    def sign(inherited: Callable[..., Any], order: int) -> Callable[..., Any]:
        def method(self: "LazyMatrix", other: Any) -> Any:
            if type(other) is LazyMatrix:
                other = other._node
            elif type(other) not in _PLAIN:
                return inherited(self, lazy(other) if hasattr(other, "matvec") else other)
            return _wrapped(_applied(ufunc, (self._node, other)[::order]))

        return method

    plain, reflected = (getattr(NDArrayOperatorsMixin, f"__{r}{name}__") for r in ("", "r"))
    return [sign(plain, 1), sign(reflected, -1)]


def _applied(ufunc: np.ufunc, values: tuple[Any, ...]) -> Any:
    return matmul(*values) if ufunc is np.matmul else entrywise(ufunc, values)


def _in_place(name: str) -> Callable[..., Any]:
    """Return ``+=`` or its kin. An array leaves them to a sparse operand, which makes a new one."""
    inherited = getattr(NDArrayOperatorsMixin, f"__i{name}__")
    return lambda self, other: NotImplemented if sp.issparse(other) else inherited(self, other)


class LazyMatrix(NDArrayOperatorsMixin):
    """What `lazy` returns."""

    ndim = 2
    __array_priority__ = 100.0  # so that np.matrix and masked arrays leave operations to us

    def __init__(self, node: Node, viewed: "LazyMatrix | None" = None) -> None:
        self._current = node
        # NumPy's views follow changes in place. Ours cannot, so they must notice them.
        self._viewed: tuple[LazyMatrix, Node] | None = None
        if viewed is not None:
            self._viewed = viewed._viewed or (viewed, viewed._node)

    @property
    def _node(self) -> Node:
        if self._viewed is not None and self._viewed[0]._current is not self._viewed[1]:
            raise unsupported("using a view after its matrix has changed", "take the view again")
        return self._current

    def _as_operator(self) -> Operator:
        return operator_of(self._node)

    @property
    def shape(self) -> tuple[int, int]:
        return self._current.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._current.dtype

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def T(self) -> "LazyMatrix":
        return LazyMatrix(self._node.T, self)

    real, imag = property(_method(np.real)), property(_method(np.imag))
    conj = conjugate = _method(np.conjugate)
    sum, mean, var, std = _method(np.sum), _method(np.mean), _method(np.var), _method(np.std)
    max, min, any, all = _method(np.max), _method(np.min), _method(np.any), _method(np.all)
    dot, round, copy = _method(np.dot), _method(np.round), _method(np.copy)
    take, repeat = _method(np.take), _method(np.repeat)
    diagonal, trace = _method(np.diagonal), _method(np.trace)

    def clip(self, min: Any = None, max: Any = None) -> Any:
        """As `numpy.ndarray.clip`."""
        return np.clip(self, min, max)  # before NumPy 2.1, the function has no such keywords

    def transpose(self, *axes: Any) -> Any:
        """As `numpy.ndarray.transpose`."""
        return np.transpose(self, *(axes if len(axes) < 2 else [axes]))  # type: ignore[call-overload, unused-ignore]

    def astype(self, dtype: DTypeLike, *, copy: bool = True) -> "LazyMatrix":
        """Return the matrix in the type `dtype`; with ``copy=False``, itself if it has that."""
        return self if not copy and self.dtype == dtype else LazyMatrix(cast(self._node, dtype))

    def toarray(self) -> Array:
        """Evaluate every entry, and return them as an array."""
        return evaluated(self._node)

    def __repr__(self) -> str:
        return "<lazy {}x{} matrix of {}>".format(*self.shape, self.dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (bottom_up(self._node),)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        result = index(self._node, _unwrapped(key))
        keys = key if isinstance(key, tuple) else (key,)
        is_view = all(each is ... or isinstance(each, slice | int | np.integer) for each in keys)
        if is_view and isinstance(result, np.ndarray):
            result.flags.writeable = False  # a write would not reach the matrix
        return _wrapped(result, self if is_view else None)

    def __setitem__(self, key: Any, value: Any) -> NoReturn:
        raise _item_assignment()

    def __iter__(self) -> Iterator[Array]:
        raise unsupported("iteration", "read the rows that you need as A[i]")

    def __bool__(self) -> NoReturn:
        raise unsupported("a truth value", "use np.where(mask, a, b), .any() or .all()")

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):  # NumPy asks for several in each product with a sparse matrix
            raise AttributeError(name)
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(
                f"a lazy matrix has no attribute {name!r}; for its rows, columns and products, "
                "pass it to as_operator"
            )
        raise _NoSuchMethod(*unsupported(f".{name}").args)

    __add__, __radd__ = _signs("add", np.add)
    __sub__, __rsub__ = _signs("sub", np.subtract)
    __truediv__, __rtruediv__ = _signs("truediv", np.divide)
    __matmul__, __rmatmul__ = _signs("matmul", np.matmul)
    __pow__, _times = _signs("pow", np.power)[0], _signs("mul", np.multiply)[0]

    __iadd__, __isub__, __imul__ = map(_in_place, ("add", "sub", "mul"))
    __itruediv__, __imatmul__ = map(_in_place, ("truediv", "matmul"))

    def __mul__(self, other: Any) -> Any:
        return self @ other if _multiplies_as_matrix(other) else self._times(other)

    def __rmul__(self, other: Any) -> Any:
        return self.__rmatmul__(other) if _multiplies_as_matrix(other) else self.__mul__(other)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        # scipy 1.15 to 1.18 leave `S @ A` to A only if A converts to a 0-D object array. They ask
        # just as np.asarray(A) does, which must be refused. Both are released behaviour, and
        # nothing but the caller's frame tells them apart.
        if dtype is None and _is_operation_of_scipy(sys._getframe(1)):
            return np.empty((), object)
        raise unsupported(
            "conversion to an array",
            "write L @ A for L.dot(A), and lazy(L) @ A if L is a scipy or pylops operator",
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and not options and ufunc.nout == 1 and not ufunc.signature:
            return LazyMatrix(entrywise(ufunc, _unwrapped(inputs)))
        name = f"np.{ufunc.__name__}"
        if method != "__call__":
            raise unsupported(f"{name}.{method}", "use .sum, .max or .min, or a product with @")
        (target,) = options.pop("out", [None])[:1]
        if options or ufunc.nout > 1 or (ufunc.signature and ufunc is not np.matmul):
            raise unsupported(f"{name} with {', '.join(options)}=" if options else name)
        values = _unwrapped(inputs)
        if target is not None and not isinstance(target, LazyMatrix):
            raise unsupported(f"{name} into an array", "write x = x + A for x += A")
        result = _applied(ufunc, values)
        return _wrapped(result) if target is None else target._replace(result)

    def __array_function__(
        self, function: Callable[..., Any], types: Any, arguments: Any, options: dict[str, Any]
    ) -> Any:
        if function not in FUNCTIONS:
            name = _name_of(function)
            raise unsupported(name, _FOURIER if function.__module__.startswith("numpy.fft") else "")
        options = {key: _unwrapped(value) for key, value in options.items()}
        call = partial(FUNCTIONS[function], *_unwrapped(arguments), **options)
        try:
            return _wrapped(call(), self if function in _VIEWS else None)
        except TypeError:
            try:
                inspect.signature(call.func).bind(*call.args, **call.keywords)
            except TypeError as error:
                what = f"this call of {_name_of(function)} ({error})"
                raise unsupported(what, "leave that out") from None
            raise

    def _replace(self, result: Any) -> "LazyMatrix":
        """Take a new value, as in ``A += B``."""
        if self._viewed is not None:
            raise _item_assignment()
        if result.shape != self.shape:
            raise ValueError(f"a result of shape {result.shape} does not fit in {self.shape}")
        if np.can_cast(result.dtype, self.dtype, "same_kind"):
            self._current = cast(result, self.dtype)
        elif self._current.sparse and self.dtype == bool:  # it counts as zeros and ones
            self._current = result
        else:
            raise TypeError(f"cannot store {result.dtype} in {self.dtype}: write A = A + B")
        return self


def _name_of(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__name__}".replace("numpy", "np", 1)


def _unpickled(nodes: list[Node]) -> LazyMatrix:
    return LazyMatrix(nodes[-1])


def _is_operation_of_scipy(frame: FrameType | None) -> bool:
    """Tell whether a frame is at work for ``S @ A`` or the like, with a sparse matrix S."""
    entry = ""
    while frame and frame.f_globals.get("__name__", "").startswith("scipy.sparse._"):
        entry, frame = frame.f_code.co_name, frame.f_back
    if entry in ("multiply", "maximum", "minimum"):  # these do not pass their turn to A
        raise unsupported(f"S.{entry}(A) with a sparse S", f"write np.{entry}(S, A)")
    return entry == "dot" or (entry.startswith("__") and entry not in ("__init__", "__setitem__"))


class _NoSuchMethod(AttributeError, TypeError):
    """A `TypeError` like every other refusal, which `hasattr` understands too."""


def _item_assignment() -> TypeError:
    return unsupported(
        "item assignment", "use np.where(mask, new, A), a product with a mask, or np.concatenate"
    )


def _multiplies_as_matrix(other: Any) -> bool:
    """Tell the classes for which ``*`` with an array is a matrix product."""
    if type(other) in _PLAIN or type(other) is LazyMatrix:
        return False
    foreign = hasattr(other, "matvec") and not isinstance(other, Operator)
    return foreign or isinstance(other, np.matrix | sp.spmatrix)


def _unwrapped(value: Any) -> Any:
    if isinstance(value, LazyMatrix):
        return value._node
    return type(value)(map(_unwrapped, value)) if type(value) in (list, tuple) else value


def _wrapped(value: Any, viewed: LazyMatrix | None = None) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_wrapped, value))
    return LazyMatrix(value, viewed) if isinstance(value, Node) else value
