"""What each heuristic of the trackers is worth: seeded counts with it, and without it."""

import math
import pkgutil
import warnings
from contextlib import ExitStack
from functools import partial
from unittest import mock

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import matfree_cur as mc
from matfree_cur import problems
from matfree_cur.operators import EntryOperator

from .. import datasets, families
from ..ablation import without
from ..data.kernels import covariances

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
OPTIMAL = {
    "A least number of candidates": {"steps.optimal._FEWEST_CANDIDATES": 1},
    "More candidates without a solver": {"steps.optimal._CHEAP_CANDIDATES": 0},
    "A cap on a round": {"steps.optimal._LARGEST_ROUND": math.inf},
    "New candidates in a repair": {"steps.optimal._REPAIR_SHARE": 0},
    "Surplus candidates": {"steps.optimal._SURPLUS": 1},
    "Spare lines": {"steps.optimal._RESERVE": 0},
    "Changing only for a gain": {"steps.optimal._WORTH_A_CHANGE": 1e-9},
    "Reviewing old lines": {"steps.optimal._FIRST_REVIEW": math.inf},
    "Computing errors outright": {"steps.optimal._OUTRIGHT_FROM": 1},
    "Probing after a blurred bound": {"steps.optimal._BLURRED": math.inf},
    "Keeping lines that are exact": {"steps.optimal._EXACT": 0},
    "Many columns from one sample": {"steps.optimal_search._ROUGH": math.inf},
    "The error from two norms": {"steps.optimal_search._TRUSTED_DIFFERENCE": math.inf},
}
SEMIDEFINITE = {
    "A first block of many columns": {"economy.sizing.FIRST_BLOCK": 1},
    "A pool of candidates": {"steps.semidefinite._POOL": 1},
    "Surplus columns before pruning": {"steps.semidefinite._SURPLUS": 0},
    "Pruning only for a gain": {"steps.semidefinite._WORTH_PRUNING": 1e-9},
    "Pruning as the rank rises": {"steps.semidefinite._UNPRUNED": (1e9, 1e9)},
    "Waiting before it": {"steps.semidefinite._UNPRUNED": (1, 1)},
    "Waiting longer after it was in vain": {"steps.semidefinite._UNPRUNED": (1.5, 1.5)},
}
MEASURES = ("Rank", "Repairs", "Products", "Entries", "Rounds")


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
    random = np.random.default_rng(0)
    yield "Gaussian, long steps", mc.adacur, stacks["Gaussian"][::3], 1e-8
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
    yield "solver, photograph", mc.adacur, [aslinearoperator(stacks["photograph"][0])], 0.14
    yield "noise", mc.adacur, [random.standard_normal((500, 400))], 0.5
    yield "noisy solver", mc.adacur, [noisy(A) for A in stacks["Gaussian"][:4]], 1e-10
    yield "resumed", from_neighbours, stacks["Matérn"][:9], 1e-3
    yield "single precision", mc.adacur, [A.astype("f") for A in stacks["Gaussian"][:4]], 1e-9
    kernel = families.snapshots(*families.gaussian_kernel(1500, 800, 16))
    sampled = [EntryOperator(lambda i, j, A=A: A[i, j], A.shape) for A in kernel]
    yield "guard", mc.fast_adacur, sampled, 1e-5


def optimal_cases():
    sweep, counts = partial(mc.adacur, core="optimal"), datasets.noisy_counts(1000, 400, 5)
    photographs = families.snapshots(*families.rotating_photograph(3, 61))[:10]
    kernels = families.snapshots(*families.gaussian_kernel(300, 200, 25))[:12]
    yield "counts", sweep, counts, 0.5
    words = datasets.words(450).tocsc()
    yield "growing words", partial(sweep, growing=True), [words[:, :k] for k in (350, 450)], 0.38
    yield "flat table", sweep, [sp.random_array((900, 900), density=0.003, rng=0)], 0.8
    yield "stale lines", partial(sweep, rank=1), stale_lines(), None
    yield "photograph", sweep, photographs, 0.1
    yield "Gaussian", sweep, kernels, 1e-6
    yield "Gaussian, backwards", sweep, kernels[::-1], 1e-3
    yield "solver", sweep, [aslinearoperator(A) for A in kernels[:6]], 1e-4
    yield "photograph, rank 20", partial(sweep, rank=20), photographs, None
    yield "Gaussian, rank 20", partial(sweep, rank=20), kernels, None
    exact = families.snapshots(*families.falling_rank(200, 150, 2))[1]
    yield "rank 10 at rank 20", partial(sweep, rank=20), [k * exact for k in range(1, 6)], None


