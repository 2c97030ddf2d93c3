"""Vector-valued polynomials on a box."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebvander

from ...arrays.basics import Array
from ..domain import Domain


class Polynomial(NamedTuple):
    """Σ valuesₖ·Π T(degreesₖᵢ, xᵢ), where x is t mapped to [−1, 1] on each side's scale."""

    domain: Domain
    degrees: Array
    values: Array

    def __call__(self, points: Array) -> Array:
        """Return a row of values for each point."""
        return np.asarray(self.basis(points) @ self.values)

    def basis(self, points: Array) -> Array:
        """Return each product of Chebyshev polynomials, at each point."""
        products = np.ones((len(self.degrees), len(points)))  # whole rows are gathered fastest
        for x, wanted in zip(2 * self.domain.to_unit(points).T - 1, self.degrees.T, strict=True):
            products *= chebvander(x, wanted.max()).T[wanted]
        return products.T

    def gradient(self, point: Array) -> Array:
        """Return a row of derivatives at one point for each parameter."""
        highest, sides = self.degrees.max(), np.arange(len(point))
        table = chebvander(2 * self.domain.to_unit(point) - 1, highest + 1)
        slopes = table[:, :-1] @ chebder(np.eye(highest + 2))
        factors, changes = table[sides, self.degrees], slopes[sides, self.degrees]
        terms = [np.where(sides == side, changes, factors).prod(axis=1) for side in sides]
        return np.asarray(2 * self.domain.stretch(point)[:, None] * (terms @ self.values))
