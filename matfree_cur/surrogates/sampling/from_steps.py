"""A surrogate from the steps of a path, where no further sample can be had."""

import numbers
from collections.abc import Iterator

import numpy as np

from ...arrays.basics import Array, epsilon, frobenius
from ...blocks.metered import Cost
from ...kernels.scaling import in_double
from ...operators.kinds.low_rank import LowRank
from ...results.path import CURPath
from ..domain import Domain
from ..rational import Rational
from .assembly import Contents, Piece, assemble
from .axis import Axis
from .collection import Collection, Data, relative_errors
from .interval import Interval
from .reading import Sample

_FOLDS = 8  # so that a step is left out with its near neighbours kept
_SHARED = 3  # the error at a branch point, over the most by which the folds differ there
_FEWEST_STEPS = 3  # two ends, and one to test on
_FEWEST_TO_SPLIT = 64  # fewer steps that no fit matches are too far apart, or hold a jump


def fit_steps(path: CURPath, tol: float, scale: str, atol: float = 0.0) -> Contents:
    """Fit all the steps, and judge by fits that each leave some of them out."""
    ts = path.ts
    if odd := [t for t in ts if not isinstance(t, numbers.Real)]:
        raise TypeError(
            f"a path gives a surrogate only if each t is a real number, got {odd[0]!r}; "
            "for a box, call surrogate() on the family"
        )
    if len(set(ts)) < _FEWEST_STEPS:
        raise ValueError(f"a surrogate needs steps at {_FEWEST_STEPS} or more different t")
    domain = Domain.parse((float(min(ts)), float(max(ts))), scale)
    samples = Collection(tol, atol)
    for sample in _samples(path, samples.floor):
        samples.add(sample)
    whole = Interval(Axis(domain))
    return assemble(domain, samples, list(_pieces(whole, samples)))


def _samples(path: CURPath, floor: float) -> Iterator[Sample]:
    errors = np.nan_to_num(path.error_estimates, nan=path.tol or 0.0)
    for t, step, error, cost in zip(path.ts, path, errors, path.costs.tolist(), strict=True):
        u, s, vh = map(in_double, step.svd())
        matrix = LowRank(u * s, vh)
        noise, norm = max(float(error), epsilon(step.dtype)), frobenius(s)
        if size := max(norm, floor):
            # A step within the path's own atol may have lost most of its matrix, or all.
            lost = path._manifest.options.atol if noise > 1 / 2 else 0.0
            noise = max(noise * (norm / size), min(lost / size, 1))
        yield Sample(np.array([t], float), matrix, 0.0, noise, Cost(*cost))


def _pieces(region: Interval, samples: Collection) -> Iterator[Piece]:
    inside = samples.inside(region.holds)
    data = samples.data().where(inside)
    if not region.fit(data, final=True) and len(inside) >= _FEWEST_TO_SPLIT:
        for half in region.cut_at([float(data.points[len(inside) // 2, 0])]):
            yield from _pieces(half, samples)
        return
    unseen, folds = _cross_validate(region, data)
    between, disputed = _between_steps(region, data, folds, unseen.max())
    for position, error in zip(inside[1:-1], unseen[1:-1], strict=True):
        samples.errors[position] = error
    errors, points = np.append(unseen, disputed), np.vstack([data.points, between[:, None]])
    noise = float(samples.noise_levels()[inside].max())
    error, shortfall = float(np.hypot(errors.max(), noise)), None
    if error > samples.tol:
        shortfall = "the steps are too far apart there"
        if samples.limits()[inside].max() > error:
            shortfall = f"the steps themselves are accurate only to about {noise:.0e}"
    yield Piece(region.low, region.model, error, points[errors.argmax()], shortfall)


def _cross_validate(region: Interval, data: Data) -> tuple[Array, list[Rational]]:
    """Return each step's error when it is left out, and the fits that leave steps out."""
    count = len(data.points)
    unseen, folds = relative_errors(region.model(data.points), data.values, data.floor), []
    for fold in range(min(_FOLDS, count - 2)):
        out = np.zeros(count, bool)
        out[1:-1][fold::_FOLDS] = True
        (other,) = region.cut_at([])
        other.fit(data.where(~out))
        errors = relative_errors(other.model(data.points[out]), data.values[out], data.floor)
        unseen[out] = np.maximum(unseen[out], errors)
        folds.append(other.model)
    return unseen, folds


def _between_steps(
    region: Interval, data: Data, folds: list[Rational], at_steps: float
) -> tuple[Array, Array]:
    """Return values of t beneath the fit's low poles, where no step tests it, and its errors there.

    At a true pole, the folds are worse than the fit that knows all steps. At a kink or a branch
    point, they share most of its error, and differ by far more than their error `at_steps`.
    """

    def differences(ts: Array) -> list[Array]:
        values = region.model(ts[:, None])
        return [relative_errors(fit(ts[:, None]), values, data.floor) for fit in folds]

    peaks = region.peaks(data)
    mimics = peaks.unsettled(folds, np.median)
    true, false = peaks.where(~mimics).beneath(), peaks.where(mimics).beneath()
    spread = np.max(differences(false), axis=0)
    hidden = np.maximum(spread, _SHARED * (spread - at_steps))
    return np.append(true, false), np.append(np.median(differences(true), axis=0), hidden)
