"""The loops of the `fast` extra. Importing this needs numba; reach it through `compiled.loops`.

Arrays are C-contiguous and real, and nothing is checked. A "line" is a cache line of numbers, which
the processor treats as a vector. No loop starts a thread, since numba's own are unsafe in forked
processes; each releases the GIL instead. Numba renews its cache only when this file changes, so
all that the loops use must stay in it.
"""

# mypy: disable-error-code="no-untyped-def, untyped-decorator"

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.caching import FunctionCache
from numba.extending import intrinsic

from .basics import Array
from .compiled import guarded

LINE_BYTES = 64
_SUMS = 6  # lines summed at once: with AVX2 they take 12 of the 16 registers
_RUN = 256  # terms in a sum before it is added to the total, as in BLAS
_SHORT_RUN = 64  # squares, whose sum is accurate however few lanes the processor spreads it over
_PANEL = 2048  # lines of the thin factor that stay in the second-level cache
# Rows multiplied at a time. With one line of vectors memory is the limit, and serves few rows
# best; with more lines, many rows spare updates of the result.
_FEW_ROWS, _MANY_ROWS = 12, 32
# Rows that lie a multiple of so many bytes apart compete for these few places in the cache.
_CACHE_PERIOD, _CACHE_WAYS = 1 << 15, 8
# How far ahead memory is asked for, so that it arrives in time: along a row, and if scattered.
_AHEAD_BYTES, _AHEAD_ENTRIES = 256, 24

_Loop = TypeVar("_Loop", bound=Callable[..., None])
_Range = tuple[int, int]
_at = np.uint64  # an unsigned index spares numba's test for a negative one


class _Vectors:
    """Writes LLVM's vector instructions, which numba would not find for these loops by itself."""

    def __init__(self, context: Any, builder: Any, number: Any) -> None:
        self._context, self._builder = context, builder
        self._size = number.bitwidth // 8
        self._type = ir.VectorType(context.get_value_type(number), LINE_BYTES // self._size)
        self.zero = self._type(None)

    def start(self, kind: Any, array: Any) -> Any:
        return self._context.make_array(kind)(self._context, self._builder, array).data

    def line(self, start: Any, index: Any) -> Any:
        return self._builder.gep(self._builder.bitcast(start, self._type.as_pointer()), [index])

    def load(self, line: Any) -> Any:
        return self._builder.load(line, align=self._size)

    def times(self, number: Any, vector: Any) -> Any:
        first = self._builder.insert_element(self.zero, number, cgutils.int32_t(0))
        lanes = ir.VectorType(cgutils.int32_t, self._type.count)(None)
        spread = self._builder.shuffle_vector(first, self.zero, lanes)
        return self._builder.fmul(spread, vector, flags=["contract"])

    def add_to(self, line: Any, vector: Any) -> None:
        total = self._builder.fadd(self.load(line), vector, flags=["contract"])
        self._builder.store(total, line, align=self._size)

    def prefetch(self, start: Any, index: Any) -> None:
        """Ask for memory. That is only a hint, so an address outside the array is harmless."""
        address = self._builder.bitcast(self._builder.gep(start, [index]), cgutils.voidptr_t)
        flags = [
            cgutils.int32_t(flag) for flag in (0, 2, 1)
        ]  # to read, into the second level, data
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in (address, *flags)])
        hint = cgutils.get_or_insert_function(self._builder.module, kind, "llvm.prefetch.p0")
        self._builder.call(hint, [address, *flags])


@intrinsic
def _prefetch(_, array, position):
    """Ask for ``array.flat[position]``."""

    def emit(context, builder, signature, arguments):
        vectors = _Vectors(context, builder, array.dtype)
        vectors.prefetch(vectors.start(array, arguments[0]), arguments[1])

    return types.void(array, types.intp), emit


@intrinsic
def _add_multiple(_, number, X, x_line, Y, y_line):
    """Compute ``Y[y_line] += number * X[x_line]``, counting in lines."""

    def emit(context, builder, signature, arguments):
        vectors = _Vectors(context, builder, number)
        source = vectors.line(vectors.start(X, arguments[1]), arguments[2])
        target = vectors.line(vectors.start(Y, arguments[3]), arguments[4])
        vectors.add_to(target, vectors.times(arguments[0], vectors.load(source)))

    return types.void(number, X, types.intp, Y, types.intp), emit


def _block_product(sums: int) -> Any:
    """Return the innermost dense loop. For each s < `sums`, counting X and Y in lines, it does

        Y[y_line + s] += Σ A.flat[start + s·across + i·along] · X[x_line + i]  over i < count,

    and meanwhile asks for the numbers that lie `ahead` of those for s = 0.
    """

    def emit(context, builder, signature, arguments):
        vectors = _Vectors(context, builder, signature.args[0].dtype)
        A, X, Y = map(vectors.start, signature.args[:3], arguments[:3])
        start, across, along, count, x_line, y_line, ahead = arguments[3:]
        totals = [cgutils.alloca_once_value(builder, vectors.zero) for _ in range(sums)]
        with cgutils.for_range(builder, count) as loop:
            factor = vectors.load(vectors.line(X, builder.add(x_line, loop.index)))
            entry = builder.gep(A, [builder.add(start, builder.mul(loop.index, along))])
            vectors.prefetch(entry, ahead)
            for total in totals:
                vectors.add_to(total, vectors.times(builder.load(entry), factor))
                entry = builder.gep(entry, [across])
        for s, total in enumerate(totals):
            target = vectors.line(Y, builder.add(y_line, y_line.type(s)))
            vectors.add_to(target, vectors.load(total))

    def typed(_, A, X, Y, start, across, along, count, x_line, y_line, ahead):
        return types.void(A, X, Y, *[types.intp] * 7), emit

    return intrinsic(typed)


