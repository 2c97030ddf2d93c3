"""Products of sparse matrices with dense blocks, as accurate as those of BLAS.

scipy adds a row's terms one after another, so the rounding error of N of them grows like √N, and
a tall matrix loses two digits or more. Here long sums are cut into pieces, which are then added.
"""

import functools
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from ..machine.locks import cached_property
from ..machine.threads import blas_threads, for_each
from . import compiled
from .basics import (
    BLOCK_ENTRIES,
    CACHED_ENTRIES,
    Array,
    Block,
    Indices,
    by_parts,
    dense,
    is_sparse,
    real_dtype,
    spans,
)

_LONGEST_SUM = 1024  # its error is about 5ε, well below the smallest tolerance that is promised
_PIECE = 256  # BLAS cuts its sums at about this length too
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # its multiples modulo 1 are spread evenly, at any stride
_LEAST_TERMS = 1 << 25  # from here, some thirty products repay the time that numba takes to load
_LEAST_VECTORS = 4  # fewer leave most of a cache line empty
# OpenBLAS multiplies so few terms without first copying the factors, twice as fast if one is thin.
_UNCOPIED_TERMS = 10**6
_LEAST_RUN = 512  # with shorter ones, the calls cost more than that copy


def left_product(X: Array, block: Block) -> Array:
    """Return ``X @ block`` for a dense or sparse block, however long it is."""
    if is_sparse(block):
        return SparseProduct(block.T)(X.T).T
    run = _UNCOPIED_TERMS // max(len(X) * min(block.shape), 1)
    if block.size > BLOCK_ENTRIES or not _LEAST_RUN <= run < max(block.shape):
        return np.asarray(X @ block)
    runs = spans(max(block.shape), 1, run)
    if len(block) > block.shape[1]:
        return np.asarray(sum(X[:, each] @ block[each] for each in runs))
    return np.concatenate([X @ block[:, each] for each in runs], axis=1)


class SparseProduct:
    """The map X ↦ M·X for a sparse matrix M, whose values it shares if M is CSR or CSC."""

    def __init__(self, matrix: Block) -> None:
        self._matrix = matrix if matrix.format in ("csr", "csc") else matrix.tocsr()

    def __call__(self, X: Array) -> Array:
        for factor in self._factors:
            X = _plain_product(factor, X)
        return X

    @cached_property
    def _factors(self) -> list[Block]:
        """Matrices with short rows that, applied in turn, act as M."""
        factors = [self._matrix]
        while min(factors[-1].nnz, factors[-1].shape[1]) > _LONGEST_SUM:
            lengths = _row_lengths(factors[-1])
            if lengths.max() <= _LONGEST_SUM:
                break
            factors[-1:] = _cut_rows(factors[-1], -(-lengths // _PIECE))
        return factors


def _plain_product(matrix: Block, X: Array) -> Array:
    worthwhile = (
        X.shape[1] >= _LEAST_VECTORS
        and matrix.nnz * X.shape[1] >= _LEAST_TERMS
        and matrix.nnz >= sum(matrix.shape)  # else copying the panels is most of the work
    )
    if worthwhile and matrix.dtype.char in "fd" and compiled.available():
        with suppress(compiled.Unavailable):
            return by_parts(functools.partial(_compiled_product, matrix), X)
    return dense(matrix @ X)


def _compiled_product(matrix: Block, X: Array) -> Array:
    """Multiply a few columns of X at a time, so that what is fetched at random stays in cache."""
    if len(X) != matrix.shape[1]:  # the loop would read past the end
        raise ValueError(f"expected a block of shape ({matrix.shape[1]}, k), got shape {X.shape}")
    dtype = real_dtype(np.result_type(matrix.dtype, X.dtype))
    values = matrix.data.astype(dtype, copy=False)
    arrays = [compiled.read_only(each) for each in (matrix.indptr, matrix.indices, values)]
    result = np.empty((matrix.shape[0], X.shape[1]), dtype)
    lanes, threads = compiled.lanes(dtype), blas_threads()

    def multiply(panel: slice) -> None:
        count = panel.stop - panel.start
        source, target = (
            compiled.aligned_zeros((length, count + -count % lanes), dtype)
            for length in (len(X), len(result))
        )
        source[:, :count] = X[:, panel]
        compiled.loops().sparse_product(*arrays, matrix.format == "csr", source, target)
        result[:, panel] = target[:, :count]

    # Two cache lines of columns are fastest, unless that leaves a thread without work.
    width = lanes if X.shape[1] <= threads * lanes else 2 * lanes
    for_each(multiply, list(spans(X.shape[1], 1, width)), threads)
    return result


def _row_lengths(matrix: Block) -> Indices:
    if matrix.format == "csr":
        return np.asarray(np.diff(matrix.indptr))
    rows = matrix.shape[0]
    runs = spans(matrix.nnz, 1, max(rows, 1 << 18))  # bincount would widen all the indices at once
    return np.asarray(sum(np.bincount(matrix.indices[run], minlength=rows) for run in runs))


def _cut_rows(matrix: Block, pieces: Indices) -> tuple[Block, Block]:
    """Return the matrix with row i spread over ``pieces[i]`` rows, and one that adds them up."""
    index = matrix.indptr.dtype
    first = np.concatenate([[0], np.cumsum(pieces)]).astype(index)
    count = int(first[-1])
    shape = count, matrix.shape[1]
    if matrix.format == "csr":
        within = np.arange(count) - np.repeat(first[:-1], pieces)
        starts = np.append(np.repeat(matrix.indptr[:-1], pieces) + _PIECE * within, matrix.nnz)
        cut = sp.csr_array((matrix.data, matrix.indices, starts.astype(index)), shape=shape)
    else:
        rows = _scattered_rows(matrix, first, pieces)
        cut = sp.csc_array((matrix.data, rows, matrix.indptr), shape=shape)
    ones = np.ones(count, matrix.data.real.dtype)
    adder = sp.csr_array((ones, np.arange(count, dtype=index), first), shape=(len(pieces), count))
    return cut, adder


def _scattered_rows(matrix: Block, first: Indices, pieces: Indices) -> Indices:
    """Deal the entries of a CSC matrix evenly to the pieces of their rows, without sorting."""
    rows = np.empty(matrix.nnz, matrix.indices.dtype)
    shares = np.arange(min(matrix.nnz, CACHED_ENTRIES)) * _GOLDEN_RATIO % 1
    for run in spans(matrix.nnz, 1, CACHED_ENTRIES):
        old = matrix.indices[run].astype(np.intp)
        rows[run] = first.take(old) + (shares[: len(old)] * pieces.take(old)).astype(rows.dtype)
    return rows
