"""Sparse and slowly decaying data: the ranks and sizes of both cores, and sweeps."""

from bisect import bisect_left

import numpy as np

import matfree_cur as mc
from matfree_cur.approximation import stored_numbers

from .. import datasets, families
from ..reference import svd_tails, true_error, true_errors
from ..report import timed


def run(report):
    seeds = range(report.size(10, 1))
    words = datasets.growing_words(files=report.size(700, 150))
    counts = datasets.noisy_counts(*report.size((3000, 1500), (600, 150)))
    turned, angles = families.rotating_photograph(report.size(1, 4), steps=6)
    photographs = [turned(angle) for angle in angles[::-1]]
    cases = [
        ("words", words, (0.7, 0.5)),
        ("noisy counts", counts, (0.5,)),
        ("photograph", photographs, (0.1, 0.05)),
    ]
    if families.data_folder() and not report.quick:
        cases.append(("CSphd", datasets.growing_graph(families.data_folder()), (0.8,)))
    default_core(report, cases, seeds)

    matern = families.matern_kernel(*report.size((1500, 600), (300, 120)))[0](0.3)
    cases = [
        ("words", words[-1], (0.7, 0.6, 0.5)),
        ("photograph", photographs[-1], (0.1, 0.05)),
        ("Matérn", matern, (1e-3,)),
    ]
    optimal_core(report, cases, seeds)
    fixed_ranks(report, words[-1], report.size((10, 30, 100), (10,)), seeds)
    cases = [("words", words, 0.7), ("words", words, 0.6), ("noisy counts", counts, 0.5)]
    sweeps(report, cases)


def extent(values):
    return f"{min(values)}" if min(values) == max(values) else f"{min(values)}–{max(values)}"


def least_rank(A, tol):
    """The least `rank=` whose true error is within `tol`, by bisection."""

    def meets(rank):
        return true_error(A, mc.cur(A, rank=rank, rng=0)) <= tol

    most = 1
    while most < min(A.shape) and not meets(most):
        most *= 2
    return bisect_left(range(most), True, most // 2, key=meets)


def default_core(report, cases, seeds):
    rows = []
    for name, stack, tols in cases:
        for tol in tols:
            A, least = stack[-1], least_rank(stack[-1], tol)
            cold = [mc.cur(A, tol=tol, rng=seed) for seed in seeds]
            last = [
                mc.adacur(stack.__getitem__, range(len(stack)), tol=tol, rng=seed)[-1]
                for seed in seeds
            ]
            ranks, final = (np.array([each.rank for each in runs]) for runs in (cold, last))
            worst = max(true_error(A, each) for each in cold + last)
            rows.append(
                [
                    *(name, tol, least, extent(ranks), f"{ranks.max() / least:.2f}"),
                    *(extent(final), f"{(final / ranks).max():.2f}", f"{worst / tol:.3f}"),
                ]
            )
    header = ["Matrix", "tol", "Least `rank=`", "Rank for `tol`", "Worst ratio"]
    header += ["A sweep's last rank", "Worst ratio to a cold start", "Worst error / tol"]
    report.table("sparse-default", header, rows)


def optimal_core(report, cases, seeds):
    rows = []
    for name, A, tols in cases:
        tails = svd_tails(A)
        for tol in tols:
            runs = [mc.cur(A, tol=tol, core="optimal", rng=seed) for seed in seeds]
            rank, most = np.count_nonzero(tails > tol), max(map(stored_numbers, runs))
            default = stored_numbers(mc.cur(A, tol=tol, rng=0))
            sizes = runs[0].held, rank * (sum(A.shape) + 1), default, most
            rows.append(
                [
                    *(name, tol, rank, extent([each.rank for each in runs])),
                    *(f"{size / 1000:.1f}" for size in sizes),
                    f"{max(true_error(A, each) for each in runs) / tol:.4f}",
                ]
            )
    header = ["Matrix", "tol", "SVD's rank", "Optimal core's rank", "Matrix's size", "SVD's size"]
    header += ["Default core's size", "Optimal core's size", "Worst error / tol"]
    report.table("sparse-optimal", header, rows)


def fixed_ranks(report, A, ranks, seeds):
    tails, rows = svd_tails(A), []
    for rank in ranks:
        default, optimal = (
            max(true_error(A, mc.cur(A, rank=rank, core=core, rng=seed)) for seed in seeds)
            for core in ("intersection", "optimal")
        )
        errors = (f"{each:.3f}" for each in (tails[rank], default, optimal))
        rows.append([rank, *errors, f"{optimal / tails[rank]:.2f}"])
    header = ["Rank", "SVD", "Default core", "Optimal core", "Optimal core / SVD"]
    report.table("sparse-ranks", header, rows)


def sweeps(report, cases):
    rows = []
    for name, stack, tol in cases:
        options = {"tol": tol, "core": "optimal", "rng": 0}
        cold_times, cold = zip(*(timed(mc.cur, A, **options) for A in stack), strict=True)
        tracker = mc.AdaCUR(**options)
        times, path = zip(*(timed(tracker.update, A) for A in stack), strict=True)
        rows.append(
            [
                *(name, tol, f"{path[0].rank} → {path[-1].rank}"),
                f"{cold[0].rank} → {cold[-1].rank}",
                f"{sum(cold_times) / sum(times):.1f}×",
                f"{sum(cold_times[1:]) / sum(times[1:]):.1f}×",
                f"{true_errors(stack, path).max() / tol:.3f}",
            ]
        )
    header = ["Matrix", "tol", "Sweep's rank", "Cold calls' rank", "Faster, all steps"]
    header += ["Faster, after the first step", "Worst error / tol"]
    report.table("sparse-sweeps", header, rows)
