"""Other libraries' solvers: how each is called, and what it takes."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import SuperLU

from ...arrays.basics import Array, is_sparse
from .containers import is_instance
from .petsc import KrylovSolves, is_petsc


class Solves(NamedTuple):
    """Functions that solve with K and with Kᴴ, for loads of exactly this type."""

    forward: Callable[[Array], Any]
    adjoint: Callable[[Array], Any] | None
    size: int
    dtype: Any
    blocks: bool = True


def is_operator(candidate: object) -> bool:
    """Recognise a linear operator, which can be called, and yet is no function."""
    return hasattr(candidate, "matvec") or is_petsc(candidate, "Mat")


def known_solves(given: Any) -> Solves | None:
    """Return the solves of a solver whose library we know."""
    if isinstance(getattr(given, "__self__", None), SuperLU):  # what scipy's `factorized` returns
        given = given.__self__
    if isinstance(given, SuperLU):
        size = given.shape[0]
        dtype = given.solve(np.zeros((size, 0), np.float32)).dtype  # `L` would copy the factor
        return Solves(given.solve, partial(given.solve, trans="H"), size, dtype)
    if is_petsc(given, "KSP"):
        ksp = KrylovSolves(given)
        return Solves(ksp.forward, ksp.adjoint, ksp.size, ksp.dtype)
    if is_instance(given, "sksparse.cholmod", "CholeskyFactor"):
        return Solves(given.solve, given.solve, given.N, given.dtype)
    if is_instance(given, "sksparse.cholmod", "Factor"):  # before scikit-sparse 0.5
        pivots = given.D()
        return Solves(given.solve_A, given.solve_A, len(pivots), pivots.dtype)
    if is_instance(given, "mumps", "Context"):
        return Solves(given.solve, None, given.n, given.data.dtype)
    if is_instance(given, "pypardiso", "PyPardisoSolver"):
        K = given.factorized_A
        if not (is_sparse(K) and K.shape[0]):
            raise TypeError("this PARDISO solver holds no matrix: use pypardiso.factorized(K)")
        return Solves(partial(given.solve, K), None, K.shape[0], K.dtype)
    if is_instance(given, "pyamg", "MultilevelSolver"):
        K = given.levels[0].A  # it keeps quiet about a failure unless it is asked
        return Solves(partial(given.solve, return_info=True), None, K.shape[0], K.dtype, False)
    return None
