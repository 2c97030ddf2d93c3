"""`demo`: two small problems, each judged by its true errors."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from ..arrays.basics import Array
from ..operators import SolutionOperator
from ..problems import cookie
from ..results.plotting import new_figure
from ..surrogates.public import surrogate
from ..sweeps.public import adacur
from ..trackers.options import count
from .terminal import show

_GRID = 40  # points along each side of the cavity
_DAMPING = 0.01  # light enough for sharp resonances
_WAVENUMBERS = (8.0, 16.0)
_SURROGATE_TOL = 1e-6
_CHECKS = 30  # wavenumbers at which the surrogate is compared with a direct solve


def demo(tol: float, steps: int, plot: Path) -> int:
    """Compress the solutions of a heat equation, and model a frequency sweep."""
    figure = new_figure("", (11, 5.5))
    panels: Any = figure.subfigures(1, 2)
    _heat_equation(panels[0], tol, count("--steps", steps, 1))
    _frequency_sweep(panels[1])
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)
    figure.savefig(plot, dpi=100)
    show("", f"Plot:               {plot}")
    return 0


def _heat_equation(panel: Any, tol: float, steps: int) -> None:
    family, ts = cookie(steps=steps)
    solutions: list[Array] = []

    def solve_and_keep(t: float) -> Array:
        solutions.append(family(t))
        return solutions[-1]

    show(f"1. The cookie problem: a heat equation with 101 conductivities, at {steps} times.")
    path = adacur(solve_and_keep, ts, tol=tol, rng=0)
    errors = [_error(A, each) for A, each in zip(solutions, path, strict=True)]
    show("", f"{'t':>7} {'rank':>5} {'true error':>11} {'bound':>9}")
    for k in range(0, steps, max(steps // 10, 1)):
        show(f"{ts[k]:7.3f} {path.ranks[k]:5} {errors[k]:11.2e} {path.error_bounds[k]:9.2e}")
    dense = sum(A.nbytes for A in solutions)
    stored = sum(each.C.nbytes + each.U.nbytes + each.R.nbytes for each in path)
    show("", f"Largest true error: {max(errors):.2e}, for tol = {tol:g}")
    show(f"Indices reused:     {path.actions.count('reuse')} of {steps - 1} later steps")
    saved = 1 - stored / dense
    show(f"Storage:            {stored / 1e6:.1f} MB for {dense / 1e6:.1f} MB, {saved:.0%} saved")

    panel.suptitle("Certified CUR of a heat equation's solutions")
    above, below = panel.subplots(2, sharex=True)
    above.plot(ts, path.ranks, drawstyle="steps-mid", label="rank")
    changed = np.isin(path.actions, ["repair", "rebuild"])
    above.plot(np.asarray(ts)[changed], path.ranks[changed], "k.", label="indices changed")
    above.set(ylabel="rank")
    above.locator_params(axis="y", integer=True)
    below.plot(ts, path.error_bounds, label="certified bound")
    _draw_errors(below, ts, errors, tol, "time")


def _frequency_sweep(panel: Any) -> None:
    line = (_GRID + 1) ** 2 * sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(_GRID,) * 2)
    laplacian, identity = sp.kronsum(line, line / 2), sp.eye_array(_GRID**2, format="csc")
    sources, receivers = identity[:, :_GRID], identity[-_GRID:]  # along opposite walls

    def system(k: float) -> Any:
        return sp.csc_array(laplacian - k**2 * (1 + 1j * _DAMPING) * identity)

    def family(k: float) -> SolutionOperator:
        return SolutionOperator(system(k), inputs=sources, outputs=receivers)

    low, high = _WAVENUMBERS
    show("", f"2. Waves in a cavity, from {_GRID} sources to {_GRID} receivers.")
    model = surrogate(family, _WAVENUMBERS, tol=_SURROGATE_TOL, rng=0)
    unseen = np.random.default_rng(0).uniform(low, high, _CHECKS)
    errors = [_error(receivers @ spsolve(system(k), sources.toarray()), model(k)) for k in unseen]
    show("", f"Factorizations:     {len(model.ts)}, for every wavenumber from {low:g} to {high:g}")
    show(
        f"Largest true error: {max(errors):.2e}, for tol = {_SURROGATE_TOL:g}, at {_CHECKS} "
        "wavenumbers that the surrogate had not seen"
    )

    panel.suptitle(f"A surrogate of a frequency sweep, from {len(model.ts)} factorizations")
    above, below = panel.subplots(2, sharex=True)
    ks, entry = np.linspace(low, high, 2000), (_GRID // 4, _GRID // 3)
    above.semilogy(ks, abs(model.entries(*entry, ks)), label="surrogate")
    above.semilogy(model.ts, abs(model.entries(*entry, model.ts)), "k.", label="samples")
    above.set(ylabel="response at one receiver")
    _draw_errors(below, unseen, errors, _SURROGATE_TOL, "wavenumber")


def _error(A: Array, approximation: Any) -> float:
    return float(np.linalg.norm(A - approximation.toarray()) / np.linalg.norm(A))


def _draw_errors(axes: Any, ts: Any, errors: list[float], tol: float, name: str) -> None:
    axes.plot(ts, errors, ".", color="C2", markersize=4, label="true error")
    axes.axhline(tol, color="C3", linestyle="--", label="tol")
    axes.set(xlabel=name, ylabel="relative error", yscale="log")
