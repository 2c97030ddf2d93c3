"""Small versions of the accuracy benchmark, judged by dense computation."""

import functools

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import matfree_cur as mc
from benchmarks import families
from benchmarks.reference import cur_factors, factored_error, svd_rank, true_errors
from matfree_cur import problems
from matfree_cur.operators import SnapshotFamily

from ..support import products_only, with_spectrum

pytestmark = pytest.mark.filterwarnings("ignore:the factors are no smaller")

PAPER = {
    "rotating": (lambda: problems.rotating_spectrum(n=150, steps=41), 1e-8),
    "cookie": (lambda: problems.cookie(cells=16, steps=21), 1e-12),
    "schrodinger": (lambda: problems.schrodinger(n=128, steps=31), 1e-12),
    "hidden block": (problems.hidden_block, 1e-4),
    "growing rank": (lambda: problems.growing_rank(m=400, n=200), 1e-9),
    "speed test": (lambda: problems.speed_test(m=1500, n=300, rank=60, steps=5), 1e-6),
}
CASES = {
    **PAPER,
    "gaussian": (lambda: families.gaussian_kernel(400, 250, 15), 1e-8),
    "matern": (lambda: families.matern_kernel(400, 250, 10), 1e-3),
    "oscillatory": (lambda: families.oscillatory_kernel(300, 200, 8), 1e-6),
    "photograph": (lambda: families.rotating_photograph(3, 6), 5e-2),
    "rough photograph": (lambda: families.rotating_photograph(3, 6), 1e-1),
    "jumping entry": (lambda: families.jumping_entry(200, 150, 8), 1e-6),
}
RANK_RATIOS = {"rotating": 1.2, "cookie": 1.2, "schrodinger": 1.2, "gaussian": 1.2, "matern": 2}


@functools.cache
def matrices(name):
    return families.snapshots(*CASES[name][0]())


def run(sweep, stack, tol, **options):
    path = sweep(SnapshotFamily(stack), range(len(stack)), tol=tol, **options)
    return path, true_errors(stack, path)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("probes", [None, 8])  # with them, no residual is formed
def test_certified_errors_stay_below_their_bounds_and_tol(name, probes):
    stack, tol = matrices(name), CASES[name][1]
    path, errors = run(mc.adacur, stack, tol, rng=0, probes=probes)
    assert (errors <= path.error_bounds).all()
    assert (path.error_bounds <= tol).all()
    assert factored_error(stack[-1], *cur_factors(path[-1])) <= tol


@pytest.mark.parametrize("name", RANK_RATIOS)
def test_the_rank_is_near_that_of_the_truncated_svd(name):
    stack, tol = matrices(name), CASES[name][1]
    optimal = np.mean([svd_rank(A, tol) for A in stack])
    assert run(mc.adacur, stack, tol, rng=0)[0].ranks.mean() <= RANK_RATIOS[name] * optimal


@pytest.mark.parametrize("name", PAPER)
@pytest.mark.parametrize("seed", range(2))
def test_guarded_errors_stay_within_five_tol(name, seed):
    tol = CASES[name][1]
    path, errors = run(mc.fast_adacur, matrices(name), tol, rng=seed, probes=16 * seed or None)
    assert errors.max() <= 5 * tol
    assert (path.error_estimates <= tol).all()
    assert all(approximation.error_bound is None for approximation in path)


@pytest.mark.parametrize("sweep", [mc.adacur, mc.fast_adacur])
@pytest.mark.parametrize("steps", [2, 26])
def test_the_rank_falls_with_the_true_rank(sweep, steps):
    path, errors = run(sweep, families.snapshots(*families.falling_rank(steps=steps)), 1e-8, rng=0)
    assert (path.ranks[0], path.ranks[-1]) == (60, 10)
    assert errors.max() <= 1e-8


@pytest.mark.parametrize("sweep", [mc.adacur, mc.fast_adacur])
def test_the_rank_falls_when_the_decay_steepens_gradually(sweep):
    stack = [with_spectrum(200, 150, rate ** np.arange(150)) for rate in np.linspace(0.8, 0.25, 40)]
    path, _ = run(sweep, stack, 1e-6, rng=0)
    assert (svd_rank(stack[0], 1e-6), svd_rank(stack[-1], 1e-6)) == (62, 10)
    assert path.ranks[-1] <= 15


@settings(max_examples=150)
@given(
    shape=st.tuples(st.integers(1, 50), st.integers(1, 50)),
    rate=st.sampled_from([1.0, 0.9, 0.5, 0.01]),
    dtype=st.sampled_from([np.float32, float, np.complex64, complex]),
    digits=st.floats(0.1, 1),
    grading=st.sampled_from([0, 6]),
    wrap=st.sampled_from([np.asarray, sp.csr_array, products_only]),
    seed=st.integers(0, 10**6),
)
def test_the_promise_holds_for_any_matrices(shape, rate, dtype, digits, grading, wrap, seed):
    rng = np.random.default_rng(seed)
    tol = (3e3 * np.finfo(dtype).eps) ** digits
    stack = []
    for rank in rng.integers(min(shape) + 1, size=3):
        A = with_spectrum(*shape, rate ** np.arange(rank), dtype, seed + rank)
        stack.append((A * 10 ** rng.uniform(-grading, 0, (shape[0], 1))).astype(dtype))
    path = mc.adacur(lambda k: wrap(stack[k]), range(3), tol=float(tol), rng=seed)
    assert (true_errors(stack, path) <= path.error_bounds).all()
    assert (path.error_bounds <= tol).all()
    assert path[-1].dtype == dtype


@pytest.mark.parametrize("sweep", [mc.adacur, mc.fast_adacur])
@pytest.mark.parametrize("shape", [(10, 16), (16, 3), (2, 16), (40, 40)])
def test_stale_indices_never_stop_a_reachable_tolerance(sweep, shape):
    rng = np.random.default_rng(0)
    scales = 10 ** rng.uniform(-8, 0, (60, *shape))
    stack = list(scales * (rng.random(scales.shape) < 0.06))
    path, errors = run(sweep, stack, 1e-9, rng=0, probes=40)  # the guard then sees every line
    assert path.converged
    assert errors.max() <= 1e-9


def test_a_large_stored_matrix_gets_neighbouring_columns_only_where_they_are_as_good():
    unordered = with_spectrum(2100, 2048, 0.9 ** np.arange(200))
    smooth = 1 / (0.01 + np.linspace(0, 1, 2100)[:, None] + np.linspace(0, 1, 2048))
    path, errors = run(mc.adacur, [unordered], 1e-6, rng=0)
    assert errors.max() <= 1e-6
    assert len(np.unique(path[0].col_indices // 16)) <= 50  # of 128; by chance about 95
    path, errors = run(mc.adacur, [smooth], 1e-10, rng=0)
    assert errors.max() <= 1e-10
    assert path.ranks[0] <= 1.2 * 16  # the SVD needs 16
