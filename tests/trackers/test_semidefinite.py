import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator

import matfree_cur as mc
from benchmarks.reference import svd_rank, true_error, true_errors
from matfree_cur.operators import EntryOperator, check_operator

from ..support import assert_identical, gaussian, products_only, with_spectrum

CORE = {"core": "semidefinite", "rng": 0}
POINTS = np.random.default_rng(0).random((400, 2))


def covariance(scale, points=POINTS):
    return np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / (2 * scale**2))


def by_entries(A):
    return EntryOperator(lambda i, j: A[i, j], A.shape, A.dtype)


FORMS = [by_entries, np.asarray, sp.csr_array, products_only]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("phase", [0, 7j])
def test_the_result_is_semidefinite_small_and_within_its_bound(form, phase):
    turn = np.exp(phase * POINTS[:, 0])
    A = turn[:, None] * covariance(0.3) * turn.conj()
    approx = mc.cur(form(A), tol=1e-6, **CORE)
    F, adjoint = approx.factors()
    assert true_error(A, approx) <= approx.error_bound <= 1e-6
    assert 1 / 3 < approx.error_estimate / true_error(A, approx) < 3
    assert approx.rank <= (1.7 if form is products_only else 1.4) * svd_rank(A, 1e-6)
    assert_array_equal(approx.row_indices, approx.col_indices)
    assert_array_equal(adjoint, F.conj().T)
    assert_array_equal(approx.toarray(), approx.toarray().conj().T)
    assert_allclose(F @ adjoint, approx.toarray(), atol=1e-13)
    assert_allclose(approx.complete_rows(approx.C), approx.toarray(), atol=1e-12)
    check_operator(approx, rng=0)


@settings(max_examples=120)
@given(
    st.integers(1, 90),
    st.sampled_from(["float32", "float64", "complex64", "complex128"]),
    st.sampled_from([0.02, 0.3, 3.0, 100.0]),
    st.sampled_from([-0.9, 0, 0.9]),
    st.sampled_from([0.3, 1e-3, 1e-5, 1e-9, 1e-12, 1e-15]),
    st.sampled_from([by_entries, np.asarray]),
    st.integers(0, 1000),
)
def test_the_bound_holds_at_any_scale_and_with_repeated_points(
    n, kind, scale, size, tol, form, seed
):
    random = np.random.default_rng(seed)
    points = random.random((n, 1 + seed % 3))[random.integers(n, size=n)]
    weights = gaussian((n,), kind, seed).astype(complex if "c" in kind else float) ** (seed % 4)
    unit = 2.0 ** int(size * np.finfo(kind).maxexp * 0.8)
    tracker = mc.AdaCUR(tol=tol, core="semidefinite", rng=seed)
    for length in scale, 20 * scale, scale / 2:
        A = (unit * weights[:, None] * covariance(length, points) * weights.conj()).astype(kind)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            approx = tracker.update(form(A))
        assert true_error(A, approx) <= approx.error_bound
        assert approx.converged == (approx.error_bound <= tol)
        assert approx.error_bound <= max(tol, 3000 * np.finfo(kind).eps)


@pytest.mark.parametrize("sweep", [mc.adacur, mc.fast_adacur])
@pytest.mark.parametrize("store", ["factors", "indices"])
def test_a_sweep_reads_few_entries_reuses_its_columns_and_sheds_spare_ones(sweep, store):
    scales = [0.2, 0.2, 0.201, 0.18, 0.6, 0.6]
    path = sweep(lambda t: by_entries(covariance(t)), scales, tol=1e-6, store=store, **CORE)
    assert path.actions == ["build", "reuse", "reuse", "repair", "repair", "reuse"]
    assert (true_errors(map(covariance, scales), path) <= path.error_bounds).all()
    assert path.error_bounds.max() <= 1e-6
    assert path.ranks[-1] <= 1.5 * svd_rank(covariance(0.6), 1e-6)
    assert path.costs.products.sum() == path.costs.adjoint_products.sum() == 0
    assert path.costs.entries[1] <= 400 * (path.ranks[1] + 9)


