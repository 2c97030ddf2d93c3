"""The `Operator` interface."""

import math
import operator
from collections.abc import Callable, Set
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.sparse.linalg import LinearOperator

from ..arrays.basics import (
    Array,
    Block,
    Indices,
    as_indices,
    concatenate,
    dense,
    is_sparse,
    real_dtype,
    spans,
    take,
    working_dtype,
)
from ..arrays.masks import unmasked
from ..trouble import NoAdjointError
from .indexing import indexed

SLICES = frozenset({"rows", "cols", "entries"})
EVERYTHING = SLICES | {"products"}
NO_ADJOINT = "the operator has no adjoint: define rmatvec (or rmatmat), the product with Aᴴ"
CLAIMS = frozenset({"consistent", "symmetric", "unshared"})
# The terms of a "consistent" sum may be this many times larger than it. The two bits that this
# costs are within what a certificate allows for the rounding of any stored matrix.
MOST_CANCELLATION = 4
_NUMBERS = (int, float, complex, np.number)


class Operator(LinearOperator):  # type: ignore[misc]
    """A scipy `LinearOperator` that also gives rows, columns, blocks and entries.

    It has ``shape``, ``dtype``, ``.T`` and ``.H``, multiplies by ``@``, and is indexed like an
    array. Sums, multiples and products of operators are operators. `as_operator` makes one from
    any matrix. For examples of writing your own, see docs/operators.md.

    A subclass calls ``super().__init__(dtype, shape)`` and defines ``_matvec`` or ``_matmat``,
    and ``_rmatvec`` or ``_rmatmat``. The other accesses then work through products. Where it
    has a cheaper way, it also defines ``_rows(I)``, ``_cols(J)``, ``_block(I, J)`` or
    ``_entries(i, j)``; these receive checked, non-negative 1-D index arrays.

    A subclass may also say what it is, and `check_operator` tests each statement. It may set
    `claims`, and define ``_frobenius_norm()``, ``_factors()`` and ``_held_numbers()``, which supply
    `known_norm`, `known_factors` and `held_numbers`.

    Parameters
    ----------
    dtype : dtype
        The type of the entries. Integers and booleans are promoted to float64.
    shape : (int, int)
        The numbers of rows and columns.

    Attributes
    ----------
    claims : set of str
        What the algorithms may assume; by default nothing.

        - ``"consistent"``: products, rows, columns and entries all agree to rounding, as those of
          a stored matrix do. An iterative solver's do not.
        - ``"symmetric"``: Aᵀ = A, without a conjugate.
        - ``"unshared"``: no access changes its input, or returns memory that is used again.
    """

    shape: tuple[int, int]
    dtype: np.dtype[Any]

    claims: Set[str] = frozenset()

    def __init__(self, dtype: DTypeLike, shape: tuple[int, int]) -> None:
        try:
            m, n = map(operator.index, shape)
        except (TypeError, ValueError):
            raise ValueError(f"shape must be two integers, got {shape!r}") from None
        if m < 0 or n < 0:
            raise ValueError(f"shape must not be negative, got {shape!r}")
        super().__init__(working_dtype(dtype), (m, n))

    if hasattr(LinearOperator, "__setstate__"):

        def __setstate__(self, state: dict[str, Any]) -> None:
            # SciPy 1.18 expects these, and a pickle that was made with 1.17 has neither.
            super().__setstate__({"_xp": np.empty(0), "ndim": 2, **state})

    @property
    def cheap(self) -> frozenset[str]:
        """The set of ways to read the matrix that are cheap, which the algorithms then prefer.

        It is inferred from the methods that a subclass defines, and can be overridden.

        - ``"rows"``, ``"cols"``: one costs less than a product.
        - ``"entries"``: a sample of rows and columns costs far less than a product.
        - ``"products"``: a product does not evaluate every entry anew.
        - ``"repeats"``, which is never inferred: asking again for a recent product, or for the
          norm, takes no pass over the matrix.
        """
        if self._defines("entries") or self._defines("block"):
            return EVERYTHING
        own = {name for name in ("rows", "cols") if self._defines(name)}
        return EVERYTHING if len(own) == 2 else frozenset({"products", *own})

    def rows(self, I: ArrayLike) -> Block:
        """Return ``A[I, :]``, sparse if the matrix is.

        Parameters
        ----------
        I : array of int
            The positions of the rows.
        """
        return _without_mask(self._rows(self._checked(I, 0)))

    def cols(self, J: ArrayLike) -> Block:
        """Return ``A[:, J]``, sparse if the matrix is.

        Parameters
        ----------
        J : array of int
            The positions of the columns.
        """
        return _without_mask(self._cols(self._checked(J, 1)))

    def block(self, I: ArrayLike, J: ArrayLike) -> Array:
        """Return the rows `I` of the columns `J`, as a dense array.

        Parameters
        ----------
        I, J : array of int
            The positions of the rows, and of the columns.
        """
        I, J = self._checked(I, 0), self._checked(J, 1)
        if not (len(I) and len(J)):
            return np.zeros((len(I), len(J)), self.dtype)
        return dense(self._block(I, J))

    def entries(self, i: ArrayLike, j: ArrayLike) -> Array:
        """Return the entries ``A[i, j]``, as a dense array.

        Parameters
        ----------
        i, j : int or array of int
            Paired row and column indices, which broadcast against each other.
        """
        i, j = np.broadcast_arrays(
            as_indices(i, self.shape[0], "row"), as_indices(j, self.shape[1], "column")
        )
        if i.size == 0:
            return np.zeros(i.shape, self.dtype)
        return dense(self._entries(i.flatten(), j.flatten())).reshape(i.shape)

    def __getitem__(self, key: Any) -> Any:
        """Return what NumPy would for this index, as a number or a dense array.

        Only those entries are read. A result that memory cannot hold is refused beforehand.

        Parameters
        ----------
        key
            An index, as in ``A[3, 4]``, ``A[:, 7]``, ``A[i, j]`` or ``A[np.ix_(I, J)]``.
        """
        return indexed(self, key)

    __iter__ = None  # or Python would iterate by index, and NumPy take us for a list of rows

    def toarray(self) -> Array:
        """Return the matrix as a dense array, unless memory cannot hold it.

        ``np.asarray(A, float)`` does the same, and so does ``np.array(A)`` from NumPy 2.1 on. A
        bare ``np.asarray(A)`` gives only a placeholder, which scipy needs for ``sparse @ A``.
        """
        whole: Array = indexed(self, ...)
        return whole

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        """Form the matrix for ``np.array(A)`` or ``np.asarray(A, float)``.

        scipy leaves ``sparse @ A`` to A only if a bare ``np.asarray(A)`` is a 0-D object array.
        So that call, which NumPy gives us no way to tell from a user's, still returns one.
        """
        if np.dtype(object if dtype is None and not copy else dtype).kind == "O":
            holder = np.empty((), object)
            holder[()] = _NotFormed() if dtype is None else self
            return holder
        if copy is False:
            raise ValueError("an operator cannot become an array without a copy")
        return np.asarray(self.toarray(), dtype)

    def known_norm(self) -> float | None:
        """Return ‖A‖_F if the operator knows it to full accuracy for about one product, or None."""
        return self._frobenius_norm()

    def known_factors(self) -> tuple[Array, Array] | None:
        """Return thin arrays with ``A = left @ right``, if the matrix is held so, or None.

        `lazy` and `integrate` then work on those factors.
        """
        return self._factors()

    def held_numbers(self) -> int:
        """Return how many numbers are held for this matrix; by default all its entries.

        It tells the algorithms what a product costs, and whether the factors save anything.
        """
        return self._held_numbers()

    def matmat(self, X: ArrayLike) -> Array:
        """Return ``A @ X``.

        Parameters
        ----------
        X : array
            A block of vectors, as its columns.
        """
        return self._product(self._matmat, X, *self.shape)

    def rmatmat(self, X: ArrayLike) -> Array:
        """Return ``Aᴴ @ X``.

        Parameters
        ----------
        X : array
            A block of vectors, as its columns.
        """
        return self._product(self._rmatmat, X, *self.shape[::-1])

    def matvec(self, x: ArrayLike) -> Array:
        """Return ``A @ x``.

        Parameters
        ----------
        x : array
            One vector.
        """
        return _on_vector(self.matmat, x, self.shape[1])

    def rmatvec(self, x: ArrayLike) -> Array:
        """Return ``Aᴴ @ x``.

        Parameters
        ----------
        x : array
            One vector.
        """
        return _on_vector(self.rmatmat, x, self.shape[0])

    def _product_and_cancellation(self, X: Array, *, adjoint: bool) -> tuple[Array, float]:
        return self.rmatmat(X) if adjoint else self.matmat(X), 1.0

    def dot(self, x: Any) -> Any:
        """Return ``A @ x``, or ``A * x`` for a number.

        Parameters
        ----------
        x : array, operator or number
            An array gives an array. An operator or a number gives an operator.
        """
        if isinstance(x, Operator):
            return _algebra().operator_product(self, x)
        if isinstance(x, _NUMBERS):
            return _algebra().operator_multiple(self, x)
        return x.__rmatmul__(self) if _is_lazy(x) else super().dot(x)

    # scipy's own results offer products only. It keeps the operands that offer no more.
    def __matmul__(self, x: Any) -> Any:
        return self.dot(x) if isinstance(x, Operator) or _is_lazy(x) else super().__matmul__(x)

    def __mul__(self, x: Any) -> Any:
        if _is_lazy(x):
            raise TypeError(
                "operator * lazy matrix is ambiguous: write A @ B for the matrix product, or "
                "lazy(A) * B for the entrywise one"
            )
        return self.dot(x)

    def __rmul__(self, x: Any) -> Any:
        return self.dot(x) if isinstance(x, _NUMBERS) else super().__rmul__(x)

    def __truediv__(self, x: Any) -> Any:
        if _is_lazy(x):
            return NotImplemented
        return self.dot(1.0 / x) if isinstance(x, _NUMBERS) else super().__truediv__(x)

    def __neg__(self) -> Any:
        return self.dot(-1)

    def __add__(self, x: Any) -> Any:
        return _algebra().operator_sum(self, x) if isinstance(x, Operator) else super().__add__(x)

    def __pow__(self, p: Any) -> Any:
        if isinstance(p, int | np.integer) and p > 0 and self.shape[0] == self.shape[1]:
            return _algebra().operator_power(self, int(p))
        return super().__pow__(p)

    # pylops scrambles operators that lack 1-D products, so these two always exist.
    def _matvec(self, x: Array) -> Array:
        return self.matvec(x)

    def _rmatvec(self, x: Array) -> Array:
        return self.rmatvec(x)

    def _matmat(self, X: Array) -> Array:
        if not self._defines("matvec"):
            raise TypeError("the operator has no product: define _matvec or _matmat")
        apply = self._matvec if self._overrides("_matvec") else self.matvec
        return column_by_column(apply, X, self.shape[0])

    def _rmatmat(self, X: Array) -> Array:
        if self._defines("rmatvec"):
            apply = self._rmatvec if self._overrides("_rmatvec") else self.rmatvec
            return column_by_column(apply, X, self.shape[1])
        if self._overrides("_adjoint"):
            return np.asarray(self.H.matmat(X))
        raise NoAdjointError(NO_ADJOINT)

    def _rows(self, I: Indices) -> Block:
        if self._defines("block") or self._defines("entries"):
            return self.block(I, np.arange(self.shape[1]))
        return self._on_unit_vectors(self.rmatmat, I, self.shape[0]).conj().T

    def _cols(self, J: Indices) -> Block:
        if self._defines("block") or self._defines("entries"):
            return self.block(np.arange(self.shape[0]), J)
        return self._on_unit_vectors(self.matmat, J, self.shape[1])

    def _block(self, I: Indices, J: Indices) -> Block:
        if self._defines("entries"):
            return self.entries(np.repeat(I, len(J)), np.tile(J, len(I))).reshape(len(I), len(J))
        if self._prefers_rows(len(I), len(J)):
            with suppress(NoAdjointError):
                return take(self.rows(I), J, 1)
        return take(self.cols(J), I, 0)

    def _entries(self, i: Indices, j: Indices) -> Array:
        # Pairs are picked from the block in which they meet: a small one, if blocks are cheap.
        picked = []
        for span in spans(len(i), 1, 32 if self._defines("block") else 512):
            I, row = np.unique(i[span], return_inverse=True)
            J, col = np.unique(j[span], return_inverse=True)
            picked.append(self.block(I, J)[row, col])
        return np.concatenate(picked)

    def _frobenius_norm(self) -> float | None:
        return None

    def _factors(self) -> tuple[Array, Array] | None:
        return None

    def _held_numbers(self) -> int:
        return self.shape[0] * self.shape[1]

    def _stored_entries(self) -> Array | None:
        return None

    def _rmatmat_with_cols(self, X: Array, J: Indices) -> tuple[Array, Block] | None:
        """Return Aᴴ·X and ``A[:, J]`` from one pass, if that is faster than two."""
        return None

    def _adjoint(self) -> "Operator":
        return Transposed(self, conjugate=True)

    def _transpose(self) -> "Operator":
        return Transposed(self, conjugate=False)

    def _overrides(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Operator, method)

    def _defines(self, access: str) -> bool:
        return self._overrides("_" + access) or self._overrides(access)

    def _prefers_rows(self, rows: int, cols: int) -> bool:
        cheap = self.cheap
        return rows < cols if ("rows" in cheap) == ("cols" in cheap) else "rows" in cheap

    def _checked(self, values: ArrayLike, axis: int) -> Indices:
        name = ("row", "column")[axis]
        indices = as_indices(values, self.shape[axis], name)
        if indices.ndim > 1:
            raise ValueError(f"{name} indices must be 1-D, got shape {indices.shape}")
        return indices.reshape(-1)

    def _on_unit_vectors(self, apply: Callable[[Array], Array], at: Indices, size: int) -> Array:
        results = []
        for span in spans(max(len(at), 1), size, 1 << 24):
            chosen = at[span]
            units = np.zeros((size, len(chosen)), real_dtype(self.dtype))
            units[chosen, np.arange(len(chosen))] = 1
            results.append(apply(units))
        return dense(concatenate(results, 1))

    def _product(self, apply: Callable[[Array], Array], X: ArrayLike, m: int, n: int) -> Array:
        X = dense(X)
        X = X.astype(working_dtype(X.dtype), copy=False)
        if X.ndim < 2 or X.shape[-2] != n:
            raise ValueError(f"expected a block of shape ({n}, k), got shape {X.shape}")
        if X.ndim > 2:  # scipy 1.18 passes batches on; fold them into the columns
            moved = np.moveaxis(X, -2, 0)
            folded = self._product(apply, moved.reshape(n, math.prod(moved.shape[1:])), m, n)
            return np.moveaxis(folded.reshape(m, *moved.shape[1:]), 0, -2)
        expected = (m, X.shape[1])
        if X.size == 0 or m == 0:
            return np.zeros(expected, np.result_type(self.dtype, X.dtype))
        return checked_product(apply(X), expected)


