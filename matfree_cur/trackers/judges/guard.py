"""The judge of guarded FastAdaCUR: fresh random rows and columns."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays.basics import (
    NO_INDICES,
    Array,
    Block,
    Indices,
    dense,
    frobenius,
    real_dtype,
    take,
)
from ...blocks.cross import Cross
from ...blocks.estimation import relative
from ...certificate.tolerance import Error
from ...kernels.importance import unusual_lines
from ...kernels.pivoting import complement, largest, leading_directions, pivot_rows
from ...kernels.scaling import normalized, squared_row_norms
from ...operators import Operator
from ..options import Options
from ..protocol import Check, Ruling, Sketch, Task

_SAMPLES = 16  # rows, and columns; with fewer, the estimate scatters beyond the margin
_SHORT_SIDE = 12  # along a short side one line in so many is sampled, but half of _SAMPLES at least
_UNUSUAL_LINES = 256  # at most, of each kind; their block never costs more than the sampled lines
_SAMPLED_ROWS = 2048  # on which long columns are measured
_OUTLYING_ROWS = 256  # that may join them because they stand out in whole columns
_MIXED_COLUMNS = 6  # read whole to find those: a changed row shows in nearly any column

# From this share of the matrix on, seeing every entry costs little more than the sample. A product
# streams through stored entries, and has to compute all the others.
_SHARE_IF_STORED = 1 / 8
_SHARE_IF_COMPUTED = 1 / 3


def sample_is_small(A: Operator, rows: int, cols: int, options: Options) -> bool:
    """Tell whether a cross of this size and its samples are far less than the whole matrix."""
    share = sum(
        (chosen + _sample_size(lines, options) + options.buffer) / max(lines, 1)
        for chosen, lines in zip((rows, cols), A.shape, strict=True)
    )
    return share < (_SHARE_IF_STORED if "products" in A.cheap else _SHARE_IF_COMPUTED)


def _sample_size(lines: int, options: Options) -> int:
    return options.probes or min(max(lines // _SHORT_SIDE, _SAMPLES // 2), _SAMPLES)


class _Watched(NamedTuple):
    """The lines where the last residual was largest."""

    rows: Indices = NO_INDICES
    cols: Indices = NO_INDICES
    unusual: tuple[Indices, Indices] | None = None  # the rows and columns least like the others


class _Drawn(NamedTuple):
    lines: Indices
    weights: Array  # a column, which makes squared norms of the sample unbiased

    def read(self, A: Operator) -> Array:
        return np.asarray(dense(A.rows(self.lines)) * self.weights)

    def apply(self, columns: Block) -> Array:
        return np.asarray(dense(take(columns, self.lines, 0)) * self.weights)

    def joined(self, other: "_Drawn") -> "_Drawn":
        return _Drawn(*map(np.concatenate, zip(self, other, strict=True)))


class Guard:
    """Accepts a cross when it explains sampled rows and columns to the tolerance.

    Rows expose an error that sits in a few columns, and columns one that sits in a few rows.
    An error that is small in both directions, as where two sets of points overlap, mostly lies
    where unusual rows meet unusual columns, so that block is read too.
    Long columns are measured on a sample of rows. With `whole_columns`, which needs C, the
    rows that stand out over the whole length join that sample. So many last rows and columns
    as were `appended` since the last step are all read: no sample says anything of them.
    """

    def __init__(self, task: Task, appended: tuple[int, int], *, whole_columns: bool) -> None:
        self._options, self._rng, self._whole_columns = task.options, task.rng, whole_columns
        self._tolerance, self._watched, self._appended = task.tolerance, _Watched(), appended

    def first_sketch(self, A: Operator) -> Sketch:
        return self._judge(Cross(A), whole=True).sketch()

    def check(self, cross: Cross, how: Check, witness: Any = None) -> Ruling:
        # Indices that were just chosen have had their C read anyway, and have other unusual lines.
        chosen = cross.columns_were_read
        if isinstance(witness, _Watched):
            self._watched = witness
        if chosen or witness is None:
            self._watched = self._watched._replace(unusual=None)
        if cross.core.rank:
            self._search_block(cross, whole=self._whole_columns or chosen)
        return self._judge(cross, whole=self._whole_columns or chosen)

    def _search_block(self, cross: Cross, *, whole: bool) -> None:
        """Watch the lines that are worst where the unusual ones meet."""
        A, (rows, cols, unusual) = cross.A, self._watched
        if unusual is None:
            count = min(math.isqrt(_SAMPLES * sum(A.shape) // 2), _UNUSUAL_LINES)
            unusual = unusual_lines(cross.C, cross.R, cross.core, count)
        I, J = unusual
        C = take(cross.C, I, 0) if whole or cross.columns_were_read else A.block(I, cross.J)
        block, R, core = A.block(I, J), take(cross.R, J, 1), cross.core
        # A few mixtures show the worst lines, and spare a solve for each line.
        left, right = (self._mixtures(len(lines), A) for lines in unusual)
        down = block @ right - dense(C @ core.solve(dense(R @ right)))
        across = left.T @ block - dense(core.solve_left(dense(left.T @ C)) @ R)
        rows = np.concatenate([rows, I[self._worst(down)]])
        self._watched = _Watched(rows, np.concatenate([cols, J[self._worst(across.T)]]), unusual)

    def _mixtures(self, length: int, A: Operator) -> Array:
        return self._rng.standard_normal((length, _MIXED_COLUMNS), dtype=real_dtype(A.dtype))

    def _judge(self, cross: Cross, *, whole: bool) -> Ruling:
        rows, cols = self._lines(cross, 0), self._lines(cross, 1)
        values = rows.read(cross.A)
        across = cross.row_residual(values)
        seen, down = self._column_residual(cross, cols, whole)
        error = max(frobenius(across), frobenius(down))
        norm = max(math.hypot(frobenius(cross.R), frobenius(values)), error)
        self._watched = self._watched._replace(
            rows=seen[self._worst(down)], cols=self._worst(across.T)
        )

        def more(count: int) -> Array:
            return self._sample(cross, 0, NO_INDICES, count).read(cross.A)

        def sketch() -> Sketch:
            both = rows.joined(self._suspect_rows(cross, seen, down, frobenius(across)))
            return Sketch(both.read(cross.A), norm, both.apply, more)

        estimate = relative(error, norm)
        self._tolerance.expect(norm)
        passed = self._tolerance.admits(Error(estimate, error))
        return Ruling(passed, estimate, None, self._watched, sketch, across)

    def _lines(self, cross: Cross, axis: int) -> _Drawn:
        count = cross.A.shape[axis]
        appended = np.arange(max(count - self._appended[axis], 0), count)
        watched = np.concatenate([self._watched[axis], appended])
        return self._sample(cross, axis, watched, _sample_size(count, self._options))

    def _sample(self, cross: Cross, axis: int, watched: Indices, count: int) -> _Drawn:
        """Draw lines outside the cross; a watched line stands for itself alone."""
        chosen = cross.J if axis else cross.I
        watched = np.array(sorted({*watched.tolist()} - {*chosen.tolist()}), np.intp)
        free = complement(np.concatenate([chosen, watched]), cross.A.shape[axis])
        drawn = self._rng.choice(free, min(count, len(free)), replace=False)
        weights = np.ones((len(watched) + len(drawn), 1), real_dtype(cross.A.dtype))
        weights[len(watched) :] = math.sqrt(len(free) / max(len(drawn), 1))
        return _Drawn(np.concatenate([watched, np.sort(drawn)]), weights)

    def _column_residual(self, cross: Cross, cols: _Drawn, whole: bool) -> tuple[Indices, Array]:
        """Return the rows looked at, and the weighted residual of the sampled columns there."""
        A = cross.A
        if A.shape[0] <= 2 * _SAMPLED_ROWS or self._appended[1]:
            return np.arange(A.shape[0]), cross.column_residual(cols.lines) * cols.weights.T
        watched = self._watched.rows
        if whole:
            watched = np.concatenate([watched, self._outlying_rows(cross, cols.lines)])
        rows = self._sample(cross, 0, watched, _SAMPLED_ROWS)
        C = take(cross.C, rows.lines, 0) if whole else A.block(rows.lines, cross.J)
        weights = cross.core.solve(chosen := take(cross.R, cols.lines, 1))
        residual = (A.block(rows.lines, cols.lines) - C @ weights) * rows.weights
        # With more rows than columns, the chosen rows have an error too, and no sample holds them.
        residual = np.concatenate([residual, dense(chosen) - cross.U @ weights])
        return np.concatenate([rows.lines, cross.I]), residual * cols.weights.T

    def _outlying_rows(self, cross: Cross, sampled: Indices) -> Indices:
        """Find rows that stand out in a mixture of whole residual columns, in one pass over C."""
        J = sampled[self._rng.permutation(len(sampled))[:_MIXED_COLUMNS]]
        mixture = self._rng.standard_normal((len(J), 1), dtype=real_dtype(cross.A.dtype))
        explained = cross.C @ cross.core.solve(take(cross.R, J, 1) @ mixture)
        return largest(np.abs(cross.A.cols(J) @ mixture - explained)[:, 0], _OUTLYING_ROWS)

    def _worst(self, residual: Array) -> Indices:
        return largest(squared_row_norms(normalized(residual)[0]), self._options.buffer)

    def _suspect_rows(self, cross: Cross, seen: Indices, down: Array, known: float) -> _Drawn:
        """Return the rows that the sampled columns accuse, weighted to show the error there."""
        accused, weight, unexplained = NO_INDICES, 0.0, frobenius(down)
        if unexplained > known:
            accused = seen[pivot_rows(leading_directions(down, down.shape[1]), down.shape[1])]
            shown = frobenius(cross.row_residual(dense(cross.A.rows(accused))))
            weight = min(relative(unexplained, shown), math.sqrt(math.prod(cross.A.shape)))
        return _Drawn(accused, np.full((len(accused), 1), weight, real_dtype(cross.A.dtype)))
