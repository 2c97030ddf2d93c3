"""`integrate` against a dense integration at a far tighter tolerance, over five seeds."""

import numpy as np

from ..families import data_folder
from ..reference import svd_rank
from . import equations
from .cost import relative_error


def run(report):
    cases = [
        ("Schrödinger", equations.schrodinger(report.size(512, 64)), False),
        ("Allen–Cahn", equations.allen_cahn(report.size(256, 64)), True),
        ("Cubic Schrödinger", equations.cubic_schrodinger(report.size(256, 64)), False),
        ("Burgers", equations.burgers(*report.size((400, 500), (64, 80))), True),
        ("Lyapunov", equations.lyapunov(report.size(16, 8)), True),
        ("Riccati", equations.riccati(report.size(16, 8)), True),
    ]
    if data_folder() and not report.quick:
        cases.insert(0, ("Cookie data", equations.cookie(data_folder(), np.arange(101.0)), False))
    rows = []
    for name, equation, split in cases:
        exact = list(equation.dense())
        solve = (equation if split else equation.explicit()).integrate
        for tol in report.size((1e-4, 1e-8), (1e-4,)):
            paths = [solve(tol=tol, rng=seed)[0] for seed in range(report.size(5, 1))]
            error = max(
                relative_error(step.toarray(), A)
                for path in paths
                for step, A in zip(path, exact, strict=True)
            )
            estimate = max(path.error_estimates.max() for path in paths)
            ranks = np.max([path.ranks for path in paths], axis=0)
            least = np.array([svd_rank(A, tol / 10) if A.any() else 0 for A in exact])
            excess = (ranks / np.maximum(least, 1)).max()
            shape = "{}×{}".format(*exact[0].shape)
            figures = f"{error / tol:.2f}", f"{estimate / tol:.2f}", ranks.max(), f"{excess:.2f}"
            rows.append([name, shape, "yes" if split else "no", f"{tol:.0e}", *figures])
    header = ["Equation", "Size", "`linear=`", "tol", "Error / tol", "Estimate / tol"]
    report.table("ode-accuracy", [*header, "Largest rank", "Rank / SVD's"], rows)
