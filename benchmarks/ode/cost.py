"""`integrate` against dense integration: speed, stiffness and size."""

import numpy as np
import scipy.integrate

import matfree_cur as mc
from matfree_cur.operators import lazy

from ..families import data_folder
from ..report import in_new_process, peak_memory, timed
from . import equations


def run(report):
    if data_folder():
        linear_against_dense(report)
    nonlinear_against_dense(report)
    with_the_mesh(report)
    beyond_memory(report)


def counted(rhs):
    """Return `rhs`, and a list that collects the times at which it is called."""
    times = []
    return (lambda t, A: times.append(t) or rhs(t, A)), times


def relative_error(A, exact):
    return np.linalg.norm(A - exact) / (np.linalg.norm(exact) or 1)


def dense_solution(equation, method, rtol, like):
    """Solve with scipy alone; the entries of a matrix `like` the solution set atol."""
    shape = equation.initial.shape
    solver = getattr(scipy.integrate, method)(
        lambda t, y: equation.rhs(t, y.reshape(shape)).ravel(),
        equation.ts[0],
        lazy(equation.initial).toarray().ravel(),
        equation.ts[-1],
        rtol=rtol,
        atol=rtol * np.linalg.norm(like) / like.size**0.5,
    )
    while solver.status == "running":
        solver.step()
    result = solver.y.reshape(shape)
    vars(solver).clear()  # it refers to itself, and holds gigabytes
    return result


def loosest_settings(equation, exact, tol):
    """Return for each explicit method the loosest rtol, in powers of ten, that meets `tol`."""

    def meets(method, rtol):
        return relative_error(dense_solution(equation, method, rtol, exact), exact) <= tol

    rtols = tol * np.logspace(2, -3, 6)
    methods = "RK23", "RK45", "DOP853"
    return {method: next(rtol for rtol in rtols if meets(method, rtol)) for method in methods}


def race(problems, tol):
    """Yield table cells and both solutions for each size; the first size tunes the dense side."""
    settings = None
    for equation in problems:
        if settings is None:
            *_, exact = equation.dense()
            settings = loosest_settings(equation, exact, tol)
        runs = {m: timed(dense_solution, equation, m, rtol, exact) for m, rtol in settings.items()}
        best = min(runs, key=lambda method: runs[method][0])
        theirs, dense = runs[best]
        # The others would only take minutes to lose at the next size.
        close = 1.0 if theirs > 0.5 else 1.5
        settings = {m: rtol for m, rtol in settings.items() if runs[m][0] <= close * theirs}
        ours, path = timed(
            mc.integrate, equation.rhs, equation.initial, equation.ts, tol=tol, rng=0
        )
        cells = [best, f"{theirs:.3g}", f"{ours:.3g}", f"{theirs / ours:.3g}", path.ranks.max()]
        yield cells, dense, path[-1].toarray(), exact


RACE = ["Best dense method", "Dense, s", "`integrate`, s", "Speed-up", "Rank"]


def linear_against_dense(report):
    """The columns are independent, so the first size's are a reference for every size."""
    sizes, rows = report.size((26, 101, 201, 401, 1001, 6001), (26,)), []
    problems = (equations.cookie(data_folder(), np.linspace(0, 100, n), 0.3, 2) for n in sizes)
    for n, (cells, *solutions, exact) in zip(sizes, race(problems, 1e-6), strict=True):
        errors = (relative_error(A[:, :: n // 25], exact) for A in solutions)
        rows.append([n, *cells, *(f"{error:.0e}" for error in errors)])
    report.table("ode-speed", ["Conductivities", *RACE, "Dense error", "Our error"], rows)


def nonlinear_against_dense(report):
    sizes, rows = report.size((256, 1024, 2048), (48,)), []
    problems = (equations.cubic_schrodinger(n)._replace(ts=[0, 2]) for n in sizes)
    for n, (cells, dense, ours, _) in zip(sizes, race(problems, 1e-6), strict=True):
        rows.append([f"{n}²", *cells, f"{relative_error(ours, dense):.0e}"])
    report.table("ode-speed-nonlinear", ["Lattice", *RACE, "Difference"], rows)


def with_the_mesh(report):
    rows, first = [], None
    for n in report.size((512, 2048, 8192), (64, 256)):
        equation = equations.allen_cahn(n)
        rhs, times = counted(equation.rest)
        seconds, path = timed(
            mc.integrate,
            rhs,
            equation.initial,
            equation.ts,
            tol=1e-4,
            linear=equation.linear,
            rng=0,
        )
        steps = len(set(times)) - 1
        first = first or (steps, seconds)
        ratios = f"{steps / first[0]:.2f}", f"{seconds / first[1]:.1f}"
        rows.append([f"{n}²", path.ranks.max(), steps, f"{seconds:.3g}", *ratios])
    report.table("ode-mesh", ["Mesh", "Rank", "Steps", "Seconds", "Steps, ×", "Time, ×"], rows)


def beyond_memory(report, tol=1e-4):
    n = report.size(100_000, 2000)
    seconds, rank, error, memory = in_new_process(known_solution, n, tol)
    row = [f"{n:,}²", f"{8 * n * n / 1e9:.3g}", f"{memory / 1e9:.2g}", f"{seconds:.3g}", rank]
    header = ["State", "GB if formed", "Peak GB", "Seconds", "Rank", "Error / tol"]
    report.table("ode-size", header, [[*row, f"{error / tol:.2f}"]])


def known_solution(n, tol):
    """A′ = 10⁻³·ΔA + A − A³ + source, where the source makes a sum of moving bumps the solution."""
    x, laplacian = equations.second_difference(n, 1)
    L, ts = 1e-3 * laplacian, [0, 0.5, 1]
    starts, speeds = np.array([[0.3, 0.5, 0.7], [0.6, 0.3, 0.5]]), np.array([0.1, 0.05, -0.1])

    def factors(t):
        """The two factors, and their derivatives in time."""
        offsets = (x[:, None] - starts[:, None] - t * speeds) / 0.1
        bumps = np.sin(np.pi * x)[:, None] * np.exp(-(offsets**2))
        return bumps, 20 * speeds * offsets * bumps

    def rhs(t, A):
        (U, V), (dU, dV) = factors(t)
        exact = lazy(U) @ lazy(V.T)
        change = lazy(np.hstack([dU - L @ U, U])) @ lazy(np.hstack([V, dV - L @ V]).T)
        return A - A**3 + change - (exact - exact**3)

    U, V = factors(0)[0]
    seconds, path = timed(mc.integrate, rhs, lazy(U) @ lazy(V.T), ts, tol=tol, linear=(L, L), rng=0)
    memory, errors = peak_memory(), []
    for t, step in zip(ts, path, strict=True):
        (U, V), (u, s, vh) = factors(t)[0], step.svd()
        errors.append(_norm(np.hstack([U, -u * s]), np.hstack([V, vh.T])) / _norm(U, V))
    return seconds, path.ranks.max(), max(errors), memory


def _norm(left, right):
    """‖left·rightᵀ‖ over all entries, without cancellation."""
    return np.linalg.norm(np.linalg.qr(left, mode="r") @ np.linalg.qr(right, mode="r").T)
