"""A sweep over a grid of two kernel parameters, against a call of `cur` at each point."""

import itertools

import numpy as np

import matfree_cur as mc

from ..families import distances
from ..reference import true_errors
from ..report import best_time

SIDE = 8


def rational_quadratic(m, n):
    squares = distances(m, n) ** 2

    def kernel(scale, shape):
        return (1 + squares / (2 * shape * scale**2)) ** -shape

    return kernel, np.geomspace(1, 0.3, SIDE), np.linspace(1, 4, SIDE), 1e-6


def anisotropic_gaussian(m, n):
    random = np.random.default_rng(0)
    squares = (random.random((2, m, 1)) - random.random((2, 1, n))) ** 2

    def kernel(width, height):
        return np.exp(-squares[0] / (2 * width**2) - squares[1] / (2 * height**2))

    return kernel, np.geomspace(0.2, 1, SIDE), np.geomspace(1, 0.2, SIDE), 1e-6


def matern_between_planes(m, n):
    """Matérn-3/2 between two parallel squares."""
    apart = distances(m, n)

    def kernel(scale, gap):
        d = 3**0.5 * np.hypot(apart, gap) / scale
        return (1 + d) * np.exp(-d)

    return kernel, np.geomspace(1, 0.2, SIDE), np.geomspace(0.3, 0.1, SIDE), 1e-4


KERNELS = {
    "Rational quadratic: scale, shape": rational_quadratic,
    "Gaussian: width, height": anisotropic_gaussian,
    "Matérn: scale, gap": matern_between_planes,
}


def run(report):
    size, repeats = report.size((1500, 600), (600, 400)), report.size(2, 1)
    names = report.size(KERNELS, list(KERNELS)[:1])
    report.table(
        "grid",
        [
            *("Kernel", "Fast axis", "Speed-up over `cur`", "Steps that reuse"),
            *("Mean rank", "Mean rank of `cur`", "Worst error / tol"),
        ],
        [[name, *row] for name in names for row in compare(*KERNELS[name](*size), repeats)],
    )


def compare(kernel, first, second, tol, repeats):
    """Yield a row for each order of the loops. The matrices are made beforehand."""
    matrices = {t: kernel(*t) for t in itertools.product(first, second)}
    cold, ranks = best_time(
        lambda: [mc.cur(A, tol=tol, rng=0).rank for A in matrices.values()], repeats
    )
    for fast, ts in ("second", list(matrices)), ("first", [(a, b) for b in second for a in first]):
        seconds, path = best_time(
            lambda ts=ts: mc.adacur(matrices.get, ts, tol=tol, rng=0, progress=False), repeats
        )
        worst = true_errors(map(matrices.get, ts), path).max()
        yield [
            *(fast, f"{cold / seconds:.1f}×", path.actions.count("reuse")),
            *(f"{path.ranks.mean():.0f}", f"{np.mean(ranks):.0f}", f"{worst / tol:.3f}"),
        ]
