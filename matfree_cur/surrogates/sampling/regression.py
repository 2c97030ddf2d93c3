"""Polynomial fits to samples anywhere in a box.

This is Gaussian-process regression whose prior gives each product of Chebyshev polynomials a
size. The sizes are learned from the samples, so the degrees go where the family needs them.
"""

import heapq
from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array
from ...kernels.lapack import invert_upper, solve_upper
from ...kernels.scaling import row_norms
from ..domain import Domain
from .collection import Data
from .polynomial import Polynomial

_TERMS_PER_SAMPLE = 3  # the surplus stands for what the samples cannot yet determine
_SLOWEST_DECAY = 0.02  # of the logarithm of a size, from one degree to the next
_FOCUS = 0.05  # the weight of well-determined terms; the decay matters where they end


class Decay(NamedTuple):
    """The prior: how the logarithm of a term's size falls with its degrees.

    The first three rates of each parameter multiply its degree, the root of that, and the length
    of the vector of degrees.
    """

    rates: Array

    @classmethod
    def initial(cls, dimension: int) -> "Decay":
        return cls(np.concatenate([[0], np.ones(dimension), np.zeros(dimension + 1)]))

    def log_sizes(self, degrees: Array) -> Array:
        return np.asarray(-_traits(degrees) @ self.rates)

    def largest_terms(self, count: int) -> Array:
        """Return the degrees of the `count` largest terms."""
        dimension = len(self.rates) // 2 - 1
        steps = np.eye(dimension, dtype=int)
        start = (0,) * dimension
        queue, seen = [(0.0, start)], {start}
        found: list[tuple[int, ...]] = []
        while len(found) < count:
            found.append(heapq.heappop(queue)[1])
            above = steps + found[-1]
            for size, degrees in zip(
                self.log_sizes(above), map(tuple, above.tolist()), strict=True
            ):
                if degrees not in seen:
                    seen.add(degrees)
                    heapq.heappush(queue, (-size, degrees))
        return np.array(found)

    @classmethod
    def fitted(cls, degrees: Array, log_sizes: Array, weights: Array) -> "Decay":
        from scipy.optimize import lsq_linear

        d, system = degrees.shape[1], weights[:, None] * _traits(degrees)
        least = np.concatenate([[-np.inf], np.full(d, _SLOWEST_DECAY), np.zeros(d + 1)])
        return cls(lsq_linear(system, -weights * log_sizes, (least, np.inf), method="bvls").x)


def _traits(degrees: Array) -> Array:
    return np.column_stack(
        [np.ones(len(degrees)), degrees, np.sqrt(degrees), np.linalg.norm(degrees, axis=1)]
    )


class Regression:
    """The most likely polynomial under a prior, and how uncertain it is."""

    def __init__(self, domain: Domain, data: Data, degrees: Array, log_sizes: Array) -> None:
        scale = abs(data.values).max(initial=0) or 1.0
        self._sizes = np.exp(log_sizes)
        terms = Polynomial(domain, degrees, self._sizes).basis(data.points) * self._sizes
        noise = np.diag(np.maximum(data.allowed / scale / 2, 1e-15))
        q, triangle = np.linalg.qr(np.vstack([terms.T, noise]))
        self._known = q[: len(degrees)]
        inverse = invert_upper(triangle)
        whitened = solve_upper(triangle, data.values / scale, transposed=True)
        coefficients = self._sizes[:, None] * (self._known @ whitened)
        self.polynomial = Polynomial(domain, degrees, scale * coefficients)
        self.determined = np.maximum(row_norms(self._known) ** 2, 1e-300)
        self.seen_log_sizes = np.log(
            np.maximum(row_norms(coefficients) / self.determined**0.5, 1e-17)
        )
        self.surprises = row_norms(inverse @ whitened) / row_norms(inverse)
        self.left_out = scale * self.surprises / row_norms(inverse)  # each sample's error, unseen

    def uncertainty(self, points: Array) -> Array:
        """Return a row for each point; their inner products are the covariances of the errors."""
        terms = self.polynomial.basis(points) * self._sizes
        return np.asarray(terms - (terms @ self._known) @ self._known.T)


def regress(domain: Domain, data: Data, decay: Decay) -> tuple[Regression, Decay]:
    """Fit the samples, and improve the prior by MacKay's rule."""
    degrees = decay.largest_terms(_TERMS_PER_SAMPLE * len(data.points))
    fit = Regression(domain, data, degrees, decay.log_sizes(degrees))
    share = np.minimum(fit.determined, 1)
    return fit, Decay.fitted(degrees, fit.seen_log_sizes, np.sqrt(share * (1 + _FOCUS - share)))
