"""A small right-hand side is formed, and not sampled."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from matfree_cur import IntegrationError, integrate
from matfree_cur.lowrank.frame import Frame
from matfree_cur.operators import lazy

from ..support import gaussian
from .support import worst_error

X = np.linspace(0, 1, 60)
START = 1 / (2 + X[:, None] + X[:50])


@pytest.fixture
def sampled():
    """Leave the choice to the library."""


@settings(max_examples=15)
@given(
    dtype=st.sampled_from([float, complex]),
    decay=st.sampled_from([0.1, 0.7, 1.0]),
    digits=st.integers(1, 12),
    seed=st.integers(0, 99),
)
def test_a_frame_takes_a_formed_matrix(dtype, decay, digits, seed):
    matrix = gaussian((40, 30), dtype, seed) * decay ** np.arange(30) @ gaussian((30, 50), dtype)
    allowed, rng = 10.0**-digits * np.linalg.norm(matrix), np.random.default_rng(seed)
    old = Frame.empty(matrix.shape).absorbing(matrix[:, :2], matrix[:2], 0.0)[0]
    frame, core, estimate = old.absorbing_whole(matrix, allowed, rng)
    error = np.linalg.norm(frame.matrix(core).toarray() - matrix)
    assert estimate <= allowed
    assert error <= min(allowed, 2 * estimate + 1e-13 * np.linalg.norm(matrix))
    assert np.array_equal(frame.right[: len(old.right)], old.right)


@pytest.mark.parametrize("rate", [1, 1j])
def test_with_masses_and_turning_complex(rate):
    E, F = sp.diags_array(1 + X), sp.eye_array(50) + sp.eye_array(50, k=1) / 3
    path = integrate(
        lambda t, A: -rate * (E @ A**2 @ F), START, [0, 1], tol=1e-7, mass=(E, F), rng=0
    )
    assert worst_error(path[1:], [START / (1 + rate * START)]) <= 1e-7
    assert path.costs.entries[-1] % START.size == 0 < path.costs.entries[-1]


def test_a_late_source_in_one_entry_is_seen():
    spot = np.zeros(START.shape)
    spot[37, 11] = 1
    path = integrate(
        lambda t, A: max(t - 0.5, 0) ** 3 * lazy(spot) + 0 * A**2, START, [0, 1], tol=1e-5, rng=0
    )
    assert path.converged
    assert worst_error(path[1:], [START + spot / 64]) <= 1e-5


@pytest.mark.parametrize(
    ("value", "message"),
    [(gaussian(START.shape), "rhs needs a rank above max_rank=12"), (np.nan * START, "NaN")],
)
def test_what_cannot_be_held_is_named(value, message):
    with pytest.raises(IntegrationError, match=message):
        integrate(lambda t, A: value, START, [0, 1], tol=1e-4, max_rank=12, rng=0)
