"""Whether a surrogate that says it has converged is right, judged where it is weakest."""

import functools
import itertools
import warnings
from typing import NamedTuple

import numpy as np

import matfree_cur as mc

from ..baseline import baseline_package
from .responses import BOXES, INTERVALS, STRUCTURES, Response, notch

TOLS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
WRONG = 3  # times tol
BOX_SAMPLES = 200


class Outcome(NamedTuple):
    converged: bool
    error: float  # the worst true one, in units of tol
    samples: int


def crowded(domain, features=(), scale="linear", nearest=1e-9):
    """Return rows of t all over a domain, and ever closer to its ends, corners and `features`."""
    low, high = np.reshape(domain, (-1, 2)).T
    warp, unwarp = (np.log, np.exp) if scale == "log" else (np.asarray, np.asarray)
    features = np.reshape(features, (-1, len(low)))
    features = features[((features > low) & (features < high)).all(axis=1)]
    features = (warp(features) - warp(low)) / (warp(high) - warp(low))
    corners = np.array(list(itertools.product((0.0, 1.0), repeat=len(low))))
    random = np.random.default_rng(12345)
    anywhere = random.random((2000, len(low)))
    steps = np.geomspace(nearest, 0.1, 80)[:, None]
    inwards = np.geomspace(1e-13, 0.1, 100)[:, None]
    units = [anywhere, corners, *(abs(corner - inwards) for corner in corners)]
    for axis, sign in itertools.product(np.eye(len(low)), (-1, 1)):
        units += [feature + sign * steps * axis for feature in features]
        units.append(np.where(axis, abs((sign > 0) - inwards), anywhere[: len(inwards)]))
    units = np.clip(np.vstack(units), 0, 1)
    for feature in features:
        units = units[abs(units - feature).max(axis=1) > 0.99 * nearest]
    return np.clip(unwarp(warp(low) + units * (warp(high) - warp(low))), low, high)


def outcome(model, ts, truth):
    """Judge a model by the true matrices at the rows of `ts`."""
    ours = model.entries(*np.indices(model.shape), ts if np.ndim(model.domain) > 1 else ts[:, 0])
    errors = np.linalg.norm(ours - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))
    return Outcome(model.converged, float(errors.max() / model.tol), len(model.ts))


def outcomes(build, response, seeds, tols=TOLS):
    """Judge ``build(response, tol, seed)`` for each seed and tolerance."""
    ts = crowded(response.domain, response.features, response.scale, response.nearest)
    truth = response.formula(*ts.T)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return [outcome(build(response, tol, seed), ts, truth) for seed in seeds for tol in tols]


def sampled(package, **options):
    """Return a `build` that calls `surrogate`."""
    return lambda response, tol, seed: package.surrogate(
        response, response.domain, tol=tol, scale=response.scale, rng=seed, **options
    )


def from_path(package):
    """Return a `build` that fits a sweep, whose number of steps goes with the seed."""

    @functools.lru_cache(1)
    def sweep(family, domain, scale, seed):
        ts = (np.geomspace if scale == "log" else np.linspace)(*domain, 30 + 7 * seed)
        return package.adacur(lambda t: family(np.array([t]))[0], ts, tol=1e-10, rng=seed)

    def build(response, tol, seed):
        path = sweep(response.computed or response.formula, response.domain, response.scale, seed)
        return path.surrogate(tol=tol, scale=response.scale)

    return build


HEADER = ["Family", "Converged", "Worst error / `tol` of those", f"Above {WRONG}·`tol`", "Samples"]


def row(name, runs):
    """Return a family's line under `HEADER`."""
    errors = [run.error for run in runs if run.converged]
    samples = [run.samples for run in runs]
    worst = f"{max(errors):.2f}" if errors else ""
    wrong = sum(error > WRONG for error in errors)
    return [
        name,
        f"{len(errors)} of {len(runs)}",
        worst,
        wrong,
        f"{min(samples)} to {max(samples)}",
    ]


def against(runs, earlier):
    """Return how many of the baseline's runs were wrong, were right, and no longer converge."""
    right = [old.converged and old.error <= WRONG for old in earlier]
    lost = sum(was and not run.converged for was, run in zip(right, runs, strict=True))
    return [sum(old.converged for old in earlier) - sum(right), sum(right), lost]


def narrow_notches(report, seeds):
    rows = []
    for product in 1, 3, 10, 30, 100:
        runs = []
        for tol in 1e-2, 1e-3, 1e-4:
            dip = Response(functools.partial(notch, quality=product / tol), (1, 3), [2.37])
            runs += outcomes(sampled(mc), dip, seeds, [tol])
        missed = sum(run.converged and run.error > WRONG for run in runs)
        rows.append([product, f"{missed} of {len(runs)}"])
    report.table("honesty-notch", ["Q·`tol`", "Converged without the notch"], rows)


def run(report):
    seeds, every = report.size((range(10), TOLS), (range(1), TOLS[:2]))
    baseline = baseline_package()
    for table, responses, builder, tols in [
        ("honesty-intervals", INTERVALS, sampled, every),
        ("honesty-structures", STRUCTURES, sampled, every[:3]),
        ("honesty-paths", INTERVALS, from_path, every),
        ("honesty-boxes", BOXES, functools.partial(sampled, max_samples=BOX_SAMPLES), every[::2]),
    ]:
        rows, changes = [], []
        for name, response in responses.items():
            runs = outcomes(builder(mc), response, seeds, tols)
            rows.append(row(name, runs))
            if baseline:
                earlier = outcomes(builder(baseline), response, seeds, tols)
                changes.append([name, *against(runs, earlier)])
        report.table(table, HEADER, rows)
        for name, wrong, right, lost in changes:
            print(f"{name}: the baseline had {wrong} wrong and {right} right; {lost} of those lost")
    narrow_notches(report, seeds)
