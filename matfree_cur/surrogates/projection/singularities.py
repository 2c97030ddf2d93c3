"""Where a small system Σ θₖ(t)·terms[k] is singular, along a line."""

from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array
from ..rational import Rational
from .reduced import Factored, Reduced

OFF_CENTRE = 0.4137  # no round number, at which a system of round numbers could be singular
_FARTHEST = 1e3  # widths of the interval; what lies beyond is infinity, rounded
_OVERLAP = 1e-9  # of the interval, so that rounding loses no root at its ends


class Linearized(NamedTuple):
    """A system whose θ(t) is rational, as an ordinary eigenvalue problem in μ = 1/(shift − t).

    The barycentric form makes it Σ blocksⱼ·x/(μ − nodesⱼ) = 0, and `matrix` acts on the vectors
    x/(μ − nodesⱼ), j > 0. The t that are nearest to the interval are its largest eigenvalues, and
    so the most accurate. Here t counts from `low`, in units of `width`.
    """

    low: float
    width: float
    shift: float
    nodes: Array
    weights: Array
    shifted: Factored  # Σ blocksⱼ
    coupling: Array  # from those vectors to x

    @property
    def matrix(self) -> Array:
        diagonal = np.repeat(self.nodes[1:], len(self.coupling))
        return np.asarray(np.diag(diagonal) + np.tile(self.coupling, (len(self.nodes) - 1, 1)))

    def mu(self, ts: Array) -> Array:
        return np.asarray(1 / (self.shift - (ts - self.low) / self.width))


def linearized(terms: Array, fit: Rational, low: float, high: float, share: float) -> Linearized:
    """Put the shift at this `share` of the widest gap between the nodes."""
    nodes = (fit.nodes - low) / (high - low)
    edges = np.sort(np.append(nodes, [0, 1]))
    widest = np.diff(edges).argmax()
    shift = edges[widest] + share * np.diff(edges)[widest]
    a = 1 / (shift - nodes)
    blocks = np.tensordot((fit.weights * a)[:, None] * fit.values[:, : len(terms)], terms, 1)
    shifted = Factored(blocks.sum(axis=0))
    coupling = shifted.solve(np.hstack((a[0] - a[1:, None, None]) * blocks[1:]))
    return Linearized(low, high - low, shift, a, fit.weights * a, shifted, coupling)


def singularities(terms: Array, fit: Rational, low: float, high: float) -> Array:
    """Return the complex t over an interval at which the system is singular, if θ(t) is `fit`."""
    if terms.shape[1] == 0 or len(fit.nodes) == 1:
        return np.zeros(0, complex)
    line = linearized(terms, fit, low, high, OFF_CENTRE)
    roots = np.linalg.eigvals(line.matrix)
    shares = line.shift - 1 / roots[abs(roots) > _FARTHEST**-1]
    return np.asarray(low + line.width * shares[abs(shares.real - 0.5) <= 0.5 + _OVERLAP], complex)


def zeros(model: Reduced, fit: Rational, low: float, high: float) -> Array:
    """Return the zeros of a single response, where the system is singular with its ports."""
    bordered = []
    for weights in fit.values:
        _, loads, readings, _ = model.at(weights)
        bordered.append(np.block([[model.matrix(weights), loads], [readings, np.zeros((1, 1))]]))
    return singularities(np.array(bordered), fit._replace(values=np.eye(len(bordered))), low, high)
