"""The matrices and vectors that dolfinx holds itself, in the order of its global numbering."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Array, Block
from ...machine import ranks
from ..kinds.distributed import Distributed
from .containers import is_instance


def is_matrix(candidate: object) -> bool:
    """Recognise what ``dolfinx.fem.assemble_matrix`` returns."""
    return is_instance(candidate, "dolfinx.la", "MatrixCSR")


def vector_of(candidate: Any) -> Array | None:
    """Return a copy of a whole ``Vector``, or of a ``Function``'s; for anything else, None."""
    vector = candidate.x if is_instance(candidate, "dolfinx.fem", "Function") else candidate
    if not is_instance(vector, "dolfinx.la", "Vector"):
        return None
    own = vector.array[: vector.index_map.size_local * vector.block_size]  # the ghosts follow
    return np.asarray(ranks.stacked(_communicator(vector.index_map), own.copy()))


class DolfinxMatrix(Distributed):
    """A ``MatrixCSR``, as it was when it was wrapped."""

    def __init__(self, matrix: Any) -> None:
        rows, cols = matrix.index_map(0), matrix.index_map(1)
        (height, width), comm = matrix.block_size, _communicator(rows)
        shape = height * rows.size_global, width * cols.size_global
        span = slice(*(height * end for end in rows.local_range))
        super().__init__(matrix.data.dtype, shape, span, comm)
        self._map = rows  # which owns the communicator
        unsent = matrix.data[height * width * matrix.indptr[rows.size_local] :].any()
        if any(self._all(unsent)):
            raise ValueError("the dolfinx matrix is not complete: call its scatter_reverse() first")
        own = sp.csr_array(matrix.to_scipy())
        nodes = np.concatenate([np.arange(*cols.local_range), cols.ghosts])
        columns = width * nodes[own.indices // width] + own.indices % width
        self._own = sp.csr_array(
            (own.data, columns, own.indptr), (own.shape[0], shape[1]), copy=True
        )
        self._own.sort_indices()
        self._count = int(sum(self._all(own.nnz)))

    def _held_numbers(self) -> int:
        return self._count

    def _own_rows(self) -> Block:
        return self._own


def _communicator(index_map: Any) -> Any:
    return index_map.comm if index_map.comm.size > 1 else None
