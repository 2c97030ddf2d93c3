"""From fits and samples to the contents of a surrogate."""

from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array
from ...kernels.scaling import row_norms
from ...lowrank.basis import padded
from ..domain import Domain
from ..rational import Rational, evaluated
from .collection import COMPRESSING, Collection
from .fitted import Contents as Contents  # released pickles look for it here
from .polynomial import Polynomial


class Piece(NamedTuple):
    """A fit that holds from `start`, in the first parameter, to the start of the next one."""

    start: float
    fit: Rational | Polynomial
    error: float
    worst: Array  # the point at which that error was seen
    shortfall: str | None  # why the tolerance was missed


def joined(pieces: list[Piece], points: Array) -> Array:
    """Return a row of coordinates for each point."""
    return evaluated(np.array([p.start for p in pieces]), [p.fit for p in pieces], points)


def assemble(domain: Domain, samples: Collection, pieces: list[Piece]) -> Contents:
    """Join the pieces, and drop what the subspace holds beyond the needs of the tolerance."""
    count, points = len(samples.subspace.cores), np.array(samples.points)
    starts = np.array([piece.start for piece in pieces])
    # The samples crowd where A(t) changes most, so between them is where else to look.
    known = np.vstack(
        [points, *(p.fit.nodes[:, None] for p in pieces if isinstance(p.fit, Rational))]
    )
    known = np.unique(known, axis=0)
    units = domain.to_unit(known)
    between = [
        domain.from_unit(units[:-1] + share * np.diff(units, axis=0)) for share in (0.3, 0.7)
    ]
    before = joined(pieces, np.vstack([known, *between]))
    before = padded(before, (len(before), count))
    subspace, change = samples.subspace.compressed(before, COMPRESSING * samples.tol, samples.floor)
    fits = [p.fit._replace(values=p.fit.values @ change[: p.fit.values.shape[1]]) for p in pieces]

    # What is reported is relative to ‖A(t)‖, also where that is below the floor.
    with np.errstate(all="ignore"):
        ratios = np.fmax(samples.floor / row_norms(samples.coordinates()), 1)
        errors = np.array(samples.errors) * ratios
        estimate = np.hypot(max(piece.error for piece in pieces), COMPRESSING * samples.tol)
        estimate *= ratios.max()
    record = points, errors, np.array(samples.costs, np.int64), float(estimate)
    verdict = _shortfall(domain, samples, pieces), samples.field, samples.atol
    return Contents(domain, samples.tol, subspace, starts, fits, *record, *verdict)


def _shortfall(domain: Domain, samples: Collection, pieces: list[Piece]) -> str | None:
    """Say where and why the tolerance was missed, and whether `atol` would help."""
    missed = sorted((piece for piece in pieces if piece.shortfall), key=lambda piece: -piece.error)
    causes = [samples.concession] if samples.concession else []
    if missed:
        worst = missed[0]
        seen = "nothing was tested" if np.isinf(worst.error) else f"{worst.error:.1e} was seen"
        causes.insert(0, f"near t={domain.parameter(worst.worst)}, where {seen}: {worst.shortfall}")
        if len(missed) > 1:
            places = [float(piece.worst[0]) for piece in missed]
            causes[0] += f"; {len(missed)} pieces missed it, from t={min(places)} to {max(places)}"
    sizes = samples.sizes()
    if samples.concession or (missed and sizes.min() < samples.faint(domain)):
        norms = row_norms(samples.coordinates())
        enough = samples.tol * max(samples.floor, samples.faint(domain) if missed else 0)
        causes.append(
            f"‖A(t)‖ falls from {norms.max():.0e} to {norms.min():.0e}, so give an absolute error "
            f"that will do where it is small, such as atol={2 * enough:.0e}"
        )
    return "; ".join(causes) or None
