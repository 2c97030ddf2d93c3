import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pymor.models.iosys import LTIModel
from pymor.operators.constructions import InverseOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ProjectionParameterFunctional
from scipy.sparse.linalg import cg, splu
from skfem.models.general import divergence
from skfem.models.poisson import laplace, vector_laplace

import matfree_cur as mc
from benchmarks import families
from benchmarks.reference import dense_solution, true_errors
from matfree_cur.operators import SolutionOperator, check_operator
from matfree_cur.operators.families.family import as_family
from matfree_cur.operators.kinds import inverse, superlu
from matfree_cur.operators.kinds.inverse import SingularSystemError

from ..support import Recording, decaying, gaussian

LAPLACIAN = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(40, 40)).tocsr()


@pytest.mark.parametrize("dtypes", [(float, complex), (complex, float), (np.float32, float)])
def test_it_equals_the_dense_product(dtypes):
    K = gaussian((20, 20), dtypes[0]) + 9 * np.eye(20, dtype=dtypes[0])
    inputs, outputs = gaussian((20, 5), dtypes[1]), gaussian((7, 20))
    operator = SolutionOperator(K, inputs=inputs, outputs=outputs)
    expected, atol = outputs @ np.linalg.solve(K, inputs), 100 * np.finfo(dtypes[0]).eps
    assert_allclose(operator.cols(range(5)), expected, atol=atol)
    assert_allclose(operator.rows(range(7)), expected, atol=atol)


def test_helmholtz_is_factored_once_a_step_and_its_solves_are_counted(monkeypatch):
    system, ks, solves = families.helmholtz(24, 80), np.linspace(5, 6, 6), []

    substitute = inverse.Inverse._either_product

    def factor(*arguments, **options):
        solves.append(0)
        return splu(*arguments, **options)

    def solve(self, X, *arguments):
        solves[-1] += X.shape[1]
        return substitute(self, X, *arguments)

    monkeypatch.setattr(superlu, "splu", factor)
    monkeypatch.setattr(inverse.Inverse, "_either_product", solve)
    path = mc.adacur(lambda k: SolutionOperator(*system(k)), ks, tol=1e-5, rng=0)
    assert true_errors((dense_solution(*system(k)) for k in ks), path).max() <= 1e-5
    assert list(path.costs.products + path.costs.adjoint_products) == solves
    assert not path.costs.entries.any()
    assert np.median(solves) <= 2 * path.ranks.max() + 20


def test_an_iterative_solver_plugs_in():
    def solve(load):
        return cg(LAPLACIAN, load, rtol=1e-13)

    operator = SolutionOperator.from_solver(solve, solve, 40, outputs=np.eye(40)[:5])
    check_operator(operator, rng=0)
    assert_allclose(operator.rows(range(5)), np.linalg.inv(LAPLACIAN.toarray())[:5], atol=1e-10)


def diverging(load):
    raise RuntimeError("diverged")


@pytest.mark.parametrize(
    ("solve", "cause"),
    [
        (lambda load: cg(LAPLACIAN, load, maxiter=2), "did not converge"),
        (lambda load: load * np.nan, "NaN"),
    ],
)
def test_a_failed_solve_names_t(solve, cause):
    with pytest.raises(ValueError, match=f"t=2.5: a solve failed.*{cause}"):
        mc.adacur(lambda t: SolutionOperator.from_solver(solve, solve, 40), [2.5], tol=1e-6)


def test_a_solver_s_own_error_keeps_its_type():
    with pytest.raises(RuntimeError, match=r"(?s)diverged.*t=2\.5"):
        mc.adacur(lambda t: SolutionOperator.from_solver(diverging, diverging, 40), [2.5], tol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_a_singular_system_names_t(seed):
    weights = sp.diags_array(np.random.default_rng(seed).uniform(1, 2, 39))
    difference = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(39, 40))
    for K in difference.T @ weights @ difference, 0 * LAPLACIAN:  # up to rounding, and exactly
        with pytest.raises(ValueError, match="t=3: K is singular"):
            mc.adacur(lambda t, K=K: SolutionOperator(K), [3], tol=1e-6)


def test_a_penalty_boundary_condition_is_not_taken_for_singular():
    K = LAPLACIAN + sp.diags_array(1e30 * (np.arange(40) == 0))
    assert_allclose(SolutionOperator(K).entries(39, 39), 39 / 40)


def test_shapes_that_do_not_fit_are_named():
    with pytest.raises(ValueError, match="square"):
        SolutionOperator(LAPLACIAN[:5])
    with pytest.raises(ValueError, match=r"inputs must have 40 rows, got shape \(5, 40\)"):
        SolutionOperator(LAPLACIAN, inputs=np.ones((5, 40)))


def relative_error(got, expected):
    return np.linalg.norm(got - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.complex128])
