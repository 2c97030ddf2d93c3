"""The tables and plots of Park and Nakatsukasa, with variant="paper"."""

import matplotlib.pyplot as plt
import numpy as np

import matfree_cur as mc
from matfree_cur import problems

from .. import families
from ..reference import factored_error, svd_tails, true_errors
from ..report import spread
from . import peers
from .contest import integrate


def run(report):
    steps, folder = report.size(101, 11), families.data_folder()
    rotating = families.snapshots(*problems.rotating_spectrum(steps=steps))
    cookie = (
        families.real_cookie(folder)
        if folder and not report.quick
        else problems.cookie(steps=steps)
    )
    schrodinger = problems.schrodinger(n=report.size(512, 128), steps=steps)
    tight = {"tol": 1e-12}
    # The problem, AdaCUR's fixed options, FastAdaCUR's, what is varied, and the paper's (h1, h2).
    studies = {
        "tolerance": (
            rotating,
            {},
            {},
            "tol",
            {1e-6: (6, 0), 1e-8: (8, 0), 1e-10: (10, 0), 1e-12: (11, 1)},
        ),
        "oversampling": (
            families.snapshots(*cookie),
            {**tight, "probes": 1},
            tight,
            "oversampling",
            {0: (24, 6), 5: (18, 5), 10: (5, 3)},
        ),
        "sample-and-buffer-size": (
            families.snapshots(*schrodinger),
            {**tight, "oversampling": 10},
            {**tight, "oversampling": 10},
            "probes",
            {5: (12, 2), 10: (8, 1), 20: (6, 0)},
        ),
    }
    rows = []
    for name, (stack, fixed, fast_fixed, varied, published) in studies.items():
        figure, axes = plt.subplots(2, 2, sharex=True, figsize=(10, 5.5), layout="constrained")
        fast_varied = "buffer" if varied == "probes" else varied
        for value, (h1, h2) in published.items():
            options, counts, worst, fast_worst = {**fixed, varied: value}, [], [], []
            for seed in range(report.size(10, 2)):
                path, errors = sweep(mc.adacur, stack, seed, options)
                counts.append([path.actions.count(action) for action in ("repair", "rebuild")])
                worst.append(errors.max() / options["tol"])
                fast = sweep(mc.fast_adacur, stack, seed, {**fast_fixed, fast_varied: value})
                fast_worst.append(fast[1].max() / options["tol"])
            repairs, rebuilds = (spread(column) for column in zip(*counts, strict=True))
            overshoots = spread(worst), spread(fast_worst)
            rows.append([f"{varied} = {value:g}", h1, repairs, h2, rebuilds, *overshoots])
            draw(axes[:, 0], "AdaCUR", f"{varied} = {value:g}", path, errors)
            draw(axes[:, 1], "FastAdaCUR", f"{fast_varied} = {value:g}", *fast)
        report.picture(name, figure)
    header = ["Setting", "h₁, paper", "h₁, ours", "h₂, paper", "h₂, ours"]
    header += [f"{name}, worst error / tol" for name in ("AdaCUR", "FastAdaCUR")]
    report.table("paper", header, rows)
    fixed_indices(report, rotating)
    hidden_block(report)
    rank_adaptivity(report)


def sweep(function, stack, seed, options):
    options = {"variant": "paper", **options}
    path = function(stack.__getitem__, range(len(stack)), rng=seed, progress=False, **options)
    return path, true_errors(stack, path)


def draw(column, title, label, path, errors, style="-"):
    above, below = column
    (line,) = above.semilogy(np.maximum(errors, 1e-16), style, label=label)
    above.axhline(path.tol, color="grey", linestyle=":", linewidth=1)
    rebuilt = np.flatnonzero(np.array(path.actions) == "rebuild")
    below.plot(path.ranks, style, color=line.get_color())
    below.plot(rebuilt, path.ranks[rebuilt], "o", color=line.get_color())
    above.set_title(title, pad=34)
    above.set(ylabel="relative error")
    below.set(xlabel="step", ylabel="rank")
    above.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize=8, frameon=False)


def fixed_indices(report, stack, rank=33):
    first = mc.cur(stack[0], rank=rank, variant="paper", rng=0)
    I, J, errors, optimal, bounds = first.row_indices, first.col_indices, [], [], []
    for A in stack:
        errors.append(factored_error(A, A[:, J], np.linalg.lstsq(A[np.ix_(I, J)], A[I], 1e-16)[0]))
        optimal.append(svd_tails(A)[rank])
        blocks = np.linalg.qr(A[:, J])[0][I], np.linalg.svd(A)[2][:rank, J]
        bounds.append(optimal[-1] / np.prod([np.linalg.svd(block)[1][-1] for block in blocks]))
    figure, axes = plt.subplots(figsize=(7, 3.5), layout="constrained")
    for label, values in (
        ("bound", bounds),
        ("CUR, first indices", errors),
        ("truncated SVD", optimal),
    ):
        axes.semilogy(values, label=label)
    axes.set(xlabel="step", ylabel="relative error", title=f"Fixed indices at rank {rank}")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    report.picture("fixed-indices", figure)


def hidden_block(report):
    stack = families.snapshots(*problems.hidden_block())
    figure, axes = plt.subplots(2, 2, sharex=True, figsize=(10, 5.5), layout="constrained")
    methods = ("AdaCUR", mc.adacur, "certified"), ("FastAdaCUR", mc.fast_adacur, "guarded")
    for column, (title, function, ours) in zip(axes.T, methods, strict=True):
        for variant, style in ("paper", "-"), (ours, "--"):
            result = sweep(function, stack, 0, {"tol": 1e-4, "variant": variant})
            draw(column, title, variant, *result, style)
    report.picture("hidden-block", figure)


def rank_adaptivity(report, rank=50):
    family, ts = problems.growing_rank()
    stack, options = families.snapshots(family, ts), {"tol": 1e-9, "oversampling": 10}
    figure, column = plt.subplots(2, sharex=True, figsize=(7, 5.5), layout="constrained")
    fixed_rank = {
        "randomized SVD": [factored_error(A, *peers.fixed_sketch_svd(A, rank)()) for A in stack],
        "generalized Nyström": [
            factored_error(A, *peers.fixed_sketch_nystrom(A, rank, 1.4)()) for A in stack
        ],
        "projector splitting": [
            factored_error(A, U, S @ V.T) for _, A, (U, S, V) in integrate(family, ts, rank)
        ],
    }
    for label, errors in fixed_rank.items():
        column[0].semilogy(errors, "--", label=f"{label}, rank {rank}")
    for label, function in ("AdaCUR", mc.adacur), ("FastAdaCUR", mc.fast_adacur):
        draw(column, "Growing rank", label, *sweep(function, stack, 0, options))
    report.picture("rank-adaptivity", figure)
