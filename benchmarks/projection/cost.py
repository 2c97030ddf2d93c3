"""Projected surrogates: their time against sampling, reduced bases and rational Krylov."""

import functools
import itertools
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import matfree_cur as mc

from .. import families
from ..reference import as_array, true_error
from ..report import in_new_process, peak_memory, timed
from . import systems

VALUES = 1000  # of a sweep
HEADER = [
    "Method",
    "Factorizations",
    "Solves",
    "Seconds",
    "Against projection",
    "True error / `tol`",
]


def worst(answer, ts, truth):
    return max(
        np.linalg.norm(answer(t) - A) / np.linalg.norm(A) for t, A in zip(ts, truth, strict=True)
    )


def ours(system, tol, ts, truth, projected):
    """Return factorizations, solves, seconds and the true error, and the model."""
    family = system.family() if projected else system.black_box
    seconds, model = timed(mc.surrogate, family, system.domain, tol=tol, scale=system.scale, rng=0)
    inside, error = model._contents, max(map(true_error, truth, map(model, ts)))
    count = inside.factorizations if projected else len(model.ts)
    return (count, inside.costs[:, :2].sum(), seconds, error), model


def rows_of(name, tol, runs):
    first = next(iter(runs.values()))[2]
    return [
        [
            name,
            method,
            count,
            solves,
            f"{seconds:.3g}",
            f"{seconds / first:.3g}×",
            f"{error / tol:.2g}",
        ]
        for method, (count, solves, seconds, error) in runs.items()
    ]


def against_sampling(name, system, tol):
    ts = system.unseen(2, corners=2)
    solving, truth = timed(systems.references, system, ts)
    runs, sweeps = {}, []
    for method in "Projection", "Sampling":
        runs[method], model = ours(system, tol, ts, truth, method == "Projection")
        each = timed(lambda model=model: [model(t).shape for t in system.unseen(50, 0)])[0] / 50
        sweeps.append(runs[method][2] + VALUES * each)
    direct = VALUES * solving / len(ts)
    sweep = [name, *(f"{each:.3g}" for each in sweeps), f"{direct:.0f}"]
    return rows_of(name, tol, runs), [
        *sweep,
        *(f"{s / sweeps[0]:.3g}×" for s in (sweeps[1], direct)),
    ]


def sampling_cases(report):
    cells = report.size((23, 224, 96), (6, 30, 12))
    ports = report.size(500, 100)
    found = {
        "Helmholtz, 3-D": (lambda: systems.helmholtz(cells[0], (98, 8), (10, 16), 3), 1e-5),
        "Helmholtz, 2-D": (lambda: systems.helmholtz(cells[1], (ports, ports), (30, 35)), 1e-6),
        "Thermal, 4 blocks": (lambda: systems.thermal_blocks(cells[2], (40, 40), 2), 1e-3),
    }
    if (data := families.data_folder()) and not report.quick:
        found["Gun"] = lambda: systems.gun(data), 1e-6
    return found


def moments(system, k, solve, start):
    """Yield blocks that span ever more derivatives of K(k)⁻¹·start, by Arnoldi's method."""
    _, M, B = system.terms
    block, basis = np.vstack([solve(start), 0 * start]), np.zeros((2 * len(start), 0), complex)
    while True:
        for _ in range(2):
            block = block - basis @ (block.conj().T @ basis).conj().T
        block = np.linalg.qr(block)[0]
        basis, (x, y) = np.hstack([basis, block]), np.split(block, 2)
        yield x
        block = np.vstack([solve(M @ (2 * k * x + y) + 1j * (B @ x)), x])