class _NotFormed:
    def __repr__(self) -> str:
        return "<an operator is not an array: call its toarray()>"


def product_and_cancellation(A: Operator, X: Array, *, adjoint: bool) -> tuple[Array, float]:
    """Return A·X or Aᴴ·X, and how many times larger than a sum in it its terms were.

    The product's rounding is larger by that factor, and may hide part of A.
    """
    return A._product_and_cancellation(X, adjoint=adjoint)


def stored_entries(A: Operator) -> Array | None:
    """Return the matrix if it is held as an array. It may be the user's own: do not write to it."""
    return A._stored_entries()


class TwoWay(Operator):
    """An operator whose two products are one routine."""

    def _either_product(self, X: Array, adjoint: bool) -> Array:
        raise NotImplementedError

    def _matmat(self, X: Array) -> Array:
        return self._either_product(X, False)

    def _rmatmat(self, X: Array) -> Array:
        return self._either_product(X, True)


class Transposed(Operator):
    """The transpose or the adjoint of an operator, with the same cheap accesses."""

    def __init__(self, base: Operator, *, conjugate: bool) -> None:
        super().__init__(base.dtype, base.shape[::-1])
        self._base = base
        self._conjugate = conjugate
        self.claims = base.claims

    @property
    def cheap(self) -> frozenset[str]:
        return flipped_accesses(self._base.cheap)

    def _matmat(self, X: Array) -> Array:
        return self._base.rmatmat(X) if self._conjugate else self._base.rmatmat(X.conj()).conj()

    def _rmatmat(self, X: Array) -> Array:
        return self._base.matmat(X) if self._conjugate else self._base.matmat(X.conj()).conj()

    def _product_and_cancellation(self, X: Array, *, adjoint: bool) -> tuple[Array, float]:
        given = X if self._conjugate else X.conj()
        product, factor = product_and_cancellation(self._base, given, adjoint=not adjoint)
        return product if self._conjugate else product.conj(), factor

    def _rows(self, I: Indices) -> Block:
        return self._flipped(self._base.cols(I))

    def _cols(self, J: Indices) -> Block:
        return self._flipped(self._base.rows(J))

    def _block(self, I: Indices, J: Indices) -> Block:
        return self._flipped(self._base.block(J, I))

    def _entries(self, i: Indices, j: Indices) -> Array:
        return dense(self._flipped(self._base.entries(j, i)))

    def _frobenius_norm(self) -> float | None:
        return self._base.known_norm()

    def _factors(self) -> tuple[Array, Array] | None:
        factors = self._base.known_factors()
        return factors and (self._flipped(factors[1]), self._flipped(factors[0]))

    def _held_numbers(self) -> int:
        return self._base.held_numbers()

    def _stored_entries(self) -> Array | None:
        entries = self._base._stored_entries()
        return None if entries is None else dense(self._flipped(entries))

    def _flipped(self, block: Block) -> Block:
        return block.conj().T if self._conjugate else block.T


