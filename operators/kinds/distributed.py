"""Sparse matrices of which each MPI rank holds some rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from ...arrays.basics import Array, Block, Indices
from ...machine import ranks
from ..interface import Operator


class Distributed(Operator):
    """A matrix whose rows follow each other in the order of the ranks that hold them.

    Every access is collective: it takes the same whole input on each rank, and gives the same.
    """

    claims = frozenset({"consistent", "unshared"})

    def __init__(self, dtype: DTypeLike, shape: tuple[int, int], span: slice, comm: Any) -> None:
        super().__init__(dtype, shape)
        self._span, self._comm = span, comm

    def _own_rows(self) -> Block:
        """Return the rows in this rank's span, as CSR."""
        raise NotImplementedError

    @property
    def cheap(self) -> frozenset[str]:
        return frozenset({"products", "rows", "cols"})

    def _matmat(self, X: Array) -> Array:
        return np.asarray(ranks.stacked(self._comm, self._each(lambda own: own @ X, X)))

    def _rmatmat(self, X: Array) -> Array:
        part = self._each(lambda own: (own.T @ X[self._span].conj()).conj(), X)
        return np.asarray(sum(self._all(part)))

    def _rows(self, I: Indices) -> Block:
        mine = np.flatnonzero((self._span.start <= I) & (self._span.stop > I))
        rows = self._joined(self._each(lambda own: own[I[mine] - self._span.start], I))
        places = ranks.stacked(self._comm, mine)
        return rows if (np.diff(places) > 0).all() else rows[np.argsort(places)]

    def _cols(self, J: Indices) -> Block:
        return self._joined(self._each(lambda own: own[:, J], J)).tocsc()

    def _each(self, read: Callable[[Block], Any], given: Any) -> Any:
        return ranks.jointly(lambda: read(self._own_rows()), self._comm, given)

    def _all(self, part: Any) -> list[Any]:
        return [part] if self._comm is None else list(self._comm.allgather(part))

    def _joined(self, part: Block) -> Block:
        return part if self._comm is None else sp.vstack(self._all(part), "csr")
