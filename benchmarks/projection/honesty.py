"""Whether a projection is right on systems as real codes assemble them, and what it costs."""

import importlib
import warnings
from typing import NamedTuple

import numpy as np

import matfree_cur as mc

from .. import families
from ..baseline import baseline_package
from ..sampling.honesty import HEADER, WRONG, row
from . import assembled

TOLS = 1e-2, 1e-4, 1e-6


class Outcome(NamedTuple):
    converged: bool
    error: float  # the worst true one, over that which is allowed
    samples: int  # here, solves
    factorizations: int  # 0 if the system was sampled instead
    order: int


def outcome(case, ts, truth, tol, seed, package=mc, **options):
    """Build a model, and judge it by the true matrices at `ts`."""
    system, norms = case.system, np.linalg.norm(truth, axis=(1, 2))
    operators = importlib.import_module(f"{package.__name__}.operators")
    terms = operators.AffineFamily(system.terms, system.coefficients)
    family = operators.SolutionFamily(terms, *system[2:4], symmetric=system.symmetric)
    atol = case.atol * norms.max()
    options |= {"tol": tol, "scale": system.scale, "rng": seed} | ({"atol": atol} if atol else {})
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = package.surrogate(family, system.domain, **options)
    errors = np.linalg.norm(model.entries(*np.indices(model.shape), ts) - truth, axis=(1, 2))
    inside, projected = model._contents, "projected" in repr(model)
    return Outcome(
        model.converged,
        float((errors / np.maximum(tol * norms, atol)).max()),
        int(model.costs.products.sum() + model.costs.adjoint_products.sum()),
        *((inside.factorizations, inside.reduced.order) if projected else (0, 0)),
    )


def outcomes(case, ts, truth, seeds, package=mc, **options):
    """The seeds go through the tolerances."""
    return [outcome(case, ts, truth, TOLS[k % 3], k, package, **options) for k in seeds]


def against(runs, earlier):
    """Return the largest ratio of solves to those of the baseline's runs that were right."""
    pairs = zip(runs, earlier, strict=False)
    ratios = [
        new.samples / old.samples for new, old in pairs if old.converged and old.error <= WRONG
    ]
    return f"{max(ratios):.2f}" if ratios else ""


def run(report):
    seeds, count = report.size((range(10), 500), (range(1), 10))
    folder, baseline, rows = families.data_folder(), baseline_package(), []
    real = assembled.real(folder) if folder and (folder / "models").is_dir() else {}
    for name, cases in (assembled.made() | {name: [make()] for name, make in real.items()}).items():
        runs, earlier = [], []
        for case in cases:
            truth = case.truth(ts := case.points(count // 5 if name == "Foundation" else count))
            runs += outcomes(case, ts, truth, seeds)
            if baseline and name in real and not case.atol:
                earlier = outcomes(case, ts, truth, seeds[:3], baseline)
        rows.append([*row(name, runs), against(runs, earlier)])
    report.table("projection-assembled", [*HEADER[:-1], "Solves", "Against the baseline"], rows)