def test_a_heavy_cluster_does_not_fill_the_factor_with_weak_pivots():
    clustered = np.arange(120) < 100
    points, weights = POINTS[:120].copy(), np.where(clustered, 1, 0.1)
    points[clustered] *= 1e-7
    A = weights[:, None] * covariance(0.5, points) * weights
    assert true_error(A, mc.cur(by_entries(A), tol=1e-11, **CORE)) <= 1e-11


def test_cheap_products_give_a_rough_kernel_fewer_columns():
    distances = np.linalg.norm(POINTS[:, None] - POINTS, axis=2) / 0.3
    A = (1 + distances) * np.exp(-distances)
    stored, formula = (mc.cur(form(A), tol=1e-3, **CORE) for form in (np.asarray, by_entries))
    assert stored.rank < 0.6 * formula.rank


@pytest.mark.parametrize("form", [by_entries, np.asarray, products_only])
def test_a_fixed_rank_is_kept_and_bounded(form):
    scales = [0.3, 0.3, 0.15, 50]
    path = mc.adacur(lambda t: form(covariance(t)), scales, rank=30, **CORE)
    assert (list(path.ranks[:3]), path.actions[:3]) == ([30] * 3, ["build", "reuse", "repair"])
    assert (true_errors(map(covariance, scales), path) <= path.error_bounds).all()
    assert true_error(covariance(0.3), path[0]) < 2e-3
    with pytest.warns(mc.ToleranceWarning, match="max_rank=30 is too small"):
        assert mc.cur(form(covariance(0.1)), tol=1e-6, max_rank=30, **CORE).rank == 30


def test_only_the_columns_are_saved_and_a_sweep_resumes(tmp_path):
    def family(scale):
        return by_entries(covariance(scale) * (1 + 0j))

    options = {"tol": 1e-4, "store": tmp_path / "sweep", "resume": True, **CORE}
    mc.fast_adacur(family, [0.4, 0.3], **options)
    (tmp_path / "sweep/step-000001.npz").unlink()
    approx = mc.fast_adacur(family, [0.4, 0.3], **options)[1]
    assert true_error(covariance(0.3), approx) <= approx.error_bound <= 1e-4
    approx.save(tmp_path / "one")
    assert "R" not in np.load(tmp_path / "one/step-000000.npz")
    assert len(pickle.dumps(approx)) < 1.2 * approx.C.nbytes
    for copy in mc.load(tmp_path / "one"), pickle.loads(pickle.dumps(approx)):
        assert_identical(copy, approx)
        assert_array_equal(copy.factors()[0], approx.factors()[0])


def spoiled(change):
    A = covariance(0.3)
    change(A)
    return A


FALSE_CLAIMS = {
    "not Hermitian": covariance(0.3) * (1 + 1e-3 * POINTS[:, 0]),
    "negative or complex": spoiled(lambda A: A.__setitem__((77, 77), -0.1)),
    "geometric mean": covariance(0.3) - 0.5 * np.eye(400),
    "negative residual|geometric mean": np.maximum(0, 1 + np.log(covariance(0.5))),
    "exceeds the geometric mean": 1 - covariance(0.3),
    "Hermitian:": covariance(0.3) * np.exp(1j * (POINTS[:, :1] - POINTS[:, 0]) ** 2),
    "negative residual": covariance(0.3) - 1e-3 * covariance(0.1),
}


@pytest.mark.parametrize("seen", FALSE_CLAIMS)
@pytest.mark.parametrize("form", [by_entries, np.asarray])
def test_a_false_claim_is_refused_with_what_was_seen(seen, form):
    with pytest.raises(ValueError, match=f"needs a Hermitian semidefinite matrix, but.*({seen})"):
        mc.cur(form(FALSE_CLAIMS[seen]), tol=1e-6, **CORE)


@pytest.mark.parametrize("seen", FALSE_CLAIMS)
def test_products_alone_expose_a_false_claim_too(seen):
    with pytest.raises(ValueError, match="needs a Hermitian semidefinite matrix"):
        mc.cur(products_only(FALSE_CLAIMS[seen]), tol=1e-6, **CORE)


