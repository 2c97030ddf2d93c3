"""What each heuristic of the integrator is worth: counts and errors with it, and without it."""

import math
from unittest import mock

import numpy as np
import scipy.sparse as sp
from scipy.linalg import expm

import matfree_cur as mc
from matfree_cur.integration import control, matrices, slopes
from matfree_cur.operators import as_operator

from ..ablation import without
from . import equations, transport_peers
from .equations import Equation
from .honesty import judged, variants

# For each group of cases, the heuristics that it judges, and the values that take them away.
HEURISTICS = {
    "common": {
        "A least share of tol for a short step": {"control._LEAST_SHARE": 1e-9},
        "Fast growth of the step": {"control._MOST_GROWTH": 2},
        "A limit on shrinking": {"control._MOST_SHRINKAGE": 1e-9},
        "A tiny first step": {"stepper._FIRST_STEP": 1e-3},
        "Feeling stiffness": {"control._STIFF": math.inf},
        "Forgetting it": {"control._FORGETTING": 0},
        "Slopes that serve longer steps": {"control.Allowance.reach": lambda self, _: self.h},
        "A rough predictor": {"control._PREDICTOR": 0.05},
        "Keeping more in a thin frame": {"control._THIN_FRAME": 0.1},
        "Sharing factorizations": {"linear._SHIFT_RATIO": 1.01},
        "Keeping two of them": {"linear._KEPT_FACTORIZATIONS": 1},
        "A longer shift for diffusion": {"linear.SHIFT": 0.021},
        "The audit": {"audit.Audit.is_due": lambda *_: False},
        "No step beyond the widest gap": {"equation.Equation.longest_step": math.inf},
    },
    "ignition": {"Sampling the state with the slope": {"slopes._GOLDEN": 0}},
    "jumps": {"A largest share of tol": {"control._MOST_SHARE": 1}},
    "switches": {"Distrusting distant slopes": {"adams._FAR": math.inf}},
    "waves": {
        "A shorter shift for waves": {"linear._WAVE_SHIFT": 0.17},
        "Deeper Krylov steps in later rounds": {"linear._WAVE_DEEPENING": 99},
        "Slow growth after a failure": {"control._RECOVERY": math.inf},
    },
    "rings": {"Looking within the step": {"linear._STOPS": 1}},
    "rough": {"Deeper Krylov steps for diffusion": {"linear._DEEPENING": 99}},
    "packet": {"Shorter steps with waves on both sides": {"linear._TWO_WAVE_ROUNDS": 20}},
    "noise": {
        "The ceiling on the rank": {"ceiling._ONSET": math.inf},
        "Room for the predictor": {"ceiling._PREDICTOR_ROOM": 1},
        "A large allowance for the cut": {"control._CUT": 0.1},
        "The limits of stability for waves": {"control._STABLE_WAVE": control._STABLE_DECAY},
    },
    "long": {"A least share that falls": {"control._PATIENCE": math.inf}},
    "assembled": {
        "Units for the unknowns": {"units._HARMLESS": 1e99},
        "Starting again": {"leg._MOST_REPEATS": 0},
        "Eliminating penalties": {"penalties._FAST": math.inf},
    },
    "terms": {
        "Aiming below the goal": {"terms._OVERSHOOT": 1},
        "Several factorizations": {"shifted._MOST_FACTORIZATIONS": 1},
    },
}
MEASURES = ("Calls", "Work", "Width", "Entries", "Solves", "LUs")
GIVE_UP = {"Calls": 2, "Work": 5}  # times those with all heuristics


ONE = equations.outer([np.ones(30)], [np.ones(30)])


def solved(name, equation, tol):
    """Return a case: a name, an equation, its solution and a tolerance."""
    return name, equation, list(equation.dense("RK45", tol / 1e3, tol / 1e6)), tol


def driven(name, source, integral, ts, tol):
    equation = Equation(lambda t, A: source(t) * ONE, integral(ts[0]) * ONE, ts)
    return name, equation, [integral(t) * ONE.toarray() for t in ts], tol


