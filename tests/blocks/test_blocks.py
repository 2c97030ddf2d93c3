"""The paper's building blocks, on an operator that offers products only."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from matfree_cur.blocks.estimation import estimate_norm, estimate_rank
from matfree_cur.blocks.metered import MeteredOperator
from matfree_cur.blocks.oversampling import oversample
from matfree_cur.blocks.selection import (
    pivot_on_residual,
    pivot_on_sketch,
    pivot_with_rank_estimate,
)
from matfree_cur.blocks.sketching import gaussian_probes, row_sketch, trigonometric_sketch
from matfree_cur.operators import as_operator

from ..support import decaying, gaussian, products_only, with_spectrum


@pytest.fixture(params=[float, complex])
def A(request):
    return decaying(dtype=request.param)


@pytest.fixture
def operator(A):
    return MeteredOperator(as_operator(products_only(A)))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def residual(A, cross):
    return A - A[:, cross.J] @ np.linalg.lstsq(A[np.ix_(cross.I, cross.J)], A[cross.I])[0]


def sketched(operator, rank, rng):
    return pivot_on_sketch(
        operator, rank, row_sketch(operator, gaussian_probes(operator, rank, rng))
    )


def test_pivoting_on_a_sketch_is_near_optimal(A, operator, rng):
    cross = sketched(operator, 20, rng)
    assert len({*cross.I}) == len({*cross.J}) == 20
    assert np.linalg.norm(residual(A, cross)) <= 30 * 0.5**20


@pytest.mark.parametrize("rank", [0, 1, 15, 16, 50, 80])
def test_the_rank_estimate_grows_until_it_finds_a_gap_at_any_scale(rank, rng):
    A = 1e30 * with_spectrum(120, 80, np.ones(rank))
    assert estimate_rank(as_operator(A), 1e-8, rng)[0] == rank


def test_pivoting_uses_the_sketch_of_the_rank_estimate_again(A, operator, rng):
    cross = pivot_with_rank_estimate(operator, 0.5**20, rng)
    assert 18 <= cross.rank <= 22
    assert operator.cost == (cross.rank, 32, 0)


def test_the_trigonometric_sketch_preserves_norms(rng):
    X = np.eye(3, 500)
    assert_allclose(np.linalg.svd(trigonometric_sketch(X, 200, rng))[1], 1, atol=0.2)


def test_the_norm_estimate_is_unbiased(A, operator, rng):
    cross = sketched(operator, 10, rng)
    estimate = estimate_norm(cross, row_sketch(operator, gaussian_probes(operator, 2000, rng)))
    assert_allclose(estimate.error, np.linalg.norm(residual(A, cross)), rtol=0.05)
    assert_allclose(estimate.norm, np.linalg.norm(A), rtol=0.05)


def test_pivoting_on_the_residual_adds_new_indices_that_help(A, operator, rng):
    cross = sketched(operator, 10, rng)
    cross = cross.moved(np.append(cross.I, oversample(operator, cross.I, cross.J, 40)), cross.J)
    sketch = cross.row_residual(gaussian((8, 120)) @ A)
    I, J = pivot_on_residual(cross, sketch, 8)
    assert_allclose(cross.column_residual(J), residual(A, cross)[:, J], atol=1e-13)
    wider = cross.extended(I, J)
    assert (len({*wider.I}), len({*wider.J})) == (58, 18)
    assert np.linalg.norm(residual(A, wider)) < np.linalg.norm(residual(A, cross)) / 30


def test_oversampling_raises_the_least_singular_value_more_than_chance(A, operator, rng):
    I, J = np.arange(10), np.arange(10)
    basis = np.linalg.qr(A[:, J])[0]

    def least(extra):
        return np.linalg.svd(basis[np.append(I, extra)])[1][-1]

    by_chance = [least(rng.choice(np.arange(10, 120), 3, replace=False)) for _ in range(50)]
    assert least(oversample(operator, I, J, 3)) > np.quantile(by_chance, 0.9)


def test_oversampling_goes_in_rounds_and_stops_when_rows_run_out(operator):
    assert sorted(oversample(operator, np.arange(5), np.arange(2), 500)) == list(range(5, 120))
