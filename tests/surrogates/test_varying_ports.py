"""Projections whose inputs and outputs depend on t, judged by direct solves."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import matfree_cur as mc
from benchmarks.projection.ports import driven_cavity, lifted_blocks
from benchmarks.reference import true_error

from .examples import worst_error

CAVITY, BLOCKS = driven_cavity(8), lifted_blocks(8)


def build(system, **options):
    return mc.surrogate(system.family(), system.domain, tol=1e-6, rng=0, **options)


@pytest.mark.parametrize("constant", [None, "inputs", "outputs"])
def test_values_entries_and_derivatives_follow_the_ports(constant):
    system = CAVITY if constant is None else CAVITY.frozen(constant, 5.0)
    model, ts = build(system), system.unseen(6)
    assert "projected" in repr(model)
    assert model.converged
    assert worst_error(model, system.dense, ts) <= 1e-6
    assert_allclose(model.evaluate(ts), [model(t).toarray() for t in ts], 1e-6)
    assert_allclose(model.entries([0, 2], [1, 0], ts), model.evaluate(ts)[:, [0, 2], [1, 0]], 1e-6)
    slope = (system.dense(5 + 1e-5) - system.dense(5 - 1e-5)) / 2e-5
    assert true_error(slope, model.derivatives(5.0)[0]) <= 1e-4
    assert model.check(5.0) <= 1e-6


def test_a_single_response_has_the_poles_of_its_system():
    system = driven_cavity(8, (1, 1))
    still = build(system.frozen("inputs", 5.0).frozen("outputs", 5.0)).poles()
    model = build(system)
    assert worst_error(model, system.dense, system.unseen(6)) <= 1e-6
    assert len(still) > 1
    assert_allclose(model.poles(), still, 1e-5)


@pytest.mark.filterwarnings("ignore::matfree_cur.ToleranceWarning")
@pytest.mark.parametrize("system", [CAVITY, BLOCKS], ids=["interval", "box"])
def test_such_a_model_is_saved_and_resumed(tmp_path, system):
    ts, family = system.unseen(3, corners=2), system.family()
    short = build(system, store=tmp_path, max_samples=3)
    (tmp_path / "model.npz").unlink()
    assert_allclose(mc.load(tmp_path, coefficients=family).evaluate(ts), short.evaluate(ts))
    with pytest.raises(ValueError, match="another system"):
        build(
            system._replace(load=lambda t: 2 * np.array(system.load(t))),
            store=tmp_path,
            resume=True,
        )
    model = build(system, store=tmp_path, resume=True)
    assert worst_error(model, system.dense, ts) <= 1e-6
    copies = mc.load(tmp_path, coefficients=family), pickle.loads(pickle.dumps(model))
    for copy in copies:
        assert_allclose(copy.evaluate(ts), model.evaluate(ts))
    assert len(pickle.dumps(model)) < 20 * model._contents.size + 10_000
