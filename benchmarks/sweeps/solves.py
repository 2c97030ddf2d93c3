"""Solves for Helmholtz source-to-receiver maps: against pyMOR's, and with symmetry."""

from functools import partial

import numpy as np
from pymor.algorithms.rand_la import randomized_svd
from pymor.core.logger import set_log_levels
from pymor.operators.interface import Operator
from pymor.tools.random import new_rng
from pymor.vectorarrays.numpy import NumpyVectorSpace
from scipy.sparse.linalg import splu

import matfree_cur as mc
from matfree_cur.operators import SolutionOperator

from .. import families
from ..reference import dense_solution, factored_error, svd_rank, true_error

TOL = 1e-6
PYMOR_SETTINGS = {
    "pyMOR, its default bound (20 test vectors, failure probability 1e-15)": {},
    "pyMOR, a bound like ours (8 test vectors, 1e-6)": {
        "num_testvecs": 8,
        "failure_tolerance": 1e-6,
    },
    "pyMOR, leave-one-out estimate (no bound)": {"error_estimator": "loo"},
}


class Counting(Operator):
    """The formed matrix stands in for the solver: only the number of vectors matters."""

    linear = True

    def __init__(self, matrix, counts):
        self.matrix, self.counts = matrix, counts
        self.range, self.source = map(NumpyVectorSpace, matrix.shape)

    def apply(self, U, mu=None):
        self.counts.append(len(U))
        return self.range.from_numpy(self.matrix @ U.to_numpy())

    def apply_adjoint(self, V, mu=None):
        self.counts.append(len(V))
        return self.source.from_numpy(self.matrix.conj().T @ V.to_numpy())


def pymor_solves(A, error, settings):
    """Return the solves and error at the loosest tolerance that reaches `error`, in hindsight."""
    for slack in np.geomspace(1e4, 1e-2, 37):
        counts = []
        with new_rng(0):
            u, _, _ = randomized_svd(
                Counting(A, counts),
                rrf_tol=slack * error * np.linalg.norm(A),
                rtol=0.0,
                power_iterations=0,
                rrf_args=dict(settings),
            )
        # Judged by its range: for complex input, pyMOR 2026.1's U·S·Vᴴ does not reproduce A.
        basis = u.to_numpy()
        reached = factored_error(A, basis, basis.conj().T @ A)
        if reached <= error:
            break
    return sum(counts), reached


def helmholtz(report):
    set_log_levels({"pymor": "ERROR"})
    cells, points, steps = report.size((224, 500, 11), (40, 200, 4))
    system, tracker = families.helmholtz(cells, points), mc.AdaCUR(tol=TOL, rng=0)
    ours, reusing, theirs, ranks = [], [], {name: [] for name in PYMOR_SETTINGS}, []
    for k in 30 + 0.5 * np.arange(steps):
        approximation = tracker.update(SolutionOperator(*system(k)))
        A = dense_solution(*system(k))
        error = true_error(A, approximation)
        ours.append((tracker.cost.products + tracker.cost.adjoint_products, error))
        reusing += ours[-1:] * (tracker.action == "reuse")
        ranks.append(svd_rank(A, error))
        for name, settings in PYMOR_SETTINGS.items():
            theirs[name].append(pymor_solves(A, error, settings))
    results = {
        "`AdaCUR`, all steps": ours,
        f"`AdaCUR`, its {len(reusing)} reuse steps": reusing or [(np.nan, np.nan)],
        **theirs,
    }
    rows = [
        [name, f"{np.mean(runs, axis=0)[0]:.1f}", f"{np.max(runs, axis=0)[1]:.1e}"]
        for name, runs in results.items()
    ]
    rows.append(["Twice the SVD's rank at those errors", f"{2 * np.mean(ranks):.1f}", ""])
    report.table("helmholtz", ["Method", "Solves a step", "Worst true error"], rows)


def overlapping_patches(cells, count):
    """Smooth sources at random places in the left fifth of the square, one a column."""
    x, y = np.meshgrid(*[np.linspace(0, 1, cells + 1)] * 2, indexing="ij")
    across, along = np.random.default_rng(0).uniform((0, 0), (0.2, 1), (count, 2)).T
    return np.exp(-((x.reshape(-1, 1) - across) ** 2 + (y.reshape(-1, 1) - along) ** 2) / 0.15**2)


def counted_sweep(system, ports, ks, symmetric):
    """Return the calls of the solver at each step, and the worst true error."""
    tracker, calls, errors = mc.AdaCUR(tol=TOL, rng=0), [], []
    for k in ks:
        factors = splu(system(k)[0].tocsc())

        def solve(load, way="N", factors=factors):
            calls[-1] += 1
            return factors.solve(load, way)

        calls.append(0)
        approximation = tracker.update(
            SolutionOperator.from_solver(
                solve,
                None if symmetric else partial(solve, way="H"),
                inputs=ports,
                outputs=ports.T,
                dtype=complex,
                symmetric=symmetric,
            )
        )
        errors.append(true_error(ports.T @ factors.solve(ports.astype(complex)), approximation))
    return calls, max(errors)


def symmetry(report):
    cells, count, steps = report.size((64, 400, 11), (24, 200, 3))
    system, ports = families.helmholtz(cells, 1), overlapping_patches(cells, count)
    ks, rows = 10 + 0.5 * np.arange(steps), []
    runs = {claim: counted_sweep(system, ports, ks, claim) for claim in (False, True)}
    for claim, (calls, error) in runs.items():
        saved = 1 - sum(calls) / sum(runs[False][0])
        rows.append([f"`{claim}`", f"{np.mean(calls):.1f}", f"{saved:.0%}", f"{error:.1e}"])
    report.table("symmetry", ["`symmetric`", "Solves a step", "Saved", "Worst true error"], rows)
