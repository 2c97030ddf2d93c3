"""Small stored matrices, beside fixed-sketch Nyström and the MATFREE_CUR_BASELINE checkout."""

from functools import partial

import numpy as np

import matfree_cur as mc
from matfree_cur import problems

from .. import families
from ..baseline import baseline_package
from ..reference import true_errors
from ..report import timed
from . import peers
from .contest import peer_step

SAMPLED = 4  # matrices of a sweep, which `cur` and the peer take one by one


def cauchy(n, steps):
    x = np.linspace(0, 1, n)
    return lambda t: 1 / (t + x[:, None] + x), np.linspace(0.05, 1, steps)


def cases():
    def head(problem, steps):
        return families.snapshots(problem[0], problem[1][:steps])

    yield "Cauchy", head(cauchy(100, 50), 50), 1e-8
    yield "Cauchy", head(cauchy(300, 50), 50), 1e-8
    yield "Cauchy", head(cauchy(1000, 50), 25), 1e-8
    yield "rotating", head(problems.rotating_spectrum(), 40), 1e-6
    if folder := families.data_folder():
        yield "cookie data", head(families.real_cookie(folder), 101), 1e-12
    yield "Gaussian", head(families.gaussian_kernel(600, 300), 30), 1e-6
    yield "Gaussian", head(families.gaussian_kernel(1000, 1000), 25), 1e-6
    yield "Matérn", head(families.matern_kernel(600, 400), 20), 1e-3
    yield "photograph", head(families.rotating_photograph(2), 8), 0.14


def race(job, packages, seeds):
    """Return each package's mean time and results. They take turns, and each runs twice."""
    runs = np.empty((seeds, 2, len(packages), 2), object)
    for place in np.ndindex(runs.shape[:3]):
        runs[place] = timed(job, packages[place[2]], place[0])
    return runs[..., 0].min(axis=1).mean(axis=0), runs[:, 0, :, 1].T


def run(report):
    packages, seeds, rows = [mc, baseline_package() or mc], report.size(5, 1), []
    for name, stack, tol in cases():
        some = stack[:: len(stack) // SAMPLED][:SAMPLED]

        def sweep(package, seed, stack=stack, tol=tol):
            return package.adacur(stack, tol=tol, rng=seed, progress=False)

        def single(package, seed, some=some, tol=tol):
            return [package.cur(A, tol=tol, rng=seed) for A in some]

        nystrom = partial(peer_step, peers.fixed_sketch_nystrom, tol=tol, repeats=5)
        peer = np.mean([nystrom(A, guess=mc.cur(A, tol=tol, rng=0).rank)[0] for A in some])
        for call, job, matrices in ("`adacur`", sweep, stack), ("`cur`", single, some):
            (ours, before), results = race(job, packages, seeds)
            now, then = (np.mean([each.rank for run in runs for each in run]) for runs in results)
            error = max(true_errors(matrices, run).max() for run in results[0])
            step = ours / len(matrices)
            rows.append(
                [
                    "{} {}×{}, {:g}".format(name, *stack[0].shape, tol),
                    *(call, f"{now:.0f}", f"{error / tol:.2f}", f"{1e3 * step:.2f}"),
                    *(f"{before / ours:.1f}×", f"{now / then:.2f}×", f"{peer / step:.2f}×"),
                ]
            )
    header = ["Problem, tol", "Call", "Rank", "Error / tol", "ms a matrix"]
    header += ["Speed-up over the baseline", "Rank over its", "Speed-up over Nyström"]
    report.table("small", header, rows)