def common():
    for name, tol in {
        "Advection": 1e-4,
        "Drifting front": 1e-3,
        "Wave packet": 1e-3,
        "Strings": 1e-3,
        "Cubic Schrödinger": 1e-6,
        "Allen–Cahn": 1e-4,
        "Burgers": 1e-5,
        "Shaken": 1e-3,
        "Membrane": 1e-3,
        "Riccati": 1e-4,
    }.items():
        yield name, *variants(name)[0], tol
    x = np.linspace(0, 1, 30)
    smooth, diffusion = 1 / (1 + x[:, None] + x), equations.second_difference(30, 1)[1]
    heated = Equation(lambda t, A: ONE, 0 * ONE, [0, 0.03], (diffusion, diffusion))
    yield solved("Explicit diffusion", heated.explicit(), 1e-4)
    cooling = Equation(lambda t, A: np.exp(-30 * t) * diffusion @ A, smooth, [0, 1])
    yield solved("Fading stiffness", cooling, 1e-3)
    yield solved("Landau damping", equations.landau(256), 1e-3)
    yield driven("Late source", lambda t: max(t - 0.4, 0), lambda t: 0.18 * t, [0, 1], 1e-4)
    yield driven(
        "Pulse",
        lambda t: (0.72 < t < 0.76) * np.sin(25 * np.pi * t) ** 4,
        lambda t: 1 + 0.015 * (t > 0.75),
        np.linspace(0, 1, 26),
        1e-3,
    )
    point = sp.csr_array(([1.0], ([123], [456])), shape=(700, 600))
    source = Equation(lambda t, A: point - A**2, np.zeros(point.shape), [0, 0.5])
    yield "Point source", source, [source.initial, np.tanh(0.5) * point.toarray()], 1e-3


def ignition(n=6000):
    """A reaction that sets in late in one entry, of a state that is too large for an audit."""
    spot, ones = np.eye(1, n, 123)[0], np.ones(n)

    def rest(t, A):
        return max(t - 0.5, 0) ** 3 * np.where(A > 0.5, A, 0)

    start, end = (
        equations.outer([0.01 * ones, (peak - 0.01) * spot], [ones, spot])
        for peak in (1, np.exp(0.5**4 / 4))
    )
    yield "Ignition", Equation(rest, start, [0, 1]), [start.toarray(), end.toarray()], 1e-5


def jumps():
    """Smooth sources with a jump that is hard to see."""
    for k, (w, at, size) in enumerate(np.random.default_rng(0).uniform(size=(40, 3))):
        w, size = 20**w, 1e-2 * 30**size

        def source(t, w=w, at=at, size=size):
            return np.cos(w * t) + size * (t > at)

        def integral(t, w=w, at=at, size=size):
            return 2 + np.sin(w * t) / w + size * max(t - at, 0)

        yield driven(f"jump {k + 1}", source, integral, [0, 1], 1e-3)


def switches():
    """A source that stops at its full size, so that the step shrinks a thousandfold."""
    for k, case in enumerate(variants("Shaken")):
        yield f"switch {k + 1}", *case, 1e-6


def waves():
    """Bumps and packets that go round a ring, and a kink, with solutions by the FFT."""
    x, D = equations.first_difference(256, 1)
    dispersion, rng = 0.01j * equations.second_difference(256, 1, True)[1], np.random.default_rng(0)
    for k in range(24):
        end, tol = rng.uniform(0.3, 5), 10 ** rng.uniform(-6, -2)
        bump = np.exp(-rng.uniform(50, 800) * (x - 0.5) ** 2)
        L, start = (D, bump) if k % 3 else (dispersion, bump * np.exp(40j * x))
        yield carried(f"wave {k + 1}", L, start, end, tol)
    x, D = equations.first_difference(1000, 1)
    yield carried("kink", D, np.maximum(0.1 - abs(x - 0.5), 0), 0.5, 1e-4)


def rings():
    """Many bumps on a short ring, of which a few are back where they were when a step ends."""
    (x, D), rng = equations.first_difference(128, 1), np.random.default_rng(1)
    for k in range(200):
        end, tol = rng.uniform(1, 6), 10 ** rng.uniform(-7, -2)
        yield carried(f"bump {k + 1}", D, np.exp(-rng.uniform(100, 300) * (x - 0.5) ** 2), end, tol)


def carried(name, L, start, end, tol):
    rates = np.fft.fft(L[:, [0]].toarray().ravel())
    exact = [start[:, None], np.fft.ifft(np.exp(end * rates) * np.fft.fft(start))[:, None]]
    return name, Equation(lambda t, A: 0 * A, exact[0], [0, end], (L, None)), exact, tol


def rough():
    x, laplacian = equations.second_difference(4096, 1, periodic=True)
    yield carried("Cooling step", laplacian, 1.0 * (abs(x - 0.3) < 0.2), 0.1, 1e-8)


def packet():
    equation = equations.wave_packet(500, wavenumber=25)
    flow = expm(equation.ts[-1] * equation.linear[0].toarray())
    start = equation.initial.toarray()
    yield "Fast packet", equation, [start, flow @ start @ flow.T], 1e-3


