"""One step's view of an operator."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..arrays.basics import (
    Array,
    Block,
    Indices,
    all_finite,
    canonical,
    dense,
    epsilon,
    is_sparse,
    spans,
    take,
    working_dtype,
)
from ..arrays.slice_cache import SliceCache
from ..arrays.sparse_products import left_product
from ..machine.locks import cached_property
from ..operators import Operator
from ..operators.interface import product_and_cancellation
from ..trouble import NonFiniteError

_FORMABLE_ENTRIES = 1 << 28  # so many can be evaluated for every product, in seconds


class ViewChanged(Exception):
    """The view reads its matrix in a new way, and what it gave before does not fit: start again."""


class Cost(NamedTuple):
    """What a step asked of its operator; a row or column that takes a product counts as one."""

    products: int = 0
    adjoint_products: int = 0
    entries: int = 0


def cost_table(costs: Iterable[tuple[int, ...]]) -> np.recarray[Any, Any]:
    """Return costs as a record array with the fields of `Cost`."""
    return np.array(list(costs), [(name, np.int64) for name in Cost._fields]).view(np.recarray)


class MeteredOperator(Operator):
    """Checks and counts all that is read, and never extracts a row or column twice."""

    def __init__(self, source: Operator) -> None:
        super().__init__(source.dtype, source.shape)
        self._source = source
        self._cheap = source.cheap
        self.claims = source.claims - {"unshared"}
        self._solved: set[int] = set()  # of a symmetric matrix, whose rows are its columns
        self._caches = SliceCache(0), SliceCache(1)
        self._counts = dict.fromkeys(Cost._fields, 0)
        self._expected_cols: Indices | None = None
        self._cancellation = 1.0  # in the last product
        self._from_rows = False

    @property
    def cheap(self) -> frozenset[str]:
        return self._cheap

    @property
    def cost(self) -> Cost:
        return Cost(**self._counts)

    def expect_cols(self, J: Indices) -> None:
        """Announce columns that will be read, so that a product can gather them as it passes."""
        self._expected_cols = J if len(J) else None

    def _product_and_cancellation(self, X: Array, *, adjoint: bool) -> tuple[Array, float]:
        """Multiply by probes. If half the digits cancel, later products are made from the rows.

        Each entry is then a sum of its own, in which nothing else can drown it.
        """
        product = self.rmatmat(X) if adjoint else self.matmat(X)
        if self._cancellation**-2 < epsilon(product.dtype) and self._can_read_every_row():
            self._from_rows, self._cancellation = True, 1.0
            raise ViewChanged
        return product, self._cancellation

    def _frobenius_norm(self) -> float | None:
        return self._stated_norm

    @cached_property
    def _stated_norm(self) -> float | None:
        return self._source.known_norm()

    def _held_numbers(self) -> int:
        return self._source.held_numbers()

    def _matmat(self, X: Array) -> Array:
        return self._multiply(partial(self._applied, adjoint=False), X, "products", self.shape[0])

    def _rmatmat(self, X: Array) -> Array:
        return self._multiply(self._adjoint_product, X, "adjoint_products", self.shape[1])

    def _applied(self, X: Array, *, adjoint: bool) -> Array:
        if not self._from_rows:
            product, self._cancellation = product_and_cancellation(self._source, X, adjoint=adjoint)
            return product
        if adjoint:
            return dense(sum(left_product(X[I].T.conj(), R) for I, R in self._strips())).conj().T
        return np.concatenate([left_product(X.T, R.T).T for _, R in self._strips()])

    def _can_read_every_row(self) -> bool:
        return "rows" in self._cheap and (
            math.prod(self.shape) <= _FORMABLE_ENTRIES or is_sparse(self._source.rows([0]))
        )

    def _strips(self) -> Iterator[tuple[slice, Block]]:
        m, n = self.shape
        for run in [slice(0, m)] if m * n > _FORMABLE_ENTRIES else spans(m, n):
            yield run, self._source.rows(np.arange(run.start, run.stop))

    def _adjoint_product(self, X: Array) -> Array:
        J, self._expected_cols = self._expected_cols, None
        if J is None or not (both := self._source._rmatmat_with_cols(X, J)):
            return self._applied(X, adjoint=True)
        product, C = both
        # C needs no screening: its NaN or inf would show in the product.
        self._caches[1].get(J, lambda _: C)
        self._counts["entries"] += self.shape[0] * len(J)
        return product

    def _multiply(self, apply: Callable[[Array], Array], X: Array, kind: str, length: int) -> Array:
        product = self._unscreened_product(apply, X, kind, length)
        self._screen(product, "product")
        return product

    def _unscreened_product(
        self, apply: Callable[[Array], Array], X: Array, kind: str, length: int
    ) -> Array:
        self._counts[kind] += X.shape[1]
        with self._quietly():
            product = apply(X if "unshared" in self._source.claims else X.copy("K"))
        return dense(self._owned(product, (length, X.shape[1]), "product"))

    def _quietly(self) -> AbstractContextManager[None]:
        """Leave NaN and inf to the screening. A user's function keeps the user's error state."""
        stored = "consistent" in self.claims
        return np.errstate(invalid="ignore", over="ignore") if stored else nullcontext()

    def _checked(self, values: ArrayLike, axis: int) -> Indices:
        return np.asarray(values, np.intp)  # the source checks those that reach it

    def _rows(self, I: Indices) -> Block:
        return self._caches[0].get(I, partial(self._extract, "rows"))

    def _cols(self, J: Indices) -> Block:
        self._expected_cols = None
        return self._caches[1].get(J, partial(self._extract, "cols"))

    def _block(self, I: Indices, J: Indices) -> Block:
        if "entries" not in self._cheap:
            return take(self.rows(I), J, 1)
        self._counts["entries"] += len(I) * len(J)
        block = self._owned(self._source.block(I, J), (len(I), len(J)), "block")
        self._screen(block, "block")
        return self._scaled(block)

    def _entries(self, i: Indices, j: Indices) -> Array:
        if "entries" not in self._cheap:
            return super()._entries(i, j)
        self._counts["entries"] += len(i)
        values = self._owned(self._source.entries(i, j)[None], (1, len(i)), "row of entries")
        self._screen(values, "sample of entries")
        return np.asarray(dense(self._scaled(values))[0])

    def _scaled(self, block: Block) -> Block:
        return block

    def _extract(self, kind: str, at: Indices) -> Block:
        shape = (len(at), self.shape[1]) if kind == "rows" else (self.shape[0], len(at))
        if len(at) == 0 and "unshared" not in self._source.claims:  # users' code seldom expects it
            return np.zeros(shape, self.dtype)
        if kind in self._cheap:
            self._counts["entries"] += shape[0] * shape[1]
        else:
            new = {*at.tolist()} - self._solved
            self._counts["products" if kind == "cols" else "adjoint_products"] += len(new)
            if "symmetric" in self.claims:
                self._solved |= new
        with self._quietly():
            block = self._owned(getattr(self._source, kind)(at), shape, f"block of {kind}")
        self._screen(block, f"block of {kind}")
        if is_sparse(block):
            return sp.csc_array(block) if kind == "cols" else sp.csr_array(block)
        return block

    def _owned(self, block: Block, shape: tuple[int, int], what: str) -> Block:
        """Return an answer of the source in a standard form, in memory that nobody else writes."""
        foreign = "unshared" not in self._source.claims
        if not is_sparse(block):
            block = np.asarray(block)
        elif foreign or block.format not in ("csr", "csc"):
            block = canonical(block)
        if block.shape != shape:
            raise ValueError(f"a {what} has the wrong shape: expected {shape}, got {block.shape}")
        return block.astype(working_dtype(block.dtype), copy=foreign)

    def _screen(self, block: Block, what: str) -> None:
        if not all_finite(block):
            raise self._not_finite(what)

    @staticmethod
    def _not_finite(what: str) -> ValueError:
        return NonFiniteError(f"a {what} of the matrix holds NaN or inf")
