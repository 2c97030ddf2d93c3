"""A small system over one parameter as a sum of fractions, which costs no solve at any t."""

from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array
from ..rational import Rational
from .reduced import Reduced
from .singularities import OFF_CENTRE, Linearized, linearized

# In units of the cube of their order: three eigenvalue problems, with their vectors.
_EIGENVECTORS = 150


class _Fractions(NamedTuple):
    """g(μ)·(constant + Σ residuesⱼ/(μ − rootsⱼ)), in the μ of a `Linearized` system."""

    line: Linearized
    roots: Array
    residues: Array
    constant: Array

    @classmethod
    def of(cls, model: Reduced, order: int, line: Linearized) -> "_Fractions":
        readings, start = model.readings[:, :order], line.shifted.solve(model.loads[:order])
        roots, vectors = np.linalg.eig(line.matrix)
        inputs = np.linalg.solve(vectors, np.tile(start, (len(line.nodes) - 1, 1)))
        outputs = readings @ line.coupling @ vectors
        residues = (outputs.T[:, :, None] * inputs[:, None]).reshape(len(roots), -1)
        return cls(line, roots, residues, readings @ start)

    def __call__(self, ts: Array) -> Array:
        mu = self.line.mu(ts)[:, None]
        gain = (mu - self.line.nodes[0]) * ((1 / (mu - self.line.nodes)) @ self.line.weights)[
            :, None
        ]
        sums = (1 / (mu - self.roots)) @ self.residues + self.constant.ravel()
        return np.reshape(gain * sums, (len(ts), *self.constant.shape))


class Diagonalized(NamedTuple):
    """The full model twice over, since eigenvectors can be ill-conditioned, and the coarse one."""

    full: _Fractions
    again: _Fractions
    coarse: _Fractions
    real: bool

    def both(self, points: Array, thetas: Array) -> tuple[Array, ...]:
        full, again, coarse = (each(points[:, 0]) for each in self[:3])
        return full.real if self.real else full, full - coarse, full - again


def diagonalized(
    model: Reduced, fit: Rational, low: float, high: float, uses: int
) -> Diagonalized | None:
    """Return the modes where θ(t) is `fit`, if so many `uses` repay them."""
    degree, (order, loads), coarse = len(fit.nodes) - 1, model.loads.shape, model.cuts[0]
    solving = order**2 * (order / 3 + loads)
    summing = 3 * degree * order * (len(model.readings) * loads + 1)
    if (
        not (degree and coarse)
        or uses * (solving - summing) < _EIGENVECTORS * (degree * order) ** 3
    ):
        return None
    try:
        parts = [
            _Fractions.of(model, size, linearized(model.terms[:, :size, :size], fit, low, high, at))
            for size, at in ((order, OFF_CENTRE), (order, 1 - OFF_CENTRE), (coarse, OFF_CENTRE))
        ]
    except np.linalg.LinAlgError:  # too few eigenvectors
        return None
    return Diagonalized(
        parts[0], parts[1], parts[2], np.result_type(fit.values, *model[:3]).kind == "f"
    )
