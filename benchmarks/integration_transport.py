"""`integrate` on equations without damping, whose noise would fill the working rank."""

from matfree_cur.operators import as_operator

from . import equations
from .integration import relative_error
from .reference import svd_rank


def run(report):
    tols, rows = report.size((1e-2, 1e-3, 1e-4, 1e-5, 1e-6), (1e-2,)), []
    for name, equation in {
        "Landau damping": equations.landau(report.size(256, 32)),
        "Rotation": equations.rotation(report.size(160, 48)),
        "Membrane": equations.membrane(report.size(128, 32)),
    }.items():
        exact = list(equation.dense(rtol=1e-10, atol=1e-12))
        for tol in tols:
            widths = []

            def rest(t, A, given=equation.rest, widths=widths):
                widths.append(len(as_operator(A).known_factors()[1]))
                return given(t, A)

            path, times = equation._replace(rest=rest).integrate(tol=tol, rng=0)
            error = max(relative_error(A.toarray(), B) for A, B in zip(path, exact, strict=True))
            least = max(svd_rank(A, tol / 100) for A in exact)
            shape = "{}×{}".format(*exact[0].shape)
            figures = len(times), max(widths), least, f"{error / tol:.2f}"
            rows.append([name, shape, f"{tol:.0e}", *figures, "yes" if path.converged else "no"])
    header = ["Equation", "Size", "tol", "Calls", "Working rank", "SVD's at tol/100", "Error / tol"]
    report.table("ode-transport", [*header, "Converged"], rows)
