"""Sums whose terms cancel cannot hide part of a matrix from the probes."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import matfree_cur as mc
from benchmarks.reference import true_error
from matfree_cur.operators import AffineFamily, as_operator, lazy

from ..support import decaying, gaussian

both_cores = pytest.mark.parametrize("core", ["intersection", "optimal"])


def nearly_equal(dtype):
    """Two tall matrices that differ in the last bits of one small entry."""
    A = gaussian((3000, 12), dtype)
    A[5, 2] = 1e-4
    B = A.copy()
    B[5, 2] *= 1 + 8 * np.finfo(dtype).eps
    return B, A


DIFFERENCES = {
    "lazy": lambda B, A: lazy(B) - lazy(A),
    "sparse": lambda B, A: lazy(sp.csr_array(B)) - lazy(sp.csr_array(A)),
    "transposed": lambda B, A: (as_operator(B.T) - as_operator(A.T)).T,
    "affine": lambda B, A: AffineFamily([B, A], lambda t: (t, -1))(1),
    "affine within lazy": lambda B, A: lazy(AffineFamily([B, A], lambda t: (t, -1))(1)) * 1,
}


@both_cores
@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
@pytest.mark.parametrize("difference", DIFFERENCES.values(), ids=DIFFERENCES)
def test_a_difference_that_the_probes_round_away_is_found(difference, dtype, core):
    B, A = nearly_equal(dtype)
    result = mc.cur(difference(B, A), tol=1e-2, core=core, rng=0)
    assert result.rank == 1
    assert true_error(B - A, result) <= result.error_bound <= 1e-2


def test_equal_matrices_have_a_difference_of_rank_zero():
    A = decaying()
    result = mc.cur(lazy(A) - lazy(A.copy()), tol=1e-6, rng=0)
    assert (result.rank, result.error_bound, result.converged) == (0, 0, True)


@both_cores
def test_a_difference_known_by_products_alone_is_not_certified_where_it_cancels(core):
    B, A = nearly_equal(float)
    difference = as_operator(aslinearoperator(B)) - as_operator(aslinearoperator(A))
    with pytest.warns(mc.ToleranceWarning, match="terms cancel"):
        result = mc.cur(difference, tol=1e-2, core=core, rng=0)
    assert true_error(B - A, result) <= result.error_bound


def test_mild_cancellation_costs_nothing():
    A, small = gaussian((120, 80)), 1e-4 * decaying()
    difference = as_operator(aslinearoperator(A + small)) - as_operator(aslinearoperator(A))
    result = mc.cur(difference, tol=1e-6, rng=0)
    assert true_error((A + small) - A, result) <= result.error_bound <= 1e-6
