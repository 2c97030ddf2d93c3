"""Many small equations z′ = T·z + g(x) up to x = 1, each with a Hermitian T of its own.

However stiff T is, the solution is a smooth function of S = (1 − shift·(T − growth))⁻¹, whose
eigenvalues lie between 0 and 1. So a Chebyshev series in S takes one Cholesky factorization for
each equation, which costs a thirtieth of its eigenvectors.
"""

import functools

import numpy as np
import scipy.fft
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from ..arrays.basics import Array, epsilon, frobenius, spans
from ..machine.threads import serially
from .exponential import moments
from .failure import StepFailed

_RUN = 1 << 18  # entries of the matrices that are worked on together, within the cache
_SHIFT, _LONGEST = 0.05, 48  # the series gains seven digits in 20 terms, and all in so many
_GROWTH = 1.0  # the largest eigenvalue of T for which it holds
# Of the means over x, which weigh by e^(rate·(1 − x)). A mode feels the mean at its own rate.
_RATES = np.array([-3.0, 0.0])


def ends_and_means(
    terms: Array, values: Array, given: Array, accuracy: float
) -> tuple[Array, float]:
    """Return the last z and two means of each equation, as columns, and the error of the last.

    Equation j has T = Σₖ values[k, j]·terms[k]. Its start is ``given[0, :, j]``, and the
    coefficients of 1, x, x², … in its g follow that. The `accuracy` is relative to all of these.
    """
    series, sizes = _series(len(given) - 1), np.array([frobenius(each) for each in given])
    needed = np.flatnonzero(abs(series) @ sizes > accuracy * sizes.sum())
    series = series[: needed.max(initial=0) + 3]
    extremes = np.linalg.eigvalsh(terms)[:, [0, -1], None]
    may_grow = (extremes * values[:, None]).max(axis=1).sum(axis=0) > _GROWTH
    dtype, size = np.result_type(given, terms), terms.shape[1]
    # Transposed, so that LAPACK sees each T without a copy.
    flat = terms.transpose(0, 2, 1).astype(dtype, order="C").reshape(len(terms), -1)
    results = np.empty((len(_RATES) + 2, values.shape[1], size), dtype)
    for run in spans(values.shape[1], size**2, _RUN):
        T = (values[:, run].T @ flat).reshape(-1, size, size).transpose(0, 2, 1)
        parts = np.tensordot(series, given[..., run].transpose(0, 2, 1), 1).astype(dtype)
        results[:, run] = serially(_summed, T, may_grow[run], parts)
    return results[:-1].transpose(0, 2, 1), frobenius(results[-1]) + epsilon(float) * sizes[0]


@functools.cache
def _series(count: int) -> Array:
    """Return a column of coefficients for the start, and one for each of `count` powers of x.

    A factor S is set aside, so that a stiff mode's error is as small as its part in the solution.
    """
    nodes = (1 + np.cos(np.pi * (np.arange(_LONGEST) + 0.5) / _LONGEST)) / 2
    weights = moments(_GROWTH + (1 - 1 / nodes) / _SHIFT, count)
    series: Array = scipy.fft.dct(weights / nodes).T / _LONGEST
    series[0] /= 2
    return series


def _summed(T: Array, may_grow: Array, parts: Array) -> list[Array]:
    """Return S·Σₙ Cₙ(2S − 1)·parts[n] by Clenshaw's recurrence, its means, and its last terms.

    A mean is the divided difference of that function between T and a rate, which the recurrence
    passes on its way. `T` and `parts` are overwritten.
    """
    factorize, solve = get_lapack_funcs("potrf", [T]), get_blas_funcs("trsv", [T])
    T *= -_SHIFT
    diagonals = np.einsum("jii->ji", T)
    diagonals += _SHIFT * _GROWTH
    too_fast = any(factorize(T[j])[1] for j in np.flatnonzero(may_grow))
    diagonals += 1
    roots, failures = zip(*(factorize(each, 1, 0, 1) for each in T), strict=True)
    if too_fast or any(failures):
        raise StepFailed("the linear terms grow too fast")
    newer = older = solved = np.zeros_like(parts[0])
    for n in reversed(range(len(parts))):
        newer, older = parts[n] + (2 if n else 1) * (2 * solved - newer) - older, newer
        solved = parts[n]
        solved[...] = newer
        for root, line in zip(roots, solved, strict=True):  # keywords would double the time
            solve(root, solve(root, line, 1, 0, 1, 0, 0, 1), 1, 0, 1, 2, 0, 1)
    points = 1 / (1 - _SHIFT * (_RATES - _GROWTH))
    weights = 4 * points[:, None] * chebvander(2 * points - 1, len(parts) - 2)
    weights[:, 0] /= 2
    scales = _SHIFT * points * np.maximum(1, -_RATES)
    means = scales[:, None, None] * (solved + np.tensordot(weights, parts[1:], 1))
    return [solved, *means, np.hypot(abs(parts[-1]), abs(parts[-2]))]
