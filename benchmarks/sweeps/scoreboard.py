"""What each heuristic of the trackers is worth: seeded counts with it, and without it."""

import math
import warnings
from functools import partial
from unittest import mock

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import matfree_cur as mc
from matfree_cur import problems
from matfree_cur.operators import EntryOperator
from matfree_cur.trackers.steps.pruning import Pruning

from .. import datasets, families
from ..ablation import without

# Each heuristic, and the values that take it away.
HEURISTICS = {
    "Headroom": {"economy.history._RESERVE": 0},
    "More headroom after a short life": {"economy.history._SHORT_LIFE_RESERVE": 0},
    "A cap on headroom": {"economy.history._MOST_HEADROOM": math.inf},
    "Adding columns ahead of a failure": {"economy.history._UNPRUNED": 0},
    "Following the error's trend": {"economy.history._STEEPEST_TREND": 1},
    "Shedding columns": {"economy.history._SHED_FALLS": (1e300, 1e300)},
    "Waiting for a fall before shedding": {"economy.history._SHED_FALLS": (1, 1)},
    "Rebuilding useless indices": {"steps.adaptive._USELESS": math.inf},
    "Leaving out columns that fit noise": {"steps.adaptive._NOISE_FIT": 0},
    "Pricing probes": {"economy.planning._PROBE_PRICES": (0, 0)},
    "Computing errors outright": {"economy.planning._OUTRIGHT_FROM": 1},
    "Allowing for scatter": {"economy.planning._SCATTER": 0},
    "A cheaper check where there is room": {"economy.planning._ROOM": 1e300},
    "Learning the residual's flatness": {"economy.planning.Planner.study": lambda *_: None},
    "The guard's margin": {"economy.planning._SAMPLING_MARGINS": (1, 1)},
    "Spare candidates": {"economy.sizing._SPARE_COLUMNS": (0, 0)},
    "A least number of extra rows": {"economy.sizing._LEAST_EXTRA_ROWS": (0, 0)},
    "Small blocks for a solver": {"steps.growth._FIRST_SOLVER_BLOCK": 16},
    "Widening the sketch": {"steps.growth._WORTH_WIDENING": math.inf},
    "A power iteration on flat spectra": {"steps.growth._FLAT": 0},
    "Trying several ranks in a cut": {"steps.pruning._TRIALS": 2},
}
MEASURES = ("Rank", "Repairs", "Products", "Entries", "Cuts")


def cases():
    """Yield a name, a sweep, its matrices and a tolerance."""
    stored = {
        "rotating": (problems.rotating_spectrum(n=200, steps=41), 1e-8),
        "Schrödinger": (problems.schrodinger(n=128, steps=31), 1e-12),
        "Gaussian": (families.gaussian_kernel(600, 300, 31), 1e-8),
        "Matérn": (families.matern_kernel(500, 250, 16), 1e-3),
        "photograph": (families.rotating_photograph(2, 6), 0.1),
        "falling rank": (families.falling_rank(200, 150, 11), 1e-8),
        "jumping entry": (families.jumping_entry(200, 150, 8), 1e-6),
    }
    stacks = {name: families.snapshots(*problem) for name, (problem, _) in stored.items()}
    for name, (_, tol) in stored.items():
        yield name, mc.adacur, stacks[name], tol
    yield "Gaussian, backwards", mc.adacur, stacks["Gaussian"][::-2], 1e-8
    moving = [np.roll(np.pad(stacks["Gaussian"][9][:90, :60], (0, 200)), 60 * k) for k in range(4)]
    yield "moving block", mc.adacur, [np.roll(A, 70 * k, 0) for k, A in enumerate(moving)], 1e-8
    yield "counts", mc.adacur, datasets.noisy_counts(1000, 400, 5), 0.5
    yield "words", mc.adacur, [datasets.words(200)], 0.7
    if folder := families.data_folder():
        yield "CSphd", mc.adacur, datasets.growing_graph(folder)[-1:], 0.8
    yield "solver", mc.adacur, [aslinearoperator(A) for A in stacks["Gaussian"][:16]], 1e-6
    yield "solver, one step", mc.adacur, [aslinearoperator(stacks["Gaussian"][0])], 1e-3
    yield (
        "solver, counts",
        mc.adacur,
        [aslinearoperator(datasets.noisy_counts(1000, 400, 5)[-1])],
        0.6,
    )
    yield "noisy solver", mc.adacur, [noisy(A) for A in stacks["Gaussian"][:4]], 1e-10
    yield "resumed", from_neighbours, stacks["Matérn"][:9], 1e-3
    yield "single precision", mc.adacur, [A.astype("f") for A in stacks["Gaussian"][:4]], 1e-9
    kernel = families.snapshots(*families.gaussian_kernel(1500, 800, 16))
    sampled = [EntryOperator(lambda i, j, A=A: A[i, j], A.shape) for A in kernel]
    yield "guard", mc.fast_adacur, sampled, 1e-5


def noisy(A):
    """A solver with relative errors of 1e-6, which depend on the right-hand side alone."""

    def solve(M, x):
        y = M @ x
        return y + 1e-6 * np.linalg.norm(y) * np.sin(1e9 * y) / len(y) ** 0.5

    return LinearOperator(A.shape, partial(solve, A), partial(solve, A.T), dtype=float)


def from_neighbours(family, ts, **options):
    """Sweep a grid on which most steps start from the record of an earlier one."""
    grid = [(k // 3, k % 3) for k in ts]
    return mc.adacur(lambda t: family(t[0] + 2 * t[1]), grid, **options)


def score(sweep, stack, tol, seeds):
    """Return the mean of each measure; a cut is a rank that pruning builds and tries."""
    runs = []
    for seed in range(seeds):
        with mock.patch.object(
            Pruning, "_with_rank", autospec=True, side_effect=Pruning._with_rank
        ) as cuts:
            path = sweep(stack.__getitem__, range(len(stack)), tol=tol, rng=seed, progress=False)
        costs, changed = path.costs, len(path) - path.actions.count("reuse")
        products = costs.products.sum() + costs.adjoint_products.sum()
        runs.append([path.ranks.mean(), changed, products, costs.entries.sum(), cuts.call_count])
    return np.mean(runs, axis=0)


def run(report, heuristics=HEURISTICS):
    warnings.simplefilter("ignore", mc.ToleranceWarning)
    names, runs = zip(*((name, partial(score, *case)) for name, *case in cases()), strict=True)
    seeds = report.size(6, 1)
    before = np.array([each(seeds) for each in runs])
    rows = [
        [name, *(f"{x:.3g}" if x < 1e3 else f"{x:,.0f}" for x in row)]
        for name, row in zip(names, before, strict=True)
    ]
    report.table("scoreboard", ["Family", *MEASURES], rows)
    rows = []
    for heuristic, values in heuristics.items():
        with without(values, "trackers"):
            after = np.array([each(seeds) for each in runs])
        ratios = np.where(before * after > 0, after / np.maximum(before, 1e-300), 1)
        means = np.exp(np.log(ratios).mean(axis=0))
        family, measure = np.unravel_index(ratios.argmax(), ratios.shape)
        worst = f"{MEASURES[measure].lower()} {ratios.max() - 1:+.0%}, {names[family]}"
        rows.append([heuristic, *(f"{mean - 1:+.1%}" for mean in means), worst])
    report.table("heuristics", ["Without", *MEASURES, "Worst loss"], rows)
