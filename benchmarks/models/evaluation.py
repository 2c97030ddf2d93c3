"""`model.evaluate` at many t, against a loop over `model(t)` and against pyMOR's reduced model."""

import importlib

import numpy as np

import matfree_cur as mc

from .. import families
from ..baseline import baseline_package
from ..projection import systems
from ..report import best_time, timed

LOOP = 1000  # points of a loop, whose time is scaled


def built(package, system, tol, route):
    operators = importlib.import_module(f"{package.__name__}.operators")
    terms = operators.AffineFamily(system.terms, system.coefficients)
    family = operators.SolutionFamily(terms, *system[2:4], symmetric=system.symmetric)
    family = family if route == "projected" else system.dense
    return package.surrogate(family, system.domain, tol=tol, scale=system.scale, rng=0)


def pymor_microseconds(system, tol, ts):
    """One output of a reduced basis from snapshots, at the first size that is within `tol`."""
    from pymor.core.logger import set_log_levels
    from pymor.models.basic import StationaryModel
    from pymor.operators.constructions import LincombOperator
    from pymor.operators.numpy import NumpyMatrixOperator
    from pymor.parameters.functionals import ProjectionParameterFunctional
    from pymor.reductors.basic import StationaryRBReductor

    set_log_levels({"pymor": "ERROR"})
    weights = [ProjectionParameterFunctional("k", 4, k) for k in range(4)]
    operator = LincombOperator([NumpyMatrixOperator(K.tocsc()) for K in system.terms], weights)
    load, reading = (NumpyMatrixOperator(each.toarray()) for each in system[2:4])
    full = StationaryModel(operator, load, output_functional=reading)
    reductor, mus = StationaryRBReductor(full), [full.parameters.parse(t) for t in ts]
    truth, errors = systems.references(system, ts[:50]), np.full(50, np.inf)
    while errors.max() > tol:
        reductor.extend_basis(full.solve(mus[errors.argmax()]))
        rom = reductor.reduce()
        found = np.array([rom.output(mu) for mu in mus[:50]]).reshape(truth.shape)
        errors = np.linalg.norm(found - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))
    return timed(lambda: [rom.output(mu) for mu in mus])[0] / len(mus) * 1e6


def cases(report):
    blocks = systems.grid_blocks(report.size(40, 10))
    found = {
        "Four blocks, 1×1": (blocks._replace(outputs=blocks.inputs.T), 1e-4),
        "Helmholtz, 3×2": (systems.helmholtz(report.size(32, 8), (3, 2), (5, 15)), 1e-6),
    }
    if (data := families.data_folder()) and not report.quick:
        found["CDplayer, 2×2"] = systems.slicot(data / "CDplayer.mat", (0.1, 1e5)), 1e-3
        found["MNA_4, 4×4"] = systems.slicot(data / "MNA_4.mat", (3e4, 3e9)), 1e-3
    return found


def row(name, system, tol, route, ts):
    model = built(mc, system, tol, route)
    looped = built(baseline_package(), system, tol, route) if baseline_package() else model
    seconds, values = best_time(lambda: model.evaluate(ts), 2)
    ours = seconds / len(ts) * 1e6
    loop = best_time(lambda: [looped(t).toarray() for t in ts[:LOOP]], 2)[0] / LOOP * 1e6
    truth = systems.references(system, ts[:60])
    error = np.linalg.norm(values[:60] - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))
    peer = ""
    if ts.ndim == 2 and route == "projected":
        peer = f"{pymor_microseconds(system, tol, ts[:LOOP]):.0f}"
    figures = f"{ours:.2g}", f"{loop:.0f}", f"{loop / ours:.0f}×", peer, f"{error.max() / tol:.2f}"
    return [f"{name}, {route}", f"{tol:g}", *figures]


def run(report):
    rows = []
    for name, (system, tol) in cases(report).items():
        ts = system.unseen(report.size(100_000, 5000))
        rows.append(row(name, system, tol, "projected", ts))
        rows.append(row(name, system, max(tol, 1e-3) if ts.ndim == 2 else tol, "sampled", ts))
    header = ["Model", "`tol`", "`evaluate`", "Loop", "Gain", "pyMOR", "True error / `tol`"]
    report.table("evaluation", header, rows)
