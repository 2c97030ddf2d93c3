"""Solvers, affine and sparse families, huge kernels and Dask."""

from collections import Counter

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import matfree_cur as mc
from matfree_cur import problems
from matfree_cur.operators import AffineFamily, EntryOperator, SnapshotFamily, SolutionOperator

from .. import families
from ..reference import cur_factors, dense_solution, factored_error, true_error, true_errors
from ..report import in_new_process, peak_memory, timed
from .solves import helmholtz, symmetry

_REPEATS = 3


def run(report):
    rows = [
        affine(*report.size((8000, 1500, 200), (2000, 500, 50))),
        in_new_process(huge_sparse, *report.size((1_000_000, 100_000), (50_000, 10_000))),
        in_new_process(huge_kernel, report.size(200_000, 10_000)),
        cluster(*report.size((20_000, 1000), (2000, 300))),
    ]
    if families.data_folder() and not report.quick:
        rows.insert(0, gun(families.data_folder()))
    report.table("operators", ["Family", "tol", "Worst true error", "Mean rank", "Measured"], rows)
    helmholtz(report)
    symmetry(report)


def row(name, tol, errors, ranks, measured):
    return [name, f"{tol:g}", f"{max(errors):.1e}", f"{np.mean(ranks):.0f}", measured]


def gun(folder, tol=1e-6):
    system, values = families.gun_cavity(folder)
    path = mc.adacur(lambda value: SolutionOperator(*system(value)), values, tol=tol, rng=0)
    errors = true_errors((dense_solution(*system(value)) for value in values), path)
    solves = np.mean(path.costs.products + path.costs.adjoint_products)
    measured = f"{solves:.0f} solves a step; forming the matrix takes {min(path[0].shape)}"
    return row(
        "Gun cavity, {}×{}, 30 values".format(*path[0].shape), tol, errors, path.ranks, measured
    )


def affine(m, n, steps, tol=1e-6):
    terms = np.array(
        [problems.speed_test(m=m, n=n, rank=16, steps=1, rng=k)[0](0) for k in range(4)]
    )
    ts, buffer, calls = np.linspace(0, 3, steps), np.empty(m * n), Counter()

    def weights(t):
        return np.array([1, 1 + t, 2 + np.cos(3 * t), np.exp(-t)])

    def assembled(t):  # in one pass, into one buffer
        return np.dot(weights(t), terms.reshape(4, -1), out=buffer).reshape(m, n)

    def counting(A):
        def apply(matrix):
            return lambda X: calls.update(products=1) or matrix @ X

        forward, adjoint = apply(A), apply(A.T)
        return LinearOperator(A.shape, forward, adjoint, forward, float, adjoint)

    def sweep(family):
        return timed(mc.adacur, family, ts, tol=tol, rng=0, progress=False)

    # Each path is dropped before the next run, which would otherwise time the system's paging.
    slow = min(sweep(assembled)[0] for _ in range(_REPEATS))
    fast = min(sweep(AffineFamily(terms, weights))[0] for _ in range(_REPEATS))
    path = sweep(AffineFamily(terms, weights))[1]
    errors = [true_error(assembled(ts[k]), path[k]) for k in range(0, steps, 5)]
    family, tracker, reused = (
        AffineFamily(map(counting, terms), weights),
        mc.AdaCUR(tol=tol, rng=0),
        [],
    )
    for t in ts:
        calls.clear()
        tracker.update(family(t))
        reused += [calls.total()] * (tracker.action == "reuse")
    measured = (
        f"{fast:.2f} s, {slow / fast:.1f}× faster than assembling the sum; with product-only "
        f"terms, {sum(reused)} products in {len(reused)} reuse steps"
    )
    return row(
        f"Affine, 4 dense terms of {m}×{n}, {steps} values", tol, errors, path.ranks, measured
    )


def huge_sparse(m, n, tol=1e-7):
    family, ts = families.sparse_low_rank(m, n), np.linspace(0, 1, 20)
    seconds, path = timed(mc.adacur, family, ts, tol=tol, rng=0, progress=False)
    peak, errors = peak_memory(), []
    for t, each in zip(ts, path, strict=True):
        # A and C·U⁺·R both vanish outside the rows and columns that hold a nonzero of A.
        A, (left, right) = family(t), cur_factors(each)
        I, J = np.flatnonzero(np.diff(A.indptr)), np.unique(A.indices)
        errors.append(factored_error(A[I][:, J], left[I], right[:, J]))
    kind = "sparse" if all(sp.issparse(e.C) and sp.issparse(e.R) for e in path) else "dense"
    measured = f"{seconds:.0f} s, peak memory {peak / 1e9:.2f} GB, {kind} C and R"
    return row(f"Sparse {m}×{n}, {A.nnz:,} nonzeros, 20 values", tol, errors, path.ranks, measured)


def huge_kernel(n, tol=1e-6):
    random, scales = np.random.default_rng(0), np.geomspace(1, 0.25, 20)
    (x1, x2), (y1, y2) = random.random((2, 2, n))

    def kernel(scale):
        return lambda i, j: np.exp(((x1[i] - y1[j]) ** 2 + (x2[i] - y2[j]) ** 2) / (-2 * scale**2))

    def family(scale):
        return EntryOperator(kernel(scale), (n, n))

    options = {"tol": tol, "rng": 0, "store": "indices", "progress": False}
    (seconds, path), errors = timed(mc.fast_adacur, family, scales, **options), []
    for scale, each in zip(scales, path, strict=True):
        I, J = random.integers(n, size=(2, 3000))
        exact = kernel(scale)(I[:, None], J)
        errors.append(np.linalg.norm(exact - each.block(I, J)) / np.linalg.norm(exact))
    costs, ranks = path.costs, path.ranks
    read = max(costs.entries / n**2 + costs.products + costs.adjoint_products)
    measured = (
        f"{seconds:.0f} s, peak memory {peak_memory() / 1e9:.2f} GB, at most {read:.2%} of the "
        "entries a step; error on independent 3000×3000 samples"
    )
    return row(
        f"Gaussian kernel {n}×{n}, 20 scales, `fast_adacur` storing indices",
        tol,
        errors,
        ranks,
        measured,
    )


def cluster(m, n, tol=1e-8):
    import dask.array
    from distributed import Client, LocalCluster

    x, y, ts = np.linspace(0, 1, m), np.linspace(0, 1, n), np.linspace(0, 4, 8)

    def family(t):
        return 1 / (np.exp(-t) + x[:, None] + y)

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options = {"tol": tol, "rng": 0, "progress": False}
    runs = {"serial": timed(mc.adacur, family, ts, **options)}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as own, Client(own) as client:
        rows = dask.array.from_array(x, chunks=m // 4)[:, None]
        arrays = SnapshotFamily([(1 / (np.exp(-t) + rows + y)).persist() for t in ts])
        runs["Dask arrays"] = timed(mc.adacur, arrays, range(len(ts)), **options)
        runs["Dask executor"] = timed(
            mc.adacur, family, ts, executor=client.get_executor(), **options
        )
    errors = {name: true_errors(map(family, ts), path).max() for name, (_, path) in runs.items()}
    measured = "; ".join(f"{name} {errors[name]:.1e} in {runs[name][0]:.1f} s" for name in runs)
    return row(
        f"Cauchy {m}×{n}, 8 values, two workers",
        tol,
        errors.values(),
        runs["serial"][1].ranks,
        measured,
    )
