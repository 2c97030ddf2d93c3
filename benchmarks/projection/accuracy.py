"""Projected surrogates: factorizations, true errors and poles, over ten seeds."""

import functools
import warnings

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import matfree_cur as mc

from .. import families
from ..reference import true_error
from ..sampling import honesty
from . import systems
from .systems import System


def cases():
    """Name -> (a function that assembles the system, tol)."""
    waves = functools.partial(systems.helmholtz, 40, (200, 200))
    disc = functools.partial(systems.dielectric, 32, (20, 20))
    blocks = functools.partial(systems.thermal_blocks, 36, (40, 40))
    found = {
        "Helmholtz, k in [30, 35]": (lambda: waves((30, 35)), 1e-6),
        "Helmholtz, k in [20, 40]": (lambda: waves((20, 40)), 1e-6),
        "Frequency × permittivity, open": (disc, 1e-4),
        "Frequency × permittivity, Q = 100": (lambda: disc(100), 1e-4),
        "Thermal, 4 blocks": (lambda: blocks(2), 1e-3),
        "Thermal, 9 blocks": (lambda: blocks(3), 1e-3),
        "Thermal, 16 blocks": (lambda: blocks(4), 1e-3),
        "Convection, 4 parameters": (lambda: systems.convection(32, (10, 10)), 1e-3),
    }
    if data := families.data_folder():
        found["Gun"] = lambda: systems.gun(data), 1e-6
        found["CDplayer"] = lambda: systems.slicot(data / "CDplayer.mat", (0.1, 1e5)), 1e-3
        found["MNA_4"] = lambda: systems.slicot(data / "MNA_4.mat", (3e4, 3e9)), 1e-3
    return found


def build(system, tol, seed):
    return mc.surrogate(system.family(), system.domain, tol=tol, scale=system.scale, rng=seed)


def extent(values):
    return min(values) if min(values) == max(values) else f"{min(values)} to {max(values)}"


def accuracy_row(name, system, tol, seeds, count):
    ts, runs = system.unseen(count), []
    truth = systems.references(system, ts)
    for seed in seeds:
        model = build(system, tol, seed)
        error = max(true_error(A, model(t)) for t, A in zip(ts, truth, strict=True))
        inside = model._contents
        runs.append((inside.factorizations, inside.costs.sum(), inside.reduced.order, error / tol))
        assert model.converged
    *counts, errors = zip(*runs, strict=True)
    sizes = system.terms[0].shape[0], "{}×{}".format(*model.shape)
    return [name, *sizes, f"{tol:.0e}", *map(extent, counts), f"{max(errors):.2f}"]


def closed_cavity(cells, ports, quality):
    """A square with walls that reflect, and its poles from a dense eigenvalue problem."""
    system = systems.helmholtz(cells, ports, (4, 14))
    loss = 1 if quality is None else 1 + 1j / quality
    system = system._replace(terms=system.terms[:2], coefficients=lambda k: (1, -loss * k**2))
    squares = scipy.linalg.eigvalsh(*(K.toarray() for K in system.terms))
    poles = np.sqrt(squares[1:] / loss)
    return system, poles[(poles.real > 4) & (poles.real < 14)]


def poles_row(quality, route, seeds):
    (system, true), missing, extra, error = closed_cavity(20, (6, 6), quality), 0, 0, 0.0
    family = system.family() if route == "Projected" else system.black_box
    for seed in seeds:
        with warnings.catch_warnings(action="ignore", category=mc.ToleranceWarning):
            found = mc.surrogate(family, system.domain, tol=1e-8, rng=seed).poles()
        distances = abs(found[:, None] / true - 1)
        matched = len(np.unique(distances.argmin(axis=1)[distances.min(axis=1) < 1e-6]))
        missing, extra = missing + len(true) - matched, extra + len(found) - matched
        error = max(error, distances.min(axis=1).max(initial=0))
    return [route, quality or "∞", len(true), missing, extra, f"{error:.0e}"]


def modal(frequencies, damping, ports, band):
    """Decoupled modes, which the ports reach with strengths that span three decades."""
    random, size = np.random.default_rng(1), len(frequencies)
    inputs, outputs = (random.standard_normal((size, count)) for count in ports[::-1])
    inputs *= 10 ** random.uniform(-3, 0, (size, 1))
    terms = [sp.diags_array(frequencies**power) for power in (2, 0, 1)]

    def coefficients(omega):
        return 1, -(omega**2), 1j * damping * omega if damping else 0

    system = System(terms, coefficients, inputs, outputs.T, band, True)
    return system, frequencies, 1e-9 if damping else None


