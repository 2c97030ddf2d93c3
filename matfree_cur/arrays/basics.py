"""Types and small helpers that treat dense and sparse blocks alike."""

import cmath
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ..machine.threads import in_parallel
from .masks import unmasked

Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.intp]
Block: TypeAlias = Any  # an ndarray or a scipy sparse array; scipy ships no types
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

BLOCK_ENTRIES = 1 << 20
CACHED_ENTRIES = 1 << 16  # a run that stays in the processor's cache while it is worked on
NO_INDICES: Indices = np.empty(0, np.intp)

_DOT_LENGTHS = (256, 128, 64, 32, 16)  # longer ones are no faster; the last is safe in any order
_DOT_ERROR = 3  # epsilons, which the square root halves
_NORM_RUN = 1 << 18  # numpy would keep the GIL for much less
_SHARED_RUN = 1 << 17  # several such runs stay in the cache, and numpy releases the GIL for each
# Beside these, squares that underflow are negligible: in single precision, and in double.
_SAFE_SQUARE = (1e-25, 1e-280)


def working_dtype(dtype: DTypeLike) -> np.dtype[Any]:
    """Return the LAPACK type in which data of this type is processed."""
    given = np.dtype(dtype)
    if given.char in "dfDF" and given.isnative:
        return given
    if given.kind == "c":
        return np.dtype(np.complex64 if given.itemsize <= 8 else np.complex128)
    if given.kind not in "biuf":
        raise TypeError(f"a matrix must hold numbers, not values of dtype {given}")
    return np.dtype(np.float32 if given.kind == "f" and given.itemsize <= 4 else np.float64)


def real_dtype(dtype: DTypeLike) -> np.dtype[Any]:
    """Return the real type of the same precision."""
    return np.dtype(working_dtype(dtype).char.lower())


def epsilon(dtype: DTypeLike) -> float:
    """Return the machine epsilon of a type."""
    return 2.0**-52 if working_dtype(dtype).char in "dD" else 2.0**-23


def as_indices(values: ArrayLike, size: int, name: str) -> Indices:
    """Check positions along an axis; negative ones count from its end."""
    indices = np.asarray(values)
    if indices.size == 0:
        return indices.astype(np.intp)
    if indices.dtype.kind not in "iu":
        raise TypeError(f"{name} indices must be integers, got dtype {indices.dtype}")
    low, high = indices.min(), indices.max()
    if low < -size or high >= size:
        culprit = high if high >= size else low
        raise ValueError(f"{name} index {culprit} is out of range for {size} {name}s")
    indices = indices.astype(np.intp, copy=False)
    return indices % size if low < 0 else indices


def is_sparse(block: Block) -> bool:
    """Tell sparse from dense, with a shortcut for the hot dense case."""
    return not isinstance(block, np.ndarray) and sp.issparse(block)


def dense(block: Block) -> Array:
    """Return a block as an ndarray."""
    if type(block) is np.ndarray:
        return block
    return np.asarray(block.toarray()) if is_sparse(block) else unmasked(block)


def stored_values(block: Block) -> Array:
    """Return the numbers that a block stores, flat and without a copy where possible."""
    return (block if isinstance(block, np.ndarray) else np.asarray(block.data)).ravel("K")


def nbytes(block: Block) -> int:
    """Return the memory that a dense, CSR or CSC block takes."""
    if is_sparse(block):
        return int(block.data.nbytes + block.indices.nbytes + block.indptr.nbytes)
    return int(block.nbytes)


def canonical(block: Block, *, ordered: bool = True) -> Block:
    """Return a sparse block as CSR or CSC that stores each entry once; a dense one as it is.

    Only then do the stored numbers give the norm. The block is copied if need be, never changed.
    Repeated numbers are added, but a repeated True stays 1, as in scipy. If the indices need not be
    `ordered`, a copy takes half the time or less.
    """
    if not is_sparse(block):
        return block
    if block.format not in ("csr", "csc"):
        block = block.tocoo()
    dtype = working_dtype(block.dtype)
    # Promoted first, since duplicates of a small integer type could overflow their sum.
    values = block.data.astype(bool if block.dtype == bool else dtype, copy=False)
    # A new object, since scipy remembers the answer even if the owner has refilled the arrays.
    if block.format == "coo":
        block = sp.coo_array((values, block.coords), shape=block.shape).tocsr()
    else:
        kind = sp.csr_array if block.format == "csr" else sp.csc_array
        block = kind((values, block.indices, block.indptr), shape=block.shape)
    # Even without duplicates, unsorted arrays are copied: scipy may sort the owner's in place.
    if not (block.has_canonical_format or ordered):
        block = block + type(block)(block.shape, dtype=block.dtype)  # adds duplicates, unsorted
    elif not block.has_canonical_format:
        block = block.copy()
        block.sum_duplicates()
    block.data = block.data.astype(dtype, copy=False)
    return block


def frobenius(block: Block) -> float:
    """Return the Frobenius norm to several digits, without overflow or underflow of the squares."""
    if is_sparse(block) and not getattr(block, "has_canonical_format", False):
        block = canonical(block)
    values = stored_values(block)
    if values.size <= CACHED_ENTRIES or values.dtype.char in "dD":
        square = float(np.vdot(values, values).real)
        if _SAFE_SQUARE[values.dtype.char in "dD"] < square < np.inf:
            return math.sqrt(square)
        if square == 0 and not values.any():
            return 0.0
    return accurate_norm(values)


