"""Whether `integrate` is right when it says so: many kinds of equation, tolerances and seeds."""

import functools
import warnings

import numpy as np

import matfree_cur as mc

from ..ablation import without
from . import assembled, equations
from .cost import relative_error

SEEDS = 10
TOLS = (1e-2, 1e-4, 1e-6)
EQUATIONS = {
    "Advection": equations.advection,
    "Drifting front": equations.drifting_front,
    "Wave packet": equations.wave_packet,
    "Strings": equations.strings,
    "Cubic Schrödinger": lambda: equations.cubic_schrodinger(32, end=1),
    "Allen–Cahn": lambda: equations.allen_cahn(40, end=3),
    "Burgers": lambda: equations.burgers(50, 40, end=0.3),
    "Shaken": equations.shaken,
    "Landau damping": lambda: equations.landau(48, end=8),
    "Rotation": lambda: equations.rotation(64, end=1),
    "Membrane": lambda: equations.membrane(40, end=0.3),
    "Lyapunov": lambda: equations.lyapunov(10),
    "Riccati": lambda: equations.riccati(10),
    "Cookie": lambda: equations.cookie_elements(10, np.linspace(0, 20, 30), end=0.05),
}
# Each seed has a penalty of its own.
PENALTIES = np.geomspace(1e8, 1e30, SEEDS)
PENALISED = {
    "Penalty": assembled.penalised,
    "Penalty and mass": lambda penalty: assembled.penalised(penalty, mass=True),
    "Penalty and wind": lambda penalty: assembled.penalised(penalty, wind=1),
    "Penalty, mass, wind, reaction": lambda penalty: assembled.penalised(
        penalty, 24, mass=True, wind=1, reaction=1
    ),
    "Cookie with a penalty": lambda penalty: assembled.penalised_cookie(penalty, 8, 6),
}
EQUATIONS["Two species"] = lambda: assembled.two_species(20)
IN_UNITS = {f"{name} in units": name for name in ("Allen–Cahn", "Riccati", "Cookie")}


@functools.cache
def variants(name):
    """Return for each seed the equation with times of its own, and the solution at those."""
    if name in IN_UNITS:
        solved = (
            equation._replace(solution=lambda _, exact=exact: exact)
            for equation, exact in variants(IN_UNITS[name])
        )
        each = map(assembled.in_random_units, solved, range(SEEDS))
    elif name in PENALISED:
        each = (
            equation._replace(ts=own_times(equation)[seed])
            for seed, equation in enumerate(map(PENALISED[name], PENALTIES))
        )
    else:
        equation = EQUATIONS[name]()
        every = np.unique(own_times(equation))
        exact = dict(zip(every, equation._replace(ts=every).dense(rtol=1e-11), strict=True))
        return [(equation._replace(ts=ts), [exact[t] for t in ts]) for ts in own_times(equation)]
    return [(equation, list(equation.dense())) for equation in each]


def own_times(equation):
    ends = equation.ts[-1] * np.linspace(1, 0.55, SEEDS)
    return [[0, 0.01 * end, 0.37 * end, end] for end in ends]


def judged(equation, exact, tol, seed):
    """Return a run's path, its calls of rhs, and its worst error in units of tol."""
    with warnings.catch_warnings(action="ignore", category=mc.ToleranceWarning):
        path, times = equation.integrate(tol=tol, rng=seed)
    errors = (relative_error(A.toarray(), B) for A, B in zip(path, exact, strict=True))
    return path, len(times), max(errors) / tol


def by_either_route(equation, exact, tol, seed):
    """With an odd seed, sample `rhs` as if the state were large."""
    with without({"slopes._FORMED": 0} if seed % 2 else {}, "integration"):
        return judged(equation, exact, tol, seed)


def run(report):
    rows, tols = [], report.size(TOLS, TOLS[1:2])
    for name in *EQUATIONS, *IN_UNITS, *PENALISED:
        cases = variants(name)[: report.size(SEEDS, 1)]
        runs = [
            [by_either_route(*case, tol, seed) for seed, case in enumerate(cases)] for tol in tols
        ]
        converged = sum(path.converged for each in runs for path, _, _ in each)
        worst = (f"{max(error for _, _, error in each):.2f}" for each in runs)
        shape = "{}×{}".format(*cases[0][1][0].shape)
        rows.append([name, shape, f"{converged} of {len(tols) * len(cases)}", *worst])
    header = ["Equation", "Size", "Converged", *(f"{tol:.0e}" for tol in tols)]
    report.table("ode-honesty", header, rows)