_add_block, _add_line = _block_product(_SUMS), _block_product(1)


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """Where numba's own would raise, at a damaged file or a full disk, this starts afresh."""

    def load_overload(self, *arguments):
        return self._attempt(super().load_overload, arguments)

    def save_overload(self, *arguments):
        self._attempt(super().save_overload, arguments)

    def _attempt(self, access: Any, arguments: Any) -> Any:
        try:
            return access(*arguments)
        except Exception:
            with suppress(OSError):
                self.flush()  # else the index could name a file that holds older code
            return None


def _compiled(loop: _Loop) -> _Loop:
    # Sums may be taken in any order; NaN and inf are kept.
    dispatcher = numba.njit(loop, nogil=True, fastmath={"reassoc"})
    dispatcher.compile = guarded(dispatcher.compile)
    with suppress(RuntimeError, OSError):  # no folder is writable, so every process compiles
        dispatcher._cache = _ForgivingCache(loop)
    return cast(_Loop, dispatcher)


@_compiled
def gather(A: Array, rows: _Range, J: Array, increasing: Array, C: Array) -> None:
    """Set ``C[rows] = A[rows, J]``; `increasing` is J sorted, the order that memory serves best."""
    ahead = A.shape[1] * (1 + _AHEAD_ENTRIES // len(J))
    for i in range(*rows):
        source, target = A[i], C[i]
        for k in range(len(J)):
            _prefetch(source, increasing[k] + ahead)
            target[k] = source[_at(J[k])]


@_compiled
def transposed_product(
    A: Array, rows: _Range, cols: _Range, X: Array, Y: Array, J: Array, places: Array, C: Array
) -> None:
    """Add ``A[rows, cols].T @ X[g, rows]`` to each ``Y[g, cols]``, and gather on the way.

    A band of rows is multiplied at a time. While it is still in the cache, its columns J are
    copied to the columns `places` of C.
    """
    (m, n), (first, last), near = A.shape, cols, _AHEAD_BYTES // A.itemsize
    band, whole = _FEW_ROWS if len(X) == 1 else _MANY_ROWS, last - (last - first) % _SUMS
    if A.strides[0] % _CACHE_PERIOD == 0:
        band = _CACHE_WAYS
    for i in range(rows[0], rows[1], band):
        count = min(band, rows[1] - i)
        for j in range(first, whole, _SUMS):
            ahead = near if j + near < last else near + band * n - (last - first)
            for g in range(len(X)):
                _add_block(A, X, Y, i * n + j, 1, n, count, g * m + i, g * n + j, ahead)
        for j in range(whole, last):
            for g in range(len(X)):
                _add_line(A, X, Y, i * n + j, 1, n, count, g * m + i, g * n + j, 0)
        for row in range(i, i + count):
            source, target = A[row], C[row]
            for k in range(len(J)):
                target[_at(places[k])] = source[_at(J[k])]


@_compiled
def product(A: Array, rows: _Range, X: Array, Y: Array) -> None:
    """Add ``A[rows, p::len(Y)] @ X[g]`` to each ``Y[p, g, rows]``; p is real or imaginary part."""
    (m, width), (groups, n), parts = A.shape, X.shape[:2], len(Y)
    whole = rows[1] - (rows[1] - rows[0]) % _SUMS
    for panel in range(0, n, _PANEL):
        i = rows[0]
        while i < rows[1]:
            for j in range(panel, min(panel + _PANEL, n), _RUN):
                count = min(_RUN, n - j)
                for p in range(parts):
                    start = i * width + j * parts + p
                    for g in range(groups):
                        x_line, y_line = g * n + j, (p * groups + g) * m + i
                        if i < whole:
                            _add_block(A, X, Y, start, width, parts, count, x_line, y_line, 0)
                        else:
                            _add_line(A, X, Y, start, width, parts, count, x_line, y_line, 0)
            i += _SUMS if i < whole else 1


@_compiled
def squared_norms(A: Array, rows: _Range, sums: Array) -> None:
    """Set ``sums[i, k]`` to the squared norm, in double, of the k-th of equal runs of row i."""
    n, runs = A.shape[1], sums.shape[1]
    for i in range(*rows):
        for k in range(runs):
            run, total = A[i, n * k // runs : n * (k + 1) // runs], 0.0
            for start in range(0, len(run), _SHORT_RUN):
                part = 0.0
                for j in range(min(_SHORT_RUN, len(run) - start)):
                    value = np.float64(run[_at(start + j)])
                    part += value * value
                total += part
            sums[i, k] = total


@_compiled
def sparse_product(
    pointers: Array, indices: Array, values: Array, by_rows: bool, X: Array, Y: Array
) -> None:
    """Add M·X to Y, where M is CSR if `by_rows` and else CSC. A row of X is whole lines."""
    lanes, last = LINE_BYTES // X.itemsize, len(indices) - 1
    lines, scattered = X.shape[1] // lanes, X if by_rows else Y
    for i in range(len(pointers) - 1):
        for stored in range(pointers[i], pointers[i + 1]):
            j, soon = indices[_at(stored)], indices[_at(min(stored + _AHEAD_ENTRIES, last))]
            source, target = (j * lines, i * lines) if by_rows else (i * lines, j * lines)
            for line in range(lines):
                _prefetch(scattered, (soon * lines + line) * lanes)
                _add_multiple(values[_at(stored)], X, source + line, Y, target + line)