def semidefinite_cases():
    sweep, scales = partial(mc.adacur, core="semidefinite"), np.geomspace(1, 0.2, 10)
    smooth, rough = ([*map(covariances(name, 500), scales)] for name in ("Gaussian", "Matérn-3/2"))
    yield "Gaussian", sweep, smooth, 1e-6
    yield "Gaussian, backwards", sweep, smooth[::-1], 1e-6
    yield "Gaussian, one step", sweep, smooth[-1:], 1e-10
    yield "Gaussian, rank 30", partial(sweep, rank=30), smooth, None
    yield "Matérn", sweep, rough[:7], 1e-3
    yield "Matérn, one step", sweep, [covariances("Matérn-5/2", 1200)(0.3)], 1e-4
    yield "Matérn, stored, one step", sweep, [rough[4].toarray()], 1e-3
    yield "Matérn, stored", sweep, [A.toarray() for A in rough[:7]], 1e-3
    yield "solver", sweep, [aslinearoperator(A.toarray()) for A in smooth[:5]], 1e-6


def stale_lines():
    """Noise on a constant. Some lines then turn clean, which leaves the others' error as it was."""
    first = 1 + np.random.default_rng(0).standard_normal((300, 200))
    later = first.copy()
    later[7], later[:, 7] = 1, 1
    return [first] + 4 * [later]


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


def score(sweep, stack, tol, seeds, rounds):
    """Return the mean of each measure. A round is a call of a function that `rounds` names."""
    runs = []
    for seed in range(seeds):
        with ExitStack() as patches:
            spies = [patches.enter_context(spy(f"matfree_cur.trackers.{each}")) for each in rounds]
            path = sweep(stack.__getitem__, range(len(stack)), tol=tol, rng=seed, progress=False)
        costs, changed = path.costs, len(path) - path.actions.count("reuse")
        products = costs.products.sum() + costs.adjoint_products.sum()
        calls = sum(each.call_count for each in spies)
        runs.append([path.ranks.mean(), changed, products, costs.entries.sum(), calls])
    return np.mean(runs, axis=0)


def spy(name):
    return mock.patch(name, autospec=True, side_effect=pkgutil.resolve_name(name))


def board(report, name, cases, heuristics, rounds, seeds):
    names, runs = zip(*((name, partial(score, *case)) for name, *case in cases()), strict=True)
    before, rows = np.array([each(seeds, rounds) for each in runs]), []
    for heuristic, values in heuristics.items():
        with without(values, "trackers"):
            after = np.array([each(seeds, rounds) for each in runs])
        ratios = np.where(before * after > 0, after / np.maximum(before, 1e-300), 1)
        means = np.exp(np.log(ratios).mean(axis=0))
        family, measure = np.unravel_index(ratios.argmax(), ratios.shape)
        worst = f"{MEASURES[measure].lower()} {ratios.max() - 1:+.0%}, {names[family]}"
        rows.append([heuristic, *(f"{mean - 1:+.1%}" for mean in means), worst])
    report.table(f"{name}-heuristics", ["Without", *MEASURES, "Worst loss"], rows)


BOARDS = {
    "intersection": (
        cases,
        HEURISTICS,
        ["steps.growth.extend", "steps.pruning.Pruning._with_rank"],
    ),
    "optimal": (optimal_cases, OPTIMAL, ["steps.optimal.OptimalStep._widened"]),
    "semidefinite": (
        semidefinite_cases,
        SEMIDEFINITE,
        [f"steps.semidefinite.SemidefiniteStep.{name}" for name in ("_widened", "_factored")],
    ),
}


def run(report):
    warnings.simplefilter("ignore", mc.ToleranceWarning)
    with without({"formed._MOST_ENTRIES": 0}, "blocks"):  # small arrays stand in for large ones
        for name, parts in BOARDS.items():
            board(report, name, *parts, seeds=report.size(2, 1))
