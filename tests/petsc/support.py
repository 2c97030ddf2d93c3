"""SciPy's matrices and vectors as PETSc's, distributed over all ranks."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

from ..support import gaussian

MPI = pytest.importorskip("mpi4py.MPI")
PETSc = pytest.importorskip("petsc4py.PETSc")

WORLD, SCALAR = MPI.COMM_WORLD, np.dtype(PETSc.ScalarType)
SIDE, N = 6, 36
LINE = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
STIFFNESS, MASS = sp.kronsum(LINE, LINE, "csr"), sp.eye_array(N, format="csr")
FLOW = sp.diags_array(0.2 * gaussian((N - 1,), SCALAR), offsets=1, format="csr")
LOAD, SENSOR = gaussian((2, N), SCALAR, 1)


def mat(A, comm=WORLD):
    A, made = sp.csr_array(A, dtype=SCALAR), PETSc.Mat().createAIJ(A.shape, comm=comm)
    made.setUp()
    own = A[slice(*made.getOwnershipRange())]
    made.setValuesCSR(own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data)
    made.assemble()
    return made


def vec(values):
    made = PETSc.Vec().createMPI(len(values), comm=WORLD)
    made.array[:] = values[slice(*made.getOwnershipRange())]
    return made


def shell(A, *methods):
    inner = mat(A)
    products = {
        name: partial(lambda apply, _, x, y: apply(x, y), getattr(inner, name)) for name in methods
    }
    made = PETSc.Mat().createPython(inner.getSizes(), SimpleNamespace(**products), comm=WORLD)
    made.setUp()
    return made


def ksp(K, method="preonly", preconditioner="lu", **tolerances):
    made = PETSc.KSP().create(K.comm)
    made.setOperators(K)
    made.setType(method)
    made.getPC().setType(preconditioner)
    if preconditioner == "lu":
        made.getPC().setFactorSolverType("mumps")
    made.setTolerances(**tolerances)
    return made


def weights(t):
    return 1, t


def response(t):
    return SENSOR @ np.linalg.solve((STIFFNESS + FLOW + t * MASS).toarray(), LOAD)


def alike(value):
    """Tell whether all ranks have this value, to the last bit."""
    return all(np.array_equal(each, value) for each in WORLD.allgather(value))
