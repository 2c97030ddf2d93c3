import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import matfree_cur as mc
from benchmarks.reference import true_error
from matfree_cur.approximation import stored_numbers
from matfree_cur.operators import check_operator

from .examples import MODES, PORTS, Counted, X, Y, plate, resonant, smooth, worst_error


def wave(t):
    return np.exp(3j * t * X * Y) * smooth(t)


@pytest.fixture(scope="module")
def model():
    return mc.surrogate(lambda t: wave(t), (0, 1), tol=1e-6, rng=0)


def test_all_accesses_give_the_same_matrix(model):
    A = model(0.4)
    whole, (u, s, vh) = A.toarray(), A.svd()
    check_operator(A, rng=0)
    assert_allclose(A @ np.eye(20), whole, atol=1e-14)
    assert_allclose((u * s) @ vh, whole, atol=1e-14)
    assert_allclose(u.conj().T @ u, np.eye(len(s)), atol=1e-13)
    assert_allclose(vh @ vh.conj().T, np.eye(len(s)), atol=1e-13)
    assert_allclose(model.entries([[0], [-1]], [1, 2], [0.9, 0.4])[1], whole[[0, -1], 1:3])
    assert model.entries(0, 0, []).shape == (0,)


@pytest.mark.parametrize("count", [0, 3, 3000])  # few take another route than many
def test_evaluate_gives_what_calls_give(model, count):
    ts = np.r_[model.ts, np.linspace(0, 1, count)][:count]
    values = model.evaluate(ts)
    assert values.shape == (count, 30, 20)
    for t, value in list(zip(ts, values, strict=True))[::-97]:
        assert_allclose(value, model(t).toarray(), atol=1e-13)


def test_evaluate_refuses_what_memory_cannot_hold():
    wide = np.ones((1000, 10, 10))
    field = mc.surrogate(lambda t: t * wide, (1, 2), tol=1e-3, rng=0)
    assert field.evaluate([1, 2]).shape == (2, 1000, 10, 10)
    assert_allclose(field.derivatives(1.5)[0], wide)
    with pytest.raises(MemoryError, match=r"5000000x1000x10x10 values.*entries"):
        field.evaluate(np.ones(5_000_000))


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_derivatives_are_right_on_and_beside_the_samples(scale):
    model = mc.surrogate(resonant, (0.1, 1), tol=1e-8, scale=scale, rng=0)
    for t in [*model.ts, *np.clip(np.add(model.ts, 1e-15), 0, 1), *MODES[:4]]:
        (slope,) = model.derivatives(t)
        assert true_error((PORTS / (MODES + 1e-3j - t) ** 2) @ PORTS.T, slope) <= 1e-7


def test_derivatives_in_a_box_are_by_the_parameters_themselves():
    box = [(-2, -0.5), (-1, 0)]
    model = mc.surrogate(plate, box, tol=1e-6, scale=["log", "linear"], rng=0)
    for t in (-2, -1), (-0.7, -0.3):
        for slope, other in zip(model.derivatives(t), t[::-1], strict=True):
            assert true_error(-other * plate(t) ** 2, slope) <= 1e-4


def test_a_surrogate_is_a_family(model):
    assert true_error(wave(0.7), mc.adacur(model, [0.2, 0.7], tol=1e-4, rng=0)[1]) <= 1.1e-4


@pytest.mark.parametrize("t", [-1e-9, 1.001, np.nan])
def test_t_outside_the_domain_is_refused(model, t):
    with pytest.raises(ValueError, match="outside the domain"):
        model(t)
    with pytest.raises(ValueError, match="outside the domain"):
        model.entries(0, 0, [0.5, t])


def test_check_bounds_the_true_error_closely(model):
    for seed, t in enumerate(np.linspace(0.03, 0.97, 10)):
        error = true_error(wave(t), model(t))
        assert error <= model.check(t, rng=seed) <= 10 * error
    assert model.check(0.5, family=lambda t: wave(t) * 1.001, rng=0) >= 0.99e-3
    assert model.check(0.5, family=smooth, rng=0) >= true_error(smooth(0.5), model(0.5))
    assert model.check(0.5, probes=20) == pytest.approx(true_error(wave(0.5), model(0.5)), 1e-4)


def test_a_pickle_leaves_the_family_out(model):
    copy = pickle.loads(pickle.dumps(model))
    assert_allclose(copy(0.3).toarray(), model(0.3).toarray(), rtol=1e-14)
    with pytest.raises(ValueError, match="pass family="):
        copy.check(0.3)


def test_plots_show_the_norm_chosen_entries_and_the_samples(model):
    figure = model.plot(entries=[(2, 3)])
    norm, entry, samples = figure.axes[0].lines
    assert "samples" in figure.get_suptitle()
    assert norm.get_ydata()[0] == pytest.approx(np.linalg.norm(wave(0)), 1e-5)
    assert entry.get_ydata()[-1] == pytest.approx(abs(wave(1)[2, 3]), 1e-4)
    assert list(samples.get_xdata()) == model.ts
    box = mc.surrogate(plate, [(0.1, 1)] * 2, tol=1e-2, scale="log", rng=0).plot(entries=[(0, 0)])
    assert [axes.get_xlabel() for axes in box.axes[2:4]] == ["t[0]", "t[1]"]
    plt.close("all")


def test_a_path_gives_a_smaller_surrogate_without_its_family():
    family = Counted(wave)
    path = mc.adacur(family, np.linspace(1, 0, 60), tol=1e-8, rng=0)
    model = path.surrogate(tol=1e-7)
    assert len(family.ts) == 60
    assert model.converged
    assert worst_error(model, wave) <= 1e-7
    assert 5 * model._contents.size <= sum(map(stored_numbers, path))
    with pytest.warns(mc.ToleranceWarning, match="too far apart") as caught:
        assert not path[::12].surrogate(tol=1e-7).converged
    assert caught[0].filename == __file__
    with pytest.warns(mc.ToleranceWarning, match="accurate only to"):
        path[::2].surrogate(tol=1e-11)


def test_a_path_finds_resonances_between_its_steps():
    model = mc.adacur(resonant, np.linspace(0, 1, 18), tol=1e-12, rng=0).surrogate(tol=1e-6)
    assert worst_error(model, resonant, [0.13, 0.37, 0.5, 0.81]) <= 1e-6


@pytest.mark.parametrize(
    ("ts", "message"), [([0, 1, 1], "3 or more"), ([(0, 1)] * 3, "real number")]
)
def test_a_path_needs_enough_numbers(ts, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mc.adacur(lambda t: smooth(0), ts, tol=1e-3, rng=0).surrogate(tol=1e-2)
