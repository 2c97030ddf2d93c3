"""What each heuristic of the surrogates is worth: part of the honesty benchmark, without it."""

from functools import partial

import numpy as np

import matfree_cur as mc

from ..ablation import without
from .honesty import WRONG, from_path, outcomes, sampled
from .responses import BOXES, INTERVALS, MANY_PORTS, STRUCTURES, Response, notch

NEVER = 10**9


def nothing(*arguments, **options):
    return np.zeros(0)


def named(*starts):
    """Return the responses whose names begin so."""
    return [each for name, each in (INTERVALS | BOXES).items() if name.startswith(starts)]


def cut_short(response, tol, seed):
    """Build with a budget that runs out, and differs from seed to seed."""
    return sampled(mc, max_samples=(8, 15, 27, 33, 42, 55)[seed])(response, tol, seed)


_SHARP = ("Cavity, undamped", "Ring, all", "Line from DC, skin", "Dielectric", "Waveguide")
_HIDDEN = Response(
    lambda f, filling: notch(f * np.sqrt(filling), 3000),
    *BOXES["Notch, Q = 1000: frequency × permittivity"][1:3],
)
_NOTCHES = [Response(partial(notch, quality=3000, centre=f), (1, 3), [f]) for f in (1.3, 1.9, 2.37)]
_DECAY = Response(lambda t: np.exp(-40 * t)[:, None, None], (0, 1))
_ROOT = Response(lambda t: (2 + np.sin(9 * t) + np.sqrt(t))[:, None, None], (0, 1))
# For each kind of run: how to build, the families, and the tolerances that the seeds go through.
JUDGES = {
    "Intervals": (
        sampled(mc),
        [*named(*_SHARP, "Tabulated", "Echoes, to", "Elliptic", "Delay"), _DECAY],
        (1e-2, 1e-3, 1e-4),
    ),
    "A narrow notch": (sampled(mc), _NOTCHES, (1e-2,)),
    "A kink": (sampled(mc), named("Tabulated"), (1e-2,)),
    "Structures": (sampled(mc), list(STRUCTURES.values())[:2], (1e-3,)),
    "Many ports": (sampled(mc, max_samples=80), [MANY_PORTS], (1e-2,)),
    "Noise": (sampled(mc, max_samples=120), named("Cavity, single", "Echoes, to"), (1e-6,)),
    "Cut short": (cut_short, [*named("Waveguide", "Tabulated", "Cavity, Q = 50"), _ROOT], (1e-7,)),
    "Paths": (from_path(mc), named(*_SHARP, "Tabulated"), (1e-2, 1e-3)),
    "Boxes": (sampled(mc), named("Three", "Line:", "Oscillator, b", "Root"), (1e-3, 1e-4)),
    "A box with a notch": (sampled(mc, max_samples=120), [_HIDDEN], (1e-2,)),
    "A box from DC": (sampled(mc, max_samples=200), named("The same"), (1e-4,)),
}
HEURISTICS = {
    "Intervals": {
        "Tests where successive fits differ": {"interval._DISPUTED_TESTS": 0},
        "Tests beneath unsettled poles": {"interval.Interval._beneath_unsettled": nothing},
        "Tests beside cuts": {"interval.Interval._by_cuts": nothing},
        "Comparing fits on narrow peaks": {"peaks.Peaks.flanks": nothing},
        "Comparing fits in dips": {"interval.Interval._dips": nothing},
        "Objections": {"greedy._HEARINGS": 0},
        "Close fits to exact samples": {"collection.SPARE": 1},
        "Splitting where samples crowd": {"interval._CROWD_SPAN": 1e-9},
        "Splitting a wide range of sizes": {"interval._RANGE": np.inf},
    },
    "A narrow notch": {"A test in the widest gap": {"interval._in_widest": nothing}},
    "A kink": {"Tests that must pass twice over": {"interval.Interval.caution": 1}},
    "Structures": {
        "Matrix weights": {"contest._FEWEST_SAMPLES": NEVER},
        "Keeping directions below the noise": {"loewner._KEPT": 1},
    },
    "Many ports": {"Reading more closely under peaks": {"sampler.Intake.tighten": nothing}},
    "Noise": {
        "Looking for noise": {"noise.NoiseWatch.look": nothing},
        "Looking once more at the end": {"noise.NoiseWatch.look_last": nothing},
        "Looking when progress stalls": {"noise._FIRST_LOOK": NEVER},
    },
    "Cut short": {
        "Dropping unconfirmed peaks": {"interval._CONFIRMED": np.inf},
    },
    "Paths": {
        "Judging between the steps": {"peaks.Peaks.beneath": nothing},
        "Avoiding faint peaks": {"interval.has_faint_peak": lambda *_: False},
        "The error that folds share": {"from_steps._SHARED": 1},
    },
    "Boxes": {
        "More tests as samples grow": {"box._SAMPLES_PER_TEST": NEVER},
        "Tests near surprising samples": {"box.Box._surprises": lambda *_: 1.0},
        "Corners as candidates": {"box._MOST_CORNERS": 1},
        "Objections": {"greedy._HEARINGS": 0},
        "Learning from the last terms": {"regression._FOCUS": 10},
    },
    "A box with a notch": {"Lines along the axes": {"greedy.Greedy._draw_lines": lambda *_: True}},
    "A box from DC": {"The best fit so far": {"box._misses": lambda *_: np.inf}},
}
HEADER = ["Converged", f"Above {WRONG}·`tol`", "Worst / `tol`", "Worst of the rest", "Samples"]


def score(build, responses, tols, seeds):
    """Return each family's runs."""
    return [
        [run for seed in seeds for run in outcomes(build, each, [seed], [tols[seed % len(tols)]])]
        for each in responses
    ]


def summary(families, before):
    """Return the cells under `HEADER`; samples are geometric means."""
    runs = [run for family in families for run in family]
    errors = [run.error for run in runs if run.converged]
    rest = [run.error for run in runs if not run.converged]
    samples, earlier = (
        np.log([[r.samples for r in f] for f in each]) for each in (families, before)
    )
    change = np.exp((samples - earlier).mean(axis=1)) - 1
    cost = f"{np.exp((samples - earlier).mean()) - 1:+.0%}, at most {change.max():+.0%}"
    return [
        f"{len(errors)} of {len(runs)}",
        sum(error > WRONG for error in errors),
        f"{max(errors):.2g}" if errors else "",
        f"{max(rest):.2g}" if rest else "",
        f"{np.exp(samples.mean()):.1f}" if families is before else cost,
    ]


def run(report):
    rows = []
    for kind, heuristics in HEURISTICS.items():
        judge = partial(score, *JUDGES[kind], range(report.size(6, 1)))
        before = judge()
        rows.append([f"**{kind}**", *summary(before, before)])
        for heuristic, values in heuristics.items():
            with without(values, "surrogates.sampling"):
                rows.append([heuristic, *summary(judge(), before)])
    report.table("surrogate-heuristics", ["Without", *HEADER], rows)
