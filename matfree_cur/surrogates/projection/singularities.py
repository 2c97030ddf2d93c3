"""Where a small system Σ θₖ(t)·terms[k] is singular, along a line."""

import numpy as np

from ...arrays.basics import Array
from ..rational import Rational
from .reduced import Factored, Reduced

_OFF_CENTRE = 0.4137  # no round number, at which a system of round numbers could be singular
_FARTHEST = 1e3  # widths of the interval; what lies beyond is infinity, rounded
_OVERLAP = 1e-9  # of the interval, so that rounding loses no root at its ends


def singularities(terms: Array, fit: Rational, low: float, high: float) -> Array:
    """Return the complex t over an interval at which the system is singular, if θ(t) is `fit`.

    In μ = 1/(shift − t), the barycentric form makes the system Σ blocksⱼ·x/(μ − aⱼ) = 0, which
    is an ordinary eigenvalue problem for the vectors x/(μ − aⱼ), j > 0. The t that are nearest
    to the interval are its largest eigenvalues, and so the most accurate.
    """
    order, count = terms.shape[1], len(fit.nodes)
    if order == 0 or count == 1:
        return np.zeros(0, complex)
    nodes = (fit.nodes - low) / (high - low)
    edges = np.sort(np.append(nodes, [0, 1]))
    widest = np.diff(edges).argmax()
    shift = edges[widest] + _OFF_CENTRE * np.diff(edges)[widest]
    a = 1 / (shift - nodes)
    blocks = np.tensordot((fit.weights * a)[:, None] * fit.values, terms, 1)
    x = Factored(blocks.sum(axis=0)).solve(np.hstack((a[0] - a[1:, None, None]) * blocks[1:]))
    roots = np.linalg.eigvals(np.diag(np.repeat(a[1:], order)) + np.tile(x, (count - 1, 1)))
    shares = shift - 1 / roots[abs(roots) > _FARTHEST**-1]
    return np.asarray(
        low + (high - low) * shares[abs(shares.real - 0.5) <= 0.5 + _OVERLAP], complex
    )


def zeros(model: Reduced, fit: Rational, low: float, high: float) -> Array:
    """Return the zeros of a single response, where the system is singular with its ports."""
    bordered = []
    for weights in fit.values:
        _, loads, readings, _ = model.at(weights)
        bordered.append(np.block([[model.matrix(weights), loads], [readings, np.zeros((1, 1))]]))
    return singularities(np.array(bordered), fit._replace(values=np.eye(len(bordered))), low, high)
