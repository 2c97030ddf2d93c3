"""The samples so far, as coordinates in a common space."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array, Indices, epsilon, frobenius
from ...blocks.metered import Cost
from ...kernels.scaling import row_norms
from ...lowrank.basis import padded
from ...lowrank.subspace import Subspace
from ..domain import Domain
from ..fields import FieldShape, require_same_field
from .reading import SPARE, Sample

# How `tol` is shared out. Each stage must stay well above the noise that the one before leaves.
READING = 1 / 160
FITTING = 1 / 32  # a weak resonance shows at the samples only as a faint trace
PASSING = 1 / 2  # the tests may fall beside the worst t
COMPRESSING = 1 / 5
_FIT_ABOVE_NOISE = 2  # a fit that comes closer to noisy samples than this follows their noise
_PASS_ABOVE_NOISE = 6  # between the samples, a fit amplifies what is left
FAINT = 1e-3  # of the usual norm: a relative error is seldom wanted below this


class Data(NamedTuple):
    """Samples to be fitted, each within the absolute error that is `allowed` for it."""

    points: Array
    values: Array
    allowed: Array
    attainable: Array  # the share of that which the accuracy of the sample would allow
    floor: float  # see `Collection`

    def where(self, chosen: Array) -> "Data":
        points, values, allowed, attainable = (field[chosen] for field in self[:4])
        return Data(points, values, allowed, attainable, self.floor)

    def end_of_zeros(self) -> int | None:
        """Return the gap in which a run of zero samples ends or begins; no fit can cross it."""
        zero = row_norms(self.values) == 0
        paired = np.append(zero[1:] & zero[:-1], False)
        gaps = np.flatnonzero(np.diff(paired | np.roll(paired, 1)))
        return int(gaps[0]) if gaps.size else None


class Collection:
    """Keeps what a fit needs of each sample, and not its factors.

    Errors are relative to ‖A(t)‖ or to the `floor`, whichever is larger. So one of `tol` is just
    what `tol` and `atol` allow together.
    """

    def __init__(self, tol: float, atol: float) -> None:
        self.tol, self.atol = tol, atol
        self.floor = atol / tol
        self.concession: str | None = None  # why the floor had to be raised beyond that
        self.subspace = Subspace.empty((0, 0))
        self.points: list[Array] = []
        self.costs: list[Cost] = []
        self.errors: list[float] = []  # of the model at each sample, before it knew that sample
        self.field: FieldShape = None
        self.roughness = 0.0  # noise that shows only between calls of the family
        self.noises: list[float] = []
        self.norms: list[
            float
        ] = []  # also of samples so far below the floor that they count as zero
        self._coordinates: list[Array] = []
        self._aside: list[int] = []
        self._shares: list[float] = []

    def __len__(self) -> int:
        return len(self.points)

    def add(self, sample: Sample, prediction: Array | None = None) -> None:
        """Add a sample, and record how far from it the predicted coordinates were."""
        shape = sample.matrix.shape
        if not self.points:
            self.subspace, self.field = Subspace.empty(shape), sample.field
        require_same_field(self.field, sample.field)
        if shape != self.subspace.shape:
            raise ValueError(
                f"the matrix changed shape: expected {self.subspace.shape}, got {shape}"
            )
        share = float(np.clip(2 * sample.error / (READING * self.tol), SPARE, 1))
        loss = max(share * READING * self.tol, sample.noise)
        self.subspace, coordinates = self.subspace.including(sample.matrix, loss, self.floor)
        error = np.nan
        if prediction is not None:
            (error,) = relative_errors(prediction[None], coordinates[None], self.floor)
            error = np.hypot(error, sample.error)
        self._coordinates.append(coordinates)
        self._shares.append(share)
        self.points.append(sample.point)
        self.costs.append(sample.cost)
        self.errors.append(float(error))
        self.noises.append(sample.noise)
        self.norms.append(frobenius(sample.matrix.core))

    def hold(self, cores: Array) -> Array:
        """Return the coordinates of cores that a fit has made, for which the space is widened."""
        sizes = np.maximum(row_norms(cores), np.finfo(float).tiny)[:, None]
        loss = SPARE * READING * self.tol
        self.subspace, coordinates = self.subspace.holding(cores / sizes[:, None], loss)
        return np.asarray(sizes * coordinates)

    def concede(self, floor: float, reason: str) -> None:
        """Give up the tolerance where ‖A(t)‖ is below `floor`, and meet it elsewhere."""
        if floor > self.floor:
            shrunk = np.array(self.errors) * (self.sizes() / np.maximum(self.sizes(), floor))
            self.errors, self.floor, self.concession = shrunk.tolist(), floor, reason

    def sizes(self) -> Array:
        """Return what each sample's errors are relative to."""
        return np.asarray(np.maximum(row_norms(self.coordinates()), self.floor))

    def faint(self, domain: Domain) -> float:
        """Return the norm below which A(t) counts as in a stop band.

        That is far below what it reaches on a tenth of the domain; its peak may be a pole.
        """
        units = domain.to_unit(np.array(self.points))[:, 0]
        order = np.argsort(units)
        even = np.interp(np.linspace(0, 1, 101), units[order], self.sizes()[order])
        return FAINT * float(np.quantile(even, 0.9))

    def set_aside(self, first: int) -> None:
        """Use the samples from `first` on neither in a fit nor as tests."""
        self._aside += range(first, len(self))
        self.errors[first:] = [np.nan] * (len(self) - first)

    def coordinates(self) -> Array:
        return np.array([padded(row, (len(self.subspace.cores),)) for row in self._coordinates])

    def inside(self, holds: Callable[[Array], Array]) -> Indices:
        """Return the positions of the distinct samples in a region, in ascending order of t."""
        points, positions = np.unique(self.points, axis=0, return_index=True)
        return np.asarray(positions[holds(points) & ~np.isin(positions, self._aside)])

    def noise_levels(self) -> Array:
        """Return the relative noise of each sample."""
        return np.maximum(self.noises, self.roughness)

    def limits(self, caution: float = 1.0) -> Array:
        """Return for each sample the error that passes as a test, which noise may raise."""
        floors = _PASS_ABOVE_NOISE * self.noise_levels()
        return np.asarray(np.maximum(PASSING * self.tol / caution, floors))

    def data(self) -> Data:
        values, norms = self.coordinates(), self.sizes()
        norms[norms == 0] = epsilon(float) * norms[norms > 0].min() if norms.any() else 1
        floors = _FIT_ABOVE_NOISE * self.noise_levels()
        allowed, least = (
            np.maximum(FITTING * self.tol * s, floors) for s in (1, np.array(self._shares))
        )
        sizes = np.maximum(allowed * norms, np.finfo(float).tiny)
        return Data(np.array(self.points), values, sizes, least / allowed, self.floor)


def relative_errors(values: Array, truth: Array, floor: float) -> Array:
    """Return each row's error over its norm or `floor`, at most 1/ε; missing entries are zero."""
    shape = (len(truth), max(values.shape[1], truth.shape[1]))
    distances = row_norms(padded(values, shape) - padded(truth, shape))
    norms = np.maximum(row_norms(truth), np.maximum(epsilon(float) * distances, floor))
    return np.asarray(distances / np.where(norms > 0, norms, 1))
