"""The small dense problems behind the optimal core, against brute force."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from matfree_cur.kernels.core import Core
from matfree_cur.kernels.pursuit import greedy_columns
from matfree_cur.kernels.span import Span, inverse_core
from matfree_cur.kernels.subset import GradedSubset, GramSubset

from ..support import gaussian


def problem(seed, is_complex, decades):
    random = np.random.default_rng(seed)
    M = random.standard_normal((12, 17)) + (
        1j * random.standard_normal((12, 17)) if is_complex else 0
    )
    M *= np.logspace(0, -decades, 12)[:, None]
    return M[:, :12], M[:, 12:]


def left_over(dictionary, target, columns):
    Q = np.linalg.qr(dictionary[:, sorted(columns)])[0]
    return np.linalg.norm(target - Q @ (Q.conj().T @ target))


PROBLEMS = st.builds(problem, st.integers(0, 999), st.booleans(), st.sampled_from([0, 4, 12]))


@settings(max_examples=20)
@given(PROBLEMS)
def test_each_drop_and_addition_is_the_best_one(pair):
    subset = GradedSubset(*pair, np.arange(12))
    for change in [subset.drop] * 11 + [subset.add] * 10:
        before = set(subset.chosen)
        options = before if change == subset.drop else set(range(12)) - before
        best = min(left_over(*pair, before ^ {k}) for k in options)
        change(1)
        assert left_over(*pair, subset.chosen) <= 1.01 * best


@settings(max_examples=20)
@given(PROBLEMS, st.integers(1, 10))
def test_after_swapping_no_swap_helps(pair, count):
    subset = GradedSubset(*pair, np.arange(count))
    subset.swap(1e-9 * left_over(*pair, range(count)) ** 2)
    chosen = set(subset.chosen)
    swaps = product(chosen, set(range(12)) - chosen)
    assert len(chosen) == count
    assert left_over(*pair, chosen) <= 1.01 * min(left_over(*pair, chosen ^ {*k}) for k in swaps)


@pytest.mark.parametrize("dtype", [float, complex])
def test_changes_made_together_are_as_good_as_those_made_one_by_one(dtype):
    dictionary, target = gaussian((300, 220), dtype), gaussian((300, 30), dtype, seed=1)
    gram, overlaps = dictionary.conj().T @ dictionary, dictionary.conj().T @ target
    start = np.arange(200)
    subsets = GradedSubset(dictionary, target, start), GramSubset(gram, overlaps, start)
    for change in (lambda s: s.drop(150), lambda s: s.add(60)):
        for subset in subsets:
            change(subset)
        one_by_one, together = (left_over(dictionary, target, each.chosen) for each in subsets)
        assert len(subsets[0].chosen) == len(subsets[1].chosen)
        assert together == pytest.approx(one_by_one, rel=5e-3)
    subset = subsets[1]
    subset.swap(1e-3)
    exact = GradedSubset(dictionary, target, subset.chosen)
    exact.swap(2e-3)
    assert list(exact.chosen) == list(subset.chosen)
    before, lost = left_over(dictionary, target, subset.chosen), subset.drop(100, allowance=300)
    assert 200 < lost <= 300
    assert left_over(dictionary, target, subset.chosen) ** 2 == pytest.approx(before**2 + lost)


def test_greedy_choice_skips_what_is_repeated_or_empty():
    dictionary, target = problem(0, False, 10)
    padded = np.hstack([np.zeros((12, 3)), dictionary[:, :8], dictionary[:, :8]])
    assert sorted((greedy_columns(padded, target, 12, 1e-14) - 3) % 8) == list(range(8))


@pytest.mark.parametrize("error", [0, 0.5])
@pytest.mark.parametrize("repeats", [[], [1, 4]])
def test_a_span_is_an_orthonormal_basis_of_the_independent_columns(error, repeats):
    block = sp.random_array((60, 6), density=0.2, rng=0, dtype=complex).toarray()
    block = np.hstack([np.zeros((60, 1)), block, block[:, repeats]])
    span = Span(sp.csc_array(block), error)
    P = span.expand(np.eye(6))
    assert_allclose(span.coordinates(P), np.eye(6), atol=1e-13)
    assert_allclose(P @ span.T, block[:, span.kept], atol=1e-13)


def test_a_singular_optimal_core_is_still_represented():
    C, R = np.eye(5)[:, :3], np.eye(5)[1:4]
    P, Q = Span(C), Span(R.T)
    core = Core(inverse_core(P, P.coordinates(Q.expand(np.eye(3))), Q))
    assert_allclose(core.left(C) @ core.right(R), np.diag([0, 1, 1, 0, 0]), atol=1e-7)
