"""How much the evaluation of C·U⁺·R magnifies rounding."""

import math

import numpy as np

from ..arrays.basics import Array, Block, frobenius, is_sparse
from ..blocks.cross import Cross
from ..kernels.lapack import invert_upper
from ..kernels.scaling import in_double, normalized


def magnification(cross: Cross, columns: Array, weights: Array, norm: float) -> float:
    """Return the change in Â/‖A‖_F that independent relative errors of 1 in C, U and R would make.

    It is a few for well-pivoted lines, and large where weak lines stand for strong ones.
    `columns` has about the Gram matrix of C, and `weights` that of the rows of U⁺·R.
    """
    down, across = _row_norms(cross.core.solve_left(columns).T), _row_norms(weights)
    changes = [_row_norms(columns.T) / norm * across, down * (_row_norms(cross.R) / norm)]
    if cross.core.guessed:  # else the check has seen the very factorization that the result uses
        entries = _row_norms(cross.U.T) / norm / math.sqrt(len(cross.I))
        changes.append(frobenius(down) * entries * across)
    return frobenius(np.concatenate(changes))


def ceiling(cross: Cross, columns: Array, norm: float, most: float) -> float:
    """Return a bound on `magnification` from norms alone, which is cheaper; inf if above `most`."""
    core = cross.core
    if most * core.pivot_ratio ** (1 + core.guessed) < 1:
        return math.inf
    inverse = frobenius(invert_upper(in_double(core.T)))
    bound = frobenius(columns) / norm * inverse * frobenius(cross.R)
    bound *= 2 + core.guessed * inverse * frobenius(cross.U)
    return bound if bound <= most else math.inf


def _row_norms(block: Block) -> Array:
    block, scale = normalized(block)
    squares = (abs(block) ** 2).sum(axis=1) if is_sparse(block) else np.vecdot(block, block).real
    return np.asarray(scale * np.sqrt(squares))