def test_a_kernel_that_is_indefinite_only_by_rounding_is_taken():
    far = POINTS + 30
    squares = (far**2).sum(axis=1)
    expanded = np.exp(-(squares[:, None] + squares - 2 * far @ far.T) / 0.18)
    prior = covariance(0.3)
    posterior = prior - prior[:, :9] @ np.linalg.solve(prior[:9, :9], prior[:9])
    for A, tol in (expanded, 1e-7), (posterior, 1e-9), (prior.astype("f").astype("d"), 1e-4):
        approx = mc.cur(by_entries(A), tol=tol, **CORE)
        assert true_error(A, approx) <= approx.error_bound <= tol
    with pytest.warns(mc.ToleranceWarning, match="semidefinite only to about"):
        approx = mc.cur(by_entries(expanded), tol=1e-13, **CORE)
    assert true_error(expanded, approx) <= approx.error_bound < 1e-8


def test_a_covariance_saved_with_six_decimals_is_taken_or_refused_as_rounded():
    A = np.round(covariance(0.3), 6)
    for form, tol in (np.asarray, 2e-5), (by_entries, 1e-3):
        approx = mc.cur(form(A), tol=tol, **CORE)
        assert true_error(A, approx) <= approx.error_bound <= tol
        with pytest.raises(ValueError, match=r"rounded when saved: take a tol"):
            mc.cur(form(A), tol=1e-8, **CORE)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_one_huge_diagonal_entry_hides_no_asymmetry_from_the_bound():
    A = covariance(0.3) + 1e-4 * np.sin(9 * (POINTS[:, :1] - POINTS[:, 0]))
    A[0, 0] = 1e10
    approx = mc.cur(by_entries(A), tol=1e-12, **CORE)
    assert true_error(A, approx) <= approx.error_bound


def test_an_inexact_solver_reaches_a_tolerance_above_its_noise():
    A = covariance(0.3)

    def solve(x):
        y = A @ x
        return y + 1e-9 * np.linalg.norm(y) * np.sin(1e9 * y) / 20

    noisy = LinearOperator(A.shape, solve, solve, dtype=float)
    assert true_error(A, mc.cur(noisy, tol=1e-5, **CORE)) <= 1e-5
    with pytest.warns(mc.ToleranceWarning, match="only to about"):
        assert true_error(A, mc.cur(noisy, tol=1e-12, **CORE)) <= 1e-7


def test_a_nugget_is_named_before_much_is_read():
    x, read = np.random.default_rng(0).random(20_000), []

    def kernel(i, j):
        read.append(np.broadcast(i, j).size)
        return np.exp(-20 * (x[i] - x[j]) ** 2) + 1e-2 * (i == j)

    with pytest.warns(mc.ToleranceWarning, match="full rank.*1e-02.*SolutionOperator"):
        assert not mc.cur(EntryOperator(kernel, (20_000, 20_000)), tol=1e-6, **CORE).converged
    assert sum(read) < 0.01 * 20_000**2


@pytest.mark.parametrize("form", FORMS)
def test_exact_ranks_are_found_from_none_to_a_flat_block(form):
    factor = with_spectrum(400, 5, np.ones(5))
    flat = np.diag(np.arange(400) < 90) * 1.0
    for A, rank in (np.zeros((0, 0)), 0), (0 * flat, 0), (factor @ factor.T, 5), (flat, 90):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the factors are no smaller")
            approx = mc.cur(form(A), tol=1e-9, **CORE)
        assert approx.rank == rank
        assert_allclose(approx.toarray(), A, atol=1e-12)


def test_a_covariance_may_gain_points():
    tracker = mc.FastAdaCUR(tol=1e-5, growing=True, **CORE)
    for n in 100, 250, 400:
        A = covariance(0.3)[:n, :n]
        assert true_error(A, tracker.update(by_entries(A))) <= 1e-5


def test_what_does_not_apply_is_named():
    with pytest.raises(ValueError, match="square"):
        mc.cur(np.ones((3, 2)), tol=0.1, **CORE)
    for name, value in ("oversampling", 2), ("variant", "paper"), ("audit_every", 2):
        with pytest.raises(ValueError, match=name):
            mc.FastAdaCUR(tol=0.1, **{name: value}, **CORE)
