"""Families on which an estimate is weakest, judged at their ends, corners and resonances."""

from collections import Counter

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import matfree_cur as mc
from benchmarks.sampling.honesty import crowded, from_path, outcome, outcomes, sampled
from benchmarks.sampling.responses import (
    BOXES,
    INTERVALS,
    MANY_PORTS,
    Response,
    cavity,
    notch,
    oscillator,
)
from matfree_cur.surrogates.sampling.box import Box

from .examples import Counted, plate, resonant, worst_error


def judged(response, tol, seed=0, build=None):
    (run,) = outcomes(build or sampled(mc), response, [seed], [tol])
    return run


@pytest.mark.parametrize(
    ("name", "tol", "seed"),
    [
        ("Line from DC, skin effect", 1e-4, 0),
        ("Dielectric from DC", 1e-3, 1),
        ("Elliptic low-pass", 1e-4, 2),
    ],
)
def test_a_branch_point_at_an_end_and_a_deep_dip_are_resolved(name, tol, seed):
    run = judged(INTERVALS[name], tol, seed)
    assert run.converged
    assert run.error <= 1


@pytest.mark.parametrize("undamped", [cavity(0, (4, 9)), MANY_PORTS], ids=["formed", "sketched"])
def test_a_loose_tolerance_takes_few_more_samples_beside_real_poles(undamped):
    loose, tight = judged(undamped, 1e-2), judged(undamped, 1e-6)
    assert loose.converged
    assert max(loose.error, tight.error) <= 1
    assert loose.samples <= 1.5 * tight.samples <= 70


def test_rounding_in_the_assembly_is_named_and_spoils_nothing():
    rounded = INTERVALS["Cavity, single precision"]
    with pytest.warns(mc.ToleranceWarning, match=r"uncertain by about \de-0[56]"):
        model = mc.surrogate(rounded, rounded.domain, tol=1e-7, rng=0)
    ts = crowded(rounded.domain, rounded.features)
    assert outcome(model, ts, rounded.formula(*ts.T)).error * model.tol <= 2e-4
    assert len(model.ts) <= 100


def test_rounding_that_shows_only_on_the_peaks_is_found():
    assert not judged(INTERVALS["Cavity, single precision"], 1e-6, 2).converged


def test_a_budget_that_ends_soon_after_a_split_leaves_no_worse_a_fit():
    run = judged(INTERVALS["Tabulated material"], 1e-7, 55, sampled(mc, max_samples=55))
    assert run.error * 1e-7 <= 1e-2


def test_a_path_through_narrow_resonances_is_right_between_its_steps():
    run = judged(INTERVALS["Ring, all-pass"], 1e-2, build=from_path(mc))
    assert run.converged
    assert run.error <= 1


@pytest.mark.parametrize(
    ("name", "tol"), [("Dielectric from DC", 1e-3), ("Waveguide through cutoff", 1e-2)]
)
def test_a_path_past_a_branch_point_does_not_claim_what_its_steps_cannot_show(name, tol):
    run = judged(INTERVALS[name], tol, 2, from_path(mc))
    assert run.error > 3
    assert not run.converged


@pytest.mark.parametrize(
    ("formula", "domain"),
    [
        (lambda e, f: notch(f * np.sqrt(e), 3000), [(1, 1.4), (1, 3)]),
        (lambda k, w: oscillator(w, k, 0.01), [(0.9, 1.1), (0.5, 1.5)]),
    ],
)
def test_a_box_names_a_resonance_that_it_cannot_follow(formula, domain):
    with pytest.warns(mc.ToleranceWarning, match="along parameter .*resonance"):
        model = mc.surrogate(Response(formula, domain), domain, tol=1e-2, rng=1, max_samples=90)
    assert not model.converged


def test_a_box_mends_an_error_at_its_face_that_only_a_line_has_seen():
    run = judged(BOXES["The same from DC, skin effect"], 1e-2, 0, sampled(mc, max_samples=200))
    assert run.converged
    assert run.error <= 1


def test_a_tight_tolerance_leaves_a_box_that_is_not_smooth_no_worse():
    skin = BOXES["The same from DC, skin effect"]
    assert judged(skin, 1e-4, 0, sampled(mc, max_samples=130)).error * 1e-4 <= 2e-2


def test_a_box_that_was_sampled_without_lines_resumes(tmp_path, monkeypatch):
    options = {"domain": 2 * [(0, 1)], "tol": 1e-3, "rng": 0, "store": tmp_path}
    with monkeypatch.context() as patch:
        patch.setattr(Box, "axes", lambda *_: [])
        earlier = mc.surrogate(plate, **options)
    family = Counted(plate)
    model = mc.surrogate(family, resume=True, **options)
    assert model.converged
    assert model.ts == earlier.ts + family.ts[1:]  # the first call recognises the family
    assert worst_error(model, plate) <= 1e-3


def without_adjoint(matrix, calls):
    def product(x):
        calls["products"] += 1
        return matrix @ x

    return LinearOperator(matrix.shape, product, dtype=float)


@pytest.mark.parametrize("rows", [3, 40])
def test_without_an_adjoint_columns_are_read_and_their_cost_is_told_once(rows):
    calls = Counter()

    def family(t):
        return 1 / (1 + t + np.linspace(0, 1, rows)[:, None] + np.linspace(0, 1, 30))

    with pytest.warns(UserWarning, match="no adjoint, so each sample takes 30 products") as caught:
        model = mc.surrogate(lambda t: without_adjoint(family(t), calls), (0, 1), tol=1e-6, rng=0)
    assert [each.filename for each in caught] == [__file__]
    assert worst_error(model, family) <= 1e-6
    assert model.costs.products.sum() == calls["products"]
    assert set(model.costs.products[5:]) == {31}  # and one to measure the noise


def test_a_few_columns_need_no_adjoint_and_no_warning():
    model = mc.surrogate(
        lambda t: without_adjoint(resonant(t, 2).real, Counter()), (0, 1), tol=1e-6, rng=0
    )
    assert worst_error(model, lambda t: resonant(t, 2)) <= 1e-6


@pytest.mark.filterwarnings("ignore::matfree_cur.ToleranceWarning")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("switch", [lambda t: max(t - 0.6, 0), lambda t: float(t > 0.6)])
def test_a_family_that_is_zero_on_a_stretch_is_not_taken_for_zero(switch, seed):
    model = mc.surrogate(
        lambda t: switch(t) * np.eye(3), (0, 1), tol=1e-6, rng=seed, max_samples=40
    )
    assert model(0.9)[0, 0] == pytest.approx(switch(0.9), rel=1e-6)
