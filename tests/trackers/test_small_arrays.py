"""A small stored matrix is judged by its whole residual."""

import warnings

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import matfree_cur as mc
from benchmarks import families
from benchmarks.reference import true_error
from matfree_cur.operators import EntryOperator

from ..support import cauchy, decaying, gaussian

LAYOUTS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "strided": lambda A: np.repeat(A, 2, axis=1)[:, ::2],
    "adjoint": lambda A: mc.operators.as_operator(A.conj().T.copy()).H,
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize(("dtype", "tol"), [("f", 1e-4), ("F", 1e-4), ("d", 1e-9), ("D", 1e-9)])
def test_the_bound_is_the_error_and_the_matrix_is_left_alone(layout, dtype, tol):
    A = decaying(300, 130, dtype)
    A.flags.writeable = False
    approx = mc.cur(layout(A), tol=tol, rng=0, failure_probability=1e-300)
    error = true_error(A, approx)
    assert approx.dtype == dtype
    assert error <= approx.error_bound <= min(1.1 * error, tol)
    assert approx.error_estimate == pytest.approx(error, rel=0.01)
    np.testing.assert_array_equal(A, decaying(300, 130, dtype))


@pytest.mark.parametrize(
    ("A", "tol"),
    [
        (cauchy(1), 1e-8),
        (families.gaussian_kernel(300, 200)[0](0.4), 1e-6),
        (families.matern_kernel(300, 200)[0](0.5), 1e-3),
        (gaussian((200, 30)) @ gaussian((30, 150)) + 1e-4 * gaussian((200, 150)), 4e-5),
    ],
)
def test_the_rank_is_no_higher_than_with_probes(A, tol):
    exact, probed = (
        np.mean([mc.cur(A, tol=tol, rng=seed, probes=probes).rank for seed in range(3)])
        for probes in (None, 8)
    )
    assert exact <= 1.05 * probed


def test_a_change_of_one_entry_just_above_tol_is_never_missed():
    A, tracker = gaussian((150, 5)) @ gaussian((5, 90)), mc.AdaCUR(tol=1e-6, rng=0)
    first = tracker.update(A)
    i, j = np.setdiff1d(range(150), first.row_indices), np.setdiff1d(range(90), first.col_indices)
    for share, action in (0.999, "reuse"), (1.001, "repair"):
        changed = A.copy()
        changed[i[-1], j[-1]] += share * 1e-6 * np.linalg.norm(A)
        assert true_error(changed, tracker.update(changed)) <= 1e-6
        assert tracker.action == action
        assert tracker.cost.entries == A.size


@pytest.mark.parametrize(
    "run",
    [
        lambda A: mc.cur(A, tol=1e-3, rng=0),
        lambda A: mc.adacur([A, A], tol=1e-3, rng=0),
        lambda A: mc.AdaCUR(tol=1e-3, rng=0).update(EntryOperator(lambda *at: A[at], A.shape)),
    ],
)
def test_noise_is_pointed_out_long_before_its_full_rank(run):
    early = r"rank [12]\d\d or more of a 600x500"
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match=early):
        run(gaussian((600, 500)))


def test_a_flat_spectrum_that_ends_in_time_is_not_pointed_out():
    with warnings.catch_warnings(action="error"):
        assert mc.cur(gaussian((600, 170)) @ gaussian((170, 500)), tol=1e-6, rng=0).rank == 170


def test_the_error_state_of_the_user_holds_in_their_functions():
    A, seen = decaying(), set()

    def noting(function):
        return lambda *given: seen.add(np.geterr()["invalid"]) or function(*given)

    solver = LinearOperator(A.shape, noting(A.dot), noting(A.T.dot), dtype=float)
    with np.errstate(invalid="raise"):
        for operator in solver, EntryOperator(noting(lambda i, j: A[i, j]), A.shape):
            mc.cur(operator, tol=1e-3, rng=0)
    assert seen == {"raise"}
