"""Several parameters: a polynomial fit on the whole box, and where to test it."""

import itertools

import numpy as np

from ...arrays.basics import Array
from ...kernels.scaling import row_norms
from ..domain import Domain
from .assembly import Piece
from .axis import Axis
from .collection import Data, relative_errors
from .polynomial import Polynomial
from .regression import Decay, regress
from .transects import Line

_SAMPLES_PER_TEST = 24  # more samples leave more gaps to hide in
_SAMPLES_PER_BATCH = 24  # a fit costs the cube of their number, so they grow by this share
_CANDIDATES = 1000  # random points, among which the most doubtful are tested
_LEAST_NORM = 1e-8  # of the largest; keeps the relative doubt finite where A(t) vanishes
_LINES_WITHIN = (0.3, 0.7)  # of each side; near the middle, a line crosses the most features
_MOST_CORNERS = 256


class Box:
    """The whole domain, with one polynomial."""

    width = 1.0
    caution = 1

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._decay = Decay.initial(domain.dimension)
        self.low = float(domain.low[0])
        self.lines: list[Line] = []
        self.model: Polynomial
        self._best: tuple[float, Polynomial] | None = None

    def holds(self, points: Array) -> Array:
        """Tell which samples to fit: all but those on a line that no polynomial can follow."""
        spoilt = [line.axis.holds(points) for line in self.lines if line.too_sharp]
        return np.asarray(~np.any([np.zeros(len(points), bool), *spoilt], axis=0))

    def predict(self, points: Array) -> Array:
        """Return the coordinates at each point."""
        return np.asarray(self.model(points))

    def reach(self, point: Array) -> float:
        """A polynomial has no pole to keep away from."""
        return np.inf

    def hopeless(self, data: Data) -> bool:
        """A box is given up only when the samples run out."""
        return False

    def sharpness(self, data: Data) -> float:
        """A polynomial has no peak that magnifies errors."""
        return 1.0

    def axes(self, rng: np.random.Generator) -> list[Axis]:
        """Return a line along each axis, each through a random point of its own."""
        dimension = self._domain.dimension
        points = self._domain.from_unit(rng.uniform(*_LINES_WITHIN, (dimension, dimension)))
        return [Axis(self._domain, index, point) for index, point in enumerate(points)]

    def verdict(self, piece: Piece, tol: float, floor: float) -> Piece:
        """Return the piece, with the shortfall that a line which is too sharp for it reveals."""
        for line in self.lines:
            errors = line.errors(self.model, floor)
            if line.too_sharp and errors.max() > tol:
                reason = (f"{piece.shortfall}; " if piece.shortfall else "") + (
                    f"along parameter {line.axis.index}, A(t) changes too sharply for a box, as at "
                    "a resonance or a kink; use an interval or a SolutionFamily"
                )
                error = max(errors.max(), piece.error)
                return Piece(piece.start, piece.fit, error, line.points[errors.argmax()], reason)
        return piece

    def first_points(self, rng: np.random.Generator) -> Array:
        """Return a Latin hypercube, denser towards the faces."""
        dimension = self._domain.dimension
        count = 2 * dimension + 2
        cells = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
        return self._towards_faces((cells + rng.random(cells.shape)) / count)

    def fit(self, data: Data) -> None:
        """Fit the samples."""
        self._regression, self._decay = regress(self._domain, data, self._decay)
        self.model = self._regression.polynomial
        # The prior is learned from the fit, and may run away with it if A(t) is not smooth.
        norms = np.maximum(row_norms(data.values), np.maximum(data.allowed, data.floor))
        misses = np.square(self._regression.left_out / norms).sum()
        if self._best is None or misses <= self._best[0] + _misses(self._best[1], data):
            self._best = misses, self.model

    def fit_untested(self, data: Data) -> None:
        """Take the fit, of all so far, that best predicts the samples that it is not shown."""
        self.fit(data)
        self.fit(data)  # with the prior that the last samples have taught
        assert self._best is not None
        self.model = self._best[1]

    def tests(self, data: Data, rng: np.random.Generator) -> Array:
        """Return the points at which the fit must prove itself, the most doubtful first."""
        count = 2 * self._domain.dimension + 2 + len(data.points) // _SAMPLES_PER_TEST
        candidates = self._candidates(data, rng)
        doubts = self._regression.uncertainty(candidates)
        norms = np.maximum(row_norms(self.model(candidates)), data.floor)
        norms = np.maximum(norms / (norms.max() or 1), _LEAST_NORM)
        doubts *= (self._surprises(data, candidates) / norms)[:, None]
        chosen = []
        for position in range(count):
            sizes = np.einsum("ij,ij->i", doubts, doubts)
            worst = sizes.argmax() if sizes.any() else position
            chosen.append(candidates[worst])
            doubts -= np.outer(doubts @ doubts[worst], doubts[worst] / (sizes[worst] or 1))
        return np.array(chosen)

    def objections(self, data: Data, limit: float, rng: np.random.Generator) -> Array:
        """Return the point where a line or a fit to `data` finds most error, if above `limit`."""
        candidates = self._candidates(data, rng)
        critic = regress(self._domain, data, self._decay)[0].polynomial
        doubts = relative_errors(self.model(candidates), critic(candidates), data.floor)
        for line in self.lines:
            if not line.too_sharp:
                candidates = np.vstack([candidates, line.points])
                doubts = np.append(doubts, line.errors(self.model, data.floor))
        return np.asarray(candidates[[doubts.argmax()] if doubts.max() > limit else []])

    def least_batch(self, samples: int) -> int:
        """Return how many samples to take before fitting again."""
        return 2 + samples // _SAMPLES_PER_BATCH

    def parts(self, data: Data) -> list["Box"]:
        """A box is never split."""
        return []

    def _candidates(self, data: Data, rng: np.random.Generator) -> Array:
        dimension = self._domain.dimension
        corners = itertools.islice(itertools.product((0.0, 1.0), repeat=dimension), _MOST_CORNERS)
        inside = rng.random((_CANDIDATES + len(data.points), dimension))
        return self._towards_faces(np.vstack([inside, list(corners)]))

    def _towards_faces(self, units: Array) -> Array:
        return self._domain.from_unit((1 - np.cos(np.pi * units)) / 2)

    def _surprises(self, data: Data, candidates: Array) -> Array:
        """Return how unlikely the prior finds the sample nearest to each candidate."""
        from scipy.spatial import KDTree

        units = self._domain.to_unit
        nearest = KDTree(units(data.points)).query(units(candidates))[1]
        surprises = self._regression.surprises
        return np.asarray(np.maximum(surprises / (surprises.mean() or 1), 1)[nearest])


def _misses(fit: Polynomial, data: Data) -> float:
    return float(np.square(relative_errors(fit(data.points), data.values, data.floor)).sum())
