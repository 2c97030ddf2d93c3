import numpy as np
import pytest

import matfree_cur as mc
from benchmarks import families
from benchmarks.reference import true_error, true_errors
from matfree_cur.operators import EntryOperator

from ..support import Recording, with_spectrum


@pytest.mark.parametrize("store", ["factors", "indices"])
def test_later_steps_read_a_few_rows_and_columns_and_make_no_product(store):
    kernel, scales = families.gaussian_kernel(4500, 1000, 6)
    operators = [Recording(kernel(scale)) for scale in scales]
    path = mc.fast_adacur(operators.__getitem__, range(6), tol=1e-4, rng=0, store=store)
    assert "repair" in path.actions
    assert list(path.costs.entries) == [operator.read for operator in operators]
    for operator, rank in zip(operators[1:], path.ranks[1:], strict=True):
        assert not operator.products
        assert operator.read <= 3 * 5500 * (rank + 21)
    assert true_errors([operator.A for operator in operators], path).max() <= 5e-4


def test_the_rank_grows_by_far_more_than_the_buffer_in_one_step():
    stack = [with_spectrum(900, 700, np.ones(rank)) for rank in (3, 90)]
    path = mc.fast_adacur(stack.__getitem__, range(2), tol=1e-8, buffer=2, rng=0)
    assert list(path.ranks) == [3, 90]
    assert true_errors(stack, path).max() <= 1e-8


@pytest.mark.parametrize("shape", [(300, 200), (6000, 200), (200, 6000)])
@pytest.mark.parametrize("line", [np.s_[123, :], np.s_[:, 123]], ids=["row", "column"])
def test_a_change_in_one_whole_row_or_column_is_caught(shape, line):
    stack = [with_spectrum(*shape, np.ones(5)) for _ in range(2)]
    stack[1][line] += 1e-4 * np.cos(np.arange(len(stack[1][line]))) / len(stack[1][line]) ** 0.5
    for seed in range(5):
        path = mc.fast_adacur(stack.__getitem__, range(2), tol=1e-6, rng=seed)
        assert true_errors(stack, path).max() <= 5e-6


def test_an_audit_catches_the_isolated_entry_that_sampling_misses():
    family, _ = families.jumping_entry(2000, 1500, size=1e-3)
    stack = [family(min(step, 1)) for step in range(5)]
    path = mc.fast_adacur(stack.__getitem__, range(5), tol=1e-6, audit_every=3, rng=1)
    errors = true_errors(stack, path)
    assert (errors[1:3] > 1e-4).all()
    assert path.actions[1:4] == ["reuse", "reuse", "repair"]
    assert errors[3] <= path[3].error_bound <= 1e-6
    assert errors[4] <= 1e-6
    assert list(np.isnan(path.error_bounds)) == [True, True, True, False, True]


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
@pytest.mark.filterwarnings("ignore:the factors are no smaller")
def test_an_error_in_a_few_entries_is_seen_where_the_sample_is_a_good_share(tol):
    stack = families.snapshots(*families.damped_structure(steps=10))
    for seed in range(3):
        path = mc.fast_adacur(stack.__getitem__, range(10), tol=tol, rng=seed)
        assert true_errors(stack, path).max() <= 2 * tol


def test_a_kernel_starts_from_crosses_unless_told_otherwise():
    x, evaluated = np.linspace(0, 1, 3000), []

    def kernel(i, j):
        values = np.exp(-20 * (x[i] - x[j]) ** 2)
        evaluated.append(values.size)
        return values

    operator, A = EntryOperator(kernel, (3000, 3000)), np.exp(-20 * (x[:, None] - x) ** 2)
    tracker = mc.FastAdaCUR(tol=1e-8, rng=0)
    assert true_error(A, tracker.update(operator)) <= 5e-8
    assert tracker.cost == (0, 0, sum(evaluated))
    assert sum(evaluated) < 0.08 * A.size
    mc.FastAdaCUR(tol=1e-8, rng=0, start="sketch").update(operator)
    assert sum(evaluated) > A.size
    assert max(evaluated) <= 1 << 16


@pytest.mark.parametrize(
    "profile",
    [lambda d: np.exp(-10 * d), lambda d: d, lambda d: np.exp(-10 * d) + np.exp(-d * d / 50)],
    ids=["exponential", "distance", "smooth and rough"],
)
def test_the_corner_where_two_sets_of_points_overlap_is_found(profile):
    rng = np.random.default_rng(0)
    x, y = rng.permutation(np.linspace(0, 10, 1200)), rng.permutation(np.linspace(0, 10, 800))
    stack = [profile(abs(x[:, None] - y - shift)) for shift in (10.01, 9.9)]
    formulas = [EntryOperator(lambda i, j, A=A: A[i, j], A.shape) for A in stack]
    for seed in range(4):
        for first in 0, 1:  # the overlap begins during a sweep, or is there from its start
            path = mc.fast_adacur(formulas[first:], tol=1e-6, rng=seed)
            assert true_error(stack[1], path[-1]) <= 3e-6
            assert path.costs.entries.max() < 0.4 * stack[1].size
            assert not path.costs.adjoint_products.any()


@pytest.mark.parametrize("rows", [3000, 4500])  # the longer columns are only sampled
def test_an_error_that_lies_wholly_in_the_chosen_rows_is_found(rows):
    x, y = np.linspace(0, 10, rows), np.linspace(9.97, 20, 2000)
    A = EntryOperator(lambda i, j: np.exp(-abs(x[i] - y[j])), (rows, 2000))
    corner = np.arange(rows - 50, rows), np.arange(50)
    for seed in range(20):
        approx = mc.FastAdaCUR(tol=1e-6, rng=seed).update(A)
        assert np.linalg.norm(approx.block(*corner) - A.block(*corner)) <= 1e-6 * 100  # ‖A‖ > 100
