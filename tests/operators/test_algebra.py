"""Arithmetic on operators keeps scipy's meaning, and the accesses that are cheap."""

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator, gmres

import matfree_cur as mc
from benchmarks.reference import true_error
from matfree_cur.operators import EntryOperator, Operator, as_operator, check_operator, lazy
from matfree_cur.operators.algebra.composite import weighted_terms
from matfree_cur.operators.interface import product_and_cancellation
from matfree_cur.operators.kinds.low_rank import LowRank

from ..support import gaussian, products_only

A, B = gaussian((12, 12), complex), gaussian((12, 12), seed=1)
STENCIL = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(12, 12))
SLICES = {"rows", "cols", "entries"}


def by_entries(matrix):
    return EntryOperator(lambda i, j: matrix[i, j], matrix.shape, matrix.dtype)


@pytest.mark.parametrize(
    "formula",
    [
        lambda A, B: A + B,
        lambda A, B: A - B,
        lambda A, B: -A / 4,
        lambda A, B: np.float64(2) * A * 1j,
        lambda A, B: A * B,
        lambda A, B: A @ B,
        lambda A, B: A.dot(B),
        lambda A, B: A(B),
        lambda A, B: A**5,
        lambda A, B: A**0,
        lambda A, B: (1j * A @ B + A).H,
        lambda A, B: (A - B).T @ B.H,
        lambda A, B: A + aslinearoperator(STENCIL),
        lambda A, B: aslinearoperator(STENCIL) @ (A + B),
    ],
)
def test_results_act_as_those_of_scipy(formula):
    ours = formula(by_entries(A), as_operator(B))
    theirs = formula(aslinearoperator(A), aslinearoperator(B))
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    for x in B[:, 0], B[:, :1], A[:, :3]:
        assert_allclose(ours @ x, theirs @ x)
        assert_allclose(ours * x, theirs * x)
        assert_allclose(x.T @ ours, x.T @ theirs)
    check_operator(ours, rng=0)


def test_results_serve_where_those_of_scipy_did():
    first, second = as_operator(B), as_operator(np.eye(12))
    multiple = 9 * second
    total = first + multiple
    assert (total.args, multiple.args) == ((first, multiple), (second, 9))
    assert_allclose(total @ gmres(total, B[0], rtol=1e-12)[0], B[0])
    assert_allclose(pylops.LinearOperator(total) @ B[0], total @ B[0])
    for refused in (lambda: first + as_operator(B[:3])), (lambda: first @ as_operator(B[:3])):
        with pytest.raises(ValueError, match="shape mismatch"):
            refused()
    with pytest.raises(ValueError, match="Scalar operands"):
        first @ 2
    with pytest.raises(TypeError):
        first + B


def test_a_forward_product_needs_no_adjoint():
    forward = type("Forward", (Operator,), {"_matvec": lambda _, x: B @ x})(float, B.shape)
    assert_allclose((2 * forward @ forward + forward) @ A, 2 * B @ B @ A + B @ A)
    thin = LowRank(B[:, :2], B[:2])
    assert_allclose((thin @ forward).cols([3]), B[:, :2] @ B[:2] @ B[:, [3]])


def test_the_terms_of_a_sum_are_listed_with_their_weights():
    D, E, S = map(as_operator, (B, by_entries(A), STENCIL))
    assert weighted_terms(D) == [(1, D)]
    assert weighted_terms(2 * (D - (3j * E + S)) + D) == [(2, D), (-6j, E), (-2, S), (1, D)]
    scaled = as_operator(((lazy(S) + 1j * lazy(E)) * B[0] - B[1]).conj().T[::-1])
    terms = weighted_terms(scaled)
    assert [term.known_factors() is not None for _, term in terms] == [False, False, True]
    assert_allclose(sum(weight * term.toarray() for weight, term in terms), scaled.toarray())


