"""Ways in which scipy, pylops and sparse formats go wrong when they are wrapped naively."""

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, splu

import matfree_cur as mc
from benchmarks.reference import true_error
from matfree_cur.operators import Operator, as_operator, check_operator

from ..support import Recording, decaying, gaussian, products_only

A = decaying(30, 20)
X = gaussian((20, 3))


def test_pylops_dims_do_not_reshape_results():
    derivative = pylops.FirstDerivative(dims=(5, 4), axis=0)
    assert_allclose(as_operator(derivative) @ X, derivative.todense() @ X)
    assert (as_operator(derivative) @ X[:, 0]).shape == (20,)


def test_a_pylops_block_product_is_used():
    widths = []

    class Blocked(pylops.MatrixMult):
        def _matmat(self, X, pool=None):
            widths.append(X.shape[1])
            return A @ X

    assert_allclose(as_operator(Blocked(A)) @ X, A @ X)
    assert widths == [3]


def test_pylops_does_not_scramble_an_operator_that_defines_only_block_products():
    wrapped = pylops.LinearOperator(Recording(A))
    assert_allclose(wrapped @ X[:, 0], A @ X[:, 0])
    assert_allclose((2 * wrapped).H @ (A @ X), 2 * A.T @ A @ X)


FFT = pylops.signalprocessing.FFT(8, real=True, dtype=float)
COMPLEX = pylops.MatrixMult(gaussian((5, 5), complex), dtype=complex)
MDC = pylops.waveeqprocessing.MDC(np.fft.rfft(gaussian((9, 3, 2)), axis=0), nt=9, nv=1)
REAL_LINEAR = {
    "real FFT": FFT,
    "its inverse": FFT.H,
    "Real": pylops.Real(8),
    "Conj": pylops.Conj(8),
    "hidden by Kronecker": pylops.Kronecker(pylops.Conj(2), COMPLEX, dtype=complex),
    "real adjoint": COMPLEX.toreal(forw=False),
    "real part in a product": COMPLEX @ COMPLEX.toreal(),
    "imaginary multiple": 2j * MDC,
}
MATRICES = {
    "MDC": MDC,
    "filter that declares complex": FFT.H @ COMPLEX @ FFT,
    "imaginary part": COMPLEX.toimag(),
    "complex windows": pylops.signalprocessing.Sliding1D(COMPLEX, 10, 8, 5, 2),
}


@pytest.mark.parametrize("name", REAL_LINEAR)
def test_an_operator_that_is_only_real_linear_is_refused(name):
    with pytest.raises(ValueError, match="clinear=False"):
        as_operator(REAL_LINEAR[name])


@pytest.mark.parametrize("name", MATRICES)
def test_an_operator_with_real_linear_parts_may_be_a_matrix(name):
    foreign, operator = MATRICES[name], as_operator(MATRICES[name])
    columns = np.transpose(
        [foreign @ unit for unit in np.eye(foreign.shape[1], dtype=operator.dtype)]
    )
    assert operator.dtype == columns.dtype
    assert_allclose(operator @ (1j * np.eye(foreign.shape[1])), 1j * columns, atol=1e-12)
    assert_allclose(operator.rows(range(len(columns))), columns, atol=1e-12)


def test_real_operators_keep_the_imaginary_part_of_their_input():
    Z, K = gaussian((20, 2), complex), A[:20] + np.eye(20)
    derivative = pylops.FirstDerivative(20)
    assert_allclose(as_operator(derivative) @ Z, derivative.todense() @ Z)
    inverse = LinearOperator((20, 20), splu(sp.csc_array(K)).solve, dtype=float)
    assert_allclose(K @ (as_operator(inverse) @ Z), Z)


def test_a_complex_operator_that_declares_float64_stays_complex():
    diagonal = 1j * 0.1 ** np.arange(20)
    approximation = mc.cur(pylops.Diagonal(diagonal), tol=1e-8, rng=0)
    assert true_error(np.diag(diagonal), approximation) <= 1e-8


def test_an_inferred_int8_does_not_truncate():
    doubling = LinearOperator((20, 20), lambda x: 2 * x, lambda x: 2 * x)
    assert doubling.dtype == np.int8
    assert_allclose(as_operator(doubling) @ X, 2 * X)


