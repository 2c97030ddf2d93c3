"""Matrices so small that their approximation is rounded to the grid of subnormal numbers.

A lies on that grid too, so the rounding at most doubles the error.
"""

import math
from dataclasses import replace

import numpy as np

from ...arrays.basics import frobenius
from ...blocks.balanced import BalancedOperator
from ...blocks.estimation import relative
from ...kernels.scaling import shifted
from ..options import Options
from ..protocol import Outcome
from .noise import ATOL_ADVICE

_NEGLIGIBLE = 1e-6  # of the tolerance


def with_room(options: Options, A: BalancedOperator) -> Options:
    """Return options at the scale of the view, with room for the rounding where it matters."""
    if A.exponent == 0 or options.tol is None:
        return options
    coarse = A.exponent < 0 and _grain(A) > _NEGLIGIBLE * options.tol
    atol = shifted(np.array([options.atol]), -A.exponent - (A.exponent < 0))
    return replace(options, tol=options.tol / (1 + coarse), atol=float(np.nan_to_num(atol)[0]))


def rounded(outcome: Outcome, options: Options, A: BalancedOperator) -> Outcome:
    """Return the outcome with the rounding in its bound, and judged by that bound."""
    if A.exponent >= 0 or outcome.bound is None:
        return outcome
    bound = outcome.bound + min(outcome.bound, relative(_grain(A), frobenius(outcome.cross.R)))
    met_atol = not outcome.shortfall and outcome.bound > (with_room(options, A).tol or 0.0)
    missed = options.tol is not None and bound > options.tol and not met_atol
    cause = outcome.shortfall or f"the entries are too close to underflow{ATOL_ADVICE}"
    return outcome._replace(bound=bound, shortfall=cause if missed else None)


def _grain(A: BalancedOperator) -> float:
    """Return the most that the rounding can change, at the scale where A's entries are near 1."""
    limits = np.finfo(A.dtype)
    return math.ldexp(math.sqrt(math.prod(A.shape)), limits.minexp - limits.nmant - A.exponent)