def noise():
    rotation = transport_peers.rotation(512)
    exact = [rotation.equation.initial.toarray(), *transport_peers.split_step(rotation, 4, 6)]
    yield "Rotation", rotation.equation, exact, 1e-4
    yield solved("Landau damping", equations.landau(128, end=15), 1e-6)
    yield solved("Membrane", equations.membrane(128), 1e-2)


def long():
    yield driven("600 periods", np.cos, lambda t: 2 + np.sin(t), [0, 1200 * np.pi], 1e-3)


def assembled():
    for name in "Two species", "Allen–Cahn in units", "Riccati in units", "Penalty and mass":
        for seed in 3, 6:
            yield f"{name} {seed}", *variants(name)[seed], 1e-4
    yield driven("Near zero", lambda t: -np.sin(t), np.cos, [0, 1.5705], 1e-3)


def terms():
    yield "Cookie", *variants("Cookie")[0], 1e-4
    yield solved("Cookie, finer", equations.cookie_elements(20, np.linspace(0, 50, 26), 0.01), 1e-3)


def score(equation, exact, tol, before=None):
    """Return the measures, and the error in units of tol, which is inf for a run that failed.

    Work is the sum, over the calls of rhs, of the size of the state's core. Width is the largest
    rank at which rhs gets the state.
    """
    counts = dict.fromkeys(MEASURES, 0)

    def slope(self, t, frame, core, *others, given=slopes.Slopes.__call__):
        counts["Calls"] += 1
        counts["Work"] += core.size
        if before and any(counts[each] > GIVE_UP[each] * before[each] for each in GIVE_UP):
            raise TimeoutError
        return given(self, t, frame, core, *others)

    def rest(t, A, given=equation.rest):
        counts["Width"] = max(counts["Width"], len(as_operator(A).known_factors()[1]))
        return given(t, A)

    def factored(mass, matrix, given=matrices.Mass.factored):
        solve = given(mass, matrix)
        counts["LUs"] += 1

        def counted(loads):
            counts["Solves"] += loads.shape[1]
            return solve(loads)

        return counted

    with (
        without({"slopes._FORMED": 0}, "integration"),  # so that small cases are sampled
        mock.patch.object(slopes.Slopes, "__call__", slope),
        mock.patch.object(matrices.Mass, "factored", factored),
    ):
        try:
            path, _, error = judged(equation._replace(rest=rest), exact, tol, 0)
        except (TimeoutError, mc.IntegrationError):
            return [*counts.values(), math.inf]
    counts["Entries"] = path.costs.entries.sum()
    return [*counts.values(), error if path.converged else math.inf]


def run(report, heuristics=HEURISTICS):
    totals, rows = [], []
    for group in report.size([*heuristics], ["terms"]):
        names, cases = zip(*((name, case) for name, *case in globals()[group]()), strict=True)
        before = np.array([score(*case) for case in cases])
        counts = (f"{count:,.0f}" for count in before[:, :-1].mean(axis=0))
        totals.append([group, len(cases), *counts, f"{before[:, -1].max():.2f}"])
        usual = [dict(zip(MEASURES, row, strict=False)) for row in before]
        for heuristic, values in heuristics[group].items():
            with without(values, "integration"):
                after = [score(*case, each) for case, each in zip(cases, usual, strict=True)]
            rows.append([heuristic, group, *compared(names, before, np.array(after))])
    report.table("ode-scoreboard", ["Group", "Cases", *MEASURES, "Worst error / tol"], totals)
    header = ["Without", "Group", *MEASURES, "Worst loss", "Worst error / tol"]
    report.table("ode-heuristics", header, rows)


def compared(names, before, after):
    """Return the mean change of each measure, the worst change, and the worst error."""
    counted = before[:, :-1] * after[:, :-1] > 0
    ratios = np.where(counted, after[:, :-1] / np.maximum(before[:, :-1], 1), 1)
    means = np.exp(np.log(ratios).sum(axis=0) / np.maximum(counted.sum(axis=0), 1))
    case, measure = np.unravel_index(ratios.argmax(), ratios.shape)
    loss = f"{MEASURES[measure].lower()} {ratios.max() - 1:+.0%}, {names[case]}"
    worst, name = after[:, -1].max(), names[after[:, -1].argmax()]
    error = f"fails on {name}" if worst == math.inf else f"{worst:.2g}, {name}"
    return [*(f"{mean - 1:+.0%}" for mean in means), loss, error]
