"""`atol` for sampled surrogates: stop bands, zeros, and what is said without it."""

import re

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import matfree_cur as mc

from .examples import smooth

BAND, SECTIONS = (1e-4, 10), 60
OMEGAS = np.geomspace(*BAND, 400)
ANGLES = np.pi * np.arange(1, SECTIONS + 1) / (SECTIONS + 1)
RATES = 2 - 2 * np.cos(ANGLES)


def ladder(omega):
    """The far end of an RC ladder, accurate also where it is 1e-60."""
    return np.prod(1 / (RATES + 1j * omega))


def ladder_by_modes(omega):
    """The same as a sum, whose terms cancel to rounding in the stop band."""
    shapes = np.sin(ANGLES) * np.sin(SECTIONS * ANGLES) * 2 / (SECTIONS + 1)
    return np.sum(shapes / (RATES + 1j * omega))


def errors(model, family, ts):
    """The true errors and norms at `ts`."""
    truth = np.reshape([family(t) for t in ts], (len(ts), -1))
    missed = model.evaluate(ts).reshape(truth.shape) - truth
    return np.linalg.norm(missed, axis=1), np.linalg.norm(truth, axis=1)


def assert_within(model, family, ts):
    missed, norms = errors(model, family, ts)
    assert model.converged
    assert (missed <= np.maximum(model.tol * norms, model.atol)).all()


@pytest.mark.parametrize("family", [ladder, ladder_by_modes])
def test_a_stop_band_is_cheap_and_a_tighter_tolerance_gives_a_better_model(family):
    worst = []
    for tol in 1e-2, 1e-6:
        model = mc.surrogate(family, BAND, tol=tol, atol=1e-6 * tol, scale="log", rng=0)
        assert_within(model, ladder, OMEGAS)
        assert len(model.ts) <= 40
        worst.append(errors(model, ladder, OMEGAS)[0].max())
    assert worst[1] < worst[0]


def test_without_atol_a_stop_band_of_rounding_ends_early_and_names_one_that_will_do():
    with pytest.warns(mc.ToleranceWarning, match="such as atol=") as caught:
        model = mc.surrogate(ladder_by_modes, BAND, tol=1e-4, scale="log", rng=0)
    atol = float(re.search(r"atol=(\S+)", str(caught[0].message))[1])
    missed, norms = errors(model, ladder, OMEGAS)
    assert len(model.ts) <= 150
    assert (missed <= np.maximum(1e-4 * norms, atol)).all()
    again = mc.surrogate(ladder_by_modes, BAND, tol=1e-4, atol=atol, scale="log", rng=0)
    assert_within(again, ladder, OMEGAS)


@settings(max_examples=6, phases=[Phase.explicit, Phase.generate])
@example(35, -63, 0.2)
@given(st.integers(0, 99), st.integers(-100, 100), st.floats(0, 1))
def test_a_family_that_passes_through_zero_in_any_units(seed, size, root):
    def family(t):
        return 10.0**size * np.sin(5 * (t - root)) * smooth(t)[::6, ::6]

    model = mc.surrogate(family, (0, 1), tol=1e-5, atol=10.0 ** (size - 8), rng=seed)
    assert_within(model, family, np.r_[root, 0:1:50j])


def test_a_box_that_passes_through_zero():
    def family(t):
        return (t[0] - t[1]) * smooth(t[0])[::6, ::6]

    model = mc.surrogate(family, [(0, 1)] * 2, tol=1e-3, atol=1e-4, rng=0)
    assert_within(model, family, [(a, b) for a in np.r_[0:1:9j] for b in np.r_[0:1:9j]])


def test_a_stretch_of_zeros_converges_with_atol_and_asks_for_it_without():
    def ramp(t):
        return max(t - 0.6, 0)

    assert_within(mc.surrogate(ramp, (0, 1), tol=1e-3, atol=1e-5, rng=0), ramp, np.r_[0:1:501j])
    with pytest.warns(mc.ToleranceWarning, match="zero on a stretch.*atol="):
        mc.surrogate(ramp, (0, 1), tol=1e-3, rng=0)


def test_a_pass_band_is_found_though_the_first_samples_are_all_below_atol():
    def resonators(t):
        return np.prod(1 / (100 + RATES[2::5] + 0.2j - t))

    model = mc.surrogate(resonators, (1, 1e6), tol=1e-3, atol=1e-3, scale="log", rng=1)
    assert_within(model, resonators, np.r_[95:110:300j, np.geomspace(1, 1e6, 50)])


def test_a_family_that_is_all_rounding_converges_at_once():
    random = np.random.default_rng(0)
    model = mc.surrogate(lambda t: 1e-17 * random.normal(), (0, 1), tol=1e-3, atol=1e-9, rng=0)
    assert_within(model, lambda t: 0.0, [0.3])
    assert len(model.ts) <= 20


@pytest.mark.parametrize("own", [0, 1e-12], ids=["relative steps", "absolute steps"])
def test_a_path_that_decays_needs_atol(own):
    def family(t):
        return np.exp(-80 * t) * smooth(t)

    path = mc.adacur(family, np.linspace(0, 1, 40) ** 2, tol=1e-9, atol=own, rng=0)
    assert_within(path.surrogate(tol=1e-4, atol=1e-6), family, np.r_[0:1:200j])
    with pytest.warns(mc.ToleranceWarning, match="such as atol="):
        assert not path.surrogate(tol=1e-4).converged
