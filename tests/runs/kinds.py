"""The four kinds of run, small, each with an input that a `change` makes another."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import matfree_cur as mc
from benchmarks.reference import true_error
from matfree_cur.operators import AffineFamily, SolutionFamily

TOL = 1e-3
X = np.linspace(0, 1, 10)
STIFFNESS = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(10, 10), format="csr")
PORTS = np.eye(10)[:, [2]]
SMOOTH = 1 / (1 + X[:, None] + X)


def line(change):
    return lambda t: (1 + change) * SMOOTH + t * np.outer(X, X)


def sweep(change, visit, **keeping):
    return mc.adacur(lambda t: visit() or line(change)(t), [1, 2, 3], tol=TOL, rng=0, **keeping)


def sampled(change, visit, **keeping):
    return mc.surrogate(lambda t: visit() or line(change)(t), (1, 3), tol=TOL, rng=0, **keeping)


def projected(change, visit, **keeping):
    terms = [(1 + change) * STIFFNESS, sp.eye_array(10)]
    system = AffineFamily(terms, lambda t: visit() or (1, t))
    family = SolutionFamily(system, PORTS, PORTS.T, symmetric=True)
    return mc.surrogate(family, (2, 3), tol=TOL, rng=0, **keeping)


def response(change):
    return lambda t: PORTS.T @ np.linalg.solve((1 + change) * STIFFNESS + t * np.eye(10), PORTS)


def integrated(change, visit, **keeping):
    def rhs(t, A):
        return visit() or -(1 + change) / 10 * A

    return mc.integrate(rhs, SMOOTH, [1, 2, 3], tol=TOL, rng=0, **keeping)


def decay(change):
    return lambda t: np.exp(-(1 + change) / 10 * (t - 1)) * SMOOTH


class Kind(NamedTuple):
    function: Callable
    exact: Callable

    def run(self, folder, change=0, visit=lambda: None, **keeping):
        """`visit` is called whenever the user's own function is."""
        return self.function(change, visit, store=folder, **keeping)

    def is_right(self, result, change=0):
        """Tell whether a result is whole, and within the tolerance of a dense computation."""
        value = result if callable(result) else result.at
        whole = result.converged and getattr(result, "complete", True)
        return whole and all(true_error(self.exact(change)(t), value(t)) <= TOL for t in (2, 3))


KINDS = {
    "sweep": Kind(sweep, line),
    "sampled": Kind(sampled, line),
    "projected": Kind(projected, response),
    "integrated": Kind(integrated, decay),
}
