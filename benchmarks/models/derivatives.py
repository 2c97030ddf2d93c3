"""The derivatives of surrogates, against the exact −C·K⁻¹·K′·K⁻¹·B."""

import itertools

import numpy as np

import matfree_cur as mc

from .. import families
from ..projection import systems
from ..reference import as_array

GENTLE_WIND = [(0.1, 0.2), (0.5, 1), (-0.3, 0.3), (0, 1)]


def exact_derivatives(system, slopes, t):
    """`slopes(t)` gives a row of ∂θ/∂tₖ for each parameter."""
    factors, dtype = system.factored(t), np.result_type(np.asarray(system.coefficients(t)), float)
    solutions = factors.solve(as_array(system.inputs).astype(dtype))
    duals = factors.solve(as_array(system.outputs).T.astype(dtype), "T").T
    parts = [duals @ (term @ solutions) for term in system.terms]
    return -np.tensordot(np.array(slopes(t)), parts, 1)


def wind_slopes(t):
    _, speed, angle, _ = t
    cos, sin = np.cos(angle), np.sin(angle)
    return [[1, 0, 0, 0], [0, cos, sin, 0], [0, -speed * sin, speed * cos, 0], [0, 0, 0, 1]]


def cases(report):
    cells = report.size(16, 8)
    # Sampling does not converge on the whole box of this system.
    wind = systems.convection(cells, (3, 2))._replace(domain=GENTLE_WIND)
    found = {
        "Helmholtz": (
            systems.helmholtz(cells, (3, 2), (5, 15)),
            lambda k: [[0, -2 * k, -1j]],
            (1e-3, 1e-6),
        ),
        "Four blocks": (systems.thermal_blocks(cells, (3, 2), 2), lambda t: np.eye(4), (1e-3,)),
        "Convection, 4 parameters": (wind, wind_slopes, (1e-3,)),
    }
    if (data := families.data_folder()) and not report.quick:
        player = systems.slicot(data / "CDplayer.mat", (0.1, 1e5))
        found["CDplayer"] = player, lambda omega: [[1j, 0]], (1e-3,)
    return found


def run(report):
    rows = []
    for name, (system, slopes, tols) in cases(report).items():
        ts = system.unseen(200)
        if name == "CDplayer":
            peaks = np.linalg.eigvals(system.terms[1].toarray()).imag
            ts = np.append(ts, peaks[peaks > 0])
        exact = np.array([exact_derivatives(system, slopes, t) for t in ts])
        largest = np.linalg.norm(exact, axis=(2, 3)).max(axis=0)
        worst = {}
        for tol, family, seed in itertools.product(
            tols, (system.family(), system.black_box), range(report.size(3, 1))
        ):
            model = mc.surrogate(family, system.domain, tol=tol, scale=system.scale, rng=seed)
            assert model.converged
            ours = np.array([[each.toarray() for each in model.derivatives(t)] for t in ts])
            error = (np.linalg.norm(ours - exact, axis=(2, 3)) / largest).max() / tol
            key = tol, family == system.black_box
            worst[key] = max(worst.get(key, 0), error)
        rows += [[name, f"{t:g}", f"{worst[t, False]:.2g}", f"{worst[t, True]:.2g}"] for t in tols]
    report.table("derivatives", ["System", "`tol`", "Projected", "Sampled"], rows)
