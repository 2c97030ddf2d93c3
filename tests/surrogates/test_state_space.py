import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

import matfree_cur as mc
from benchmarks.models.state_spaces import response_error, response_of

from .examples import plate
from .systems import string, string_poles


def assert_real_and_stable(system):
    assert all(part.dtype == float for part in (system.A, system.B, system.C, system.D))
    assert (np.linalg.eigvals(system.A).real < 0).all()


@pytest.mark.parametrize("route", ["family", "black_box"])
def test_a_string_keeps_its_response_and_its_modes(route, tmp_path):
    truth = string()
    family = truth.family() if route == "family" else truth.black_box
    mc.surrogate(family, truth.domain, tol=1e-5, rng=0).save(tmp_path / "model")
    system = mc.load(tmp_path / "model").to_state_space()
    assert_real_and_stable(system)
    ts = np.append(truth.unseen(200), string_poles().real)
    assert response_error(system, ts, [truth.dense(t) for t in ts]) <= 2e-5
    assert abs(np.linalg.eigvals(system.A)[:, None] - 1j * string_poles()).min(axis=0).max() < 1e-4
    assert len(system.A) <= 36


@settings(max_examples=12)
@given(
    seed=st.integers(0, 999),
    shape=st.tuples(st.integers(1, 4), st.integers(1, 4)),
    frequency=st.sampled_from([1e-6, 1.0, 1e10]),
    gain=st.sampled_from([1e-15, 1.0, 1e12]),
    hertz=st.booleans(),
)
def test_a_small_system_is_recovered_in_any_units(seed, shape, frequency, gain, hertz):
    random = np.random.default_rng(seed)
    peaks, damping = np.array([1.0, 2.3, 4]), 10 ** random.uniform(-2.5, -1, 3)
    C, B = random.standard_normal((shape[0], 3)), random.standard_normal((3, shape[1]))

    def family(t):
        s = 1j * t / frequency
        return gain * C / (s * s + 2 * damping * peaks * s + peaks**2) @ B

    model = mc.surrogate(family, (0, 5 * frequency), tol=1e-7, rng=0)
    system = model.to_state_space(tol=1e-4, hertz=hertz)
    assert_real_and_stable(system)
    ts = frequency * np.append(np.linspace(0, 5, 300), peaks)
    assert response_error(system, ts * (2 * np.pi if hertz else 1), map(family, ts)) <= 1e-4
    assert len(system.A) == 6


def test_a_step_response_is_that_of_the_full_system():
    import control

    random = np.random.default_rng(0)
    A, B, C = -np.diag(np.geomspace(1, 100, 40)), random.random((40, 1)), random.random((2, 40))

    def family(omega):
        return C @ np.linalg.solve(1j * omega * np.eye(40) - A, B)

    system = mc.surrogate(family, (0.01, 1e4), tol=1e-3, scale="log", rng=0).to_state_space()
    times = np.linspace(0, 5, 200)
    exact = scipy.signal.step((A, B, C, np.zeros((2, 1))), T=times)[1]
    assert len(system.A) <= 10
    assert abs(scipy.signal.step(system, T=times)[1] - exact).max() <= 1e-2 * abs(exact).max()
    theirs = control.ss(system.A, system.B, system.C, system.D)
    assert np.allclose(theirs(3j), family(3), rtol=3e-3)


@pytest.mark.parametrize(
    ("family", "states"),
    [
        (lambda t: np.zeros((2, 3)), 0),
        (lambda t: np.eye(2), 0),
        (lambda t: 1j * t / (1 + 1j * t), 1),
        (lambda t: np.arange(24.0).reshape(2, 3, 4) / (1 + 1j * t), 1),
    ],
    ids=["zero", "constant", "zero at one end", "a field"],
)
def test_simple_responses_take_no_needless_state(family, states):
    system = mc.surrogate(family, (0, 10), tol=1e-6, rng=0).to_state_space()
    assert len(system.A) == states
    assert np.allclose(response_of(system, [2.0]).ravel(), np.ravel(family(2.0)), atol=1e-6)


def test_a_stop_band_is_held_to_atol():
    def family(t):
        return 1 / np.prod(1 + 1j * t / np.arange(1, 13))

    model = mc.surrogate(family, (0.01, 1e4), tol=1e-4, atol=1e-6, scale="log", rng=0)
    ts = np.geomspace(0.01, 1e4, 500)
    ours, theirs = response_of(model.to_state_space(), ts).ravel(), model.evaluate(ts)
    assert (abs(ours - theirs) <= np.maximum(1e-4 * abs(theirs), 1e-6)).all()


def test_the_other_sign_convention_is_named_and_its_remedy_works():
    truth = string()
    model = mc.surrogate(lambda t: truth.dense(t).conj(), truth.domain, tol=1e-3, rng=0)
    with pytest.warns(mc.ToleranceWarning, match=r"exp\(−iωt\)") as caught:
        assert_real_and_stable(model.to_state_space())
    assert caught[0].filename == __file__
    remedy = str(caught[0].message).rpartition("solves: ")[2].replace("tol=", "rng=0, tol=")
    system = eval(remedy, {"surrogate": mc.surrogate, "model": model}).to_state_space()
    ts = truth.unseen(100)
    assert response_error(system, ts, map(truth.dense, ts)) <= 3e-3


def test_data_that_is_not_causal_gives_a_warning():
    model = mc.surrogate(lambda t: 2 + np.cos(3 * t), (0, 10), tol=1e-3, rng=0)
    with pytest.warns(mc.ToleranceWarning, match="may not be causal"):
        assert_real_and_stable(model.to_state_space())


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match=r"to_state_space\(\) needs one parameter"):
        mc.surrogate(plate, [(0, 1), (0, 1)], tol=1e-2, rng=0).to_state_space()
    model = mc.surrogate(lambda t: 1 / (1 + 1j * t), (0, 1), tol=1e-3, rng=0)
    with pytest.raises(ValueError, match="tol"):
        model.to_state_space(tol=2)
    with pytest.raises(TypeError, match="hertz"):
        model.to_state_space(hertz="no")
