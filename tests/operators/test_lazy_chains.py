"""Long expressions need no recursion, and time steps cost no more than a power of their number."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator

from matfree_cur.operators import as_operator, lazy
from matfree_cur.operators.kinds.low_rank import LowRank

from ..support import Recording, gaussian
from .expressions import DENSE, ROW, assert_same_matrix

SIZE, STEPS = 60, 12  # 3**12 reads would never finish
START, SPEED = gaussian((SIZE, SIZE)), np.linspace(0.5, 1, SIZE)
SECOND = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=START.shape, format="csr")
FIRST = sp.diags_array([1.0, -1.0], offsets=[-1, 1], shape=START.shape, format="csr")


def curvature(A, axis):
    return np.roll(A, 1, axis) - 2 * A + np.roll(A, -1, axis)


def midpoint(A):
    return SPEED * curvature(A + 0.05 * SPEED * curvature(A, 1), 1)


ONE_AXIS = [
    lambda A: curvature(A, 0),
    lambda A: SPEED[:, None] * curvature(A, 0) / 2,
    lambda A: SECOND @ A + FIRST @ A,
    lambda A: np.diff(np.pad(A, ((0, 0), (1, 1))), 2),
    midpoint,
]
OTHERS = [
    lambda A: curvature(A, 0) + curvature(A, 1),
    lambda A: SPEED * (FIRST @ A) + SPEED[:, None] * (A @ FIRST),
    lambda A: (SECOND @ A).T - A**3,
]


def stepped(A, slope):
    for _ in range(STEPS):
        A = A + 0.1 * slope(A)
    return A


@pytest.mark.parametrize("slope", ONE_AXIS)
def test_a_product_through_steps_along_one_axis_takes_one_of_the_source(slope):
    source, expected = Recording(START), stepped(START, slope)
    A = as_operator(stepped(lazy(source), slope))
    assert_allclose(A.matvec(SPEED), expected @ SPEED)
    assert_allclose(A.rmatvec(SPEED), SPEED @ expected)
    assert (source.products, source.read) == ([1, 1], 0)


@pytest.mark.parametrize("slope", ONE_AXIS[:1] + OTHERS)
def test_no_read_through_steps_takes_more_than_the_whole_source(slope):
    source = Recording(START / 4)
    A, expected = stepped(lazy(source), slope), stepped(START / 4, slope)
    for read in lambda A: A.sum(axis=0), lambda A: A[[3, 9], [5, 40]], lambda A: A[2:30:9, 7]:
        source.read = 0
        assert_allclose(read(A), read(expected), atol=1e-12)
        assert source.read <= START.size


def test_nonlinear_steps_between_dense_matrices_take_a_pass_for_each():
    def slope(A):
        return START @ np.tanh(A) @ START / SIZE

    source = Recording(START)
    assert_allclose(stepped(lazy(source), slope)[3], stepped(START, slope)[3])
    assert source.read <= (STEPS + 1) * START.size


def test_steps_along_both_axes_take_as_many_solves_as_the_stencil_is_wide():
    solves = []
    counting = LinearOperator(START.shape, lambda x: solves.append(1) or START @ x, dtype=float)
    A = stepped(lazy(counting), OTHERS[0])
    assert_allclose(A @ SPEED, stepped(START, OTHERS[0]) @ SPEED)
    assert len(solves) <= 2 * STEPS + 1


def test_factors_do_not_double_with_every_step():
    A = LowRank(START[:, :2], START[:2])
    assert len(as_operator(stepped(lazy(A), midpoint)).known_factors()[1]) == 2
    assert as_operator(stepped(lazy(A), OTHERS[0])).known_factors() is None


@pytest.mark.parametrize(
    ("step", "start"),
    [
        (lambda A: (0.999 * A).T[::-1], LowRank(DENSE, np.eye(len(DENSE)))),
        (lambda A: np.sin(DENSE @ A / 9 + ROW).T, DENSE),
    ],
)
def test_a_chain_may_be_longer_than_the_stack(step, start):
    A, expected = lazy(start), DENSE
    for _ in range(300):
        A, expected = step(A), step(expected)
    assert_same_matrix(pickle.loads(pickle.dumps(A)), expected)


def test_so_may_a_chain_of_operators_or_of_views():
    total = term = as_operator(DENSE)
    view = lazy(DENSE)
    for k in range(1200):
        total, view = (total if k % 4 else total.H.T) + 0.5 * term, view.T
    for each in total, pickle.loads(pickle.dumps(total)), copy.deepcopy(total):
        assert_allclose(each.rows([0]), 601 * DENSE[:1])
    assert_allclose(total @ ROW, 601 * DENSE @ ROW)
    assert_allclose(view.toarray(), DENSE)