def by_krylov(system, tol, ts, truth, shifts):
    """Match block moments of a Helmholtz system, and stop as soon as the true error allows.

    With as many outputs as inputs, it matches them from both sides. Only the moments and the last
    projection are timed.
    """
    ks = system.domain[0] + np.ptp(system.domain) * (np.arange(shifts) + 0.5) / shifts
    starts = [as_array(ports).astype(complex) for ports in (system.inputs, system.outputs.T)]
    starts = starts[: 1 + (starts[0].shape == starts[1].shape)]
    seconds, factors = timed(lambda: [system.factored(k) for k in ks])
    pairs = list(zip(ks, factors, strict=True))
    streams = [[moments(system, k, lu.solve, start) for k, lu in pairs] for start in starts]
    blocks = [[] for _ in starts]

    def extend():
        for found, side in zip(blocks, streams, strict=True):
            found += [next(stream) for _ in range(count) for stream in side]

    def projected():
        bases = [np.linalg.qr(np.hstack(found))[0] for found in blocks]
        V, W = bases[0], bases[-1]
        terms = np.array([W.T @ (K @ V) for K in system.terms])
        loads, readings = W.T @ starts[0], system.outputs @ V
        matrix = functools.partial(np.tensordot, b=terms, axes=1)
        return lambda k: readings @ np.linalg.solve(matrix(system.coefficients(k)), loads)

    count, error = max(1, 6 // shifts // starts[0].shape[1]), np.inf
    while error > tol:
        seconds += timed(extend)[0]
        projecting, answer = timed(projected)
        error = worst(answer, ts, truth)
    solves = len(starts) * len(blocks[0]) * starts[0].shape[1]
    return shifts, solves, seconds + projecting, error


def reduced_bases(system, extensions):
    """pyMOR's weak greedy for each load, with our sparse LU. Also returns the factorizations."""
    from pymor.algorithms.greedy import rb_greedy
    from pymor.core.logger import set_log_levels
    from pymor.models.basic import StationaryModel
    from pymor.operators.constructions import LincombOperator
    from pymor.operators.numpy import NumpyMatrixOperator as Matrix
    from pymor.parameters.functionals import MinThetaParameterFunctional as MinTheta
    from pymor.parameters.functionals import ProjectionParameterFunctional as Component
    from pymor.reductors.coercive import CoerciveRBReductor

    set_log_levels({"pymor": "ERROR"})
    count, factored = len(system.terms), functools.cache(system.factored)
    thetas = [Component("a", count, k) for k in range(count)]
    operator = LincombOperator(list(map(Matrix, system.terms)), thetas)
    product = Matrix(sp.csc_array(sum(system.terms)))
    least = MinTheta(thetas, operator.parameters.parse(count * [1]))
    corners = [operator.parameters.parse(list(t)) for t in itertools.product(*system.domain)]

    def basis(load):
        def solve(mu):
            return operator.source.from_numpy(factored(tuple(mu["a"])).solve(load))

        fom = StationaryModel(operator, Matrix(load))
        reductor = CoerciveRBReductor(fom, product=product, coercivity_estimator=least)
        rb_greedy(SimpleNamespace(solve=solve), reductor, corners, max_extensions=extensions)
        return reductor.bases["RB"].to_numpy()

    bases = [basis(load[:, None]) for load in as_array(system.inputs).T]
    return bases, factored.cache_info().misses + 1  # and that of the product


def by_reduced_basis(system, tol, ts, truth):
    """Time the greedy up to the first size at which the true error meets `tol`."""

    def error(bases):
        def answer(t):
            K, loads = system.matrix(t), as_array(system.inputs).T
            pairs = zip(bases, loads, strict=True)
            fields = [V @ np.linalg.solve(V.T @ (K @ V), V.T @ load) for V, load in pairs]
            return system.outputs @ np.transpose(fields)

        return worst(answer, ts, truth)

    ample, sizes = reduced_bases(system, 11)[0], range(1, 12)
    needed = next((k for k in sizes if error([V[:, :k] for V in ample]) <= tol), sizes[-1])
    seconds, (bases, factorizations) = timed(reduced_bases, system, needed)
    return factorizations, sum(V.shape[1] for V in bases), seconds, error(bases)


def against_peers(report, loads):
    cells, rows = report.size((48, 16), (12, 6)), []
    label = f"{loads} load" + "s" * (loads > 1)
    blocks = systems.thermal_blocks(cells[0], (40, loads), 2)
    waves = systems.helmholtz(cells[1], (40, loads), (8, 12), 3)
    for name, system, tol in ("Thermal, 4 blocks", blocks, 1e-3), ("Helmholtz, 3-D", waves, 1e-5):
        ts = system.unseen(6)
        given = system, tol, ts, systems.references(system, ts)
        runs = {"Projection": ours(*given, True)[0]}
        if system is blocks:
            runs["pyMOR `rb_greedy`"] = by_reduced_basis(*given)
        else:
            tries = [by_krylov(*given, shifts) for shifts in (1, 2, 3)]
            runs["Rational Krylov"] = min(tries, key=lambda run: run[2])
        rows += rows_of(f"{name}, {label}", tol, runs)
    return rows


def with_multigrid(cells):
    """Four conductivities, with one V-cycle for each solve, and no factorization."""
    import pyamg

    system, cycles = systems.grid_blocks(cells), itertools.count()

    def solver(t):
        cycle = pyamg.ruge_stuben_solver(sp.csr_matrix(system.matrix(t))).aspreconditioner()
        return LinearOperator(cycle.shape, lambda b: (next(cycles), cycle @ b)[1], dtype=float)

    family = system.family(solver=solver)
    seconds, model = timed(mc.surrogate, family, system.domain, tol=1e-3, scale="log", rng=0)
    inside, built = model._contents, next(cycles)
    error = max(model.check(t, rng=0) for t in system.unseen(10, corners=0))
    counts = system.terms[0].shape[0], inside.factorizations, built, inside.reduced.order
    assert model.converged
    return [*counts, f"{seconds:.3g}", f"{peak_memory() / 1e9:.2f}", f"{error:.1e}"]


def publish_sampling(report, results):
    rows, sweeps = zip(*results, strict=True)
    report.table("projection-sampling", ["System", *HEADER], list(itertools.chain(*rows)))
    header = ["System", "Projection, s", "Sampling, s", "Solving at each, s", "Sampling", "Solving"]
    report.table("projection-sweep", header, sweeps)


def publish_multigrid(report):
    header = ["Unknowns", "Setups", "V-cycles", "Order", "Seconds", "Peak GB", "Largest `check`"]
    row = in_new_process(with_multigrid, report.size(708, 40))
    report.table("projection-multigrid", header, [row])


def publish_peers(report):
    rows = against_peers(report, 1) + against_peers(report, 40)
    report.table("projection-peers", ["System", *HEADER], rows)


def run(report):
    cases = sampling_cases(report).items()
    publish_sampling(report, [against_sampling(name, make(), tol) for name, (make, tol) in cases])
    publish_peers(report)
    publish_multigrid(report)
