"""Surrogates of a `SolutionFamily`, judged by direct solves."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

import matfree_cur as mc
from benchmarks.projection import systems
from benchmarks.reference import true_error
from matfree_cur import trouble
from matfree_cur.operators import AffineFamily, SolutionFamily
from matfree_cur.surrogates.domain import Domain
from matfree_cur.surrogates.projection.coefficients import Called, tabulated
from matfree_cur.surrogates.projection.reduced import Reduced
from tests.support import gaussian

from .examples import worst_error
from .systems import string

WAVES = systems.helmholtz(12, (10, 14), (4, 8))


def build(system, tol, family=None, **options):
    options = {"scale": system.scale, "rng": 0, **options}
    return mc.surrogate(family or system.family(), system.domain, tol=tol, **options)


def assert_accurate(model, system, count=8):
    assert "projected" in repr(model)
    assert model.converged
    assert worst_error(model, system.dense, system.unseen(count, corners=8)) <= model.tol


@pytest.fixture(scope="module")
def model():
    return build(WAVES, 1e-6)


@pytest.mark.parametrize(
    ("system", "tol"),
    [
        (systems.dielectric(12, (3, 2), 100, [(4, 7), (1, 3)]), 1e-4),
        (systems.thermal_blocks(12, (4, 4), 3), 1e-3),
        (systems.convection(10, (3, 2)), 1e-2),
        (WAVES._replace(outputs=WAVES.inputs.T), 1e-4),
    ],
    ids=["cavity", "nine blocks", "convection", "collocated"],
)
def test_a_few_factorizations_serve_a_whole_domain(system, tol):
    ts, solves = [], []

    def solver(t):
        ts.append(t)
        factors = splu(sp.csc_array(system.matrix(t)))

        def solve(b, way="N"):
            solves.append(way)
            return factors.solve(b, way)

        dtype = system.matrix(t).dtype
        return LinearOperator(factors.shape, solve, lambda b: solve(b, "H"), dtype=dtype)

    model = build(system, tol, system.family(solver=solver))
    assert_accurate(model, system)
    assert len(ts) <= 2
    assert len(solves) == model.costs.products.sum() + model.costs.adjoint_products.sum()
    assert model(ts[0]).dtype == system.matrix(ts[0]).dtype


def test_the_model_has_every_member_and_leaves_the_system_behind(model):
    assert_accurate(model, WAVES)
    assert (model.shape, len(model.ts)) == ((10, 14), len(model.costs))
    whole = model(5.5).toarray()
    assert_allclose(np.matmul(*model(5.5).factors()), whole)
    assert_allclose(model.entries([[0], [-1]], [1, 2], [4, 5.5])[1], whole[[0, -1], 1:3])
    assert true_error(WAVES.dense(5.5), model(5.5)) <= model.check(5.5, rng=0) <= 1e-5
    copy = pickle.loads(pickle.dumps(model))
    assert_allclose(copy(5.5).toarray(), whole)
    assert len(pickle.dumps(model)) < 20 * model._contents.size + 10_000


def test_a_projection_can_be_plotted():
    system = string()
    norm = build(system, 1e-2).plot().axes[0].lines[0]
    assert norm.get_ydata()[0] == pytest.approx(np.linalg.norm(system.dense(1)), 1e-2)
    plt.close("all")


@pytest.mark.parametrize("adjoints", [False, True])
def test_products_and_an_inexact_solver_are_enough(adjoints):
    system = systems.convection(10, (3, 1))._replace(
        domain=[(0.1, 0.3), (0.5, 1), (0, 0.5), (0, 1)]
    )
    noise = np.random.default_rng(0)

    def free(apply, adjoint, shape):
        return LinearOperator(shape, apply, adjoint if adjoints else None, dtype=float)

    def solver(t):
        K = sp.csc_array(system.matrix(t))
        solve = splu(K).solve

        def rough(b, way="N"):
            return solve(b, way) * (1 + 0.01 * noise.standard_normal(b.shape))

        return free(rough, lambda b: rough(b, "T"), K.shape)

    terms = [free(K.dot, K.T.dot, K.shape) for K in [*system.terms, system.inputs]]
    affine = AffineFamily(terms[:-1], system.coefficients)
    model = build(system, 1e-5, SolutionFamily(affine, terms[-1], system.outputs, solver=solver))
    assert_accurate(model, system)
    assert model.costs.adjoint_products.any() == adjoints
    t = system.unseen(1)[0]
    assert model.check(t) == pytest.approx(true_error(system.dense(t), model(t)), abs=1e-7)


def test_one_multigrid_cycle_serves_as_the_solver():
    pyamg = pytest.importorskip("pyamg")
    system = systems.thermal_blocks(16, (3, 1), 2)

    def cycle(t):
        return pyamg.ruge_stuben_solver(sp.csr_matrix(system.matrix(t))).aspreconditioner()

    assert_accurate(build(system, 1e-5, system.family(solver=cycle)), system)


def test_a_field_is_projected_from_one_side():
    system = systems.thermal_blocks(10, (1, 2), 2)
    field = SolutionFamily(AffineFamily(system.terms, np.asarray), system.inputs, symmetric=True)
    model = build(system, 1e-4, field)
    assert_accurate(model, system._replace(outputs=np.eye(81)))
    assert not model.costs.adjoint_products.any()


@settings(max_examples=6)
@given(
    st.tuples(st.integers(1, 12), st.integers(1, 4), st.integers(1, 4)),
    st.sampled_from([1, 1j]),
    st.sampled_from([1e-120, 1, 1e120]),
    st.integers(0, 99),
)
def test_any_small_system_at_any_scale(sizes, unit, scale, seed):
    (size, m, n), random = sizes, np.random.default_rng(seed)
    terms = [scale * np.eye(size), *(scale * random.uniform(-0.2, 0.2, (2, size, size)) / size)]
    ports = random.uniform(1, 2, (size, n)), random.uniform(1, 2, (m, size))
    system = systems.System(terms, lambda t: (1, unit * np.exp(-t), np.sqrt(1 + t)), *ports, (0, 1))
    assert_accurate(build(system, 1e-7, rng=seed), system, 4)


def test_a_system_that_is_singular_in_the_middle_and_at_an_end():
    terms, ports = [sp.diags_array(np.arange(30.0)), sp.eye_array(30)], gaussian((30, 2))
    system = systems.System(terms, lambda t: (1, -t), ports, ports.T, (0, 4))
    model = build(system, 1e-6)
    assert "projected" in repr(model)
    assert worst_error(model, system.dense, [1e-4, 0.5, 2 - 1e-4, 2 + 1e-4, 3.9999]) <= 1e-6
    assert_allclose(model.poles(), np.arange(5), atol=1e-9)


def test_a_response_that_vanishes_at_an_end_or_everywhere():
    system = string()
    current = system.terms[2]  # a capacitor in series with the load
    system = system._replace(
        terms=[sp.block_diag([K, [[a]]]) for K, a in zip(system.terms, (1, 0, 0), strict=True)],
        inputs=np.eye(61)[:, -1:],
        outputs=np.eye(61)[[20]],
        domain=(0, 5),
        symmetric=False,
    )
    system.terms[2] = sp.block_array([[current, np.eye(60)[:, [7]]], [None, np.zeros((1, 1))]])
    model = build(system, 1e-4)
    assert "projected" in repr(model)
    assert worst_error(model, system.dense, [1e-4, 0.1, 3.14, 5]) <= 1e-4
    nothing = build(system._replace(inputs=np.zeros((61, 2))), 1e-4)
    assert nothing.converged
    assert not nothing(1).toarray().any()


def test_coarser_models_overrule_a_false_resonance():
    """The last unknown is all but cut off from the ports, and singular at t = 1."""
    terms = np.array([np.diag([2.0, 3, 4, 1]), np.diag([1.0, 1, 1, -1])])
    ports = np.array([[1, 1, 1e-4, 1e-4]])
    reduced, weights = Reduced(terms, ports.T, ports, (3, 2)), np.array([1, 1 + 1e-12])
    assert reduced.value(weights, np.inf).core.item() < -1000
    value = reduced.value(weights, 1e-6)
    assert value.core.item() == pytest.approx(1 / 3 + 1 / 4)
    assert value.overruled > 1000


@pytest.mark.filterwarnings("ignore::matfree_cur.ToleranceWarning")
def test_no_false_resonance_reaches_the_user():
    """The system is regular everywhere, but an unfinished projection of it is not."""
    system, false = systems.convection(12, (3, 3)), []
    for steps in range(6, 12):
        model = build(system, 1e-2, max_samples=steps)
        reduced = model._contents.reduced
        for t in system.unseen(0):
            weights = np.array([0, *system.coefficients(t)[1:]])
            roots = scipy.linalg.eigvals(reduced.matrix(weights), -reduced.terms[0])
            false += [(x.real, *t[1:]) for x in roots if x.imag == 0 and 0.03 < x.real < 0.3]
        if false:
            break
    assert worst_error(model, system.dense, false) < 10


def test_a_limit_ends_with_the_best_model_and_names_the_cause(monkeypatch):
    with pytest.warns(mc.ToleranceWarning, match="max_samples=3 steps") as caught:
        short = build(WAVES, 1e-6, max_samples=3)
    assert (short.converged, len(short.ts), caught[0].filename) == (False, 3, __file__)
    assert true_error(WAVES.dense(6), short(6)) < 0.5
    blocks = systems.thermal_blocks(6, (2, 2), 2)
    with pytest.warns(mc.ToleranceWarning, match="that is rounding"):
        assert not build(blocks, 1e-17).converged
    monkeypatch.setattr(trouble, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(trouble, "available_memory", lambda: 160 * 25 * 8)
    with pytest.warns(mc.ToleranceWarning, match="bases .* GB of memory"):
        assert not build(blocks, 1e-12).converged
    with pytest.raises(MemoryError, match="bases of 0 vectors with 169 unknowns"):
        build(WAVES, 1e-6, WAVES.family(solver=pytest.fail))


def test_sampling_takes_over_where_one_parameter_cannot_be_projected(monkeypatch):
    monkeypatch.setattr("matfree_cur.surrogates.projection.method._MOST_ORDER", 4)
    system = string()
    model = build(system, 1e-4)
    assert model.converged
    assert "rational" in repr(model)
    assert worst_error(model, system.dense, system.unseen(8)) <= 1e-4


def test_coefficients_of_any_form_become_a_table():
    def theta(t):
        return t**2, np.sqrt(t - 0.3 + 0j), 1.0 + (t >= 0.5), np.exp(-9j * t), 0

    called = Called(theta, Domain.parse((0, 1), "linear"), 5)
    table = tabulated(called, called.domain)
    ts = np.concatenate(
        [np.geomspace(1e-9, 1, 50), 0.3 + np.geomspace(1e-6, 0.2, 9), [0.4999999, 0.5]]
    )
    assert_allclose(table(ts[:, None]), called(ts[:, None]), rtol=1e-9)
    assert abs(table(np.array([[0.3]]))[0, 1]) < 3e-8  # the root of the spacing of numbers


def test_a_family_is_an_ordinary_one_for_the_sweeps():
    family = pickle.loads(pickle.dumps(string().family()))
    for t, step in zip([2, 3], mc.adacur(family, [2, 3], tol=1e-8, rng=0), strict=True):
        assert true_error(string().dense(t), step) <= 1e-8


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ([np.eye(3)], {}, "must be an AffineFamily"),
        ([[np.ones((3, 2))]], {}, "square"),
        ([[aslinearoperator(np.eye(3))]], {}, "give solver"),
        ([[np.eye(3)], np.eye(2)], {}, "inputs must have 3 rows"),
        ([[np.eye(3), np.tri(3)]], {"symmetric": True}, "term 1 differs"),
        ([[np.eye(3)]], {"solver": aslinearoperator(np.eye(3))}, "not that operator"),
        ([[np.eye(3)]], {"solver": lambda t: np.eye(2)}, r"at t=0.5.*shape \(3, 3\)"),
        ([[np.zeros((3, 3))]], {}, "singular"),
    ],
)
def test_bad_systems_are_named(arguments, options, message):
    system, *ports = arguments
    system = AffineFamily(system, lambda t: [1]) if isinstance(system, list) else system
    with pytest.raises((TypeError, ValueError), match=message):
        mc.surrogate(SolutionFamily(system, *ports, **options), (0, 1), tol=1e-3)


@pytest.mark.parametrize("domain", [(-0.01, 0.01), [(-0.01, 0.01), (0.3, 0.5)]])
def test_a_coupling_that_vanishes_in_the_middle_is_not_taken_for_zero(domain):
    K = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(30, 30))
    terms = [sp.block_diag([K, 2 * K]), sp.kron([[0, 1], [-1, 0]], sp.eye_array(30))]
    drive, sense = np.kron([[1], [0]], gaussian((30, 1))), np.kron([[0, 1]], gaussian((1, 30)))
    family = SolutionFamily(AffineFamily(terms, lambda t: (1, np.prod(t))), drive, sense)
    model = mc.surrogate(family, domain, tol=1e-6, rng=0)
    assert model.converged
    assert "projected" in repr(model)
    for t in np.linspace(*np.transpose(domain), 6):
        exact = sense @ np.linalg.solve((terms[0] + np.prod(t) * terms[1]).toarray(), drive)
        assert true_error(exact, model(t)) <= 1e-6
