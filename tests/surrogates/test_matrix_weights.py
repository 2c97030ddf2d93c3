"""Resonances seen through several ports, where a sample gives more than one pole."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import matfree_cur as mc
from benchmarks.sampling.honesty import crowded, outcome
from benchmarks.sampling.responses import STRUCTURES, altered, structure
from matfree_cur.surrogates.rational import Rational
from matfree_cur.surrogates.sampling import loewner


def built(response, tol=1e-3, **options):
    model = mc.surrogate(response, response.domain, tol=tol, rng=0, **options)
    ts = crowded(response.domain, response.features, nearest=response.nearest)[::4]
    return model, outcome(model, ts, response.formula(*ts.T))


@settings(max_examples=15)
@given(
    st.integers(0, 99), st.integers(2, 6), st.integers(2, 6), st.integers(-99, 99), st.booleans()
)
def test_more_poles_than_samples_are_recovered_in_any_units(seed, rows, cols, size, real):
    random, unit = np.random.default_rng(seed), 10.0 ** (size // 10)
    count = 12 * rows * cols // (rows + cols) - max(rows, cols) - 2
    poles = (np.arange(count) + random.uniform(0.3, 0.7, count)) / count + (0 if real else 0.01j)
    left, right = random.standard_normal((rows, count)), random.standard_normal((count, cols))

    def formula(ts):
        return 10.0**size * (left / (ts[:, None, None] / unit - poles)) @ right

    ts, unseen = unit * np.linspace(0, 1, 12), unit * random.random(50)
    sizes = np.linalg.norm(formula(ts), axis=(1, 2))
    modes = loewner.block_loewner(ts, formula(ts), 1e-10 * sizes)
    nodes, weights, _ = modes.barycentric(ts, sizes)
    values = Rational(nodes, weights, modes(nodes).reshape(len(nodes), -1))(unseen[:, None])
    truth = formula(unseen).reshape(len(unseen), -1)
    assert values.dtype == truth.dtype
    assert (np.linalg.norm(values - truth, axis=1) <= 1e-5 * np.linalg.norm(truth, axis=1)).all()


def test_a_structure_takes_fewer_samples_than_it_has_modes_and_answers_every_question(tmp_path):
    response = structure(40, 6)
    model, run = built(response)
    assert run.converged
    assert run.error <= 1
    assert run.samples <= 30

    model.save(tmp_path)
    peaks, model = response.features, mc.load(tmp_path)
    poles = peaks * (np.sqrt(1 - 0.005**2) + 0.005j)
    twins = abs(peaks - 36.75) < 0.01  # too close to be told apart at this tolerance
    assert_allclose(model.poles(), poles[~twins], rtol=1e-5)
    slopes = (response.formula(peaks + 1e-7) - response.formula(peaks - 1e-7)) / 2e-7
    for peak, slope in zip(peaks, slopes, strict=True):
        (ours,) = model.derivatives(peak)
        assert np.linalg.norm(ours.toarray() - slope) <= 1e-2 * np.linalg.norm(slope)


def test_many_ports_are_mixed_down(monkeypatch):
    monkeypatch.setattr(loewner, "_MOST_POLES", 100)
    _, run = built(structure(36, 14), 1e-2)
    assert run.converged
    assert run.error <= 1
    assert run.samples <= 30


@pytest.mark.parametrize(
    "response",
    [
        STRUCTURES["The same, undamped"],
        STRUCTURES["The same with a branch point"],
        STRUCTURES["The same to seven decimals"],
        altered(structure(24, 4), lambda t, A: A * (t - 20.3))._replace(
            features=[20.3], nearest=1e-6
        ),
    ],
    ids=["real poles", "branch point", "noise", "zero"],
)
def test_what_matrix_weights_do_not_suit_is_right_all_the_same(response):
    model, run = built(response)
    assert run.converged
    assert run.error <= 1
    assert model(1.0).dtype == response(1.0).dtype


def test_a_run_that_is_cut_short_keeps_its_matrix_weights_and_resumes(tmp_path):
    response = structure(40, 6)
    whole, _ = built(response)
    with pytest.warns(mc.ToleranceWarning, match="max_samples"):
        _, short = built(response, store=tmp_path, max_samples=len(whole.ts) - 1)
    assert short.error <= 1
    model, run = built(response, store=tmp_path, resume=True)
    assert run.converged
    assert len(model.ts) <= len(whole.ts) + 4
