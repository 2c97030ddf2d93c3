"""Rank 1 fails while rank 0 waits for it inside the caller's own collective code."""

import matfree_cur as mc
from matfree_cur.machine import ranks
from matfree_cur.operators import AffineFamily, SolutionFamily

from .support import LOAD, MASS, STIFFNESS, WORLD, mat, weights


def solver(t):
    if WORLD.rank == 1:
        raise KeyError("mine")
    WORLD.barrier()


if __name__ == "__main__":
    ranks._PATIENCE = 0.1
    system = AffineFamily([mat(STIFFNESS), mat(MASS)], weights)
    mc.surrogate(SolutionFamily(system, LOAD, solver=solver), (1, 3), tol=1e-6)
