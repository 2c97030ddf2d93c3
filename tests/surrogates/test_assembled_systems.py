"""Projections of systems in physical units, with penalties, constraints and stop bands."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator, splu

import matfree_cur as mc
from benchmarks.projection import assembled, systems
from matfree_cur.operators import AffineFamily, SolutionFamily
from matfree_cur.surrogates.projection import bases, start, units
from matfree_cur.surrogates.projection.equilibrated import AS_GIVEN

WIRE = assembled.wire(60, 20)
PLAIN = {
    "wire": WIRE,
    "symmetric": WIRE._replace(system=WIRE.system._replace(symmetric=True)),
    "penalty": assembled.plate(1e20, 8),
    "saddle point": assembled.stokes(5),
}


def build(case, tol, family=None, **options):
    system = case.system
    options = {"scale": system.scale, "rng": 0, **options}
    return mc.surrogate(family or system.family(), system.domain, tol=tol, **options)


def excess(model, case, count=10):
    """The worst true error, over that which is allowed."""
    ts = case.points(count)
    truth = case.truth(ts)
    errors, norms = (
        np.linalg.norm(each, axis=(1, 2)) for each in (model.evaluate(ts) - truth, truth)
    )
    return (errors / np.maximum(model.tol * norms, model.atol)).max()


def assert_right(model, case, count=10):
    assert "projected" in repr(model)
    assert model.converged
    assert excess(model, case, count) <= 1


def solves(model):
    return model.costs.products.sum() + model.costs.adjoint_products.sum()


def by_products(case):
    """The family of a case, with terms that offer only products and a solver of its own."""
    system = case.system

    def solver(t):
        K = sp.csc_array(system.matrix(t))
        units = sp.diags_array(abs(K.diagonal()) ** -0.5)
        factors = splu(sp.csc_array(units @ K @ units))
        return units @ factors.solve(units.toarray().astype(K.dtype))

    terms = AffineFamily([*map(aslinearoperator, system.terms)], system.coefficients)
    return SolutionFamily(terms, *system[2:4], symmetric=system.symmetric, solver=solver)


@settings(max_examples=5)
@given(st.sampled_from(list(PLAIN)), st.booleans(), st.integers(0, 999))
def test_units_change_neither_the_accuracy_nor_the_cost(name, alike, seed):
    plain = PLAIN[name]
    scaled = assembled.scattered(plain, seed, alike=alike)
    plain = plain._replace(system=plain.system._replace(symmetric=scaled.system.symmetric))
    model = build(scaled, 1e-5, rng=seed)
    assert_right(model, scaled)
    assert solves(model) <= 1.5 * solves(build(plain, 1e-5, rng=seed))


@pytest.mark.parametrize("products", [False, True])
@pytest.mark.parametrize(
    "case",
    [
        assembled.plate(1e8, 8),
        assembled.plate(1e30, 8),
        assembled.plate(1e16, 8, lumped=False, symmetric=False),
        assembled.reactions(1e20, 8),
        assembled.scattered(WIRE, 0),
    ],
    ids=["1e8", "1e30", "mass of the edge", "reactions", "random units"],
)
def test_penalties_and_units_of_stored_terms_and_of_products(case, products):
    assert_right(build(case, 1e-6, by_products(case) if products else None), case)


def test_a_symmetric_system_keeps_one_basis_and_its_poles():
    case = assembled.piezo(12)
    case = case._replace(system=case.system._replace(outputs=case.system.inputs.T))
    model = build(case, 1e-6)
    assert_right(model, case)
    assert not model.costs.adjoint_products.any()
    assert_allclose(model.poles().real, np.sort(case.features), 1e-7)


def test_a_stop_band_in_the_middle_does_not_set_the_units():
    case = assembled.ladder(8)
    case = case._replace(system=case.system._replace(domain=(0, 1e4), scale="linear"))
    assert_right(build(case, 1e-6, atol=1e-12), case._replace(features=[0.1, 1, 10]))


@pytest.mark.filterwarnings("ignore::matfree_cur.ToleranceWarning")
def test_steps_that_were_saved_without_units_are_carried_over(tmp_path, monkeypatch):
    case = assembled.two_fields(1e-6, 60)
    with monkeypatch.context() as patch:
        patch.setattr(start, "balanced_scales", lambda *_: AS_GIVEN)
        patch.setattr(units, "_HIDDEN", np.inf)
        old = build(case, 1e-5, store=tmp_path, max_samples=8)
    with np.load(first := tmp_path / "step-000000.npz") as saved:
        arrays = {name: saved[name] for name in saved if name != "scales"}
    np.savez(first, **arrays)
    build(case, 1e-5, store=tmp_path, resume=True, max_samples=10)
    (tmp_path / "model.npz").unlink()
    assert mc.load(tmp_path)._contents.reduced.order >= old._contents.reduced.order
    model = build(case, 1e-5, store=tmp_path, resume=True)
    assert model.ts[:8] == old.ts
    assert_right(model, case)


@pytest.mark.filterwarnings("ignore::matfree_cur.ToleranceWarning")
def test_a_constrained_system_is_right_or_says_that_it_is_not(monkeypatch):
    monkeypatch.setattr("matfree_cur.surrogates.routes.Route.samples_after", lambda *_: False)
    case = assembled.tied_chain(40)._replace(features=[0.13, 0.15, 9e3])
    model = build(case, 3e-5)
    assert not model.converged or excess(model, case) <= 1
    case = case._replace(system=case.system._replace(domain=(1e-4, 10)), features=[0.13, 0.15])
    assert_right(build(case, 1e-7), case)


def test_a_narrow_peak_of_a_coefficient_is_found():
    case = assembled.absorber(1e-3, 20)
    assert_right(build(case, 1e-4), case)
    line = case.system
    system = line._replace(
        coefficients=lambda t: np.multiply(line.coefficients(t[0]), (t[1], 1, 1)),
        domain=[(1, 2), (1, 3)],
    )
    case = assembled.Case(system, [(t, each) for t in case.features[::4] for each in (1, 3)])
    assert_right(build(case, 1e-4), case)


def test_a_stop_band_needs_atol_and_is_told_so():
    case, errors = assembled.ladder(), []
    ts = case.points(20)
    for tol in 1e-2, 1e-6:
        with pytest.warns(
            mc.ToleranceWarning, match="stop band, allow for it with atol="
        ) as caught:
            model = build(case, tol)
        assert "projected" in repr(model)
        assert len(model.ts) < 50
        errors.append(abs(model.evaluate(ts) - case.truth(ts)).max())
    assert errors[1] <= max(errors[0], 1e-14)
    atol = float(str(caught[0].message).split("atol=")[1].split()[0])
    model = build(case, 1e-6, atol=2 * atol)
    assert_right(model, case)
    assert model.error_estimate > model.tol


def test_atol_does_not_hide_a_pass_band_far_from_the_first_factorization():
    chain = assembled.ladder(12).system
    terms = [-chain.terms[1] + 100 * chain.terms[0], chain.terms[0]]
    system = systems.System(terms, lambda t: (1, 0.2j - t), *chain[2:4], (1, 1e6), False, "log")
    case = assembled.Case(system, np.linspace(99, 105, 13))
    assert_right(build(case, 1e-3, atol=1e-3), case)


def test_running_out_of_memory_keeps_the_model_so_far(monkeypatch):
    case, border = assembled.Case(systems.thermal_blocks(8, (2, 2), 2)), bases.Bases.border

    def limited(self, old, new):
        if new > 12:
            raise MemoryError("no room")
        return border(self, old, new)

    monkeypatch.setattr(bases.Bases, "border", limited)
    with pytest.warns(mc.ToleranceWarning, match=r"memory ran out at order \d+: no room"):
        model = build(case, 1e-9)
    assert excess(model, case) * model.tol < 0.5
