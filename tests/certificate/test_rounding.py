"""Bounds hold where rounding is at its worst."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import matfree_cur as mc
from matfree_cur.blocks.cross import Cross
from matfree_cur.certificate.outright import outright_error
from matfree_cur.operators import as_operator

from ..support import gaussian


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("tall", [True, False])
def test_an_outright_bound_holds_for_long_sums_of_equal_terms(kind, tall):
    for count in 200_000, 300_001:
        A = np.zeros((count + 1, 2))
        A[:count, 0], A[count, 1] = 0.7, 2e-6 * 0.7 * count**0.5
        operator = as_operator(kind(A if tall else A.T))
        cross = Cross(operator, np.array([0]), np.array([0]))
        assert 2e-6 <= outright_error(cross, operator.known_norm())[1] <= 1e-5


@settings(max_examples=60)
@given(
    shape=st.sampled_from([(3, 20), (20, 3), (25, 25)]),
    weak=st.sampled_from(["columns", "rows"]),
    setting=st.sampled_from([("f", 1e-3, 1e-4), ("F", 1e-3, 1e-4), ("d", 1e-6, 3e-10)]),
    options=st.sampled_from([{}, {"probes": 8}, {"core": "optimal"}]),
    seed=st.integers(0, 10**6),
)
def test_the_bound_covers_every_way_to_evaluate_lines_that_became_weak(
    shape, weak, setting, options, seed
):
    (m, n), (dtype, tol, factor) = shape, setting
    left, right = gaussian((m, 2), dtype, seed), gaussian((2, n), dtype, seed + 1)
    tracker = mc.AdaCUR(tol=tol, rng=seed, **options)
    first = tracker.update(left @ right)
    if weak == "columns":
        right[0, first.col_indices] *= factor
    else:
        left[first.row_indices, 0] *= factor
    A = left @ right
    result = tracker.update(A)
    assert result.converged
    for formed in result.toarray(), result.rows(range(m)), result.cols(range(n)):
        assert np.linalg.norm(A - formed) <= result.error_bound * np.linalg.norm(A)
