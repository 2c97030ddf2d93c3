"""Adding indices, a block at a time, until the sketched residual is small enough."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array, Indices, dense, epsilon, frobenius
from ...blocks.cross import Cross
from ...blocks.estimation import relative
from ...certificate.bounds import concentration
from ...kernels.lapack import QR
from ...kernels.pivoting import leading_directions, pivot_rows
from ...kernels.volume import rows_to_add
from ..economy import sizing
from ..economy.planning import Exponential
from ..economy.preferences import column_weights, row_weights
from ..options import Options
from ..protocol import Sketch, Task
from .noise import noise_share

_FIRST_SOLVER_BLOCK = 4  # where each column is a solve, overshooting is dear:
_SOLVER_BLOCK_SHARE = 1 / 3  # later blocks add at most this share of the rank
_WORTH_WIDENING = 128  # columns, from which a round's factorizations cost more than its products

_SLOW = 0.7  # a block that leaves this share of the error may have been chosen by noise ...
_NOISY = 0.5  # ... and growth ends if noise was this share of what its columns were chosen for

_FLAT = 0.25  # with less of a sketch in one direction, a power iteration finds better pivots
_STEEP = 1.0  # if the error falls faster than this power of the rank, those save few columns


class Growth(NamedTuple):
    """A grown cross, with the relative error that the sketch sees in it."""

    cross: Cross
    sketch: Sketch
    residual: Array
    error: float
    decay: float
    at_noise: bool = False  # growth stopped because the accesses are no more accurate

    @property
    def forecast(self) -> Exponential:
        return Exponential(self.cross.rank, self.error, self.decay)


def grow(
    task: Task, cross: Cross, sketch: Sketch, decay: float, target: Callable[[Exponential], float]
) -> Growth:
    """Pivot on the residual until the `target` error, the rank limit or the noise is reached.

    One narrow sketch serves all the blocks: it only proposes columns, and has no part in Â.
    """
    A, options, limit = task.A, task.options, task.options.rank_limit(task.A.shape)
    most = min(*A.shape, limit + max(2, 2 * sizing.spare_candidates(A, limit))) if limit else 0
    state = _measure(cross, sketch, decay)
    while state.cross.rank < most and state.error > (goal := target(state.forecast)):
        rank = state.cross.rank
        needed = math.ceil(min(state.forecast.rank_for(goal), most) - rank)
        if rank >= _WORTH_WIDENING and needed > len(state.residual):
            state = _widened(state)
        block = min(needed + sizing.spare_candidates(A, rank), _largest_block(state), most - rank)
        task.outlook.look(state.cross, state.residual, state.error, goal, most)
        wider = extend(state.cross, _evidence(state, options), block, state.decay, options)
        grown = _measure(wider, state.sketch, state.decay)
        if _has_stalled(state, grown, wider.J[rank:]):
            return min(state, grown, key=lambda each: each.error)._replace(at_noise=True)
        seen = sizing.measured_decay((state.error, grown.error), wider.rank - rank)
        state = grown._replace(decay=seen)
    return state


def extend(cross: Cross, residual: Array, count: int, decay: float, options: Options) -> Cross:
    """Add up to `count` columns by pivoting on rows like those of A − Â, and rows to match."""
    A = cross.A
    directions = leading_directions(residual.T, count) * column_weights(A, cross.J)
    J = pivot_rows(directions, count, exclude=cross.J)
    columns = cross.column_residual(J) * row_weights(A, np.concatenate([cross.J, J]))
    I = pivot_rows(columns, len(J), exclude=cross.I)
    rank = cross.rank + len(J)
    # Without its extra rows the error looks larger than it will be, and growth overshoots.
    short = rank + sizing.extra_rows(A, options, rank, decay) - len(cross.I) - len(I)
    if len(I) and short > 0:
        columns[cross.I] = 0
        extra = rows_to_add(columns, I, min(short, len(J)))
        I = np.concatenate([I, extra[~np.isin(extra, cross.I)]])
    return cross.extended(I, J)


def _evidence(state: Growth, options: Options) -> Array:
    """Return the sketch of the residual; on a flat spectrum, after a power iteration.

    That brings out what columns share, for two more products with a stored matrix.
    """
    cross, A = state.cross, state.cross.A
    affordable = options.variant == "certified" and "consistent" in A.claims
    dear = sizing.is_large(A) and state.decay * cross.rank > _STEEP
    if not affordable or dear or concentration(state.residual) >= _FLAT:
        return state.residual
    X = QR(state.residual.conj().T).Q
    image = A.matmat(X) - dense(cross.C @ cross.core.solve(cross.R @ X))
    return cross.row_residual(A.rmatmat(QR(image).Q).conj().T)


def _measure(cross: Cross, sketch: Sketch, decay: float) -> Growth:
    if cross.core.rank < cross.rank:
        # A column that the rows cannot tell from the others must be free to be chosen again.
        cross = cross.moved(cross.I, cross.J[np.sort(cross.core.kept)])
    residual = cross.row_residual(sketch.values)
    return Growth(cross, sketch, residual, relative(frobenius(residual), sketch.norm), decay)


def _largest_block(state: Growth) -> int:
    if sizing.by_products(state.cross.A):
        return max(int(_SOLVER_BLOCK_SHARE * state.cross.rank), _FIRST_SOLVER_BLOCK)
    return max(state.cross.rank, sizing.FIRST_BLOCK)


def _has_stalled(before: Growth, after: Growth, added: Indices) -> bool:
    if after.error <= epsilon(after.residual.dtype):
        return True
    if after.error <= _SLOW * before.error:
        return False
    if after.cross.rank <= before.cross.rank:
        return True
    return noise_share(before.cross, before.sketch, before.residual, added) > _NOISY


def _widened(state: Growth) -> Growth:
    """Widen the sketch, which bounds the block size, where many more columns are needed."""
    sketch, have = state.sketch, len(state.sketch.values)
    if sketch.more is None or 2 * have > sizing.WIDE_SKETCH:
        return state
    more = sketch.more(sizing.WIDE_SKETCH - have)
    share = have / (have + len(more))
    values = np.concatenate([sketch.values * math.sqrt(share), more * math.sqrt(1 - share)])
    wide = sketch._replace(
        values=values, apply=lambda columns: sketch.apply(columns) * math.sqrt(share), more=None
    )
    return _measure(state.cross, wide, state.decay)