def hard_cases():
    """Name -> (system, its features, how near to them it is judged, or None for the limit)."""
    modes = np.append(np.random.default_rng(0).uniform(1, 10, 25), np.geomspace(10, 300, 175))
    lossless, poles = closed_cavity(14, (3, 3), None)
    lossy, _ = closed_cavity(14, (1, 1), 1e4)
    disc = systems.dielectric(12, (2, 2), 1000, [(4, 7), (1, 3)])
    S, M, D = (K.toarray() for K in disc.terms)
    ridges = [
        (k, each)
        for each in np.linspace(1.01, 2.99, 7)
        for k in np.sqrt(scipy.linalg.eigvalsh(S, M + (each - 1) * D)[1:16])
    ]
    guide = systems.helmholtz(14, (2, 2), (2, 9))
    cutoff = guide._replace(coefficients=lambda k: (1, -(k**2), -1j * np.sqrt(k**2 - 16 + 0j)))
    return {
        "Cavity, undamped": (lossless, poles, None),
        "The same, projected from two sides": (lossless._replace(symmetric=False), poles, None),
        "Cavity, Q = 10,000, one response": (lossy, poles, 1e-9),
        "Weak modes, Q = 100": modal(modes, 1e-2, (2, 2), (0, 10)),
        "Weak modes, Q = 100,000": modal(modes, 1e-5, (2, 2), (0, 10)),
        "Waveguide through cutoff": (cutoff, [4.0], 1e-9),
        "Frequency × permittivity, Q = 1000": (disc, ridges, 1e-4),
        "Convection, 4 parameters": (systems.convection(10, (2, 2)), (), 1e-9),
        "Thermal, 4 blocks, one response": (systems.thermal_blocks(14, (1, 1), 2), (), 1e-9),
    }


def honesty_row(name, system, features, nearest, seeds, tols, every):
    """Judge at one in `every` of the points of the honesty benchmark, and at all features."""
    runs, judged = [], {}
    for tol in tols:
        limit = nearest or max(1e-6, 1e-11 / tol)
        if limit not in judged:
            ts = honesty.crowded(system.domain, features, system.scale, limit)
            ts = np.random.default_rng(0).permutation(ts)[: max(len(ts) // every, 400)]
            if nearest and np.ndim(system.domain) == np.ndim(features):
                low, high = np.reshape(system.domain, (-1, 2)).T
                features = np.reshape(features, (-1, len(low)))
                ts = np.vstack([ts, features[((features > low) & (features < high)).all(axis=1)]])
            scalar = np.ndim(system.domain) == 1
            judged[limit] = ts, systems.references(system, ts[:, 0] if scalar else ts)
        with warnings.catch_warnings(action="ignore", category=mc.ToleranceWarning):
            models = [build(system, tol, seed) for seed in seeds]
        runs += [(honesty.outcome(model, *judged[limit]), repr(model)) for model in models]
    sampled = sum("projected" not in text for _, text in runs)
    return [*honesty.row(name, [run for run, _ in runs]), sampled]


def accuracy(report):
    seeds, count = report.size((range(10), 200), (range(1), 6))
    rows = [accuracy_row(name, make(), tol, seeds, count) for name, (make, tol) in cases().items()]
    header = ["System", "Unknowns", "Matrix", "`tol`", "Factorizations", "Solves", "Order"]
    report.table("projection-accuracy", [*header, "Worst true error / `tol`"], rows)


def poles(report):
    seeds = range(report.size(10, 1))
    rows = [poles_row(q, route, seeds) for route in ("Projected", "Sampled") for q in (None, 100)]
    header = ["Model", "Q", "Poles in the band", "Missing", "Extra", "Largest relative error"]
    report.table("projection-poles", header, rows)


def weakest_places(report):
    settings = report.size((range(10), honesty.TOLS[::2], 12), (range(1), [1e-2], 50))
    rows = [honesty_row(name, *case, *settings) for name, case in hard_cases().items()]
    report.table("projection-honesty", [*honesty.HEADER[:-1], "Steps", "Sampled instead"], rows)


def run(report):
    accuracy(report)
    poles(report)
    weakest_places(report)
