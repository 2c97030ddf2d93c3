"""Where overhead and repairs dominate: small, quickly changing, slowly decaying and sparse."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import matfree_cur as mc
from matfree_cur import problems

from .. import families
from ..report import best_time
from . import peers
from .contest import integrator, peer_step, track

SHORT_NAMES = [
    "Fixed-sketch SVD",
    "Fixed-sketch Nyström",
    "scikit-learn",
    "Toolbox Nyström",
    "pyMOR",
    "scipy ID",
]


def run(report):
    steps, (m, n) = report.size(101, 21), report.size((20_000, 4000), (3000, 1000))
    small = {
        "rotating 500×500, 1e-6": (lambda: problems.rotating_spectrum(steps=steps), 1e-6),
        "cookie 1521×101, 1e-12": (lambda: problems.cookie(steps=steps), 1e-12),
        "Gaussian kernel 1500×600, 1e-8": (
            lambda: families.gaussian_kernel(steps=steps // 2 + 1),
            1e-8,
        ),
    }
    if not report.quick:
        if families.data_folder():
            small["cookie data 1580×101, 1e-12"] = (
                lambda: families.real_cookie(families.data_folder()),
                1e-12,
            )
        small["Matérn kernel 1500×600, 1e-3"] = (families.matern_kernel, 1e-3)
        small["photograph 427×640, 5e-2"] = (families.rotating_photograph, 5e-2)
    rows, threads = [], []
    for name, (make, tol) in small.items():
        stack = families.snapshots(*make())
        row, ratios = compare(
            stack.__getitem__, range(len(stack)), tol, report.size(6, 1), small=True
        )
        rows.append([name, *row])
        threads.append([name, *ratios])
    kernel = families.gaussian_kernel(m, n, report.size(21, 9))
    rows.append(
        [
            f"Gaussian kernel {m}×{n}, 1e-8",
            *compare(*kernel, 1e-8, report.size(3, 1), small=False)[0],
        ]
    )
    sparse = families.sparse_low_rank(5 * m, 5 * n, density=0.004), np.linspace(0, 1, 20)
    rows.append([f"sparse {5 * m}×{5 * n}, 1e-5", *compare(*sparse, 1e-5, 1, small=False)[0]])
    header = [
        "Problem, tol",
        "Steps repaired",
        "AdaCUR",
        "FastAdaCUR",
        *SHORT_NAMES,
        "Projector splitting",
    ]
    report.table("elsewhere", header, rows)
    header = [
        "Problem, tol",
        "AdaCUR / scikit-learn",
        "FastAdaCUR / scikit-learn",
        "AdaCUR, default / one thread",
        "FastAdaCUR, default / one thread",
    ]
    report.table("threads", header, threads)


def cell(seconds, error):
    return (
        f"{1e3 * seconds:.3g} ({error:.0e})"
        if seconds < 1
        else f"{1e3 * seconds:.0f} ({error:.0e})"
    )


def compare(family, ts, tol, samples, *, small):
    """Small problems are repeated, and their peers get the better of two thread settings."""
    # The midpoints of equal stretches, so that the peers' mean is that of the whole sweep.
    sampled = [int((k + 0.5) * len(ts) / samples) for k in range(samples)]
    cells, times, slowdowns = [], [], []
    for kind in mc.FastAdaCUR, mc.AdaCUR:
        result, actions = track(kind, family, ts, tol, range(len(ts)) if small else sampled)

        def again(kind=kind):
            return track(kind, family, ts, tol, [])[0].seconds.mean()

        default, single = [result.seconds.mean()], []
        for _ in range(4 * small):
            default.append(again())
            with threadpool_limits(1):
                single.append(again())
        cells.insert(0, cell(min(default), result.error))
        times.insert(0, min(default))
        slowdowns.insert(0, min(default) / min(single, default=np.nan))
    sparse = sp.issparse(family(ts[0]))
    for peer in peers.PEERS.values():
        if (peer is peers.interpolative and not small) or (
            peer is peers.toolbox_nystrom and sparse
        ):
            cells.append("not run")
            continue
        runs = [peer_on(peer, family(ts[step]), tol, int(result.rank), small) for step in sampled]
        seconds = np.mean([each[0] for each in runs])
        cells.append(cell(seconds, max(each[1] for each in runs)))
        if peer is peers.scikit_learn:
            ratios = [f"{ratio:.2f}" for ratio in (*(np.array(times) / seconds), *slowdowns)]
    if small:
        with threadpool_limits(1):
            splitting = integrator(family, ts, tol, int(result.rank))
        cells.append(cell(splitting.seconds.mean(), splitting.error))
    else:
        cells.append("not run")
    return [f"{len(ts) - 1 - actions.count('reuse')} of {len(ts) - 1}", *cells], ratios


def peer_on(peer, A, tol, guess, small):
    if peer is peers.pymor and tol < 1e-7:
        peer = partial(peer, qr_method="gram_schmidt")
    seconds, rank, error = peer_step(peer, A, tol, guess, repeats=3 if small else 1)
    if small:
        with threadpool_limits(1):
            seconds = min(seconds, best_time(lambda: peer(A, rank), 5)[0])
    return seconds, error