def test_a_neumann_problem_is_singular_at_every_conductivity(dtype):
    K = laplace.assemble(skfem.Basis(skfem.MeshQuad().refined(3), skfem.ElementQuad1()))
    for conductivity in np.linspace(0.3, 7, 30):
        with pytest.raises(SingularSystemError, match="K is singular"):
            SolutionOperator((conductivity * K).astype(dtype))


def test_a_singular_pattern_and_a_singular_solve_are_told_from_other_failures():
    K = sp.block_array([[None, np.ones((90, 1))], [np.ones((1, 90)), None]])
    with pytest.raises(SingularSystemError, match="pattern of zeros"):
        SolutionOperator(K)
    operator = SolutionOperator.from_solver(
        lambda load: np.linalg.solve(K.toarray(), load), size=91, symmetric=True
    )
    with pytest.raises(SingularSystemError, match="a solve failed"):
        operator.cols([0])


def test_stokes_flow_is_as_accurate_at_any_viscosity():
    velocity = skfem.Basis(skfem.MeshTri().refined(2), skfem.ElementVector(skfem.ElementTriP2()))
    free = velocity.complement_dofs(velocity.get_dofs())
    A = vector_laplace.assemble(velocity)[free][:, free]
    B = divergence.assemble(velocity, velocity.with_element(skfem.ElementTriP1()))[1:, free]
    lines = range(len(free))
    exact = np.linalg.inv(sp.block_array([[A, B.T], [B, None]]).toarray())[lines][:, lines]
    for viscosity in 1e-21, 1e-6, 1e13, 1e21, 1e100:
        K = sp.block_array([[viscosity * A, B.T], [B, None]])
        block = SolutionOperator(K, symmetric=True).block(lines, lines)
        assert relative_error(viscosity * block, exact) <= 1e-12


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.sampled_from([(1, 0), (1, 1), (0, 1)]), st.floats(0, 100), st.booleans())
def test_units_of_the_equations_and_the_unknowns_do_not_matter(sides, decades, smooth):
    exponents = np.linspace(-1, 1, 40) if smooth else np.tanh(gaussian((40,)))
    rows, cols = (10 ** (side * decades * exponents) for side in sides)
    operator = SolutionOperator(rows[:, None] * LAPLACIAN.toarray() * cols)
    unscaled = cols[:, None] * operator.cols(range(40)) * rows
    assert relative_error(unscaled, np.linalg.inv(LAPLACIAN.toarray())) <= 1e-12


def second_difference(size):
    """The matrix, and the corner of its inverse, which is known exactly."""
    K = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    return K, np.outer(np.arange(5, 0, -1), np.arange(1, 6)) / (size + 1)


@pytest.mark.parametrize("ends", [np.float32, np.float64])
def test_a_single_precision_system_is_solved_to_the_precision_that_is_reported(ends):
    (K, corner), nodes = second_difference(300), np.eye(300, dtype=ends)
    operator = SolutionOperator(K.astype(np.float32), nodes[:, :5], nodes[-5:])
    for block in operator.cols(range(5)), operator.rows(range(5)):
        assert block.dtype == operator.dtype == ends
        assert relative_error(block, corner) <= max(np.finfo(ends).eps, 1e-12)


def test_a_single_precision_solver_is_not_reported_as_double():
    def solve(load):
        return np.linalg.solve(LAPLACIAN.toarray(), load).astype(np.float32)

    operator = SolutionOperator.from_solver(solve, solve, inputs=np.eye(40), dtype=np.float32)
    assert operator.dtype == (operator @ np.ones(40)).dtype == np.float32


def test_an_ill_conditioned_system_is_refined():
    K = second_difference(2000)[0]
    beam, solution = K @ K, np.random.default_rng(0).integers(-9, 9, 2000).astype(float)
    load = beam @ solution  # exact, in integers
    plain = relative_error(splu(beam.tocsc()).solve(load), solution)
    for operator in SolutionOperator(beam), SolutionOperator(beam).H:
        assert relative_error(operator @ load, solution) <= plain / 100


def test_a_symmetric_pattern_gets_an_ordering_with_less_fill():
    K = families.helmholtz(60, 5)(10)[0].tocsc()
    assert inverse.Inverse(K)._lu.nnz <= 0.8 * splu(K).nnz


DAMPED = LAPLACIAN.toarray() + 0.1j * np.eye(40)


def counting_solver(K, loads):
    def solve(load):
        loads.append(load)
        return np.linalg.solve(K, load)

    return solve


def test_one_solve_gives_a_row_and_a_column():
    loads, ports = [], gaussian((40, 9), complex)
    operator = SolutionOperator.from_solver(
        counting_solver(DAMPED, loads), inputs=ports, outputs=ports.T, dtype=complex, symmetric=True
    )
    expected = ports.T @ np.linalg.solve(DAMPED, ports)
    operator.cols([4, 1, 7])[:] = 0  # what is handed out is not what is kept
    assert_allclose(operator.rows([1, 4, 7, 2]), expected[[1, 4, 7, 2]])
    assert_allclose(operator.cols([2]), expected[:, [2]])
    assert len(loads) == 4
    assert operator.cheap == {"products"}
    check_operator(operator, rng=0)


