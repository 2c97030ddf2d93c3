"""True errors and ranks over many seeds."""

import numpy as np

import matfree_cur as mc
from matfree_cur import problems

from .. import families
from ..reference import svd_rank, true_errors


def cases(report):
    yield "rotating", problems.rotating_spectrum(steps=report.size(101, 21)), [1e-6, 1e-12]
    yield "hidden block", problems.hidden_block(), [1e-4]
    yield "growing rank", problems.growing_rank(), [1e-9]
    yield "single entry jumps", families.jumping_entry(), [1e-6]
    if report.quick:
        return
    yield "cookie", problems.cookie(), [1e-12]
    if families.data_folder():
        yield "cookie data", families.real_cookie(families.data_folder()), [1e-12]
    yield "Schrödinger", problems.schrodinger(), [1e-12]
    yield "speed test, 5000×500", problems.speed_test(m=5000, n=500, rank=100, steps=21), [1e-6]
    yield "Gaussian kernel", families.gaussian_kernel(), [1e-8]
    yield "Matérn-3/2 kernel", families.matern_kernel(), [1e-3]
    yield "oscillatory kernel", families.oscillatory_kernel(), [1e-6]
    yield "photograph", families.rotating_photograph(), [5e-2, 1e-1]
    yield "Gramians of a damped structure", families.damped_structure(), [1e-2, 1e-4]
    if families.data_folder():
        yield (
            "CD player Gramians",
            families.cd_player_gramians(families.data_folder()),
            [1e-2, 1e-4],
        )
    yield "rank falls from 60 to 10", families.falling_rank(), [1e-8]


def run(report):
    certified, guarded = [], []
    for name, problem, tols in cases(report):
        stack = families.snapshots(*problem)
        for tol in tols:
            optimal = np.mean([svd_rank(A, tol) for A in stack])
            for sweep, rows in (mc.adacur, certified), (mc.fast_adacur, guarded):
                runs = [measure(sweep, stack, tol, seed) for seed in range(report.size(20, 2))]
                errors, bounds, ranks, reused, read = np.transpose(runs, (1, 0, 2))
                row = [name, f"{tol:g}", f"{errors.max() / tol:.2f}"]
                if sweep is mc.adacur:
                    row.append(f"{np.sum((errors > bounds) | (bounds > tol))} of {errors.size}")
                else:
                    lines = read[:, 1:] / (sum(stack[0].shape) * ranks[:, 1:])
                    row.append(f"{lines.mean():.1f} ({lines.max():.1f})")
                ratio = f"{ranks.mean():.1f}, {ranks.mean() / optimal:.2f}×"
                rows.append(
                    [*row, ratio, f"{ranks[:, -1].max():.0f}", f"{reused[:, 1:].mean():.0%}"]
                )
    start = ["Problem", "tol", "Worst error / tol"]
    end = ["Mean rank, over the SVD's", "Last rank, at most", "Reused"]
    report.table("certified", [*start, "Steps not within error ≤ bound ≤ tol", *end], certified)
    report.table("guarded", [*start, "Entries / ((m + n)·rank), mean (most)", *end], guarded)


def measure(sweep, stack, tol, seed):
    path = sweep(stack.__getitem__, range(len(stack)), tol=tol, rng=seed, progress=False)
    reused = np.array(path.actions) == "reuse"
    return true_errors(stack, path), path.error_bounds, path.ranks, reused, path.costs.entries
