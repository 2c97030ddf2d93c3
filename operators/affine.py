"""Linear combinations of fixed matrices."""

import threading
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, Block, Indices, dense, is_sparse, real_dtype
from .convert import as_operator
from .interface import Operator
from .slice_cache import SliceCache


class AffineFamily:
    """The family A(t) = Σ θₖ(t)·Aₖ. The sum is never assembled.

    Each term's products with recent probes, and its recent rows and columns, are remembered,
    so a step that reuses its indices asks nothing of the terms. They must not change afterwards.

    Parameters
    ----------
    terms : iterable of matrices
        The K matrices Aₖ, of one shape and of any kinds that `as_operator` takes.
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
        self._terms = [as_operator(term) for term in terms]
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

    def __call__(self, t: Any) -> Operator:
        """Return A(t) as an operator."""
        weights = np.atleast_1d(self._coefficients(t))
        if weights.shape != (len(self._terms),) or weights.dtype.kind not in "biufc":
            raise ValueError(f"coefficients must give {len(self._terms)} numbers, got {weights!r}")
        if not np.isfinite(weights).all():
            raise ValueError(f"the coefficients hold NaN or inf: {weights!r}")
        return _AffineOperator(self._cache, weights.tolist())

    def __copy__(self) -> Self:
        """Return a family that shares the terms and has a cache of its own."""
        return type(self)(self._terms, self._coefficients, cache_bytes=self._cache_bytes)


class _Products(NamedTuple):
    probes: Array
    by_term: list[Array]

    @property
    def nbytes(self) -> int:
        return self.probes.nbytes + sum(product.nbytes for product in self.by_term)


class _TermCache:
    """What the terms answered lately; a third of the memory each for probes, rows and columns."""

    def __init__(self, terms: list[Operator], max_bytes: int) -> None:
        self.terms = terms
        self.cheap = frozenset.intersection(*(term.cheap for term in terms))
        self._max_bytes = max_bytes
        share = max_bytes / 3 / len(terms)
        self._slices = [[SliceCache(axis, share) for _ in terms] for axis in (0, 1)]
        self._products: list[_Products] = []
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _TermCache, (self.terms, self._max_bytes)

    def slices(self, indices: Indices, axis: int) -> list[Block]:
        with self._lock:
            return [
                cache.get(indices, _extractor(term, axis))
                for term, cache in zip(self.terms, self._slices[axis], strict=True)
            ]

    def adjoint_products(self, X: Array) -> list[Array]:
        with self._lock:
            for known in reversed(self._products):
                # Compared by value: the caller may have overwritten the array it passed before.
                if np.array_equal(known.probes[:1], X[:1]) and np.array_equal(known.probes, X):
                    return known.by_term
            fresh = _Products(X.copy("K"), [term.rmatmat(X).copy("K") for term in self.terms])
            self._products = [*self._products[-3:], fresh]
            while sum(known.nbytes for known in self._products) > self._max_bytes / 3:
                del self._products[0]
            return fresh.by_term


def _extractor(term: Operator, axis: int) -> Callable[[Indices], Block]:
    extract = term.cols if axis else term.rows
    return extract if term._shares_no_memory else lambda indices: extract(indices).copy()


class _AffineOperator(Operator):
    _shares_no_memory = True

    def __init__(self, cache: _TermCache, weights: list[complex]) -> None:
        dtype = np.result_type(*(term.dtype for term in cache.terms))
        if any(isinstance(weight, complex) for weight in weights):
            dtype = np.result_type(real_dtype(dtype), np.complex64)
        super().__init__(dtype, cache.terms[0].shape)
        self._cache = cache
        self._weights = weights  # Python numbers, which keep single precision single

    @property
    def cheap(self) -> frozenset[str]:
        return self._cache.cheap

    def _matmat(self, X: Array) -> Array:
        return dense(_combine(self._weights, (term.matmat(X) for term in self._cache.terms)))

    def _rmatmat(self, X: Array) -> Array:
        conjugates = [weight.conjugate() for weight in self._weights]
        return dense(_combine(conjugates, self._cache.adjoint_products(X)))

    def _rows(self, I: Indices) -> Block:
        return _combine(self._weights, self._cache.slices(I, 0))

    def _cols(self, J: Indices) -> Block:
        return _combine(self._weights, self._cache.slices(J, 1))

    def _block(self, I: Indices, J: Indices) -> Block:
        return _combine(self._weights, (term.block(I, J) for term in self._cache.terms))

    def _entries(self, i: Indices, j: Indices) -> Array:
        return dense(_combine(self._weights, (term.entries(i, j) for term in self._cache.terms)))


def _combine(weights: list[complex], blocks: Iterable[Block]) -> Block:
    scaled = (weight * block for weight, block in zip(weights, blocks, strict=True))
    total = next(scaled)
    for part in scaled:
        if is_sparse(total) or is_sparse(part) or total.dtype != part.dtype:
            total = total + part
        else:
            total += part
    return total
