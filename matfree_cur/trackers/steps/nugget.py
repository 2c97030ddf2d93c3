"""Recognising early that a multiple of the identity gives a covariance full rank."""

import numpy as np

from ...arrays.basics import Array
from ...blocks.cholesky import Cholesky

ADVICE = (
    "leave any nugget (a multiple of the identity) out of the matrix, and add it to the result: "
    "SolutionOperator(as_operator(noise) + approx) solves with that sum"
)
_LEAST_RANK = 64  # fewer columns cost little, and their eigenvalues may be level by chance
_FLAT = 1.1  # the lowest quarter of U's eigenvalues lies within this factor: they are a nugget's


def nugget_of(factor: Cholesky, residual: Array) -> float:
    """Return the level of a flat floor under the spectrum that most rows share, or 0.

    The columns of `residual` are at least as large as the diagonal of A − Â. Beyond a quarter of
    the columns, the answer would come too late to save anything.
    """
    if not _LEAST_RANK <= factor.rank <= factor.A.shape[0] / 4:
        return 0.0
    values = np.linalg.eigvalsh(factor.T.conj().T @ factor.T)
    floor = float(values[0])
    shared = np.median(np.hypot.reduce(abs(residual), axis=0)) >= floor / 2
    return floor if shared and values[factor.rank // 4] <= _FLAT * floor else 0.0
