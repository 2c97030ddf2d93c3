import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import matfree_cur as mc
from benchmarks.ode.equations import Equation
from matfree_cur import IntegrationError, integrate
from matfree_cur.operators import lazy
from matfree_cur.operators.kinds.low_rank import LowRank

from .support import SMOOTH, X, Y, worst_error

TS = [0, 0.2, 0.4, 0.6]
EXACT = [SMOOTH / (1 + t * SMOOTH) for t in TS]
ONES = np.ones((3, 2))
WAVES = lazy(LowRank(np.eye(40, 12), np.eye(12, 30)))


def decay(t, A):
    return -(A**2)


def spoiled(t, A):
    return decay(t, A) * (np.nan if t > 0.5 else 1)


def test_a_blow_up_names_its_time_and_keeps_the_finished_steps():
    with pytest.raises(IntegrationError, match="blows up") as caught:
        integrate(lambda t, A: A**2, ONES, [0, 0.5, 2], tol=1e-2, rng=0)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.t == pytest.approx(1, abs=1e-2)
    assert not error.path.complete
    assert worst_error(error.path, [ONES, 2 * ONES]) <= 1e-2


@pytest.mark.parametrize(
    ("rhs", "options", "message"),
    [
        (spoiled, {}, r"t=0\.(5|49999).*rhs holds NaN"),
        (lambda t, A: -1e8 * (A - np.cos(t) * SMOOTH[0]), {}, "stiff.*linear="),
        (lambda t, A: -9 * np.sign(A[:1, :1]) + 0 * A, {}, r"t=0\.111.*collapsed.*linear="),
        (lambda t, A: t * np.cos(30 * np.outer(X, Y)), {"max_rank": 8}, "max_rank=8"),
        (lambda t, A: t * WAVES, {"max_rank": 8}, r"t=0\.[01].*solution needs.*max_rank=8"),
        (lambda t, A: 0 * A, {"linear": (1e4 * np.eye(40), None)}, r"t=0\.0[67].*overflows"),
    ],
    ids=["nan", "stiff", "chatter", "rank", "rank of factors", "overflow"],
)
def test_a_dead_end_names_its_cause(rhs, options, message):
    with pytest.raises(IntegrationError, match=message):
        integrate(rhs, np.tile(SMOOTH[0], (40, 1)), TS, tol=1e-3, rng=0, **options)


def test_a_lack_of_memory_keeps_the_finished_steps():
    def rhs(t, A):
        if t > 0.4:
            raise MemoryError
        return decay(t, A)

    with pytest.raises(IntegrationError, match="out of memory") as caught:
        integrate(rhs, SMOOTH, TS, tol=1e-3, rng=0)
    assert caught.value.path.ts == TS[:2]


def test_a_stopped_run_resumes_from_its_last_result(tmp_path):
    options, times = {"tol": 1e-6, "rng": 0, "store": tmp_path, "resume": True}, []
    with pytest.raises(IntegrationError):
        integrate(spoiled, SMOOTH, TS, **options)
    assert mc.load(tmp_path).ts == TS[:3]
    for other in {"initial": 2 * SMOOTH}, {"linear": (sp.eye_array(40), None)}, {"t0": -1}:
        with pytest.raises(ValueError, match=f"cannot resume.*{next(iter(other))}="):
            integrate(decay, **{"initial": SMOOTH, "ts": TS, **options, **other})
    integrate(lambda t, A: times.append(t) or decay(t, A), SMOOTH, TS, **options)
    path = mc.load(tmp_path)
    assert (min(times), path.complete) == (0.4, True)
    assert worst_error(path, EXACT) <= 1e-6
    assert path.error_estimates[3] > path.error_estimates[2]


def test_a_seed_repeats_a_run_that_shows_progress_and_plots(capsys):
    first, second = (
        integrate(decay, SMOOTH, TS, tol=1e-4, rng=1, progress=p) for p in (True, False)
    )
    assert np.array_equal(first[-1].C, second[-1].C)
    assert "4/4" in capsys.readouterr().err
    assert first.plot().axes


def test_rhs_is_called_only_within_the_times_and_max_step_apart():
    times = []
    integrate(lambda t, A: times.append(t) or -A, ONES, [1, 1, 2], tol=1e-2, max_step=0.1, rng=0)
    assert (min(times), max(times)) == (1, 2)
    assert np.diff(np.unique(times)).max() <= 0.1 + 1e-12
    assert worst_error(integrate(decay, ONES, [3], tol=1e-6), [ONES]) <= 1e-15


def test_times_may_lie_far_from_zero():
    path = integrate(lambda t, A: 30j * A, ONES, [2e9, 2e9 + 1], tol=1e-3, max_step=0.005, rng=0)
    assert worst_error(path, [ONES, np.exp(30j) * ONES]) <= 1e-3


def test_an_error_in_rhs_is_passed_on_with_the_time():
    with pytest.raises(ZeroDivisionError) as caught:
        integrate(lambda t, A: A * (1 / int(t < 0.3)), ONES, TS, tol=1e-3, rng=0)
    assert "t=0." in caught.value.__notes__[-1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rhs": ONES}, "rhs must be a callable"),
        ({"rhs": lambda t, A: A.T}, r"rhs must return shape \(3, 2\)"),
        ({"initial": np.nan * ONES}, "initial state holds NaN"),
        ({"ts": []}, "at least one"),
        ({"ts": 1.0}, "iterable of times"),
        ({"ts": [0, 2, 1]}, "lead away"),
        ({"ts": [0, np.inf]}, "finite"),
        ({"t0": 0.3}, "lead away"),
        ({"tol": None}, "tol must be"),
        ({"max_step": 0}, "max_step"),
        ({"store": "indices"}, "store must be"),
        ({"linear": np.eye(3)}, "a pair"),
        ({"linear": (None, np.eye(3))}, r"M must have shape \(2, 2\)"),
        ({"linear": (aslinearoperator(np.eye(3)), None)}, "L is factorized"),
        ({"linear": (np.full((3, 3), np.inf), None)}, "L holds NaN or inf"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        integrate(**{"rhs": decay, "initial": ONES, "ts": TS, "tol": 1e-3, **arguments})


def test_with_max_step_more_times_cost_no_more_calls():
    def calls(ts):
        path, times = Equation(decay, SMOOTH, ts).integrate(tol=1e-4, max_step=np.inf, rng=0)
        assert worst_error(path, [SMOOTH / (1 + t * SMOOTH) for t in ts]) <= 1e-4
        return len(times)

    assert calls(np.linspace(0, 1, 41)) == calls([0, 1])


def test_a_folder_of_an_earlier_release_resumes(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures/integration-2", tmp_path / "run")
    x = np.linspace(0, 1, 12)
    start = 1 / (1 + x[:, None] + x[:9])
    equation = Equation(decay, start, TS, (-sp.eye_array(12), None))
    path, times = equation.integrate(tol=1e-6, rng=0, store=folder, resume=True)
    assert min(times) == 0.4
    assert worst_error(path, [1 / ((1 / start + 1) * np.exp(t) - 1) for t in TS]) <= 1e-6