def flipped_accesses(cheap: frozenset[str]) -> frozenset[str]:
    """Return the cheap accesses of the transpose."""
    return cheap if ("rows" in cheap) == ("cols" in cheap) else cheap ^ {"rows", "cols"}


def _without_mask(block: Block) -> Block:
    return block if type(block) is np.ndarray or is_sparse(block) else unmasked(block)


def _algebra() -> Any:
    from .algebra import composite  # it builds on this module

    return composite


def _is_lazy(candidate: object) -> bool:
    return hasattr(type(candidate), "_as_operator")


def checked_product(result: Block, expected: tuple[int, int]) -> Array:
    """Return a product as a floating-point array, or say that its shape is wrong."""
    product = dense(result)
    if product.shape != expected:
        raise ValueError(f"a product has the wrong shape: expected {expected}, got {product.shape}")
    return product.astype(working_dtype(product.dtype), copy=False)


def column_by_column(matvec: Callable[[Array], Array], X: Array, length: int) -> Array:
    """Apply a `matvec` that may change its input or reuse its output buffer."""
    results = []
    for column in X.T:
        result = unmasked(matvec(column.copy()), "a product").copy()
        if result.shape not in {(length,), (length, 1), (1, length)}:
            raise ValueError(
                f"a product has the wrong shape: expected ({length},), got {result.shape}"
            )
        results.append(result.reshape(length))
    return np.array(results).T


def _on_vector(apply: Callable[[Array], Array], x: ArrayLike, length: int) -> Array:
    x = np.asarray(x)
    if x.shape == (length, 1):
        return apply(x)
    if x.shape[-1:] != (length,):
        raise ValueError(f"expected a vector of shape ({length},), got shape {x.shape}")
    return apply(x[..., None])[..., 0]
