"""Linear combinations of fixed matrices."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ...arrays.basics import (
    CACHED_ENTRIES,
    Array,
    Block,
    Indices,
    dense,
    epsilon,
    frobenius,
    is_sparse,
    spans,
)
from ...arrays.masks import unmasked
from ...arrays.slice_cache import SliceCache
from ...machine.locks import LockPerProcess, cached_property
from ..convert import as_term
from ..interface import Operator, TwoWay, product_and_cancellation
from .term_norms import TermNorms

# Products in single precision are taken again in double if their sum is this much smaller than
# its terms. Below that, cancellation costs less than a digit.
_CANCELLATION = 8
_KEPT_PRODUCTS = 8  # those that one step repeats, with room for its second looks


class AffineFamily:
    """The family A(t) = Σ θₖ(t)·Aₖ. The sum is never assembled.

    Each term's products with recent probes, and its recent rows and columns, are remembered,
    so a step that reuses its indices asks nothing of the terms. They must not change afterwards.
    See docs/how-to/affine-family.md.

    Parameters
    ----------
    terms : iterable of matrices
        The K matrices Aₖ, of one shape and of any kinds that `as_operator` takes. A vector
        counts as one column.
    coefficients : callable
        ``coefficients(t)`` returns the K numbers θₖ(t), real or complex.
    cache_bytes : int
        The most memory that remembered products and slices may take.
    """

    def __init__(
        self,
        terms: Iterable[Any],
        coefficients: Callable[[Any], ArrayLike],
        *,
        cache_bytes: int = 1 << 30,
    ) -> None:
        self._terms = [as_term(term) for term in terms]
        if not self._terms:
            raise ValueError("an affine family needs at least one term")
        shapes = [term.shape for term in self._terms]
        if len(set(shapes)) > 1:
            raise ValueError(f"all terms must have one shape, got {shapes}")
        if not callable(coefficients):
            raise TypeError("coefficients must be a callable t -> K numbers")
        if not cache_bytes >= 0:
            raise ValueError(f"cache_bytes must not be negative, got {cache_bytes!r}")
        self._coefficients = coefficients
        self._cache_bytes = cache_bytes
        self._cache = _TermCache(self._terms, cache_bytes)

    @property
    def terms(self) -> tuple[Operator, ...]:
        """The matrices Aₖ, as operators."""
        return tuple(self._terms)

    @property
    def coefficients(self) -> Callable[[Any], ArrayLike]:
        """The function t ↦ θ(t), as it was given."""
        return self._coefficients

    def __call__(self, t: Any) -> Operator:
        """Return A(t) as an operator.

        Parameters
        ----------
        t
            Any value that `coefficients` takes.
        """
        weights = checked_weights(self._coefficients(t), len(self._terms))
        return _AffineOperator(self._cache, weights)

    def __copy__(self) -> Self:
        """Return a family that shares the terms and has a cache of its own."""
        return type(self)(self._terms, self._coefficients, cache_bytes=self._cache_bytes)


def checked_weights(given: ArrayLike, count: int) -> Array:
    """Return what a function of coefficients gave, as `count` finite numbers."""
    weights = np.atleast_1d(unmasked(given, "the list of coefficients"))
    if weights.shape != (count,) or weights.dtype.kind not in "biufc":
        raise ValueError(f"coefficients must give {count} numbers, got {weights!r}")
    if not np.isfinite(weights).all():
        raise ValueError(f"the coefficients hold NaN or inf: {weights!r}")
    return weights


class _Products(NamedTuple):
    adjoint: bool
    probes: Array
    stacked: Array
    sizes: Array  # the norm of each term's product, before anything in it cancelled

    @property
    def nbytes(self) -> int:
        return self.probes.nbytes + self.stacked.nbytes


class _TermCache:
    """What the terms answered lately; a third of the memory each for probes, rows and columns.

    The K answers are stacked one above the other, so that one pass over them combines them.
    """

    def __init__(self, terms: list[Operator], max_bytes: int) -> None:
        self.terms = terms
        self.cheap = frozenset.intersection(*(term.cheap for term in terms))
        self.norms = TermNorms.of(terms) if max_bytes else None
        if self.norms:
            self.cheap |= {"repeats"}
        self.stored_in_single = any(
            "consistent" in term.claims and epsilon(term.dtype) > epsilon(float) for term in terms
        )
        self._max_bytes = max_bytes
        self._rows, self._cols = SliceCache(1, max_bytes / 3), SliceCache(1, max_bytes / 3)
        self._products: list[_Products] = []  # the most recently used comes last
        self._lock = LockPerProcess()

    def __reduce__(self) -> tuple[Any, ...]:
        return _TermCache, (self.terms, self._max_bytes)

    def transposed_rows(self, I: Indices) -> Block:
        with self._lock():
            return self._rows.get(I, lambda new: self._stack(lambda term: term.rows(new).T))

    def cols(self, J: Indices) -> Block:
        with self._lock():
            return self._cols.get(J, lambda new: self._stack(lambda term: term.cols(new)))

    def products(self, X: Array, *, adjoint: bool) -> _Products:
        with self._lock():
            for position, known in reversed([*enumerate(self._products)]):
                if known.adjoint == adjoint and _equal(known.probes, X):
                    self._products.append(self._products.pop(position))
                    return known

            sizes = []

            def multiply(term: Operator) -> Array:
                given = X if "unshared" in term.claims else X.copy("K")
                product, factor = product_and_cancellation(term, given, adjoint=adjoint)
                sizes.append(factor * frobenius(product) if factor < math.inf else factor)
                return product

            stacked: Array = self._stack(multiply)
            new = _Products(adjoint, X.copy("K"), stacked, np.array(sizes))
            if new.nbytes <= self._max_bytes / 3:
                self._products = [*self._products, new][-_KEPT_PRODUCTS:]
            while sum(known.nbytes for known in self._products) > self._max_bytes / 3:
                del self._products[0]
            return new

    def _stack(self, ask: Callable[[Operator], Block]) -> Block:
        answers = [
            ask(term) if "unshared" in term.claims else ask(term).copy() for term in self.terms
        ]
        if all(map(is_sparse, answers)):
            return sp.csc_array(sp.vstack(answers))
        return np.ascontiguousarray(np.concatenate([dense(answer) for answer in answers]))


class _AffineOperator(TwoWay):
    """Single precision stays single, but sums are rounded to it only after they have cancelled."""

    def __init__(self, cache: _TermCache, weights: Array) -> None:
        least = np.complex64 if weights.dtype.kind == "c" else np.float32
        dtype = np.result_type(least, *(term.dtype for term in cache.terms))
        super().__init__(dtype, cache.terms[0].shape)
        self._cache = cache
        self._weights = weights.astype(complex if weights.dtype.kind == "c" else float)

    @property
    def cheap(self) -> frozenset[str]:
        return self._cache.cheap

    @cached_property
    def claims(self) -> frozenset[str]:  # type: ignore[override]
        """Arrays that are known not to cancel round as one array does."""
        return frozenset({"unshared", "consistent"} if self.known_norm() else {"unshared"})

    def _frobenius_norm(self) -> float | None:
        return self._norm

    @cached_property
    def _norm(self) -> float | None:
        return self._cache.norms.norm(self._weights) if self._cache.norms else None

    def _held_numbers(self) -> int:
        return min(sum(term.held_numbers() for term in self._cache.terms), super()._held_numbers())

    def _either_product(self, X: Array, adjoint: bool) -> Array:
        return self._product_and_cancellation(X, adjoint=adjoint)[0]

    def _product_and_cancellation(self, X: Array, *, adjoint: bool) -> tuple[Array, float]:
        weights = self._weights.conj() if adjoint else self._weights
        dtype, known = np.result_type(self.dtype, X.dtype), self._cache.products(X, adjoint=adjoint)
        total: Array = _combine(weights, known.stacked, dtype)
        terms = float(np.abs(weights) @ np.where(weights, known.sizes, 0))
        norm = frobenius(total)
        single = self._cache.stored_in_single and epsilon(X.dtype) > epsilon(float)
        if single and terms > _CANCELLATION * norm:
            known = self._cache.products(X.astype(np.result_type(X, float)), adjoint=adjoint)
            total = _combine(weights, known.stacked, dtype)
            terms, norm = terms * epsilon(float) / epsilon(dtype), frobenius(total)
        return total, 1.0 if terms <= norm else terms / norm if norm else math.inf

    def _rows(self, I: Indices) -> Block:
        return _combine(self._weights, self._cache.transposed_rows(I), self.dtype).T

    def _cols(self, J: Indices) -> Block:
        return _combine(self._weights, self._cache.cols(J), self.dtype)

    def _block(self, I: Indices, J: Indices) -> Array:
        return self._sum(lambda term: term.block(I, J))

    def _entries(self, i: Indices, j: Indices) -> Array:
        return self._sum(lambda term: term.entries(i, j))

    def _sum(self, ask: Callable[[Operator], Array]) -> Array:
        pairs = zip(self._weights, self._cache.terms, strict=True)
        total = np.asarray(sum(weight * ask(term) for weight, term in pairs))
        return total.astype(_holding(self.dtype, total), copy=False)


def _equal(first: Array, second: Array) -> bool:
    """Compare by value, since the caller may have overwritten the array that it passed before."""
    alike = first.dtype == second.dtype and first[:1].tobytes() == second[:1].tobytes()
    return alike and np.array_equal(first, second)


def _holding(dtype: np.dtype[Any], values: Block) -> np.dtype[Any]:
    """Return `dtype`, made complex if a term that claims to be real has given such values."""
    return np.result_type(dtype, np.complex64) if values.dtype.kind == "c" else dtype


def _combine(weights: Array, stacked: Block, dtype: np.dtype[Any]) -> Block:
    """Return the weighted sum of the K blocks that are stacked one above the other."""
    rows, cols = stacked.shape[0] // len(weights), stacked.shape[1]
    dtype = _holding(dtype, stacked)
    if is_sparse(stacked):
        listed = stacked.tocoo()
        term, row = np.divmod(listed.row, max(rows, 1))
        total = sp.csc_array((weights[term] * listed.data, (row, listed.col)), shape=(rows, cols))
        return total.astype(dtype, copy=False)
    flat = stacked.reshape(len(weights), rows * cols)
    if epsilon(flat.dtype) == epsilon(float):
        return (weights @ flat).astype(dtype, copy=False).reshape(rows, cols)
    total = np.empty(rows * cols, dtype)
    for span in spans(rows * cols, len(weights), CACHED_ENTRIES):  # promoted a run at a time
        total[span] = weights @ flat[:, span]
    return total.reshape(rows, cols)
