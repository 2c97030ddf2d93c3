"""Objects that users pickle. tests/fixtures/pickles-0.3.0 holds them as that release wrote them."""

import numpy as np
import scipy.sparse as sp

import matfree_cur as mc
from matfree_cur.operators import AffineFamily, SolutionFamily, SolutionOperator, lazy

X = np.linspace(0, 1, 24)
STIFFNESS = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(24, 24), format="csr")
PORTS = np.eye(24)[:, [3, 17]]


def kernel(t):
    return 1 / (np.sum(t) + X[:, None] + X)


def shift(t):
    return 1, np.sum(t)


def response(t):
    return PORTS.T @ np.linalg.solve(STIFFNESS.toarray() + np.sum(t) * np.eye(24), PORTS)


def started(tracker):
    tracker.update(kernel(1))
    return tracker


def objects():
    system = SolutionFamily(AffineFamily([STIFFNESS, sp.eye_array(24)], shift), PORTS, PORTS.T)
    box, options = [(0.5, 1), (0.5, 1)], {"tol": 1e-6, "rng": 0}
    cores = "intersection", "optimal", "semidefinite"
    return {
        **{f"cur-{core}": mc.cur(kernel(1.5), core=core, **options) for core in cores},
        **{f"tracker-{core}": started(mc.AdaCUR(core=core, **options)) for core in cores},
        "tracker-fast": started(mc.FastAdaCUR(**options)),
        "path": mc.adacur(kernel, [1, 1.5], **options),
        "path-of-indices": mc.adacur(kernel, [1, 1.5], store="indices", **options),
        "path-of-a-list": mc.adacur([kernel(1), kernel(1.5)], [1, 1.5], store="indices", **options),
        "sampled": mc.surrogate(kernel, (1, 2), **options),
        "sampled-box": mc.surrogate(kernel, box, **options),
        "projected": mc.surrogate(system, (1, 2), **options),
        "projected-box": mc.surrogate(system, box, **options),
        "system": system,
        "solution": SolutionOperator(STIFFNESS + 1.5 * sp.eye_array(24), PORTS, PORTS.T),
        "lazy": lazy(kernel(1.5)) * 2 - kernel(1.5),
    }
