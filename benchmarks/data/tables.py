"""Real tables: centred, growing, met by new rows, and at a high rank. Absent ones are skipped."""

import multiprocessing
import os
import signal
import tempfile
import tracemalloc
from itertools import pairwise
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import matfree_cur as mc
from matfree_cur.operators import lazy

from .. import datasets
from ..baseline import baseline_package
from ..reference import cur_factors, factored_error
from ..report import spread, timed
from .sparse import extent

CENTRED_TOLS = {"Classic3": 0.97, "cells": 0.8, "ratings": 0.8}
GROWING = {"tol": 0.7, "core": "optimal", "growing": True}


def run(report):
    tables, seeds = datasets.real_tables(), range(report.size(5, 1))
    for part in centred, growing, new_rows, selection_times, high_rank:
        if tables:
            part(report, tables, seeds)


def optimal(A, seed, package=mc, **goal):
    return package.cur(A, core="optimal", rng=seed, **goal)


def error(A, approximation):
    return factored_error(A, *cur_factors(approximation))


def centred(report, tables, seeds):
    rows = []
    for name, X in tables.items():
        tol, formed = CENTRED_TOLS[name], X.toarray() - X.mean(axis=0)

        def call(seed, X=X, tol=tol):
            return optimal(lazy(X) - X.mean(axis=0), seed, tol=tol)

        call(0)  # imports are not timed
        tracemalloc.start()
        call(0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        runs = []
        for seed in seeds:
            seconds, result = timed(call, seed)
            plain = timed(optimal, X, seed, rank=result.rank)[0]
            rank = optimal(formed, seed, tol=tol).rank
            runs.append((result.rank, rank, seconds, seconds / plain, error(formed, result)))
        ours, theirs, seconds, ratios, errors = zip(*runs, strict=True)
        rows.append(
            [
                *(name, tol, extent(ours), extent(theirs), f"{max(np.divide(ours, theirs)):.2f}"),
                *(f"{np.median(seconds):.2f}", spread(ratios)),
                *(f"{peak / 1e6:.0f} / {formed.nbytes / 1e6:.0f}", f"{max(errors) / tol:.4f}"),
            ]
        )
    header = ["Table", "tol", "Rank", "Formed matrix's rank", "Worst ratio", "Seconds"]
    header += ["Time / uncentred call's", "Peak MB / formed matrix's", "Worst error / tol"]
    report.table("tables-centred", header, rows)


def days(steps):
    return datasets.film_ratings(np.linspace(0.5, 1, steps))


def growing(report, tables, seeds):
    if "ratings" not in tables:
        return
    stack, rows, tol = days(report.size(20, 4)), [], GROWING["tol"]
    for seed in seeds:
        seconds, path = timed(mc.adacur, stack, rng=seed, progress=False, **GROWING)
        times, cold = zip(*(timed(optimal, A, seed, tol=tol) for A in stack), strict=True)
        repeated, resumed = killed_and_resumed(stack, seed)
        rows.append(
            [
                *(seed, f"{seconds:.2f}", f"{sum(times) / seconds:.1f}×"),
                *(f"{kept(path):.0%}", f"{kept(cold):.0%}", f"{path[-1].rank} / {cold[-1].rank}"),
                *(f"{max(map(error, stack, path)) / tol:.4f}", repeated, f"{resumed / tol:.4f}"),
            ]
        )
    header = ["Seed", "Seconds", "Faster than cold calls", "Columns kept", "Cold calls keep"]
    header += ["Last rank / cold call's", "Worst error / tol"]
    header += ["Killed: steps lost", "Killed: worst error / tol"]
    report.table("tables-growing", header, rows)


def kept(steps):
    """The mean share of a step's columns that the next one has too."""
    return np.mean([np.isin(a.col_indices, b.col_indices).mean() for a, b in pairwise(steps)])


def killed_and_resumed(stack, seed):
    """Return how many finished steps a kill halfway cost, and the worst error after resuming."""
    half = len(stack) // 2
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name, "path")
        context = multiprocessing.get_context("spawn")
        child = context.Process(target=sweep, args=(stack, seed, folder, half))
        child.start()
        child.join()
        finished = {file: file.read_bytes() for file in folder.glob("step-*.npz")}
        path = sweep(stack, seed, folder)
        lost = half - sum(file.read_bytes() == content for file, content in finished.items())
        return lost, max(map(error, stack, path))


def sweep(stack, seed, folder, fatal=None):
    def family(k):
        if k == fatal:
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return stack[k]

    options = {"rng": seed, "store": folder, "resume": True, "progress": False}
    return mc.adacur(family, range(len(stack)), **options, **GROWING)


def largest_columns(X, count):
    return np.argsort(-(X**2).sum(axis=0))[:count]


def interpolative(X, count):
    from scipy.linalg.interpolative import interp_decomp

    return interp_decomp(X.toarray(), count, rand=False)[0][:count]


