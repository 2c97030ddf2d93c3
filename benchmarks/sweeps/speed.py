"""The paper's speed test.

MATFREE_CUR_BASELINE may name another checkout of this library, whose steps are then timed too.
"""

import math
import os
import tempfile
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import matfree_cur as mc
from matfree_cur import problems

from ..reference import cur_factors, factored_error
from ..report import best_time, in_new_process, timed
from . import peers
from .contest import Result, integrator, peer_step, sweep_indices, track
from .reuse_step import reuse_steps

TOL = 1e-6
SKLEARN = "scikit-learn `randomized_svd`"

# Where the search for each peer's least rank starts, as a share of the matrix's rank.
RANK_SHARES = {
    peers.fixed_sketch_nystrom: 0.91,
    peers.toolbox_nystrom: 0.912,
    peers.interpolative: 0.816,
}
SVD_SHARE, INTEGRATOR_SHARE = 0.85, 0.75


def run(report):
    size = report.size({"m": 50_000, "n": 5000, "rank": 500}, {"m": 4000, "n": 800, "rank": 80})
    family, ts = problems.speed_test(**size)
    A = family(0)
    one_pass = best_time(lambda: A @ np.ones(size["n"]), 5)[0]
    compare_steps(report, A, one_pass)  # first, so that numba's cache is filled

    ours, theirs = run_ours(family, ts), run_peers(family, ts, size["rank"])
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
    cold, approximation = timed(mc.cur, A, tol=TOL, rng=0)
    error = factored_error(A, *cur_factors(approximation))
    without_columns = np.median(ours['AdaCUR, `store="indices"`'].seconds) / one_pass
    report.table(
        "speed-details",
        ["Quantity", "Measured"],
        [
            ["One pass over A (a matrix-vector product)", f"{one_pass:.3f} s"],
            ["A certified reuse step that does not extract C", f"{without_columns:.1f} passes"],
            [
                "One certified `cur` from cold, rank unknown",
                f"{cold:.2f} s, {cold / theirs[SKLEARN].seconds[0]:.2f}× scikit-learn's time given "
                f"the rank; true error {error:.1e}",
            ],
        ],
    )


def compare_steps(report, A, one_pass):
    settings = {}
    if find_spec("numba"):
        settings["With the `fast` extra"] = "C", True
        settings["With the `fast` extra, Fortran order"] = "F", True
    settings["Without it"] = "C", False
    if checkout := os.environ.get("MATFREE_CUR_BASELINE"):
        settings["The baseline checkout"] = "C", True, checkout
    with tempfile.TemporaryDirectory() as folder:
        A.tofile(file := Path(folder, "matrix"))
        results = {
            name: in_new_process(reuse_steps, file, A.shape, TOL, *setting)
            for name, setting in settings.items()
        }
    first = next(iter(results.values()))
    report.table(
        "speed-steps",
        [
            "Setting",
            "AdaCUR, passes",
            "Time over the first row's",
            "FastAdaCUR, passes",
            "Peak GB above A",
        ],
        [
            [
                name,
                f"{steps.certified / one_pass:.1f}",
                f"{steps.certified / first.certified:.2f}×",
                f"{steps.guarded / one_pass:.1f}",
                f"{steps.memory / 1e9:.2f}",
            ]
            for name, steps in results.items()
        ],
    )


def run_ours(family, ts):
    last, results = [len(ts) - 1], {}
    for kind, sweep in (mc.AdaCUR, mc.adacur), (mc.FastAdaCUR, mc.fast_adacur):
        results[kind.__name__] = track(kind, family, ts, TOL, last)[0]
        results[f'{kind.__name__}, `store="indices"`'] = sweep_indices(sweep, family, ts, TOL, last)
    for kind, extra in (mc.AdaCUR, "probes"), (mc.FastAdaCUR, "buffer"):
        options = {"variant": "paper", "oversampling": 10, extra: 10}
        name = f'{kind.__name__}, `variant="paper"`'
        results[name] = track(kind, family, ts, TOL, last, **options)[0]
    return results


def run_peers(family, ts, true_rank):
    decay, results = math.log(1e8) / true_rank, {}
    for name, peer in peers.PEERS.items():
        A, scale = family(ts[50]), 1
        if peer is peers.interpolative:  # far too slow for all the rows
            A, scale, name = A[: len(A) // 10], 10, name + ", on a tenth of the rows, scaled"
        guess = round(RANK_SHARES.get(peer, SVD_SHARE) * true_rank)
        repeats = int("fixed" in name)  # their first run also draws the sketch
        seconds, rank, error = peer_step(peer, A, TOL, guess, decay, repeats)
        results[name] = Result(np.full(len(ts), scale * seconds), rank, error)
    result = integrator(family, ts[:3], TOL, round(INTEGRATOR_SHARE * true_rank), decay)
    return {**results, "projector splitting": continued(result, ts)}


def continued(result, ts):
    """Extend a short run to all of `ts`, with the least time of the steps after its first."""
    later = np.full(len(ts) - 1, result.seconds[1:].min())
    return result._replace(seconds=np.append(result.seconds[0], later))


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