def reusing_buffers():
    out, back = np.empty(30), np.empty(20)
    return lambda x: np.dot(A, x, out=out), lambda y: np.dot(A.T, y, out=back)


def destroying_input():
    def destroy(matrix, x):
        result = matrix @ x
        x[:] = np.nan
        return result

    return lambda x: destroy(A, x), lambda y: destroy(A.T, y)


def breaking_on_columns():
    ones = np.ones(30)
    return lambda x: ones * (A @ x), lambda y: A.T @ (ones * y)


def subclass(matvec, rmatvec):
    methods = {"_matvec": staticmethod(matvec), "_rmatvec": staticmethod(rmatvec)}
    return type("Mine", (Operator,), methods)(float, A.shape)


@pytest.mark.parametrize("functions", [reusing_buffers, destroying_input, breaking_on_columns])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda f, g: LinearOperator(A.shape, f, g, dtype=float),
        lambda f, g: -(-LinearOperator(A.shape, f, g, dtype=float)),  # noqa: B002
        lambda f, g: pylops.FunctionOperator(f, g, *A.shape),
        subclass,
    ],
    ids=["scipy", "scipy composite", "pylops", "subclass"],
)
def test_ill_behaved_matvecs_give_right_results(wrap, functions):
    operator = wrap(*functions())
    check_operator(operator, rng=0)
    assert true_error(A, mc.cur(operator, tol=1e-4, rng=0)) <= 1e-4


def test_a_product_that_aliases_its_input_is_copied():
    identity = LinearOperator((20, 20), lambda x: x, lambda x: x, lambda x: x, dtype=float)
    assert not np.shares_memory(as_operator(identity) @ X, X)


class ForwardOnly(Operator):
    def _matvec(self, x):
        return A @ x


class PylopsForwardOnly(pylops.LinearOperator):
    def _matvec(self, x):
        return A @ x


@pytest.mark.parametrize(
    "operator",
    [
        LinearOperator(A.shape, A.dot),
        LinearOperator(A.shape, A.dot, matmat=A.dot) * 2,
        ForwardOnly(float, A.shape),
        pylops.FunctionOperator(A.dot, *A.shape),
        PylopsForwardOnly(dtype=float, shape=A.shape),
    ],
)
def test_a_missing_adjoint_is_named(operator):
    with pytest.raises(TypeError, match=r"t=7.*no adjoint"):
        mc.adacur(lambda t: operator, [7], tol=1e-6)


@pytest.mark.parametrize("name", ["rmatvec", "rmatmat"])
def test_a_product_of_the_wrong_shape_is_named(name):
    options = {"rmatvec": A.T.dot, name: lambda y: (A.T @ y)[1:]}
    with pytest.raises(ValueError, match=r"t=7.*wrong shape: expected \(20,"):
        mc.adacur(lambda t: LinearOperator(A.shape, A.dot, **options), [7], tol=1e-6)


def test_a_block_of_no_columns_gives_no_columns():
    assert as_operator(products_only(A)).matmat(X[:, :0]).shape == (30, 0)


def test_column_vectors_and_batches_work_on_every_scipy():
    operator, batch = as_operator(products_only(A)), gaussian((4, 20, 3))
    assert_allclose(operator.matvec(X[:, :1]), A @ X[:, :1])
    assert_allclose(operator.matmat(batch), A @ batch)
    assert_allclose(operator.matvec(X.T), (A @ X).T)
    assert_allclose((operator.H @ operator) @ X, A.T @ A @ X)


@pytest.mark.parametrize("kind", [sp.coo_matrix, sp.dia_matrix, sp.bsr_matrix, sp.csc_matrix])
def test_any_sparse_format_gives_sparse_arrays_and_never_np_matrix(kind):
    approximation = mc.cur(kind(A), tol=1e-4, rng=0)
    assert isinstance(approximation.C, sp.csc_array)
    assert isinstance(approximation.R, sp.csr_array)
    assert type(approximation.U) is type(approximation.toarray()) is np.ndarray


def test_duplicate_sparse_entries_are_summed_without_overflow():
    matrix = sp.coo_array((np.array([100, 100], np.int8), ([0, 0], [1, 1])), shape=(2, 2))
    assert as_operator(matrix).entries(0, 1) == 200
