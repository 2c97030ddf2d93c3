"""A model that is fitted to samples: scalar functions of t, times a few fixed matrices."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...arrays.basics import Array, spans
from ...kernels.scaling import row_norms
from ...lowrank.subspace import Subspace
from ...operators.kinds.low_rank import LowRank
from ..domain import Domain
from ..fields import FieldShape, field_arrays
from ..protocol import Description
from ..rational import Rational, evaluated
from .poles import pinned_poles
from .polynomial import Polynomial

_SLIVER = 1e-9  # of the domain: so narrow a piece was cut around a branch point or a jump


class Contents(NamedTuple):
    """All that a sampled surrogate knows. It is a `Model`, whose docstrings apply."""

    domain: Domain
    tol: float
    subspace: Subspace
    starts: Array
    fits: list[Rational | Polynomial]
    points: Array
    errors: Array  # at each sample, of the fit before it; NaN where there was none
    costs: Array
    error_estimate: float
    shortfall: str | None
    field: FieldShape = None
    atol: float = 0.0

    @property
    def shape(self) -> tuple[int, int]:
        return self.subspace.shape

    @property
    def size(self) -> int:
        parts = [*self.subspace, *(part for fit in self.fits for part in fit)]
        return sum(part.size for part in parts if isinstance(part, np.ndarray))

    @property
    def plotted_points(self) -> int:
        return 10**9 // sum(len(fit.values) ** 2 for fit in self.fits)

    def matrix(self, point: Array) -> LowRank:
        return self.subspace.matrix(self._fit_at(point)(point[None])[0])

    def derivatives(self, point: Array) -> list[LowRank]:
        fit = self._fit_at(point)
        slopes = fit.derivative(point[None]) if isinstance(fit, Rational) else fit.gradient(point)
        return [self.subspace.matrix(slope) for slope in slopes]

    def values(self, points: Array) -> Array:
        left, cores, right = self.subspace
        result = np.empty((len(points), *self.shape), self._dtype)
        # One product with whole terms is fastest, if they are small beside the result.
        whole = len(cores) <= min(len(points) // 4, 2 * (len(right) + left.shape[1]) + 16)
        terms = left @ cores @ right if whole else cores
        for rows, coordinates in self._runs(points, len(left) * right.shape[1]):
            sums = np.tensordot(coordinates, terms, 1)
            result[rows] = sums if whole else left @ sums @ right
        return result

    def entries(self, i: Array, j: Array, points: Array) -> Array:
        left, cores, right = self.subspace
        result = np.empty((len(points), len(i)), self._dtype)
        for run in spans(len(i), len(cores) * len(right)):
            terms = ((left[i[run]] @ cores) * right.T[j[run]]).sum(axis=2)
            for rows, coordinates in self._runs(points, terms.shape[1]):
                result[rows, run] = coordinates @ terms
        return result

    def norms(self, points: Array) -> Array:
        result = np.empty(len(points))
        for rows, coordinates in self._runs(points, 0):
            result[rows] = row_norms(coordinates)
        return result

    def poles(self) -> Array:
        found, ends = [np.zeros(0, complex)], [*self.starts[1:], self.domain.high[0]]
        floor, accuracy = self.atol / self.tol, self.tol
        if self.shortfall:
            share = min(self.norms(self.points).min() / floor, 1) if floor else 1
            accuracy = max(accuracy, share * self.error_estimate)
        for fit, low, high in zip(self.fits, self.starts, ends, strict=True):
            assert isinstance(fit, Rational)
            if np.ptp(self.domain.to_unit(np.array([[low], [high]]))) >= _SLIVER:
                edges = np.union1d(self.points.clip(low, high), [low, high, *fit.nodes])
                poles = pinned_poles(fit, edges, accuracy, floor)
                found.append(poles[(poles.real >= low) & (poles.real < high)])
        return np.concatenate(found)

    def description(self) -> Description:
        terms, rows, cols = self.subspace.cores.shape
        kind = "rational" if self.domain.dimension == 1 else "polynomial"
        pieces = f" in {len(self.fits)} pieces" if len(self.fits) > 1 else ""
        held, products = f"{terms} terms of {rows}x{cols}", self.costs[:, :2].sum()
        return Description(kind + pieces, held, "samples", f"{products} products")

    def arrays(self) -> dict[str, Any]:
        arrays = {**self.subspace._asdict(), "starts": self.starts}
        for k, fit in enumerate(self.fits):
            parts = {name: part for name, part in fit._asdict().items() if name != "domain"}
            arrays |= {f"{name}_{k}": part for name, part in parts.items()}
        return arrays | field_arrays(self.field)

    @property
    def _dtype(self) -> np.dtype[Any]:
        return np.result_type(*self.subspace, *(fit.values for fit in self.fits))

    def _fit_at(self, point: Array) -> Rational | Polynomial:
        return self.fits[int(self.starts[1:].searchsorted(point[0], side="right"))]

    def _runs(self, points: Array, width: int) -> Iterator[tuple[slice, Array]]:
        """Yield runs of the points with their coordinates; each point takes `width` numbers."""
        for rows in spans(len(points), width + len(self.subspace.cores)):
            yield rows, evaluated(self.starts, self.fits, points[rows])
