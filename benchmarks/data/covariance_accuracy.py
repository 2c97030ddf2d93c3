"""The errors and ranks of `core="semidefinite"`, and its uses in a Gaussian process."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

import matfree_cur as mc
from matfree_cur.operators import SolutionOperator, as_operator, lazy

from ..reference import factored_error
from ..report import spread
from .kernels import KERNELS, covariances, greedy_cholesky, likelihood_bracket, log_likelihood

CORE = {"core": "semidefinite"}


def errors_and_ranks(name, dimension, n, seeds):
    family, (_, tol, shortest) = covariances(name, n, dimension), KERNELS[name]
    scales = shortest[dimension - 2] * np.geomspace(2, 1, 4)
    matrices = [family(scale).toarray() for scale in scales]
    values = np.linalg.eigvalsh(matrices[-1])
    best = np.count_nonzero(np.cumsum(values**2) > tol**2 * (values @ values))
    ranks, shares = [], []
    for seed in range(seeds):
        single = mc.cur(family(scales[-1]), tol=tol, rng=seed, **CORE)
        path = mc.adacur(family, scales, tol=tol, rng=seed, progress=False, **CORE)
        stored = mc.cur(matrices[-1], tol=tol, rng=seed, **CORE)
        ranks.append([single.rank / best, path.ranks[-1] / best, stored.rank / best])
        for A, each in zip([*matrices, *matrices[-1:] * 2], [*path, single, stored], strict=True):
            assert each.error_bound <= tol
            shares.append(factored_error(A, *each.factors()) / each.error_bound)
    shares = np.reshape(shares, (seeds, -1))
    worst = f"{shares[:, :-1].max():.2f}", f"{shares[:, -1].max():.4f}"
    return [f"{name}, {dimension}-D, {tol:g}", best, *map(spread, np.transpose(ranks)), *worst]


def iterations(name, n, rank, noise=1e-3):
    A = covariances(name, n)(KERNELS[name][2][0])
    K, y = A.toarray() + noise * np.eye(n), np.random.default_rng(0).standard_normal(n)
    nugget, F = as_operator(noise * sp.eye_array(n)), greedy_cholesky(A, rank)

    def count(approximation):
        steps = []
        inverse = approximation and SolutionOperator(nugget + approximation)
        assert cg(K, y, rtol=1e-8, M=inverse, callback=steps.append)[1] == 0
        return len(steps)

    ours = [count(mc.cur(A, rank=rank, rng=seed, **CORE)) for seed in range(3)]
    return [name, rank, count(None), count(as_operator(lazy(F) @ F.T)), spread(ours)]


def brackets(n, tol, noise=0.1):
    family, random = covariances("Gaussian", n), np.random.default_rng(0)
    scales, identity = np.geomspace(0.6, 0.15, 6), np.eye(n)
    y = np.linalg.cholesky(family(0.3).toarray() + noise * identity) @ random.standard_normal(n)
    rows = []
    for scale, step in zip(scales, mc.adacur(family, scales, tol=tol, rng=0, **CORE), strict=True):
        exact = log_likelihood(family(scale).toarray() + noise * identity, y)
        low, high = likelihood_bracket(step, y, noise)
        rows.append(
            [f"{scale:.2f}", step.rank, f"{exact:.3f}", *(f"{x - exact:+.1e}" for x in (low, high))]
        )
    return rows


def run(report):
    size = report.size((2000, 20), (400, 2))
    rows = [errors_and_ranks(name, dimension, *size) for name in KERNELS for dimension in (2, 3)]
    header = [
        "Kernel, tol",
        "SVD's rank",
        "`cur`",
        "Sweep",
        "Stored",
        "Error / bound",
        "The same, stored",
    ]
    report.table("covariance-accuracy", header, rows)
    n, ranks = report.size((2000, (50, 150)), (400, (20, 50)))
    rows = [iterations(name, n, rank) for name in KERNELS for rank in ranks]
    header = ["Kernel", "Rank", "No preconditioner", "Greedy Cholesky", "Ours"]
    report.table("covariance-cg", header, rows)
    header = ["Length scale", "Rank", "Dense", "Lower bound − dense", "Upper bound − dense"]
    report.table("covariance-likelihood", header, brackets(report.size(4000, 400), 1e-9))
