import numpy as np
import pytest
from numpy.testing import assert_allclose

import matfree_cur as mc
from benchmarks.projection.accuracy import closed_cavity

from .examples import MODES, plate, resonant, smooth
from .systems import string, string_poles


@pytest.mark.parametrize("damping", [0, 0.05])
@pytest.mark.parametrize("route", ["family", "black_box"])
def test_the_modes_of_a_string_are_found(route, damping):
    system = string(damping)
    family = system.family() if route == "family" else system.black_box
    model = mc.surrogate(family, system.domain, tol=1e-8 if damping else 1e-6, rng=0)
    assert_allclose(model.poles(), string_poles(damping), rtol=1e-8)


def test_a_mode_that_the_ports_do_not_feel_is_no_pole():
    system = string(size=59)
    middle = system._replace(outputs=np.eye(59)[[29]])  # where the even modes have a node
    model = mc.surrogate(middle.family(), system.domain, tol=1e-8, rng=0)
    assert_allclose(model.poles(), string_poles(size=59)[::2], rtol=1e-8)


@pytest.mark.parametrize(
    "background",
    [
        lambda t: np.sqrt(t + 1e-6),
        lambda t: abs(t - 0.6),
        lambda t: np.exp(-9j * t),
        lambda t: 1e-8 * np.sin(1e9 * t),
    ],
    ids=["branch point", "kink", "delay", "noise"],
)
def test_poles_that_mimic_something_else_are_left_out(background):
    model = mc.surrogate(lambda t: resonant(t) + background(t), (0, 1), tol=1e-5, rng=0)
    assert_allclose(model.poles(), MODES[:4] + 1e-3j, atol=1e-6)


def test_a_smooth_family_has_none_and_a_box_is_refused():
    assert mc.surrogate(smooth, (0, 1), tol=1e-6, rng=0).poles().shape == (0,)
    assert mc.surrogate(lambda t: 0, (0, 1), tol=1e-6, rng=0).poles().shape == (0,)
    with pytest.raises(ValueError, match="needs one parameter"):
        mc.surrogate(plate, [(0, 1)] * 2, tol=0.1, rng=0).poles()


def test_no_sample_lands_on_a_real_pole():
    cavity, poles = closed_cavity(20, (6, 6), None)
    model = mc.surrogate(cavity.black_box, cavity.domain, tol=1e-6, rng=8, max_samples=100)
    assert abs(np.array(model.ts)[:, None] / poles - 1).min() > 1e-11
    assert np.allclose(model.poles(), poles, rtol=1e-6)
