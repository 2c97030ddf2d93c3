"""Many values at once are those of the model one at a time."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import matfree_cur as mc
from benchmarks.models.derivatives import GENTLE_WIND, exact_derivatives, wind_slopes
from benchmarks.projection import systems
from matfree_cur.operators import AffineFamily, SolutionFamily
from matfree_cur.surrogates.projection import evaluation, reduced

from .systems import string


def gaps(ours, theirs):
    return np.linalg.norm(ours - theirs, axis=(1, 2)) / np.linalg.norm(theirs, axis=(1, 2))


def moving_ports():
    base = string()
    load = AffineFamily([base.inputs, np.ones((60, 2))], lambda t: (1, 1j * t / 50))
    sensor = AffineFamily([base.outputs, np.ones((3, 60))], lambda t: (t, 0.1))
    return SolutionFamily(AffineFamily(base.terms, base.coefficients), load, sensor)


def ladder():
    """Its matrix has no basis of eigenvectors, and its response falls by many orders."""
    shift, identity = sp.eye_array(12, k=-1), sp.eye_array(12)
    system = AffineFamily([identity, identity - shift], lambda omega: (1j * omega, 1))
    return SolutionFamily(system, np.eye(12)[0], np.eye(12)[-1])


CASES = {
    "resonant": lambda: (string().family(), (1, 20)),
    "undamped and real": lambda: (
        string()._replace(coefficients=lambda t: (1, -t * t, 0)).family(),
        (1, 20),
    ),
    "a root in θ": lambda: (
        string()._replace(coefficients=lambda t: (1, -t, 1j * t**0.5)).family(),
        (1, 400),
    ),
    "many loads": lambda: (string(ports=(list(range(5, 50, 4)), [10, 36])).family(), (1, 20)),
    "ports that depend on t": lambda: (moving_ports(), (1, 20)),
    "defective": lambda: (ladder(), (0, 1.5)),
    "a box": lambda: (systems.grid_blocks(8).family(), [(0.1, 1)] * 4),
}


@pytest.mark.parametrize("case", CASES)
def test_evaluate_and_entries_agree_with_calls(case):
    model = mc.surrogate(*CASES[case](), tol=1e-4, rng=0)
    low, high = np.transpose(model.domain)
    ts = low + (high - low) * np.random.default_rng(0).random((10_000, *np.shape(low)))
    ts[:2] = low, high
    calls = np.array([model(t).toarray() for t in ts[:200]])
    for count in 200, len(ts):
        values = model.evaluate(ts[:count])
        assert values.dtype == calls.dtype
        assert gaps(values[:200], calls).max() <= 1e-6
    i, j = [0, -1, 0], [-1, 0, 0]
    scales = np.linalg.norm(values, axis=(1, 2))[:, None]
    assert (abs(model.entries(i, j, ts) - values[:, i, j]) <= 1e-6 * scales).all()
    assert model.evaluate([]).shape == (0, *model.shape)


def test_with_one_parameter_many_values_take_next_to_no_solves(monkeypatch):
    model = mc.surrogate(string().family(), (1, 20), tol=1e-6, rng=0)
    solves, factored = [], reduced.Factored
    monkeypatch.setattr(reduced, "Factored", lambda K: solves.append(K) or factored(K))
    solved = evaluation._solved
    monkeypatch.setattr(evaluation, "_solved", lambda *a: solves.extend(a[1]) or solved(*a))
    ts = np.linspace(1, 20, 20_000)
    truth = systems.references(string(), ts[::400])
    assert gaps(model.evaluate(ts)[::400], truth).max() <= 1e-6
    assert len(solves) < 200


@pytest.mark.parametrize("count", [11, 5001])
def test_a_false_resonance_is_overruled_among_many_values_too(count):
    identity = np.eye(3)
    family = SolutionFamily(AffineFamily([np.diag([2, 3, 4]), identity], lambda t: (1, -t)))
    contents = mc.surrogate(family, (0, 1), tol=1e-3, rng=0)._contents
    terms, ports = np.array([np.diag([2, 3, 0.5]), identity]), np.array([[1, 1e-4, 0.03]])
    small = reduced.Reduced(terms, ports.T, ports, (2, 1))
    one = np.ones((1, 1))
    model = mc.Surrogate(contents._replace(reduced=small, left=one, right=one), None)
    ts = np.linspace(0, 1, count)
    assert np.allclose(model.evaluate(ts).ravel(), 1 / (2 - ts), rtol=1e-6)


def test_coefficients_may_refill_one_array_and_their_faults_name_t():
    blocks, buffer = systems.grid_blocks(6), np.zeros(4)

    def coefficients(t):
        buffer[:] = t if t != (0.5,) * 4 else np.nan
        return buffer

    family = blocks._replace(coefficients=coefficients).family()
    model, ts = mc.surrogate(family, [(0.1, 2)] * 4, tol=1e-4, rng=0), blocks.unseen(5)
    assert gaps(model.evaluate(ts), systems.references(blocks, ts)).max() <= 1e-4
    with pytest.raises(ValueError, match=r"at t=\(0.5, 0.5, 0.5, 0.5\).*NaN"):
        model.evaluate([ts[0], (0.5,) * 4])


def test_many_values_take_little_memory_beside_the_result():
    blocks = systems.grid_blocks(8)
    model, ts = mc.surrogate(blocks.family(), blocks.domain, tol=1e-4, rng=0), blocks.unseen(10_000)
    tracemalloc.start()
    model.evaluate(ts)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6  # the reduced matrices of all points would take over 40 MB


@pytest.mark.parametrize("route", ["projected", "sampled"])
@pytest.mark.parametrize("box", [False, True])
def test_derivatives_are_those_of_the_system(route, box):
    system, slopes = string(), lambda omega: [[0, -2 * omega, 1j]]
    if box:
        system, slopes = systems.convection(8, (2, 2)), wind_slopes
        system = system._replace(domain=GENTLE_WIND)
    family = system.family() if route == "projected" else system.dense
    scale = ["log", "log", "linear", "linear"] if box else "log"
    model = mc.surrogate(family, system.domain, tol=1e-3, scale=scale, rng=0)
    ts = system.unseen(20, corners=4)
    exact = np.array([exact_derivatives(system, slopes, t) for t in ts])
    ours = np.array([[each.toarray() for each in model.derivatives(t)] for t in ts])
    sizes = np.linalg.norm(exact, axis=(2, 3)).max(axis=0)
    assert (np.linalg.norm(ours - exact, axis=(2, 3)) <= 100 * 1e-3 * sizes).all()
