"""`integrate` on finite elements: mass matrices and stiff products."""

import itertools

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..report import in_new_process, peak_memory, timed
from . import equations
from .cost import relative_error


def run(report):
    with_a_mass(report)
    cookies(report)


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


def column(equation, j, depth):
    """Solve a column from zero with one LU, and a shift-and-invert Krylov space of this depth."""
    E, end = equation.mass[0], equation.ts[-1]
    K = -(equation.linear[0] + sum(C.diagonal()[j] * B for B, C in equation.terms))
    system = sp.csc_array(E + end / 10 * K)
    solve = splu(system, "MMD_AT_PLUS_A", options={"SymmetricMode": True}).solve
    load = E @ np.ones(E.shape[0])
    basis, vector = np.empty((0, len(load))), load
    for _ in range(depth):
        vector = solve(vector)
        for _ in range(2):
            vector -= basis @ vector @ basis
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
        vector = E @ basis[-1]
    rates, modes = scipy.linalg.eigh(basis @ (K @ basis.T), basis @ (E @ basis.T))
    return modes @ (-np.expm1(-end * rates) / rates * (basis @ load @ modes)) @ basis


def cookies(report, tol=1e-4):
    one = np.linspace(0, 100, report.size(2001, 51))
    four = np.transpose([*itertools.product(np.linspace(0, 100, report.size(5, 2)), repeat=4)])
    sizes = report.size([(33, one), (101, one), (201, one), (33, four)], [(12, one), (12, four)])
    rows = []
    for cells, conductivities in sizes:
        equation = equations.cookie_elements(cells, conductivities)
        ours, runs = seeded(equation, tol, report.size(5, 1) if conductivities is one else 1)
        m, n = equation.initial.shape
        some = np.linspace(0, n - 1, 12).astype(int)

        def columns(depth, equation=equation, some=some):
            return np.transpose([column(equation, j, depth) for j in some])

        exact = columns(24)
        for depth in range(2, 24):
            seconds, rough = timed(columns, depth)
            if relative_error(rough, exact) <= tol:
                break
        theirs = seconds * n / len(some)
        error = max(relative_error(path[-1][:, some], exact) for path, _ in runs) / tol
        rank, steps = np.max([(path.ranks[-1], len(set(ts)) - 1) for path, ts in runs], axis=0)
        counts = f"{m:,}", n, len(equation.terms), rank, steps
        times = f"{float(f'{ours:.2g}'):g}", f"{theirs:.3g}", f"{theirs / ours:.3g}"  # no exponent
        rows.append([*counts, f"{error:.2f}", *times])
    header = ["Unknowns", "Columns", "Conductivities", "Rank", "Steps", "Error / tol"]
    report.table("ode-cookie", [*header, "`integrate`, s", "By column, s", "Speed-up"], rows)
