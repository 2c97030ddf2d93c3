"""`integrate` on equations without damping, whose noise would fill the working rank."""

from matfree_cur.operators import as_operator

from ..reference import svd_rank
from . import equations
from .honesty import judged

TOLS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)


def measured(equation, exact, tol, seed):
    """Return the calls of rhs, the largest rank that it got, the error / tol, and `converged`."""
    widths = []

    def rest(t, A):
        widths.append(len(as_operator(A).known_factors()[1]))
        return equation.rest(t, A)

    path, calls, error = judged(equation._replace(rest=rest), exact, tol, seed)
    return calls, max(widths), error, path.converged


def run(report):
    (tols, seeds), rows = report.size((TOLS, 5), (TOLS[:1], 1)), []
    for name, equation in {
        "Landau damping": equations.landau(report.size(256, 32)),
        "Rotation": equations.rotation(report.size(512, 48)),
        "Membrane": equations.membrane(report.size(128, 32)),
    }.items():
        exact = list(equation.dense(rtol=1e-10, atol=1e-12))
        for tol in tols:
            runs = [measured(equation, exact, tol, seed) for seed in range(seeds)]
            calls, widths, errors, converged = zip(*runs, strict=True)
            least = max(svd_rank(A, tol / 100) for A in exact)
            shape = "{}×{}".format(*exact[0].shape)
            counts = "–".join(map(str, sorted({min(calls), max(calls)}))), max(widths), least
            verdict = f"{max(errors):.2f}", f"{sum(converged)} of {seeds}"
            rows.append([name, shape, f"{tol:.0e}", *counts, *verdict])
    header = ["Equation", "Size", "tol", "Calls", "Working rank", "SVD's at tol/100", "Error / tol"]
    report.table("ode-transport", [*header, "Converged"], rows)
