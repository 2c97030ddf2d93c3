"""The paper's speed test."""

import math

import matplotlib.pyplot as plt
import numpy as np

import matfree_cur as mc
from matfree_cur import problems

from . import peers
from .contest import Result, integrator, peer_step, sweep_indices, track
from .reference import cur_factors, factored_error
from .report import best_time, in_new_process, peak_memory

TOL = 1e-6
SKLEARN = "scikit-learn `randomized_svd`"


def run(report):
    size = report.size({"m": 50_000, "n": 5000, "rank": 500}, {"m": 8000, "n": 1500, "rank": 150})
    extra = [in_new_process(memory_above_matrix, size, order) for order in "CF"]
    family, ts = problems.speed_test(**size)
    checked = report.size([0, 50, 100], [100])
    A = family(0)
    one_pass = best_time(lambda: A @ np.ones(size["n"]), 5)[0]

    ours = {
        "AdaCUR": track(mc.AdaCUR, family, ts, TOL, checked)[0],
        'AdaCUR, `store="indices"`': sweep_indices(mc.adacur, family, ts, TOL, checked),
        "FastAdaCUR": track(mc.FastAdaCUR, family, ts, TOL, checked)[0],
        'FastAdaCUR, `store="indices"`': sweep_indices(mc.fast_adacur, family, ts, TOL, checked),
    }
    for kind in mc.AdaCUR, mc.FastAdaCUR:
        options = {"variant": "paper", "oversampling": 10}
        options["probes" if kind is mc.AdaCUR else "buffer"] = 10
        ours[f'{kind.__name__}, `variant="paper"`'] = track(
            kind, family, ts, TOL, checked, **options
        )[0]
    theirs = run_peers(family, ts, size["rank"])
    fastest = min(result.seconds.sum() for result in theirs.values())
    report.table(
        "speed",
        ["Method", "Seconds", "Speed-up over the fastest peer", "Rank", "True error"],
        [
            [
                name,
                f"{r.seconds.sum():.1f}",
                f"{fastest / r.seconds.sum():.2f}×",
                f"{r.rank:.0f}",
                f"{r.error:.1e}",
            ]
            for name, r in {**ours, **theirs}.items()
        ],
    )
    draw(report, ours, theirs)

    A = family(0)
    cold, approximation = best_time(lambda: mc.cur(A, tol=TOL, rng=0), 2)
    error = factored_error(A, *cur_factors(approximation))
    reuse = [np.median(result.seconds) / one_pass for result in list(ours.values())[:2]]
    report.table(
        "speed-details",
        ["Quantity", "Measured"],
        [
            ["One pass over A (a matrix-vector product)", f"{one_pass:.3f} s"],
            [
                "A certified reuse step",
                f"{reuse[0]:.1f} passes; {reuse[1]:.1f} without extracting C",
            ],
            [
                "One certified `cur` from cold, rank unknown",
                f"{cold:.2f} s, {cold / theirs[SKLEARN].seconds[0]:.2f}× scikit-learn's time given "
                f"the rank; true error {error:.1e}",
            ],
            [
                "Peak memory above A, both trackers",
                f"{extra[0] / 1e9:.2f} GB in C order, {extra[1] / 1e9:.2f} GB in Fortran order",
            ],
        ],
    )


def run_peers(family, ts, true_rank):
    decay, guess, results = math.log(1e8) / true_rank, int(0.85 * true_rank), {}
    for name, peer in peers.PEERS.items():
        A, scale = family(ts[50]), 1
        if peer is peers.interpolative:  # far too slow for all the rows
            A, scale, name = A[: len(A) // 10], 10, name + ", on a tenth of the rows, scaled"
        repeats = 2 if "fixed" in name else int(scale == 1)
        seconds, rank, error = peer_step(peer, A, TOL, guess, decay, repeats)
        results[name] = Result(np.full(len(ts), scale * seconds), rank, error)
    result = integrator(family, ts[:3], TOL, int(0.76 * true_rank), decay)
    seconds = np.append(result.seconds[0], np.full(len(ts) - 1, result.seconds[1:].min()))
    return {**results, "projector splitting": result._replace(seconds=seconds)}


def memory_above_matrix(size, order):
    """The matrix is made in place, so that its making sets no higher peak than it takes."""
    m, n, rank = size["m"], size["n"], size["rank"]
    random, A = np.random.default_rng(0), np.empty((m, n), order=order)
    right = np.geomspace(1, 1e-8, rank)[:, None] * random.standard_normal((rank, n))
    for start in range(0, m, 500):
        A[start : start + 500] = random.standard_normal((500, rank)) @ right
    before = peak_memory()
    for kind in mc.AdaCUR, mc.FastAdaCUR:
        tracker = kind(tol=TOL, rng=0)
        for _ in range(3):
            approximation = tracker.update(A)  # held during the next update, as a user's would be
        del approximation
    return peak_memory() - before


def draw(report, ours, theirs):
    figure, axes = plt.subplots(figsize=(9, 4.6), layout="constrained")
    for style, results in ("--", theirs), ("-", ours):
        for name, result in sorted(results.items(), key=lambda item: -item[1].seconds.sum()):
            label = name.replace("`", "").split(", on a")[0]
            axes.semilogy(np.cumsum(result.seconds), style, label=label)
    axes.set(xlabel="step", ylabel="cumulative seconds", title="The speed test; peers dashed")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    report.picture("cumulative-time", figure)
