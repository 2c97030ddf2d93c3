"""Surrogates: calls of the family and true errors at unseen t, over ten seeds."""

import itertools

import numpy as np
import scipy.io
import scipy.sparse as sp

import matfree_cur as mc

from .. import families
from .cost import BAND, TOL, Case, references, solved, worst_error


def thermal_block(columns, rows, cells=16, points=40):
    """Conductivities -> (K, inputs, outputs) for a square of blocks, between random nodes."""
    import skfem
    from skfem.helpers import dot, grad

    grid = np.linspace(0, 1, cells + 1)
    basis = skfem.Basis(skfem.MeshTri.init_tensor(grid, grid), skfem.ElementTriP1())
    inner = basis.complement_dofs(basis.get_dofs())

    @skfem.BilinearForm
    def in_block(u, v, w):
        block = np.floor(w.x[0] * columns) + columns * np.floor(w.x[1] * rows)
        return (block == w.block) * dot(grad(u), grad(v))

    parts = [in_block.assemble(basis, block=k)[inner][:, inner] for k in range(columns * rows)]
    nodes = np.random.default_rng(0).choice(len(inner), (2, points), replace=False)
    outputs, inputs = (sp.eye_array(len(inner), format="csr")[each] for each in nodes)
    return lambda t: (sum(a * K for a, K in zip(t, parts, strict=True)), inputs.T, outputs)


def transfer_function(file):
    """ω -> (iωE − A, B, C) of a SLICOT benchmark."""
    data = scipy.io.loadmat(file, spmatrix=False)
    A, B = data["A"], sp.csc_array(data["B"], dtype=float)
    E, C = data.get("E", sp.eye_array(A.shape[0])), data.get("C", B.T)
    return lambda omega: (1j * omega * E - A, B, C)


def cases():
    waves, squares = families.helmholtz(40, 200), families.distances(60, 40) ** 2
    two, four, side = thermal_block(2, 1), thermal_block(2, 2), [(0.1, 1)]

    def kernel(t):
        length, mixture = t
        return (1 + squares / (2 * mixture * length**2)) ** -mixture

    found = {
        "Helmholtz, k in [30, 35]": solved(waves, BAND, TOL),
        "Helmholtz, k in [20, 40]": solved(waves, (20, 40), TOL),
        "Thermal block, 2 conductivities": solved(two, 2 * side, TOL, "log"),
        "Thermal block, 2 conductivities, linear": solved(two, 2 * side, TOL),
        "Thermal block, 4 conductivities": solved(four, 4 * side, 1e-3, "log"),
        "Rational quadratic kernel": Case(kernel, kernel, [(0.3, 1), (0.5, 3)], TOL, "log"),
    }
    if folder := families.data_folder():
        gun = families.gun_cavity(folder)[0]
        circuit, player = (transfer_function(folder / f"{n}.mat") for n in ("MNA_4", "CDplayer"))
        found["Gun, √λ in [200, 300]"] = solved(lambda root: gun(root**2), (200, 300), TOL)
        found["MNA_4, ω in [3e4, 3e9]"] = solved(circuit, (3e4, 3e9), 1e-3, "log")
        found["CDplayer, ω in [0.1, 1e5]"] = solved(player, (0.1, 1e5), 1e-3, "log")
    return found


def accuracy_row(name, case, truth, seeds):
    calls, errors, converged = [], [], 0
    for seed in range(seeds):
        counter = itertools.count()

        def counted(t, counter=counter):
            next(counter)
            return case.family(t)

        model = mc.surrogate(counted, case.domain, tol=case.tol, scale=case.scale, rng=seed)
        calls.append(next(counter))
        errors.append(worst_error(model, truth) / case.tol)
        converged += model.converged
    counts = f"{min(calls)} to {max(calls)}"
    return [
        name,
        case.scale,
        f"{case.tol:.0e}",
        counts,
        f"{max(errors):.2f}",
        f"{converged} of {seeds}",
    ]


def run(report):
    seeds, count = report.size((10, 200), (1, 10))
    rows = [accuracy_row(name, c, references(c, count), seeds) for name, c in cases().items()]
    header = ["Family", "Scale", "`tol`", "Calls of the family", "Worst true error / `tol`"]
    report.table("surrogate-accuracy", [*header, "Converged"], rows)
