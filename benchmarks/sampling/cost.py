"""Surrogates: the cost of a frequency sweep against other methods, and their size."""

import warnings
from typing import Any, NamedTuple

import numpy as np

import matfree_cur as mc
from matfree_cur.approximation import stored_numbers
from matfree_cur.operators import SolutionOperator
from matfree_cur.problems import cookie

from .. import families
from ..reference import dense_solution, svd_rank, true_error
from ..report import timed

TOL, BAND, WAVENUMBERS = 1e-6, (30, 35), 1000


class Case(NamedTuple):
    family: Any
    dense: Any
    domain: Any
    tol: float
    scale: str = "linear"


def solved(system, *goal):
    return Case(lambda t: SolutionOperator(*system(t)), lambda t: dense_solution(*system(t)), *goal)


def references(case, count):
    """Random t, uniform on the case's scale, each with its dense matrix."""
    low, high = np.transpose(case.domain)
    shares = np.random.default_rng(12345).random((count, *np.shape(low)))
    ts = low * (high / low) ** shares if case.scale == "log" else low + shares * (high - low)
    return [(t, case.dense(t)) for t in ts]


def worst_error(model, truth):
    return max(true_error(A, model(t)) for t, A in truth)


def by_aaa(ks, samples):
    from pymor.reductors.aaa import PAAAReductor

    reduced = PAAAReductor(1j * ks, samples, conjugate=False).reduce(tol=1e-13)
    return lambda k: reduced.eval_tf(1j * k)


def by_loewner(ks, samples):
    from pymor.reductors.loewner import LoewnerReductor

    reduced = LoewnerReductor(1j * ks, samples, conjugate=False).reduce()
    return lambda k: reduced.transfer_function.eval_tf(1j * k)


def fewest_samples(fit, exact, truth):
    """Return the fewest Chebyshev points at which a peer meets TOL, in hindsight, and its error."""
    left, right = exact(BAND[0]).left, exact(BAND[0]).right
    best = (np.inf, 0)
    for count in range(4, 32, 1 + (fit is by_loewner)):
        ks = np.mean(BAND) + np.ptp(BAND) / 2 * np.polynomial.chebyshev.chebpts2(count)
        core = fit(ks, np.array([exact(k).core for k in ks]))
        errors = [np.linalg.norm(left @ core(k) @ right - A) / np.linalg.norm(A) for k, A in truth]
        best = min(best, (max(errors), count))
        if best[0] <= TOL:
            break
    return best[::-1]


def sweep(report):
    from pymor.core.logger import set_log_levels

    from ..sweeps.solves import PYMOR_SETTINGS, pymor_solves

    set_log_levels({"pymor": "ERROR"})
    cells, points, checks = report.size((224, 500, 6), (30, 100, 2))
    case = solved(families.helmholtz(cells, points), BAND, TOL)
    ks = np.linspace(*BAND, WAVENUMBERS)
    seconds, truth = timed(references, case, checks)
    forming, (k, A) = seconds / checks, truth[0]

    building, model = timed(mc.surrogate, case.family, BAND, tol=TOL, rng=0)
    evaluating = timed(lambda: [model(k).shape for k in ks])[0]
    ours = building + evaluating, int(np.sum(model.costs.products + model.costs.adjoint_products))
    runs = {"`surrogate`": (len(model.ts), *ours, worst_error(model, truth))}

    tracker, steps = mc.AdaCUR(tol=TOL, rng=0), []
    for near in k + (ks[1] - ks[0]) * np.arange(-4, 1):
        seconds, step = timed(lambda near=near: tracker.update(case.family(near)))
        steps.append((seconds, tracker.cost.products + tracker.cost.adjoint_products))
    each = np.min(steps[1:], axis=0)
    runs["`adacur` at each k"] = (WAVENUMBERS, *(WAVENUMBERS * each), true_error(A, step))

    factoring, operator = min((timed(case.family, k) for _ in range(2)), key=lambda run: run[0])
    solves, error = min(pymor_solves(A, TOL, settings) for settings in PYMOR_SETTINGS.values())
    solving = timed(operator.matmat, np.ones((points, solves)))[0]
    costs = WAVENUMBERS * (factoring + solving), WAVENUMBERS * solves
    runs["pyMOR `randomized_svd` at each k"] = (WAVENUMBERS, *costs, error)

    exact = mc.surrogate(case.family, BAND, tol=1e-10, rng=1)
    assert worst_error(exact, truth) <= 1e-10
    for name, fit in ("PAAAReductor", by_aaa), ("LoewnerReductor", by_loewner):
        count, error = fewest_samples(fit, exact, truth)
        runs[f"pyMOR `{name}`"] = (count, count * forming, count * points, error)

    rows = []
    for name, (count, seconds, solves, error) in runs.items():
        costs = f"{solves:.0f}", f"{solves / ours[1]:.3g}×", f"{seconds:.4g}"
        rows.append([name, count, *costs, f"{seconds / ours[0]:.3g}×", f"{error:.1e}"])
    header = ["Method", "Factorizations", "Solves", "Against ours", "Seconds", "Against ours"]
    report.table("surrogate-sweep", [*header, "True error"], rows)
    # The least that the samples' factors can hold: those of truncated SVDs at TOL.
    factors = sum(svd_rank(exact(k).core, TOL) * 2 * points for k in model.ts)
    return size_row("Helmholtz, against its samples", model, factors, truth)


def size_row(name, model, numbers, truth):
    size, error = model._contents.size, f"{worst_error(model, truth):.1e}"
    verdict = "yes" if model.converged else "no, with a warning"
    return [name, f"{model.tol:.0e}", size, numbers, f"{numbers / size:.1f}×", error, verdict]


def from_paths(report):
    family, halves = cookie(cells=report.size(40, 12), steps=201)
    solutions = {t: np.array(family(t)) for t in halves}
    path = mc.adacur(solutions.get, halves[::2], tol=1e-8, rng=0)
    for name, first in (
        ("Cookie problem, against its path", 0),
        ("The same from its fourth step", 3),
    ):
        with warnings.catch_warnings(action="ignore", category=mc.ToleranceWarning):
            model = path[first:].surrogate(tol=1e-7)
        numbers = sum(map(stored_numbers, path[first:]))
        yield size_row(name, model, numbers, list(solutions.items())[2 * first :])


def run(report):
    rows = [sweep(report), *from_paths(report)]
    header = ["Surrogate", "`tol`", "Its numbers", "Their numbers", "Smaller by", "True error"]
    report.table("surrogate-size", [*header, "Converged"], rows)