def scikit_matter(X, count):
    from skmatter.feature_selection import CUR

    return CUR(n_to_select=count).fit(X.toarray()).selected_idx_


PEERS = {"largest columns": largest_columns, "SciPy": interpolative, "scikit-matter": scikit_matter}


def completion_errors(old, new, J):
    """The error of new rows from least squares on the columns J, and from the best ridge."""
    C, known = old[:, J].toarray(), new[:, J].toarray()
    u, s, vh = np.linalg.svd(C, full_matrices=False)
    target, errors = u.T @ old, []
    for ridge in 1e-14, *np.logspace(-3, 0.5, 8):
        weights = (vh.T * (s / (s**2 + ridge * np.mean(s**2)))) @ target
        weights[:, J] = np.eye(len(J))
        errors.append(factored_error(new, known, weights))
    return errors[0], min(errors)


def optimal_core(X, count):
    return optimal(X, 0, rank=count).col_indices


def selector(X, count, seed=0):
    from matfree_cur.sklearn import CURSelector

    return CURSelector(count, random_state=seed).fit(X)


OTHERS = {**PEERS, 'core="optimal"': optimal_core}


def split(X, seed):
    order, cut = np.random.default_rng(seed).permutation(X.shape[0]), 3 * X.shape[0] // 4
    return X[order[:cut]], X[order[cut:]]


def new_rows(report, tables, seeds):
    count, rows = report.size(50, 5), []
    for name, X in tables.items():
        runs = {method: [] for method in ("CURSelector", *OTHERS)}
        for seed in seeds:
            old, new = split(X, seed)
            fitted = selector(old, count, seed)
            missed = np.linalg.norm(new - fitted.reconstruct(fitted.transform(new)))
            plain = completion_errors(old, new, fitted.get_support(indices=True))[0]
            runs["CURSelector"].append((plain, missed / sp.linalg.norm(new)))
            for method, select in OTHERS.items():
                runs[method].append(completion_errors(old, new, select(old, count)))
        best = np.min([np.array(runs[method])[:, 1] for method in PEERS], axis=0)
        for method, each in runs.items():
            plain, ridged = np.transpose(each)
            figures = plain.mean(), ridged.mean(), max(ridged / best)
            rows.append([name, method, *(f"{figure:.3f}" for figure in figures)])
    header = ["Table", "Columns of", "Error, least squares", "Error, with a ridge"]
    report.table("tables-new-rows", [*header, "Worst ratio to the best peer"], rows)


def selection_times(report, tables, seeds):
    count, methods, rows = report.size(50, 5), {"CURSelector": selector, **OTHERS}, []
    for name, X in tables.items():
        old = split(X, seeds[0])[0]
        for select in methods.values():
            select(old[:60, :60], 2)  # imports are not timed
        rows.append([name, *(f"{timed(select, old, count)[0]:.2g}" for select in methods.values())])
    report.table("tables-selection-times", ["Table", *methods], rows)


def high_rank(report, tables, seeds):
    from sklearn.decomposition import TruncatedSVD

    if (X := tables.get("Classic3")) is None:
        return
    tol, places = report.size(0.8, 0.95), np.random.default_rng(0).choice(2**20, X.shape[1], False)
    hashed = sp.csr_array(
        (X.data, places[X.indices], X.indptr), (X.shape[0], 2**20)
    ).sorted_indices()
    calls = {"cur": (X, mc), "cur, among 2²⁰ columns": (hashed, mc)}
    if baseline := baseline_package():
        calls["cur of the baseline"] = X, baseline
        baseline.operators.as_operator(X).rmatmat(np.ones((X.shape[0], 512)))  # it loads numba
    runs = {name: [] for name in calls}
    for seed in seeds:
        for name, (A, package) in calls.items():
            if package is not mc and seed >= 2:
                continue
            seconds, result = timed(optimal, A, seed, package, tol=tol)
            R = result.R[:, places] if A is hashed else result.R
            left, right = result.C.toarray(), np.linalg.solve(result.U, R.toarray())
            runs[name].append((seconds, result.rank, factored_error(X, left, right)))
    # TruncatedSVD takes no tolerance, so a wider run finds its rank.
    svd = TruncatedSVD(runs["cur"][0][1], random_state=0).fit(X)
    rank = 1 + np.count_nonzero(
        np.cumsum(svd.singular_values_**2) < (1 - tol**2) * (X.data @ X.data)
    )
    seconds, left = timed((svd := TruncatedSVD(rank, random_state=0)).fit_transform, X)
    runs["TruncatedSVD"] = [(seconds, rank, factored_error(X, left, svd.components_))]
    rows = []
    for name, each in runs.items():
        seconds, ranks, errors = zip(*each, strict=True)
        rows.append([name, spread(seconds), extent(ranks), f"{max(errors):.4f}"])
    report.table("tables-high-rank", ["Method", "Seconds", "Rank", "Worst error"], rows)
