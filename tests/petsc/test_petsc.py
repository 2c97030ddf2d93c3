"""PETSc's matrices, vectors and solvers."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import expm

import matfree_cur as mc
from matfree_cur.operators import (
    AffineFamily,
    SolutionFamily,
    SolutionOperator,
    as_operator,
    check_operator,
)

from ..support import decaying, gaussian
from .support import (
    FLOW,
    LOAD,
    MASS,
    SCALAR,
    SENSOR,
    STIFFNESS,
    WORLD,
    N,
    PETSc,
    ksp,
    mat,
    response,
    shell,
    vec,
    weights,
)

K = STIFFNESS + FLOW
INVERSE, X = np.linalg.inv(K.toarray()), gaussian((N, 2), complex)


def symmetric_storage():
    made = mat(STIFFNESS)
    made.setOption(PETSc.Mat.Option.HERMITIAN, True)
    made.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return made.convert("sbaij")


MATRICES = {
    "aij": (lambda: mat(K), K),
    "wide": (lambda: mat(K[:7]), K[:7]),
    "one row": (lambda: mat(K[:1]), K[:1]),
    "dense": (lambda: mat(K).convert("dense"), K),
    "baij": (lambda: mat(K).convert("baij"), K),
    "sbaij": (symmetric_storage, STIFFNESS),
    "shell": (lambda: shell(K, "mult", "multTranspose"), K),
    "transposed": (lambda: PETSc.Mat().createTranspose(mat(K)), K.T),
}


@pytest.mark.parametrize("name", MATRICES)
def test_a_matrix_of_any_type_is_an_operator(name):
    make, exact = MATRICES[name]
    given, exact = make(), exact.toarray()
    kind, A = given.getType(), as_operator(given)
    check_operator(A, rng=0)
    assert_allclose(A @ X, exact @ X)
    assert_allclose(A.H @ (A @ X), exact.conj().T @ exact @ X)
    assert_allclose(A[[-1, 0, -1]], exact[[-1, 0, -1]])
    assert_allclose(A[:, [30, 2]], exact[:, [30, 2]])
    assert ("rows" in A.cheap) == (name not in ("shell", "transposed"))
    assert given.getType() == kind


@pytest.mark.parametrize("corner", [mat, lambda A: shell(A, "mult", "multTranspose")])
def test_a_nest_has_the_order_of_its_vectors(corner):
    nest = PETSc.Mat().createNest([[corner(K), mat(FLOW[:, :8])], [mat(MASS[:8]), None]])
    order = [np.concatenate(WORLD.allgather(part.indices)) for part in nest.getNestISs()[0]]
    exact, order = sp.block_array([[K, FLOW[:, :8]], [MASS[:8], None]]), np.concatenate(order)
    A = as_operator(nest)
    check_operator(A, rng=0)
    assert_allclose(A.toarray()[np.ix_(order, order)], exact.toarray())
    load = PETSc.Vec().createNest([vec(LOAD), vec(SENSOR[:8])])
    copied = SolutionOperator(sp.eye_array(N + 8), load).toarray()[order, 0]
    assert_allclose(copied, np.r_[LOAD, SENSOR[:8]])


def test_cur_takes_a_matrix():
    A = decaying(90, 70, SCALAR)
    for given in mat(A), shell(A, "mult", "multTranspose"):
        approximation = mc.cur(given, tol=1e-3)
        assert np.linalg.norm(approximation.toarray() - A) <= 1e-3 * np.linalg.norm(A)


SOLVERS = {
    "mumps": ksp,
    "gmres": lambda K: ksp(K, "gmres", "jacobi", rtol=1e-13),
}


@pytest.mark.parametrize("name", SOLVERS)
def test_a_ksp_is_a_solver_with_an_adjoint(name):
    solver = SOLVERS[name](mat(K))
    if name == "gmres":
        solver.setInitialGuessNonzero(True)
    operator = SolutionOperator.from_solver(solver)
    assert_allclose(operator @ X, INVERSE @ X, rtol=1e-9)
    assert_allclose(operator.H @ X, INVERSE.conj().T @ X, rtol=1e-9)


def test_a_ksp_without_a_transpose_says_so_and_stays_usable():
    operator = SolutionOperator.from_solver(ksp(shell(K, "mult"), "gmres", "none", rtol=1e-13))
    for _ in range(4):
        with pytest.raises(TypeError, match="no adjoint"):
            operator.H @ X
    assert_allclose(operator @ X, INVERSE @ X, rtol=1e-9)


def test_factorize_gets_an_equilibrated_mat():
    units, seen = sp.diags_array(10.0 ** (9 * (np.arange(N) % 3))), []

    def factorize(K):
        seen.append(abs(as_operator(K).toarray().diagonal()))
        assert K.comm.size == WORLD.size
        return ksp(K, "preonly", "jacobi")

    operator = SolutionOperator(mat(units @ K), vec(units @ LOAD), factorize=factorize)
    assert_allclose(operator.toarray()[:, 0], INVERSE @ LOAD, rtol=1e-11)
    assert seen[0].max() < 1e6 * seen[0].min()


WAYS = {
    "superlu": {},
    "mumps": {"factorize": ksp},
    "gamg": {"factorize": lambda K: ksp(K, "preonly", "gamg")},
    "solver": {"solver": lambda t: ksp(mat(K + t * MASS), "gmres", "jacobi", rtol=1e-2)},
    "shell": {"solver": lambda t: ksp(shell(K + t * MASS, "mult"), "gmres", "none", rtol=1e-2)},
}


@pytest.mark.parametrize("way", WAYS)
def test_a_system_is_projected(way):
    terms = [shell(K, "mult") if way == "shell" else mat(K), mat(MASS)]
    family = SolutionFamily(AffineFamily(terms, weights), vec(LOAD), [vec(SENSOR)], **WAYS[way])
    model = mc.surrogate(family, (1, 3), tol=1e-6, rng=0)
    assert model.converged
    assert model.check(1.3) <= 1e-6
    for t in np.linspace(1, 3, 9):
        assert_allclose(model(t)[0, 0], response(t), rtol=1e-6)


def test_a_complex_system_needs_a_complex_build_to_be_factored_by_petsc():
    system = AffineFamily([mat(K), mat(MASS)], weights)
    for options in {}, {"solver": lambda t: ksp(mat(K + MASS))}:
        family = SolutionFamily(system, vec(LOAD), vec(SENSOR), **options)
        assert_allclose(family(1j)[0, 0], response(1j))
    family = SolutionFamily(system, vec(LOAD), vec(SENSOR), factorize=ksp)
    if SCALAR.kind == "c":
        assert_allclose(family(1j)[0, 0], response(1j))
    else:
        with pytest.raises(TypeError, match="use a complex build"):
            family(1j)


def test_what_goes_wrong_is_named():
    with pytest.raises(ValueError, match=r"did not converge \(DIVERGED_MAX_IT"):
        SolutionOperator.from_solver(ksp(mat(K), "gmres", "none", max_it=1)) @ X
    with pytest.raises(np.linalg.LinAlgError, match="did not converge"):
        SolutionOperator.from_solver(ksp(mat(sp.csr_array(np.ones((N, N)))))) @ X
    with pytest.raises(ValueError, match="call its setOperators"):
        SolutionOperator.from_solver(PETSc.KSP().create())
    with pytest.raises(TypeError, match="no adjoint: define multTranspose"):
        as_operator(shell(K, "mult")).H @ X
    with pytest.raises(TypeError, match="not that operator itself"):
        SolutionFamily(AffineFamily([mat(K)], weights), solver=ksp(mat(K)))
    with pytest.raises(TypeError, match="from_solver"):
        as_operator(ksp(mat(K)))
    with pytest.raises(ValueError, match="empty"):
        as_operator(PETSc.Mat())
    unfinished = mat(K)
    unfinished.setValue(0, 0, 1)
    with pytest.raises(ValueError, match=r"call its assemble\(\)"):
        as_operator(unfinished)


def test_factorize_gets_the_blocks_and_the_rigid_motions_that_multigrid_needs():
    given, seen = PETSc.Mat().createAIJ(K.shape, bsize=2), []
    given.setUp()
    given.assemble()
    given.axpy(1, mat(K))
    given.setNearNullSpace(PETSc.NullSpace().create(constant=True))
    SolutionOperator(given, factorize=lambda K: seen.append(K) or ksp(K))
    assert (seen[0].getBlockSize(), seen[0].getNearNullSpace().hasConstant()) == (2, True)


def test_a_nest_is_factored():
    nest = PETSc.Mat().createNest([[mat(K), mat(MASS[:, :7])], [mat(MASS[:7]), None]])
    load = gaussian((N + 7,))
    assert_allclose(as_operator(nest) @ (SolutionOperator(nest, factorize=ksp) @ load), load)


def test_integrate_takes_mats_and_hands_them_to_factorize():
    start, seen = np.outer(LOAD, SENSOR[:9]), []
    last = mc.integrate(
        lambda t, A: 0 * A,
        start,
        [0, 0.1],
        tol=1e-3,
        linear=(mat(-K), None),
        mass=(mat(STIFFNESS + MASS), None),
        factorize=lambda K: seen.append(K.getSize()) or ksp(K),
        rng=WORLD.rank,
    )[-1].toarray()
    exact = expm(np.linalg.solve((STIFFNESS + MASS).toarray(), -0.1 * K.toarray())) @ start
    assert np.linalg.norm(last - exact) <= 1e-3 * np.linalg.norm(exact)
    assert set(seen) == {(N, N)}
