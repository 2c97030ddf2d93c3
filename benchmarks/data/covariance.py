"""The time of `core="semidefinite"`, against the default core and other factorizations."""

import math
from functools import partial

import numpy as np

import matfree_cur as mc

from ..baseline import baseline_package
from ..reference import true_error
from ..report import best_time, in_new_process, peak_memory, timed
from .kernels import KERNELS, covariances, greedy_cholesky, nystroem, random_cholesky

BLOCKS = (16, 48, 128)
PEERS = {
    "Greedy Cholesky": [greedy_cholesky],
    "Random Cholesky": [partial(random_cholesky, block=block) for block in BLOCKS],
    "`Nystroem`": [nystroem],
}
OPTIONS = {"rng": 0, "progress": False}


def least_rank(peer, A, probes, images, error, rank):
    """Return the least rank, to 5%, at which 32 probes show `error`; None if half of A does not."""

    def reaches(rank):
        F = peer(A, rank)
        return np.linalg.norm(images - F @ (F.T @ probes)) <= error * np.linalg.norm(images)

    if reaches(rank):
        while rank > 1 and reaches(lower := math.floor(rank / 1.05)):
            rank = lower
        return rank
    while (rank := math.ceil(1.05 * rank)) < len(probes) / 2:
        if reaches(rank):
            return rank
    return None


def race(name, n, steps):
    family, (_, tol, (shortest, _)) = covariances(name, n), KERNELS[name]
    scales = np.geomspace(1, shortest, steps)
    sweep = partial(mc.adacur, family, scales, tol=tol, **OPTIONS)
    ours, path = best_time(partial(sweep, core="semidefinite"), 5)
    other = baseline_package() or mc

    def foreign(scale):
        return other.operators.EntryOperator(family(scale)._f, (n, n))

    default, _ = best_time(partial(other.adacur, foreign, scales, tol=tol, **OPTIONS), 2)
    probes, totals = np.random.default_rng(1).standard_normal((n, 32)), {}
    for scale, step in zip(scales[::-1], path[::-1], strict=True):
        A = family(scale)
        whole = A.toarray()
        error, images = true_error(whole, step), whole @ probes
        for peer in (peer for settings in PEERS.values() for peer in settings):
            missed = totals.get(peer) == math.inf
            rank = None if missed else least_rank(peer, A, probes, images, error, step.rank)
            seconds = best_time(partial(peer, A, rank), 2)[0] if rank else math.inf
            totals[peer] = totals.get(peer, 0) + seconds
    ratios = [default, *(min(map(totals.get, settings)) for settings in PEERS.values())]
    ranks, read = path.ranks, path.costs.entries.mean() / n**2
    shown = (f"{each / ours:.2g}×" if each < math.inf else "misses" for each in ratios)
    return [f"{name}, {tol:g}", f"{ranks[0]}–{ranks[-1]}", f"{read:.1%}", f"{ours:.2f} s", *shown]


def at_the_same_rank(name, n, steps):
    """Yield rows for a tracker and for one call. Nobody keeps a result."""
    family, (_, tol, (shortest, _)) = covariances(name, n), KERNELS[name]
    options = {"tol": tol, "rng": 0, "core": "semidefinite"}

    def matrix(package, scale):
        return package.operators.EntryOperator(family(scale)._f, (n, n))

    def tracked(package, scales):
        tracker = package.AdaCUR(**options)
        return [tracker.update(matrix(package, scale)).rank for scale in scales]

    def single(package, scales):
        return [package.cur(matrix(package, scale), **options).rank for scale in scales]

    def peer(block, scales, ranks):
        for scale, rank in zip(scales, ranks, strict=True):
            random_cholesky(family(scale), rank, block)

    everywhere = np.geomspace(1, shortest, steps)
    for call, job, scales in ("`AdaCUR`", tracked, everywhere), ("`cur`", single, [shortest]):
        ranks, old_ranks = job(mc, scales), job(other := baseline_package() or mc, scales)
        jobs = [partial(job, package, scales) for package in (mc, other)]
        jobs += [partial(peer, block, scales, ranks) for block in BLOCKS]
        ours, before, *peers = np.min([[timed(each)[0] for each in jobs] for _ in range(4)], axis=0)
        whole, step = family(shortest).toarray(), mc.cur(family(shortest), **options)
        if job is tracked:
            step = mc.adacur(family, scales, **options)[-1]
        yield [
            *(f"{name}, {tol:g}", call, f"{np.mean(ranks):.0f}"),
            *(f"{true_error(whole, step) / tol:.2f}", f"{ours / min(peers):.1f}×"),
            *(f"{before / ours:.1f}×", f"{sum(ranks) / sum(old_ranks):.2f}×"),
        ]


def same_rank(report):
    size = report.size((3000, 12), (500, 3))
    rows = [row for name in KERNELS for row in at_the_same_rank(name, *size)]
    header = ["Kernel, tol", "Call", "Mean rank", "Last error / tol", "Time over the peer's"]
    header += ["Speed-up over the baseline", "Rank over its"]
    report.table("covariance-same-rank", header, rows)


def huge(n, core, tol=1e-6):
    family, scales = covariances("Gaussian", n), np.geomspace(1, 0.25, 20)
    seconds, path = timed(
        mc.fast_adacur, family, scales, tol=tol, core=core, store="indices", **OPTIONS
    )
    memory, errors, random = peak_memory(), [], np.random.default_rng(1)
    for scale, step in zip(scales[3::4], path[3::4], strict=True):
        I, J = random.integers(n, size=(2, 2000))
        exact = family(scale).block(I, J)
        errors.append(np.linalg.norm(exact - step.block(I, J)) / np.linalg.norm(exact))
    bound = "none" if np.isnan(path.error_bounds).any() else f"{path.error_bounds.max():.1e}"
    read = path.costs.entries.max() / n**2 + path.costs.products.max()
    measured = (
        f"{path.ranks.mean():.0f}",
        f"{read:.3%}",
        f"{seconds:.1f} s",
        f"{memory / 1e9:.1f} GB",
    )
    return [f'`"{core}"`', bound, f"{max(errors):.1e}", *measured]


def run(report):
    same_rank(report)
    rows = [race(name, *report.size((3000, 12), (500, 3))) for name in KERNELS]
    header = ["Kernel, tol", "Rank", "Entries a step", "Time", "Default core", *PEERS]
    report.table("covariance-speed", header, rows)
    size = report.size(200_000, 10_000)
    rows = [in_new_process(huge, size, core) for core in ("semidefinite", "intersection")]
    header = ["Core", "Worst bound", "Worst error", "Mean rank", "Most entries", "Time", "Memory"]
    report.table("covariance-huge", header, rows)