def test_a_sum_reports_how_far_the_terms_of_a_product_cancel():
    P, X = as_operator(products_only(B)), B[:, :2]
    for other in P, as_operator(products_only(B)):
        product, factor = product_and_cancellation(1.001 * P - other, X, adjoint=True)
        assert_allclose(product, 0.001 * B.T @ X)
        assert factor == pytest.approx(2001)


def test_a_product_of_thin_arrays_has_them_as_its_factors():
    left, right = B[:, :2].copy(), np.asfortranarray(B[:2])
    factors = (as_operator(left) @ as_operator(right)).known_factors()
    assert all(map(np.shares_memory, factors, (left, right)))


def test_cheap_accesses_are_reported_truthfully():
    D, E, S, P = map(as_operator, (B, by_entries(A), STENCIL, products_only(A)))
    assert (2 * E).cheap == (E + D).cheap == (E - S).H.cheap == (S @ E @ S).cheap == SLICES
    assert (D + S).cheap == (S @ D).cheap == SLICES | {"products"}
    assert (S @ S + S).cheap == S.cheap
    assert (D + P).cheap == (D @ D).cheap == (S @ P).cheap == {"products"}
    assert (E @ E).cheap == as_operator(np.exp(lazy(P))).cheap == set()
    assert (by_entries(A[:, :2]) @ by_entries(A[:2])).cheap == SLICES | {"products"}


def test_sparse_stays_sparse():
    S = as_operator(STENCIL)
    approximation = mc.cur(S @ S.H - 2 * S, rank=12, rng=0)
    assert sp.issparse(approximation.C)
    assert sp.issparse(approximation.R)
    assert_allclose(
        approximation.toarray(), (STENCIL @ STENCIL - 2 * STENCIL).toarray(), atol=1e-12
    )


class Counted:
    def __init__(self, formula):
        self.formula, self.count = formula, 0

    def __call__(self, i, j):
        self.count += np.broadcast(i, j).size
        return self.formula(i / 500, j / 400)


@pytest.mark.parametrize("sweep", [mc.adacur, mc.fast_adacur])
@pytest.mark.parametrize(
    ("composed", "formula"),
    [
        (lambda t, E, F: t * E + F, lambda t, e, f: t * e + f),
        (lambda t, E, F: np.exp(-t * lazy(E)), lambda t, e, f: np.exp(-t * e)),
    ],
)
def test_an_expression_reads_no_more_than_the_same_formula(composed, formula, sweep):
    first, second = Counted(lambda x, y: (x - y) ** 2), Counted(lambda x, y: 1 / (1 + x + y))
    E, F = EntryOperator(first, (500, 400)), EntryOperator(second, (500, 400))
    sweep(lambda t: composed(t, E, F), [1, 1.1, 1.2], tol=1e-6, rng=0)
    most, first.count = max(first.count, second.count), 0

    def whole(t):
        return EntryOperator(lambda i, j: formula(t, first(i, j), second(i, j)), E.shape)

    sweep(whole, [1, 1.1, 1.2], tol=1e-6, rng=0)
    assert most <= 1.2 * first.count


def test_thin_operands_may_be_refilled():
    u, v, W = gaussian((60, 2)), gaussian((2, 50)), gaussian((60, 60))
    thin = as_operator(u) @ as_operator(v)
    operator, tracker = as_operator(W) @ thin + 2 * thin, mc.AdaCUR(tol=1e-10, rng=0)
    for seed in 1, 2:
        u[...], W[...] = gaussian(u.shape, seed=seed), gaussian(W.shape, seed=seed)
        assert true_error(W @ u @ v + 2 * u @ v, tracker.update(operator)) <= 1e-10
        np.testing.assert_allclose(np.matmul(*thin.known_factors()), u @ v)


def test_a_sparse_mask_can_be_scaled_in_place():
    mask = lazy(sp.eye_array(3, dtype=bool))
    mask *= 2.5
    np.testing.assert_array_equal(mask.toarray(), 2.5 * np.eye(3))
