"""Finding columns that explain what a span leaves of a matrix."""

import math

import numpy as np

from ..arrays.basics import CACHED_ENTRIES, Array, Indices, frobenius, real_dtype, spans
from ..kernels.scaling import squared_row_norms
from ..kernels.span import Span
from ..kernels.subset import HANDICAP, greedy_columns
from ..operators import Operator
from .estimation import relative
from .optimal_cross import in_precision

_SHORTLIST = 32  # columns considered for each direction of the residual
_UNIFORM_VARIANCE = 1 / 12
_ABOVE_NOISE = 2.0  # what is new in a column must exceed the noise by this factor


def unexplained(A: Operator, span: Span, mixtures: Array) -> tuple[Array, float]:
    """Return what a span leaves of ``A @ mixtures``, and its share of the norm."""
    whole = A.matmat(in_precision(mixtures, A))
    rest = _outside(span, whole)
    return rest, relative(frobenius(rest), frobenius(whole))


def propose_columns(
    A: Operator, span: Span, J: Indices, sample: Array, rng: np.random.Generator
) -> Indices:
    """Find columns that explain a `sample` of what the `span` of the columns J leaves of A.

    Each column is seen by its coordinates in the range of the sample, and a random sketch
    of its rest, which counts against it. There is at most one for each column of the sample.
    """
    count, wanted = sample.shape[1], Span(sample, 1.0)
    directions, weights, _ = np.linalg.svd(wanted.T)
    seen = A.rmatmat(in_precision(_outside(span, wanted.expand(directions)), A))
    probes = rng.random((A.shape[0], count), dtype=real_dtype(A.dtype))  # faster than Gaussian
    probes -= 1 / 2
    probes = _outside(span, _outside(wanted, probes))
    rest = A.rmatmat(in_precision(probes, A))
    del probes

    scale = np.float64(max(frobenius(span.T), frobenius(seen), frobenius(rest)))
    if scale == 0:
        return J[:0]
    units = 1 / scale, 1 / (scale * math.sqrt(count * _UNIFORM_VARIANCE))
    lengths = np.hypot(_row_norms(seen, units[0]), _row_norms(rest, units[1]))
    longest = max(lengths.max(), squared_row_norms(span.T.T / scale).max(initial=0) ** 0.5)
    noise = lengths[J].max(initial=0)  # an exact operator would leave nothing of these
    floor = max(span.noise * longest, _ABOVE_NOISE * noise)
    short = _shortlist(seen, lengths, floor)
    dictionary = np.concatenate([units[0] * seen[short], units[1] * rest[short]], axis=1).conj().T
    return short[greedy_columns(dictionary, np.diag(weights / scale), count, floor)]


def _outside(span: Span, Y: Array) -> Array:
    """Project the span out of Y; twice where what is left may be near the rounding of Y."""
    for _ in range(0 if not span.rank else 1 if span.blur else 2):
        inside = span.expand(span.coordinates(Y))
        Y = np.subtract(Y, inside, out=inside)
    return Y


def _row_norms(M: Array, unit: float) -> Array:
    runs = spans(len(M), M.shape[1], CACHED_ENTRIES)
    return np.concatenate([np.sqrt(squared_row_norms(unit * M[run])) for run in runs])


def _shortlist(seen: Array, lengths: Array, floor: float) -> Indices:
    """Return the columns that are best aligned with one of the directions."""
    live = np.flatnonzero(lengths > floor)
    if len(live) <= _SHORTLIST * seen.shape[1]:
        return live
    lengths = np.hypot(lengths, HANDICAP * lengths.max())
    best = []
    for run in spans(len(live), seen.shape[1]):
        alignments = np.ascontiguousarray((np.abs(seen[live[run]]) / lengths[live[run], None]).T)
        best.append(live[run][_largest_of_each(alignments)])
    finalists = np.concatenate(best, axis=1)
    alignments = np.abs(seen[finalists, np.arange(len(finalists))[:, None]]) / lengths[finalists]
    return np.unique(np.take_along_axis(finalists, _largest_of_each(alignments), axis=1))


def _largest_of_each(scores: Array) -> Indices:
    count = min(_SHORTLIST, scores.shape[1])
    return np.argpartition(scores, -count, axis=1)[:, -count:]
