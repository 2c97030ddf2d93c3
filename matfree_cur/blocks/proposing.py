"""Finding columns that explain what a span leaves of a matrix."""

import math

import numpy as np

from ..arrays.basics import CACHED_ENTRIES, Array, Indices, frobenius, real_dtype, spans
from ..kernels.lapack import greedy_cholesky
from ..kernels.pivoting import largest
from ..kernels.pursuit import HANDICAP, greedy_columns
from ..kernels.scaling import normalized, squared_row_norms
from ..kernels.span import Span
from ..operators import Operator
from .estimation import relative
from .optimal_cross import in_precision

_SHORTLIST = 32  # columns considered for each direction of the residual
_UNIFORM_VARIANCE = 1 / 12
_ABOVE_NOISE = 2.0  # what is new in a column must exceed the noise by this factor
_READ_PER_TAKEN = 1.5  # columns, since their lengths are known only roughly until they are read
_DISTINCT = 0.5  # the share of the columns that must hold their own against the better ones
_LEAST_NEW = 0.03  # the share of the best score below which a column counts as dependent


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
    rest = A.rmatmat(in_precision(_outside(span, _outside(wanted, _probes(A, count, rng))), A))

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


def propose_many(
    A: Operator, span: Span, J: Indices, sample: Array, count: int, rng: np.random.Generator
) -> Indices:
    """Find up to `count` columns for a residual so flat that they hardly compete.

    Each is ranked by what it alone would explain, so one narrow sample serves for many. If the
    best turn out to repeat each other, there are none.
    """
    seen = A.rmatmat(in_precision(sample / frobenius(sample), A))
    seen = _row_norms(seen, 1 / frobenius(seen))
    rest = A.rmatmat(in_precision(_outside(span, _probes(A, sample.shape[1], rng)), A))
    lengths = _row_norms(rest, 1 / frobenius(rest))
    scores = seen / _handicapped(lengths) * (lengths > _ABOVE_NOISE * lengths[J].max(initial=0))
    short = largest(scores, min(int(_READ_PER_TAKEN * count), int(np.count_nonzero(scores))))
    if not len(short):
        return short
    gram = span.gram_of_rest(normalized(A.cols(short))[0])
    # Each column is scaled to its score, which then shrinks by its overlap with better ones.
    weights = seen[short] / _handicapped(np.sqrt(abs(gram.diagonal()))) ** 2
    gram *= np.outer(weights, weights)
    scores = gram.diagonal().real
    if len(greedy_cholesky(gram, scores.min())[1]) < _DISTINCT * min(count, len(short)):
        return short[:0]  # too many have fallen below columns that were left off the shortlist
    return short[greedy_cholesky(gram, _LEAST_NEW**2 * scores.max())[1][:count]]


def _probes(A: Operator, count: int, rng: np.random.Generator) -> Array:
    probes = rng.random((A.shape[0], count), dtype=real_dtype(A.dtype))  # faster than Gaussian
    probes -= 1 / 2
    return probes


def _handicapped(lengths: Array) -> Array:
    return np.asarray(np.hypot(lengths, HANDICAP * lengths.max()))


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
    lengths = _handicapped(lengths)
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
