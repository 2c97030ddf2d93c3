"""Leaving the empty rows and columns of a sparse matrix out of a step.

They have no part in the error, but every block of vectors would be as long as they are many.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from ..approximation import CUR
from ..arrays.basics import Block, Indices, is_sparse
from ..operators import Operator, as_operator
from .economy.history import History
from .fingerprint import take_fingerprint
from .options import Options
from .protocol import Memory
from .record import Record

_SHORT_SIDE = 4096  # no block of vectors this long is dear
_FULL_LINE = 16  # with more entries for each line, the matrix outweighs a block of vectors
_WORTH_A_COPY = 0.5  # the share of the longer side that must be empty


class Occupied(NamedTuple):
    """The `part` of a matrix that lies in these rows and columns; the rest of it is zero."""

    part: Operator
    rows: Indices
    cols: Indices
    shape: tuple[int, int]

    @classmethod
    def of(cls, A: Operator, options: Options, memory: Memory | None) -> Self | None:
        """Find the part that a step needs, with the lines in `memory`, if it is much smaller."""
        (m, n), longer = A.shape, max(A.shape)
        if not (
            longer > _SHORT_SIDE
            and options.variant == "certified"
            and options.core != "semidefinite"
            and "consistent" in A.claims
            and 0 < A.held_numbers() <= _FULL_LINE * longer
            and is_sparse(A.rows([0]))
        ):
            return None
        whole = sp.csr_array(A.rows(np.arange(m)))
        in_rows, in_cols = np.diff(whole.indptr) > 0, np.zeros(n, bool)
        in_cols[whole.indices] = True
        if memory is not None:
            in_rows[memory.I], in_cols[memory.J] = True, True
        rows, cols = np.flatnonzero(in_rows), np.flatnonzero(in_cols)
        if max(len(rows), len(cols)) > (1 - _WORTH_A_COPY) * longer:
            return None
        return cls(as_operator(whole[rows][:, cols]), rows, cols, A.shape)

    def inward(self, memory: Memory | None) -> Memory | None:
        """Return a memory of the whole matrix as one of the part."""
        if memory is None:
            return None
        I, J = self.rows.searchsorted(memory.I), self.cols.searchsorted(memory.J)
        return only_indices(memory)._replace(I=I, J=J)

    def outward(self, memory: Memory) -> Memory:
        """Return a memory of the part as one of the whole matrix."""
        return only_indices(memory)._replace(I=self.rows[memory.I], J=self.cols[memory.J])

    def restored(
        self, record: Record, approximation: CUR, options: Options, factors: bool
    ) -> tuple[Record, CUR | None]:
        """Return the result for the part as that for the whole matrix."""
        I, J = self.rows[record.row_indices], self.cols[record.col_indices]
        record = record._replace(shape=self.shape, row_indices=I, col_indices=J)
        C = _spread(approximation.C.T, self.rows, self.shape[0]).T
        U, R = approximation.U, _spread(approximation.R, self.cols, self.shape[1])
        if factors:
            return record, record.with_factors(C, U, R)
        kept = U if options.core == "optimal" else None
        return record._replace(fingerprint=take_fingerprint(R, C, J, None), U=kept), None


def only_indices(memory: Memory) -> Memory:
    """Return a memory without what holds only for a matrix of the same rows and columns."""
    history = memory.history
    if isinstance(history, History):
        history = replace(history, residual=None)
    return memory._replace(witness=None, history=history)


def _spread(block: Block, places: Indices, length: int) -> Block:
    """Return sparse rows of this length, with the columns of a block at these places."""
    block = sp.csr_array(block)
    parts = block.data, places[block.indices], block.indptr
    return sp.csr_array(parts, shape=(block.shape[0], length))
