"""The error allowed is max(tol·‖A‖, atol)."""

import numpy as np
import pytest

import matfree_cur as mc
from benchmarks.reference import true_error
from matfree_cur.operators import AffineFamily, EntryOperator

from ..support import gaussian, products_only

X = np.linspace(0, 1, 120)
KERNEL = np.exp(-30 * (X[:, None] - X) ** 2)


def by_entries(A):
    return EntryOperator(lambda i, j: A[i, j], A.shape)


def absolute_error(A, approx):
    peak = abs(A).max()
    return true_error(A, approx) * (peak * np.linalg.norm(A / peak) if peak else 1)


@pytest.mark.parametrize("form", [np.asarray, products_only, by_entries])
@pytest.mark.parametrize(
    ("kind", "options", "slack"),
    [
        (mc.AdaCUR, {}, 1),
        (mc.AdaCUR, {"core": "optimal"}, 1),
        (mc.AdaCUR, {"core": "semidefinite"}, 1),
        (mc.FastAdaCUR, {"start": "crosses"}, 3),
        (mc.AdaCUR, {"variant": "paper"}, 10),
        (mc.FastAdaCUR, {"variant": "paper", "buffer": 30}, 10),
    ],
)
def test_the_rank_follows_a_matrix_that_decays_and_returns(kind, options, slack, form):
    tracker, ranks = kind(tol=1e-9, atol=1e-6, rng=0, **options), []
    for size in 1e4, 1e-1, 1e-4, 1e-12, 1e-200, 0, 1e-2, 1e4:
        approx = tracker.update(form(A := size * KERNEL))
        assert approx.converged
        assert absolute_error(A, approx) <= slack * max(1e-9 * np.linalg.norm(A), 1e-6)
        assert slack > 1 or true_error(A, approx) <= approx.error_bound
        ranks.append(approx.rank)
    if options == {"variant": "paper"}:  # it never drops a column of indices that pass
        return
    assert ranks[0] >= ranks[1] > ranks[2] > ranks[3] == ranks[4] == ranks[5] == 0


@pytest.mark.parametrize("core", ["intersection", "optimal", "semidefinite"])
@pytest.mark.parametrize("size", [1e-315, 1e-170, 1e170])
def test_atol_is_in_the_units_of_the_matrix(core, size):
    A, atol = size * KERNEL, size * 1e-2
    approx = mc.cur(A, tol=1e-14, atol=atol, core=core, rng=0)
    assert 1e-3 * atol < absolute_error(A, approx) <= atol


@pytest.mark.filterwarnings("ignore:the factors are no smaller")
def test_a_family_that_passes_through_zero_asks_for_atol_and_is_served_by_it():
    terms = KERNEL, KERNEL + 1e-15 * gaussian(KERNEL.shape)
    zero = AffineFamily(map(products_only, terms), lambda t: (1, -t))(1)
    with pytest.warns(mc.ToleranceWarning, match="cancel.*atol"):
        mc.cur(zero, tol=1e-6, rng=0)
    assert mc.cur(zero, tol=1e-6, atol=1e-10, rng=0).rank == 0
    with pytest.warns(mc.ToleranceWarning):
        assert not mc.cur(zero, tol=1e-6, atol=1e-14, rng=0).converged


def test_a_bad_atol_is_refused():
    with pytest.raises(ValueError, match="atol goes with tol"):
        mc.cur(KERNEL, rank=3, atol=1e-3)
    with pytest.raises(ValueError, match="atol must be finite"):
        mc.FastAdaCUR(tol=0.1, atol=-1)
