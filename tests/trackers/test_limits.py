"""When the tolerance cannot be reached, or is not worth reaching."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import matfree_cur as mc
from benchmarks.reference import true_error, true_errors
from matfree_cur import trouble
from matfree_cur.operators import EntryOperator

from ..support import Recording, cauchy, decaying, gaussian, with_spectrum

both = pytest.mark.parametrize("sweep", [mc.adacur, mc.fast_adacur])


def missed(sweep, matrix, truth, cause, **options):
    with pytest.warns(mc.ToleranceWarning, match=f"4 of 4 steps.*{cause}.*reached about") as caught:
        path = sweep(lambda t: matrix, range(4), rng=0, **options)
    assert [warning.filename for warning in caught] == [__file__]
    assert not any(approximation.converged for approximation in path)
    errors = true_errors([truth] * 4, path)
    assert not (errors > path.error_bounds).any()
    return path, errors.max()


@both
@pytest.mark.parametrize("max_rank", [0, 1, 10])
def test_max_rank_gives_a_good_result_of_that_rank(sweep, max_rank):
    A = decaying()
    path, error = missed(sweep, A, A, f"max_rank={max_rank}", tol=1e-10, max_rank=max_rank)
    assert (path.ranks == max_rank).all()
    assert error <= 4 * 0.5**max_rank


@both
@pytest.mark.parametrize(("dtype", "tol", "rank"), [(np.float32, 1e-10, 23), (float, 1e-20, 52)])
def test_a_tol_below_the_precision_does_not_creep_to_full_rank(sweep, dtype, tol, rank):
    A = decaying(400, 300, dtype)
    path, error = missed(sweep, A, A, f"precision of {np.dtype(dtype)}", tol=tol)
    assert path.ranks.max() <= rank + 6
    assert error <= 30 * np.finfo(dtype).eps


@both
@pytest.mark.parametrize("rate", [0.1, 0.5, 0.8])
def test_a_noisy_solver_stops_at_its_noise(sweep, rate):
    A, rng = with_spectrum(400, 300, rate ** np.arange(200)), np.random.default_rng(0)

    def noisy(y):
        return y + 1e-6 * np.linalg.norm(y) * rng.standard_normal(len(y)) / len(y) ** 0.5

    solver = LinearOperator(A.shape, lambda x: noisy(A @ x), lambda y: noisy(A.T @ y), dtype=float)
    path, error = missed(sweep, solver, A, "noisy.*e-0[567]", tol=1e-12)
    assert path.ranks.max() <= 1.3 * np.log(1e-6) / np.log(rate) + 3
    assert error <= 2e-5


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("roughness", [0, 0.002])
def test_a_tighter_tol_below_the_precision_gives_no_worse_a_result(roughness):
    x = np.linspace(0, 1, 200)
    kelvins = 280 + 10 * np.exp(-abs(x[:, None] - x)) + roughness * gaussian((200, 200))
    A = kelvins.astype(np.float32)
    loose, *tighter = (true_error(A, mc.cur(A, tol=tol, rng=0)) for tol in (1e-5, 1e-6, 1e-9))
    assert max(tighter) <= loose <= 1e-5


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("core", ["intersection", "optimal"])
def test_a_sweep_below_the_precision_stays_as_good_as_fresh_indices(core):
    stack = [(100 + 0.05 * gaussian((12, 20), seed=k)).astype(np.float32) for k in range(25)]
    path = mc.adacur(stack, tol=1e-7, core=core, rng=0)
    fresh = [mc.cur(A, tol=1e-7, core=core, rng=0) for A in stack]
    assert true_errors(stack, path).max() <= 2 * true_errors(stack, fresh).max()


def test_a_sweep_that_keeps_falling_short_by_as_much_does_not_keep_rebuilding():
    with pytest.warns(mc.ToleranceWarning):
        path = mc.adacur([decaying()] * 5, tol=1e-9, max_rank=8, core="optimal", rng=0)
    assert path.costs.products[1:].max() <= path.costs.products[0]


@pytest.mark.parametrize("core", ["intersection", "optimal"])
def test_rows_that_a_moving_pulse_has_left_are_given_up(core):
    x, y = np.linspace(0, 1, 120)[:, None], np.linspace(0, 1, 40)
    stack = [np.exp(-400 * (x - t) ** 2) * np.sin(4 * y) + (2 - x) / (1 + y) for t in x[20:100, 0]]
    path = mc.adacur(stack, tol=1e-3, core=core, rng=0)
    assert path.converged
    assert true_errors(stack, path).max() <= 1e-3


def test_columns_that_contradict_the_products_are_never_certified():
    class Lying(Recording):
        def _cols(self, J):
            return 1.001 * super()._cols(J)

    missed(mc.adacur, Lying(decaying()), decaying(), "check_operator", tol=1e-6)


def test_a_sweep_converges_again_when_it_can():
    stack = [decaying(), with_spectrum(120, 80, np.ones(4))]
    with pytest.warns(mc.ToleranceWarning, match="1 of 2 steps, worst at t=0"):
        path = mc.adacur(stack.__getitem__, range(2), tol=1e-8, max_rank=6, rng=0)
    assert [each.converged for each in path] == [False, True]


@pytest.mark.parametrize("core", ["intersection", "optimal"])
def test_factors_that_cannot_fit_are_refused_before_they_are_read(monkeypatch, core):
    monkeypatch.setattr(trouble, "available_memory", lambda: 2e8)
    A = sp.eye_array(20_000)
    for goal in {"tol": 1e-3}, {"rank": 8000}:
        with pytest.raises(MemoryError, match=r"max_rank.*store"):
            mc.cur(A, core=core, rng=0, **goal)
    with pytest.warns(mc.ToleranceWarning):
        assert mc.cur(A, tol=1e-3, max_rank=5, core=core, rng=0).rank == 5


def test_a_flat_kernel_is_refused_as_quickly(monkeypatch):
    monkeypatch.setattr(trouble, "available_memory", lambda: 1e8)
    noise = EntryOperator(lambda i, j: np.sin(1.0 * i * i * j + j * j), (6000, 6000))
    with pytest.raises(MemoryError, match=r"max_rank.*store"):
        mc.fast_adacur(lambda t: noise, [0], tol=1e-3, rng=0)


def test_a_sweep_that_cannot_fit_is_refused_at_its_first_step(monkeypatch):
    monkeypatch.setattr(trouble, "available_memory", lambda: 1e9)
    with pytest.raises(ValueError, match=r"t=0.*99999 more steps.*max_rank.*store"):
        mc.adacur(cauchy, range(100_000), tol=1e-6, rng=0)


def test_factors_as_large_as_the_matrix_are_pointed_out():
    with pytest.warns(UserWarning, match="no smaller than the matrix"):
        approximation = mc.cur(gaussian((120, 100)), tol=1e-6, rng=0)
    assert approximation.converged
    assert "no smaller" in repr(approximation)
