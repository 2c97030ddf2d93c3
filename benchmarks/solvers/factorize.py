"""One surrogate with the default solver, and with others through `factorize`."""

import time
from contextlib import ExitStack
from unittest.mock import patch

import matfree_cur as mc
from matfree_cur.operators.adapters.petsc import PetscProducts
from matfree_cur.operators.kinds import solver
from matfree_cur.operators.kinds.sparse import SparseOperator

from ..report import timed
from .cube import as_mat, cholmod, cube, has_petsc, hypre, mumps, solved, worst_error

TOL = 1e-4
THEIRS = (solver, "_solved"), (SparseOperator, "_matmat"), (PetscProducts, "_matmat")


def measured(system, factorize):
    """Return the model, its seconds, and those of them in the caller's solver and products."""
    spent = []

    def watched(function):
        def call(*arguments):
            start = time.perf_counter()
            result = function(*arguments)
            spent.append(time.perf_counter() - start)
            return result

        return call

    def build():
        family = system.family(factorize=factorize and watched(factorize))
        return mc.surrogate(family, system.domain, tol=TOL, scale="log", rng=0)

    with ExitStack() as stack:
        for owner, name in THEIRS:
            stack.enter_context(patch.object(owner, name, watched(getattr(owner, name))))
        seconds, model = timed(build)
    assert model.converged
    return model, seconds, sum(spent)


def run(report):
    if not has_petsc():
        return
    system = cube(report.size(46, 16))
    mats, ts = system._replace(terms=list(map(as_mat, system.terms))), system.unseen(4, 4)
    exact = [system.outputs @ solved(mats, t, 1e-10) for t in ts]
    ways = {
        "SuperLU, the default": (system, None),
        "CHOLMOD": (system, cholmod),
        "MUMPS": (mats, mumps),
        "hypre, one cycle": (mats, hypre),
        "hypre in CG, to 1e-2": (mats, lambda K: hypre(K, 1e-2)),
    }
    rows, default = [], None
    for name, (given, factorize) in ways.items():
        model, seconds, theirs = measured(given, factorize)
        default = default or seconds
        error = worst_error((model(t).toarray() for t in ts), exact)
        share = f"{theirs / seconds:.0%}" if factorize else ""
        rows.append([name, f"{seconds:.1f}", f"{default / seconds:.1f}", share, f"{error:.0e}"])
    header = ["Solver", "Seconds", "Speed-up", "In solver and products", "True error"]
    report.table("solvers-factorize", header, rows)
