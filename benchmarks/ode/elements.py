"""`integrate` on finite elements: mass matrices."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..report import in_new_process, peak_memory, timed
from . import equations
from .cost import relative_error


def run(report):
    with_a_mass(report)


def seeded(equation, tol, seeds):
    """Return the median time, and for each seed the path and the times of its calls."""
    runs = [timed(equation.integrate, tol=tol, rng=seed) for seed in range(seeds)]
    return np.median([seconds for seconds, _ in runs]), [result for _, result in runs]


def large_lyapunov(cells, tol):
    seconds, (path, _) = timed(equations.lyapunov(cells).integrate, tol=tol, rng=0)
    return seconds, path, peak_memory()


def with_a_mass(report, tol=1e-4):
    equation = equations.lyapunov(report.size(64, 12))
    ours, runs = seeded(equation, tol, report.size(5, 1))
    path = runs[0][0]

    def formed():
        solve = splu(sp.csc_array(equation.mass[0])).solve
        L, b = solve(equation.linear[0].toarray()), equation.rest(0, None)[:, 0]
        b = solve(b / np.sqrt(b[0]))
        load = equations.outer([b], [b])
        plain = equations.Equation(lambda t, X: load, 0 * load, equation.ts, (L, L.T))
        return plain.integrate(tol=tol, rng=0)[0]

    theirs, other = timed(formed)
    difference = max(relative_error(each[-1].toarray(), other[-1].toarray()) for each, _ in runs)
    cells = [f"{ours:.2g}", f"{theirs:.3g}", f"{theirs / ours:.3g}", f"{difference:.0e}", ""]
    rows = [[f"{path[-1].shape[0]:,}", path.ranks[-1], *cells]]
    ours, path, memory = in_new_process(large_lyapunov, report.size(318, 20), tol)
    cells = [f"{ours:.3g}", "", "", "", f"{memory / 1e9:.2g}"]
    rows.append([f"{path[-1].shape[0]:,}", path.ranks[-1], *cells])
    header = ["Unknowns", "Rank", "`mass=`, s", "Dense E⁻¹·K, s", "Speed-up", "Difference"]
    report.table("ode-lyapunov", [*header, "Peak GB"], rows)
