"""Sweeps that repair often, beside another checkout that MATFREE_CUR_BASELINE names."""

import itertools

import numpy as np

import matfree_cur as mc

from .. import families
from ..baseline import baseline_package
from ..report import timed

KERNELS = {"Gaussian": (families.gaussian_kernel, 1e-8), "Matérn": (families.matern_kernel, 1e-3)}


def run(report):
    if (before := baseline_package()) is None:
        print("repairs is skipped, since MATFREE_CUR_BASELINE names no checkout to compare with")
        return
    rows, seeds, repeats = [], report.size(3, 1), report.size(2, 1)
    for size in report.size([(1500, 600, 51), (20_000, 4000, 21)], [(600, 300, 11)]):
        for name, (kernel, tol) in KERNELS.items():
            now, then = side_by_side([mc, before], *kernel(*size), tol, seeds, repeats)
            (seconds, ranks, repaired), (old_seconds, old_ranks, _) = now, then
            rows.append(
                [
                    f"{name} {size[0]}×{size[1]}, {tol:g}",
                    f"{repaired[1:].sum():.0f} of {len(repaired) - 1}",
                    f"{1e3 * seconds.mean():.3g}",
                    f"{old_seconds.sum() / seconds.sum():.2f}×",
                    f"{ranks.sum() / old_ranks.sum():.2f}×",
                ]
            )
    header = ["Kernel, tol", "Steps repaired", "ms a step", "Speed-up", "Mean rank"]
    report.table("repairs", header, rows)


def side_by_side(packages, family, ts, tol, seeds, repeats):
    """Return each package's time, rank and repairs at each step, as means over the seeds.

    All trackers take each matrix in turn, so that they see the same load on the machine.
    """
    shape = repeats, seeds, len(packages)
    trackers = {
        place: packages[place[2]].AdaCUR(tol=tol, rng=place[1])
        for place in itertools.product(*map(range, shape))
    }
    results = np.empty((*shape, 3, len(ts)))
    for step, t in enumerate(ts):
        A = family(t)
        for place, tracker in trackers.items():
            seconds, approximation = timed(tracker.update, A)
            results[*place, :, step] = seconds, approximation.rank, tracker.action != "reuse"
    return results.min(axis=0).mean(axis=0)