@pytest.mark.parametrize("outputs", [np.conj, np.flipud, lambda rows: rows[:3]])
def test_other_outputs_share_no_solves(outputs):
    ports = gaussian((40, 9), complex)
    expected = outputs(ports.T) @ np.linalg.solve(DAMPED, ports)
    for operator in (
        SolutionOperator(DAMPED, ports, outputs(ports.T), symmetric=True),
        SolutionOperator.from_solver(
            counting_solver(DAMPED, []),
            inputs=ports,
            outputs=outputs(ports.T),
            dtype=complex,
            symmetric=True,
        ),
    ):
        assert_allclose(operator.rows([0, 2]), expected[[0, 2]])


@pytest.mark.parametrize("skew", [0.01, 0.01j], ids=["convection", "Hermitian"])
def test_a_false_claim_of_symmetry_is_caught(skew):
    K = LAPLACIAN.toarray() + skew * (np.eye(40, k=1) - np.eye(40, k=-1))
    with pytest.raises(ValueError, match="symmetric=True, but"):
        SolutionOperator(K, symmetric=True)
    for use in (lambda A: A.H @ np.ones(40)), (lambda A: mc.cur(A, tol=1e-2, rng=0)):
        solve = counting_solver(K, [])
        with pytest.raises(ValueError, match="symmetric=True, but"):
            use(SolutionOperator.from_solver(solve, size=40, dtype=K.dtype, symmetric=True))


def test_an_inexact_solver_is_not_taken_for_unsymmetric():
    K = sp.kronsum(LAPLACIAN, LAPLACIAN, "csr")
    nodes = sp.eye_array(1600, format="csr")
    inputs, outputs = nodes[:200].T, nodes[-200:]
    operator = SolutionOperator.from_solver(
        lambda load: cg(K, load, rtol=1e-6), inputs=inputs, outputs=outputs, symmetric=True
    )
    approximation = mc.cur(operator, tol=1e-2, rng=0)
    assert approximation.converged
    assert relative_error(approximation.toarray(), dense_solution(K, inputs, outputs)) <= 1e-2


def test_a_solver_needs_a_size_and_for_cur_an_adjoint():
    one_sided = SolutionOperator.from_solver(np.negative, size=40)
    assert np.array_equal(one_sided.cols([1]), -np.eye(40)[:, [1]])
    with pytest.raises(TypeError, match=r"no adjoint.*solve_adjoint, or symmetric=True"):
        mc.cur(one_sided, tol=1e-3, rng=0)
    with pytest.raises(TypeError, match="give size"):
        SolutionOperator.from_solver(np.copy, symmetric=True)


def test_it_pickles():
    for operator in (
        SolutionOperator(DAMPED, symmetric=True),
        SolutionOperator(LAPLACIAN, gaussian((40, 5))),
        SolutionOperator.from_solver(np.negative, size=4, symmetric=True),
    ):
        columns = operator.cols([1, 3])
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(operator)).cols([1, 3]), columns)


def lti_models():
    B, C, D = gaussian((40, 3)), gaussian((2, 40)), gaussian((2, 3))
    plain = LTIModel.from_matrices(-LAPLACIAN, B, C)
    yield plain, 0.3, None
    yield LTIModel.from_matrices(gaussian((40, 40)), B, C, D, DAMPED.real), 0.3, None
    yield LTIModel.from_matrices(LAPLACIAN / 5, B, C, sampling_time=0.1), 0.3, None
    yield plain.with_(A=plain.A * ProjectionParameterFunctional("k")), (0.3, 2.0), 2.0
    yield plain.with_(B=InverseOperator(NumpyMatrixOperator(LAPLACIAN)) @ plain.B), 0.3, None


def test_an_lti_model_is_a_family_in_the_frequency():
    for model, t, mu in lti_models():
        expected = model.transfer_function.freq_resp(np.array([0.3]), mu=mu)[0]
        operator = as_family(model)(t)
        assert_allclose(operator.cols(range(3)), expected)
        assert_allclose(operator.rows(range(2)), expected)
    with pytest.raises(ValueError, match="takes as t the angular frequency"):
        as_family(model)((1, 2))


def test_a_class_of_operators_is_a_family_and_an_operator_is_not():
    class Scaled(Recording):
        def __init__(self, t):
            super().__init__(t * decaying())

    assert true_errors([2 * decaying()], mc.adacur(Scaled, [2], tol=1e-6, rng=0)).max() <= 1e-6
    with pytest.raises(TypeError, match="family must be a callable"):
        mc.adacur(Scaled(1), [2], tol=1e-6)
