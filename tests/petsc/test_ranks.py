"""Several ranks share one run."""

import io
from contextlib import redirect_stderr

import numpy as np
import pytest
from numpy.testing import assert_allclose

import matfree_cur as mc
from matfree_cur.machine.ranks import RankError
from matfree_cur.operators import AffineFamily, SolutionFamily, SolutionOperator, as_operator

from ..support import decaying
from .support import (
    FLOW,
    LOAD,
    MASS,
    SCALAR,
    SENSOR,
    STIFFNESS,
    WORLD,
    PETSc,
    alike,
    ksp,
    mat,
    response,
    vec,
    weights,
)

pytestmark = pytest.mark.skipif(WORLD.size == 1, reason="needs mpiexec")
K, A, B = STIFFNESS + FLOW, decaying(60, 50, SCALAR), decaying(60, 50, SCALAR, 5)


def system(coefficients=weights, **options):
    terms = AffineFamily([mat(K), mat(MASS)], coefficients)
    return SolutionFamily(terms, vec(LOAD), vec(SENSOR), **options or {"factorize": ksp})


def tracked(rng):
    tracker = mc.AdaCUR(tol=1e-2, rng=rng)
    return [tracker.update(mat(A + t * B)) for t in (0, 1)][-1]


def solving(t):
    return SolutionOperator.from_solver(ksp(mat(K + t * MASS)), inputs=LOAD, outputs=SENSOR)


RUNS = {
    "cur": lambda rng: mc.cur(as_operator(mat(A)) + as_operator(B), tol=1e-2, rng=rng),
    "tracker": tracked,
    "sweep of a list": lambda rng: mc.adacur([mat(A), mat(A + B)], tol=1e-2, rng=rng)[-1],
    "sweep of a function": lambda rng: mc.adacur(
        lambda t: mat(A + t * B), [0, 1], tol=1e-2, rng=rng
    )[-1],
    "affine sweep": lambda rng: mc.fast_adacur(
        AffineFamily([mat(A), mat(B)], weights), [0, 1], tol=1e-2, rng=rng
    )[-1],
    "sampled": lambda rng: mc.surrogate(solving, (1, 3), tol=1e-2, rng=rng)(1.5),
    "projected": lambda rng: mc.surrogate(system(), (1, 3), tol=1e-2, rng=rng)(1.5),
}


@pytest.mark.parametrize("name", RUNS)
def test_all_ranks_get_one_result_whatever_their_seeds(name):
    result = RUNS[name](WORLD.rank).toarray()
    exact = response(1.5) if result.shape == (1, 1) else A + B
    assert alike(result)
    assert np.linalg.norm(result - exact) <= 1e-2 * np.linalg.norm(exact)


def test_one_rank_writes_and_draws_and_all_resume(shared_path):
    options = {"tol": 1e-8, "store": shared_path / "model"}
    with redirect_stderr(io.StringIO()) as drawn, pytest.warns(mc.ToleranceWarning):
        mc.surrogate(system(), (1, 3), max_samples=2, progress=True, **options)
    assert WORLD.allgather(bool(drawn.getvalue())) == [True] + [False] * (WORLD.size - 1)
    model = mc.surrogate(system(), (1, 3), resume=True, **options)
    assert alike(model.check(1.5))
    model.save(shared_path / "copy" / str(WORLD.rank))
    for each in model, mc.load(shared_path / "model"):
        assert_allclose(each(1.5)[0, 0], response(1.5), rtol=1e-8)


def test_a_sweep_is_stored_once_and_resumed(shared_path):
    family, options = AffineFamily([mat(A), mat(B)], weights), {"store": shared_path / "path"}
    first = mc.adacur(family, [0, 1], tol=1e-2, **options)
    again = mc.adacur(family, [0, 1], tol=1e-2, resume=True, **options)
    assert np.array_equal(first[1].toarray(), again[1].toarray())
    assert alike(again[1].toarray())
    with pytest.raises(FileExistsError):
        mc.adacur(family, [0, 1], tol=1e-2, **options)


def failing(function, rank, call):
    """Let one rank fail after the collective part of a call."""
    calls = []

    def wrapped(given):
        result = function(given)
        calls.append(given)
        if WORLD.rank == rank and len(calls) >= call:
            raise KeyError("mine")
        return result

    return wrapped


FAILURES = {
    "coefficients, at once": lambda rank: system(failing(weights, rank, 1)),
    "coefficients, later": lambda rank: system(failing(weights, rank, 9)),
    "factorize": lambda rank: system(factorize=failing(ksp, rank, 1)),
    "solver": lambda rank: system(solver=failing(lambda t: ksp(mat(K + t * MASS)), rank, 1)),
    "family": lambda rank: failing(solving, rank, 4),
}


@pytest.mark.parametrize("rank", [0, 1])
@pytest.mark.parametrize("name", FAILURES)
def test_an_error_on_one_rank_is_raised_on_all(name, rank):
    with pytest.raises(KeyError, match="mine"):
        mc.surrogate(FAILURES[name](rank), (1, 3), tol=1e-8)
    assert alike(mc.cur(mat(A), rank=2).toarray())


def test_all_ranks_move_away_from_a_t_at_which_one_cannot_solve():
    def solver(t):
        made = ksp(mat(K + t * MASS))
        if WORLD.rank == 1 and t == 2:
            raise np.linalg.LinAlgError("a zero pivot")
        return made

    model = mc.surrogate(system(solver=solver), (1, 3), tol=1e-6)
    assert_allclose(model(2)[0, 0], response(2), rtol=1e-6)


def test_ranks_that_differ_are_told_so():
    with pytest.raises(RankError, match="no longer do the same"):
        as_operator(mat(K)) @ (LOAD + WORLD.rank)
    with pytest.raises(RankError):
        mc.surrogate(system(lambda t: (1, t + WORLD.rank)), (1, 3), tol=1e-6)


def test_each_rank_may_have_a_job_of_its_own():
    own = A if WORLD.rank else B
    for _ in range(1 + WORLD.rank):
        result = mc.cur(mat(own, PETSc.COMM_SELF), tol=1e-2, rng=0)
        assert np.linalg.norm(result.toarray() - own) <= 1e-2 * np.linalg.norm(own)


def test_the_solvers_of_earlier_steps_are_freed():
    alive = []

    class Counted:
        def create(self, pc):
            alive.append(1)

        def apply(self, pc, x, y):
            x.copy(y)

        def destroy(self, pc):
            alive.pop()

    def factorize(K):
        made = ksp(K, "gmres", "python", rtol=1e-10)
        made.getPC().setPythonContext(Counted())
        return made

    family = system(factorize=factorize)
    for t in range(1, 6):
        assert_allclose(family(t)[0, 0], response(t))
    assert len(alive) == 1
