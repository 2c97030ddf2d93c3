"""The last test of a model, against the large system, where its coarser ones may share an error."""

import numpy as np

from ...arrays.basics import Array
from ...kernels.scaling import row_norms
from ..domain import Domain
from .probes import BLOCK, Correction, Probe, Prober
from .search import ABRUPT, PEAK, Places, apart

PASSING = 1 / 2  # times tol: the most that the search or a test may find
LOADS = 2  # at each point; one could be nearly orthogonal to the error
GOAL, _ITERATIONS = 0.05, 12  # a test must reduce each residual this much, this soon
_DOUBTFUL, _RANDOM, _ROUNDED = 3, 2, 2  # places of each kind that are tested


def places_to_test(
    places: Places, prober: Prober, domain: Domain, limit: float, rng: np.random.Generator
) -> Array:
    """Return some of the places that a search has passed, and some others."""
    points = places.points
    rounded = np.argsort(-places.roundings)[: np.count_nonzero(places.roundings > limit)]
    chosen = [
        apart(domain, points, _DOUBTFUL),
        # Where the full model was overruled, only the system can tell whether that was right.
        apart(domain, rng.permutation(points[places.overruled > 0]), BLOCK),
        apart(domain, points[rounded], _ROUNDED),
        *(_worst_solved(points[places.kinds == kind], prober, rng) for kind in (PEAK, ABRUPT)),
        domain.from_unit(rng.random((_RANDOM, domain.dimension))),
    ]
    return np.unique(np.vstack(chosen), axis=0)


def tested(probes: list[Probe], prober: Prober) -> Correction:
    """Solve for the errors, a few at a time, since each keeps two tall vectors an iteration."""
    blocks = (probes[k : k + BLOCK // 2] for k in range(0, len(probes), BLOCK // 2))
    parts = [prober.corrected(some, prober.residuals(some), GOAL, _ITERATIONS) for some in blocks]
    return Correction(*map(np.hstack, zip(*parts, strict=True)))


def _worst_solved(points: Array, prober: Prober, rng: np.random.Generator) -> Array:
    """Return the point at which the residual in the large system could do the most harm."""
    harms = []
    for start in range(0, len(points), BLOCK):
        probes = prober.probes(points[start : start + BLOCK], 1, rng)
        harms += [*row_norms(prober.residuals(probes).T) * [each.opinion.gain for each in probes]]
    return points[np.argsort(harms)[-1:]]
