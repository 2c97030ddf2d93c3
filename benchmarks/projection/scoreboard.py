"""What each heuristic of a projection is worth: some small systems, without it."""

import functools
import itertools
from unittest import mock

import numpy as np

from matfree_cur.surrogates.projection.yardstick import Yardstick

from ..ablation import without
from ..sampling.honesty import WRONG
from . import accuracy, assembled, systems
from .assembled import Case
from .honesty import outcome

NEVER = 10**9


def hard(name):
    """A case of the accuracy benchmark, judged on and beside each of its peaks."""
    system, features, nearest = accuracy.hard_cases()[name]
    low, high = np.reshape(system.domain, (-1, 2)).T
    features = np.reshape(features, (-1, len(low)))
    shifts = [-1e-3, -2e-5, 2e-5, 1e-3] + [0] * bool(nearest)
    ts = np.vstack([features * (1 + each * np.eye(len(low))[0]) for each in shifts])
    return Case(system, ts[((ts > low) & (ts < high)).all(axis=1)])


def notches():
    """A single response of a string with little damping, judged in its zeros."""
    system = assembled.wire(100, 60).system
    system = system._replace(inputs=system.inputs[:, [1]], outputs=system.inputs.T[[1]])
    rest = np.flatnonzero(system.inputs.toarray() == 0)
    zeros = np.sqrt(np.linalg.eigvalsh(system.terms[0][rest][:, rest].toarray()))
    return Case(system, zeros[zeros < 60])


def nowhere(self, point):
    return point[None][:0]


def long_ladder(atol):
    case = assembled.ladder(400)
    return case._replace(system=case.system._replace(domain=(1e-6, 1)), atol=atol)


def filter_bank():
    """Resonators whose pass band is far from every first factorization."""
    chain = assembled.ladder(30).system
    terms = [100 * chain.terms[0] - chain.terms[1], chain.terms[0]]
    system = systems.System(terms, lambda t: (1, 0.1j - t), *chain[2:4], (1, 1e5), False, "log")
    return Case(system, np.linspace(99, 105, 25), 1e-4)


def chain(top):
    system = assembled.tied_chain().system
    return Case(system._replace(domain=(1e-4, top)), np.linspace(0.1, 0.2, 9))


