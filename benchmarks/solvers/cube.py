"""Heat in a cube of four materials, and the solvers that are tried on it."""

from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp

from ..projection.systems import System


def has_petsc():
    found = find_spec("petsc4py") and find_spec("sksparse")
    if not found:
        print("Skipped: this suite runs in the environment that make test-petsc builds.")
    return found


def cube(cells):
    """Four columns by finite differences: one is heated, and the mean of each is read."""
    steps = sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(cells + 1, cells))
    parts = (
        sp.kron(
            sp.kron(sp.eye_array(cells**k), steps, "csr"), sp.eye_array(cells ** (2 - k)), "csr"
        )
        for k in range(3)
    )
    gradient = sp.vstack(list(parts), format="csr")
    x, y, _ = np.indices(3 * [cells]).reshape(3, -1) >= cells / 2
    members = sp.csr_array(x + 2 * y == np.arange(4)[:, None], dtype=float)
    shares = (members @ abs(gradient).T).toarray()
    terms = [
        sp.csr_array(gradient.T @ sp.diags_array(each) @ gradient)
        for each in shares / shares.sum(axis=0)
    ]
    return System(terms, np.asarray, members[:1].T, members, 4 * [(0.1, 1)], True, "log")


def as_mat(K):
    """Distribute a SciPy matrix over all ranks."""
    from petsc4py import PETSc

    start, end = PETSc.Vec().createMPI(K.shape[0]).getOwnershipRange()
    own = sp.csr_array(K)[start:end].sorted_indices()
    pattern = (each.astype(PETSc.IntType) for each in (own.indptr, own.indices))
    return PETSc.Mat().createAIJ(2 * [(end - start, K.shape[0])], csr=(*pattern, own.data))


def cholmod(K):
    from sksparse.cholmod import cho_factor

    return cho_factor(K)


def mumps(K):
    return _ksp(K, "preonly", pc_type="cholesky", pc_factor_mat_solver_type="mumps")


def hypre(K, rtol=None):
    """One cycle of BoomerAMG at its settings for 3-D, or conjugate gradients with it."""
    settings = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "agg_nl": 1}
    options = {f"pc_hypre_boomeramg_{name}": value for name, value in settings.items()}
    if rtol is None:
        return _ksp(K, "preonly", pc_type="hypre", **options)
    return _ksp(K, "cg", pc_type="hypre", ksp_rtol=rtol, **options)


def _ksp(K, method, **options):
    from petsc4py import PETSc

    ksp, database = PETSc.KSP().create(K.comm), PETSc.Options()
    ksp.setOperators(K)
    ksp.setType(method)
    for name, value in options.items():
        database[name] = value
    ksp.setFromOptions()
    ksp.setUp()
    for name in options:
        del database[name]
    return ksp


def solved(system, t, rtol):
    """The temperature, by PETSc alone. The terms of `system` are Mats."""
    K = system.terms[0] * t[0]
    for weight, term in zip(t[1:], system.terms[1:], strict=True):
        K.axpy(weight, term)
    load, solution = K.createVecs()
    load.array[:] = system.inputs.toarray()[slice(*load.getOwnershipRange()), 0]
    ksp = hypre(K, rtol)
    ksp.solve(load, solution)
    assert ksp.is_converged
    ksp.destroy(), K.destroy()
    return np.concatenate(load.comm.tompi4py().allgather(solution.array))


def worst_error(values, exact):
    pairs = zip(values, exact, strict=True)
    return max(np.linalg.norm(np.ravel(a) - b) / np.linalg.norm(b) for a, b in pairs)