def accurate_norm(values: Array) -> float:
    """Return the 2-norm of all entries to a few roundings of double precision, in one pass."""
    flat = values.ravel("K")
    if flat.dtype.kind == "c":
        flat = flat.view(flat.real.dtype)
    runs = list(spans(flat.size, 1, _NORM_RUN))
    norms = [0.0] * len(runs)

    def measure(part: slice) -> None:
        with np.errstate(all="ignore"):
            norms[part] = [_norm_of_run(flat[run].astype(float, copy=False)) for run in runs[part]]

    in_parallel(measure, len(runs), flat.size)
    return math.hypot(*norms)


def _norm_of_run(values: Array) -> float:
    square = _sum_of_squares(values)
    if _SAFE_SQUARE[1] < square < np.inf:
        return math.sqrt(square)
    exponent = math.frexp(np.abs(values).max())[1]
    return float(np.ldexp(math.sqrt(_sum_of_squares(np.ldexp(values, -exponent))), exponent))


def _sum_of_squares(values: Array) -> float:
    length = _dot_length()
    whole = len(values) - len(values) % length
    lines, rest = values[:whole].reshape(-1, length), values[whole:]
    return float(np.vecdot(lines, lines).sum() + (rest * rest).sum())  # numpy's sums are pairwise


def inner_products(arrays: Sequence[Array]) -> Array:
    """Return the Gram matrix of contiguous arrays of one shape, to a few roundings, in one pass."""
    flats, length = [array.reshape(-1) for array in arrays], _dot_length()
    size, count = flats[0].size, len(flats)
    whole = size - size % length
    runs = [*spans(whole, 1, _SHARED_RUN), slice(whole, size)]
    sums = np.zeros((count, count, len(runs)), np.result_type(*flats))

    def measure(part: slice) -> None:
        with np.errstate(all="ignore"):
            for place, run in list(enumerate(runs))[part]:
                width = max(min(length, run.stop - run.start), 1)
                lines = [flat[run].reshape(-1, width) for flat in flats]
                for k, l in itertools.combinations_with_replacement(range(count), 2):
                    total = np.vecdot(lines[k], lines[l]).sum()
                    sums[l, k, place], sums[k, l, place] = total.conjugate(), total

    in_parallel(measure, len(runs), size * count)
    with np.errstate(all="ignore"):
        return np.asarray(sums.sum(axis=2))


@functools.cache
def _dot_length() -> int:
    """Return how many squares this BLAS sums accurately, even if they are equal.

    The errors of equal terms pile up in each partial sum, of which x86 keeps 16 or more, ARM as few
    as 4, and a plain loop one.
    """
    values = np.geomspace(1, 2, 101)
    for length in _DOT_LENGTHS:
        lines = np.repeat(values[:, None], length, axis=1)
        errors = np.vecdot(lines, lines) / (length * values**2) - 1
        if abs(errors).max() <= _DOT_ERROR * epsilon(float):
            break
    return length


def all_finite(block: Block) -> bool:
    """Tell whether a block is free of NaN and inf, at the speed of a dot product."""
    values = stored_values(block)
    return bool(cmath.isfinite(np.vdot(values, values)) or np.isfinite(values).all())


def take(block: Block, indices: Indices, axis: int) -> Block:
    """Copy rows (axis 0) or columns (axis 1) out of a block; the indices must be in range."""
    if is_sparse(block) or not block.flags.forc:
        return block[:, indices] if axis else block[indices]
    if not block.flags.c_contiguous:  # ndarray.take would first copy to C order
        return take(block.T, indices, 1 - axis).T
    if block.size < 1 << 20:
        return block.take(indices, axis)
    shape = (len(block), len(indices)) if axis else (len(indices), block.shape[1])
    result = np.empty(shape, block.dtype)

    def fill(span: slice) -> None:  # any other mode than "clip" would buffer the output
        source, chosen = (block[span], indices) if axis else (block, indices[span])
        source.take(chosen, axis, result[span], "clip")

    in_parallel(fill, len(result), result.size)
    return result


def concatenate(blocks: Sequence[Block], axis: int) -> Block:
    """Join blocks along an axis; the result is sparse if all of them are."""
    if len(blocks) == 1:
        return blocks[0]
    if all(map(is_sparse, blocks)):
        return sp.hstack(blocks, format="csc") if axis else sp.vstack(blocks, format="csr")
    arrays = [dense(block) for block in blocks]
    entries = sum(array.size for array in arrays)
    if axis == 0 or entries <= BLOCK_ENTRIES or not arrays[0].flags.c_contiguous:
        return np.concatenate(arrays, axis)
    result = np.empty((len(arrays[0]), entries // len(arrays[0])), np.result_type(*arrays))
    in_parallel(
        lambda span: np.concatenate([array[span] for array in arrays], 1, result[span]),
        len(result),
        entries,
    )
    return result


def spans(count: int, width: int, entries: int = BLOCK_ENTRIES) -> Iterator[slice]:
    """Cut `count` lines of `width` entries into runs of about `entries` entries."""
    step = max(1, entries // max(width, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def by_parts(apply: Callable[[Array], Array], X: Array) -> Array:
    """Apply a linear map that takes only real input to a block that may be complex."""
    if X.dtype.kind != "c":
        return apply(X)
    both = apply(np.concatenate([X.real, X.imag], axis=1))
    return np.asarray(both[:, : X.shape[1]] + 1j * both[:, X.shape[1] :])
