"""Vector-valued polynomials on a box."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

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
        return chebyshev_products(self.domain, self.degrees, points)


def chebyshev_products(domain: Domain, degrees: Array, points: Array) -> Array:
    """Return a row for each point, with a column for each row of `degrees`."""
    products = np.ones((len(points), len(degrees)))
    for x, wanted in zip(2 * domain.to_unit(points).T - 1, degrees.T, strict=True):
        products *= chebvander(x, wanted.max())[:, wanted]
    return products