# For each kind of system: functions that return its cases, and the tolerances of the seeds.
KINDS = {
    "Intervals": (
        [
            lambda: hard("The same, projected from two sides"),
            notches,
            lambda: hard("Weak modes, Q = 100,000"),
            lambda: Case(systems.helmholtz(20, (8, 8), (8, 20))),
        ],
        (1e-2, 1e-1),
    ),
    "Boxes": (
        [
            lambda: hard("Frequency × permittivity, Q = 1000"),
            lambda: Case(systems.convection(14, (2, 2))),
            lambda: Case(systems.thermal_blocks(18, (3, 3), 2)),
        ],
        (1e-2, 1e-1),
    ),
    "Many ports": (
        [
            lambda: Case(systems.thermal_blocks(20, (40, 1), 2)),
            lambda: Case(systems.thermal_blocks(30, (100, 100), 2)),
        ],
        (1e-2,),
    ),
    "High order": ([lambda: Case(systems.helmholtz(30, (140, 140), (15, 46)))], (1e-3,)),
    "Units": (
        [lambda: assembled.plate(1e30), assembled.piezo, lambda: assembled.two_fields(1e-6, 100)],
        (1e-4,),
    ),
    "Constraints": ([lambda: chain(10), lambda: chain(1e4)], (5e-5,)),
    "Coefficients": ([lambda: assembled.absorber(1e-3, 60)], (1e-3,)),
    "Stop bands": ([lambda: long_ladder(1e-6), filter_bank, lambda: long_ladder(0)], (1e-3,)),
}
HEURISTICS = {
    "Intervals": {
        "Searching at poles": {"search.Scout._near_poles": nowhere},
        "Searching at zeros": {"search.zeros": lambda *_: np.zeros(0)},
        "Searching beside a peak": {"search._FLANKS": np.zeros(1)},
        "Dropping small corrections": {"projector._NEEDLESS": 0},
        "Dropping residuals that repeat": {"probes._INDEPENDENT": 1e-8},
        "Setbacks count as waste": {"projector._SETBACK": 0},
        "Factorizations get dearer": {"anchors._DEARER": 1},
        "A second load in each test": {"projector.LOADS": 1},
        "Tests at random places": {"acceptance._RANDOM": 0},
        "Coarser models that lag more as they grow": {"journal._LAG": 0},
        "Coarser models that lag three vectors": {"journal._LEAST_LAG": 1},
        "Overruling": {"reduced._OUTVOTED": 1e100},
    },
    "Boxes": {
        "Dropping small corrections": {"projector._NEEDLESS": 0},
        "Dropping residuals that repeat": {"probes._INDEPENDENT": 1e-8},
        "Setbacks count as waste": {"projector._SETBACK": 0},
        "Overruling": {"reduced._OUTVOTED": 1e100},
    },
    "Many ports": {
        "No adjoint solves for many outputs": {"start._LOPSIDED": NEVER},
        "Two bases for many ports": {"start._FEW_PORTS": NEVER},
    },
    "High order": {
        "More loads at each point": {"projector._ORDER_PER_LOAD": NEVER},
        "Coarser models that lag more as they grow": {"journal._LAG": 0},
    },
    "Units": {
        "Equilibration": {"units._ALIKE": np.inf},
        "Levelling loaded groups": {"units._HIDDEN": np.inf},
    },
    "Constraints": {
        "Tests where rounding is worst": {"acceptance._ROUNDED": 0},
        "Telling rounding from other errors": {"yardstick._ROUNDING": 0},
    },
    "Coefficients": {"Searching where they are abrupt": {"search.Scout._abrupt": nowhere}},
    "Stop bands": {
        "Leaving a silent first factorization": {"start._SILENT": 0},
        "Holding `atol` below the peak": {"journal._BELOW_PEAK": 1e200},
        "Conceding rounding": {"journal._FUTILE": NEVER},
        "Giving up far below the peak": {"journal._PASS_BAND": 0},
    },
}
HEADER = [
    "Converged",
    f"Above {WRONG}·`tol`",
    "Worst / `tol`",
    "Solves",
    "Factorizations",
    "Order",
    "Small solves",
]


@functools.cache
def judged(kind):
    cases = [make() for make in KINDS[kind][0]]
    return [(case, ts := case.points(30), case.truth(ts)) for case in cases]


def score(kind, seeds):
    """Return the runs, with no sampling to fall back on, and how often each asked its model."""
    tols, runs = KINDS[kind][1], []
    with (
        without({"Route.samples_after": lambda *_: False}, "surrogates.routes"),
        mock.patch.object(Yardstick, "at", autospec=True, side_effect=Yardstick.at) as asked,
    ):
        for case, seed in itertools.product(judged(kind), seeds):
            asked.reset_mock()
            runs.append((outcome(*case, tols[seed % len(tols)], seed), asked.call_count))
    return runs


def summary(runs, before):
    """Return the cells under `HEADER`; costs are geometric means."""
    errors = [run.error for run, _ in runs if run.converged]
    new, old = (
        np.exp(np.log([(*run[2:], count) for run, count in each]).mean(axis=0))
        for each in (runs, before)
    )
    costs = [f"{x:.3g}" for x in new] if runs is before else [f"{x:+.0%}" for x in new / old - 1]
    wrong, worst = sum(error > WRONG for error in errors), max(errors, default=np.nan)
    return [f"{len(errors)} of {len(runs)}", wrong, f"{worst:.2g}", *costs]


def run(report):
    rows = []
    for kind, heuristics in HEURISTICS.items():
        seeds = range(1 if kind == "High order" else report.size(2, 1))
        before = score(kind, seeds)
        rows.append([f"**{kind}**", *summary(before, before)])
        for heuristic, values in heuristics.items():
            with without(values, "surrogates.projection"):
                rows.append([heuristic, *summary(score(kind, seeds), before)])
    report.table("projection-heuristics", ["Without", *HEADER], rows)
