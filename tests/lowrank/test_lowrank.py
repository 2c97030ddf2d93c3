import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.reference import svd_rank, true_error
from matfree_cur.arrays.spectrum import principal_rows, rank_within
from matfree_cur.lowrank.basis import padded, widened
from matfree_cur.lowrank.frame import Frame
from matfree_cur.lowrank.subspace import Subspace
from matfree_cur.operators.kinds.low_rank import LowRank

from ..support import gaussian, with_spectrum

norm = np.linalg.norm
sequences = given(
    st.lists(st.integers(0, 9), min_size=1, max_size=4),
    st.sampled_from([float, complex]),
    st.sampled_from([1e-200, 1, 1e200]),
    st.sampled_from([0.1, 1e-7, 1e-13]),
)


def graded(seed, dtype):
    """Factors that are far from orthogonal, with singular values over 16 decades."""
    left = gaussian((30, 9), dtype, seed)
    return left, 0.01 ** np.arange(9)[:, None] * gaussian((9, 20), dtype, seed + 10)


def assert_orthonormal(rows):
    assert_allclose(rows @ rows.conj().T, np.eye(len(rows)), atol=1e-13)


@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
def test_a_spectrum_is_cut_where_its_tail_fits(scale):
    values = scale * np.array([10.0, 4, 3, 0])
    cuts = [rank_within(values, scale * allowed) for allowed in (0, 2.9, 4.9, 5.1, 12)]
    assert cuts == [3, 3, 2, 1, 0]
    assert rank_within(np.array([values, np.roll(values, 1)]), 2.9 * scale) == 4
    assert rank_within(values[:0], 0) == 0
    found, _ = principal_rows(with_spectrum(9, 5, values), 4.9 * scale)
    assert_allclose(found, values[:2])


@settings(max_examples=30)
@sequences
def test_a_basis_grows_by_appending_and_holds_what_it_was_given(seeds, dtype, scale, loss):
    basis = np.zeros((0, 20))
    for seed in seeds:
        vectors = np.matmul(*graded(seed, dtype))
        wider, coordinates, error = widened(basis, scale * vectors, scale * loss * norm(vectors))
        assert_array_equal(wider[: len(basis)], basis)
        assert_orthonormal(basis := wider)
        missed = norm(coordinates / scale @ basis - vectors)
        assert missed <= loss * norm(vectors)
        assert abs(missed - error / scale) <= 1e-14 * norm(vectors)


@settings(max_examples=30)
@sequences
def test_a_frame_and_a_subspace_keep_every_matrix_that_they_took(seeds, dtype, scale, loss):
    frame, space, taken = Frame.empty((30, 20)), Subspace.empty((30, 20)), []
    for seed in seeds:
        left, right = graded(seed, dtype)
        frame, core, _ = frame.absorbing(left, scale * right, scale * loss * norm(left @ right))
        space, coordinates = space.including(LowRank(left, scale * right), loss)
        taken.append((scale * left @ right, core, coordinates))
    assert len(space.cores) <= len({*seeds})
    assert_orthonormal(space.cores.reshape(len(space.cores), -1))
    table = np.array([padded(each[2], (len(space.cores),)) for each in taken])
    smaller, change = space.compressed(table, loss)
    for (A, core, coordinates), compressed in zip(taken, table @ change, strict=True):
        assert true_error(A, frame.matrix(frame.padded(core))) <= loss
        assert true_error(A, space.matrix(coordinates)) <= loss
        assert true_error(A, smaller.matrix(compressed)) <= 2 * loss


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_low_rank_matrix_is_truncated_as_by_its_svd(dtype):
    matrix = LowRank(*graded(0, dtype))
    A, cut = matrix.toarray(), matrix.truncated(1e-5)
    assert len(cut.core) == svd_rank(A, 1e-5)
    assert true_error(A, cut) <= 1e-5
    assert cut.known_norm() == pytest.approx(norm(A))
    left, right = cut.factors()
    assert_allclose(left @ right, cut.toarray(), atol=1e-13)
    left[...] = 0  # they are the caller's own
    assert true_error(A, cut) <= 1e-5
