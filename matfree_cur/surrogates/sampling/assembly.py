"""From fits and samples to the contents of a surrogate."""

from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array, spans
from ...lowrank.basis import padded
from ...lowrank.subspace import Subspace
from ..domain import Domain
from ..fields import FieldShape
from ..rational import Rational
from .collection import COMPRESSING, Collection
from .polynomial import Polynomial


class Piece(NamedTuple):
    """A fit that holds from `start`, in the first parameter, to the start of the next one."""

    start: float
    fit: Rational | Polynomial
    error: float
    worst: Array  # the point at which that error was seen
    shortfall: str | None  # why the tolerance was missed


class Contents(NamedTuple):
    """All that a surrogate knows, and saves."""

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
    def size(self) -> int:
        """The numbers that evaluation needs."""
        parts = [*self.subspace, *(part for fit in self.fits for part in fit)]
        return sum(part.size for part in parts if isinstance(part, np.ndarray))

    def coordinates(self, points: Array) -> Array:
        """Return the coordinates of A(t) in `subspace`, a row for each point."""
        return evaluated(self.starts, self.fits, points)


def assemble(domain: Domain, samples: Collection, pieces: list[Piece]) -> Contents:
    """Join the pieces, and drop what the subspace holds beyond the needs of the tolerance."""
    count, points = len(samples.subspace.cores), np.array(samples.points)
    starts = np.array([piece.start for piece in pieces])
    fits = [p.fit._replace(values=padded(p.fit.values, (len(p.fit.values), count))) for p in pieces]
    # The samples crowd where A(t) changes most, so between them is where else to look.
    units = domain.to_unit(points[np.argsort(points[:, 0])])
    between = [
        domain.from_unit(units[:-1] + share * np.diff(units, axis=0)) for share in (0.3, 0.7)
    ]
    before = evaluated(starts, fits, np.vstack([points, *between]))
    subspace, change = samples.subspace.compressed(before, COMPRESSING * samples.tol)
    fits = [fit._replace(values=fit.values @ change) for fit in fits]

    missed = sorted((piece for piece in pieces if piece.shortfall), key=lambda piece: -piece.error)
    shortfall = None
    if missed:
        worst = missed[0]
        seen = "nothing was tested" if np.isinf(worst.error) else f"{worst.error:.1e} was seen"
        shortfall = f"near t={domain.parameter(worst.worst)}, where {seen}: {worst.shortfall}"
        if len(missed) > 1:
            places = [float(piece.worst[0]) for piece in missed]
            shortfall += f"; {len(missed)} pieces missed it, from t={min(places)} to {max(places)}"
    estimate = float(np.hypot(max(piece.error for piece in pieces), COMPRESSING * samples.tol))
    errors, costs = np.array(samples.errors), np.array(samples.costs, np.int64)
    record = points, errors, costs, estimate, shortfall
    return Contents(domain, samples.tol, subspace, starts, fits, *record, samples.field)


def evaluated(starts: Array, fits: list[Rational | Polynomial], points: Array) -> Array:
    """Return a row of coordinates for each point, from the fit whose piece it lies in."""
    dtype = np.result_type(*(fit.values for fit in fits))
    result = np.empty((len(points), fits[0].values.shape[1]), dtype)
    owners = np.searchsorted(starts[1:], points[:, 0], side="right")
    for owner in np.unique(owners):
        rows = np.flatnonzero(owners == owner)
        for run in spans(len(rows), len(fits[owner].values)):
            result[rows[run]] = fits[owner](points[rows[run]])
    return result
