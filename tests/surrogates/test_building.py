from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import cg

import matfree_cur as mc
from benchmarks import families
from benchmarks.reference import svd_rank, true_error
from benchmarks.sampling import accuracy as surrogate_accuracy
from benchmarks.sampling import cost as surrogates
from matfree_cur.operators import EntryOperator, SolutionOperator
from matfree_cur.surrogates.sampling.reading import read_sample
from tests.support import gaussian, products_only, with_spectrum

from .examples import MODES, PORTS, Counted, X, Y, plate, resonant, smooth, worst_error


def test_a_solver_is_modelled_from_few_factorizations_in_little_space():
    case = surrogates.solved(families.helmholtz(30, 180), (10, 13), 1e-6)
    family = Counted(case.family)
    model = mc.surrogate(family, case.domain, tol=case.tol, rng=0)
    truth = surrogates.references(case, 4)
    assert surrogates.worst_error(model, truth) <= 1e-6
    assert model.converged
    assert family.ts == model.ts  # and so evaluating called nothing
    assert len(model.ts) <= 20
    factors = len(model.ts) * svd_rank(truth[0][1], 1e-6) * sum(model.shape)
    assert model._contents.size <= factors / 2


def test_a_circuit_on_a_log_scale(data):
    case = surrogates.solved(
        surrogate_accuracy.transfer_function(data / "MNA_4.mat"), (3e4, 3e9), 1e-3, "log"
    )
    model = mc.surrogate(case.family, case.domain, tol=1e-3, scale="log", rng=0)
    assert surrogates.worst_error(model, surrogates.references(case, 10)) <= 1e-3
    assert len(model.ts) <= 20


@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(-200, 200), st.integers(-9, 9), st.floats(1e-4, 0.1))
def test_resonances_are_found_in_any_units(seed, size, unit, damping):
    def family(t):
        return 10.0**size * resonant(t / 10.0**unit, 1j * damping)

    model = mc.surrogate(family, (0, 10.0**unit), tol=1e-7, rng=seed)
    assert worst_error(model, family, 10.0**unit * np.r_[MODES[:4], 0:1:30j]) <= 1e-7
    assert len(model.ts) <= 20


def test_a_real_family_gives_real_matrices_and_no_pole():
    model = mc.surrogate(lambda t: np.sin(7 * t) * smooth(t), (0, 1), tol=1e-6, rng=0)
    assert model(0.3).toarray().dtype == float
    assert not model(0).toarray().any()
    ts = np.linspace(0, 1, 100_001)
    assert abs(model.entries(0, 0, ts) - np.sin(7 * ts) / (1 + ts)).max() <= 1e-5


def test_costs_are_the_products_taken_and_a_well_predicted_sample_is_cheap():
    calls, wide = Counter(), np.linspace(0, 1, 300)

    def family(t):
        return 1 / (0.1 + t + wide[:, None] + wide)

    model = mc.surrogate(lambda t: products_only(family(t), calls), (0, 1), tol=1e-8, rng=0)
    assert worst_error(model, family, [0.011, 0.52]) <= 1e-8
    assert model.costs.products.sum() == calls["matvec"]
    assert model.costs.adjoint_products.sum() == calls["rmatvec"]
    solves = model.costs.products + model.costs.adjoint_products
    assert solves.max() <= 40
    A, rng = products_only(family(0.52), calls), np.random.default_rng(0)
    blind, guided = (read_sample(A, [0.52], guess, 1e-7, rng).cost for guess in (None, model(0.52)))
    assert sum(guided) <= sum(blind) / 2


@pytest.mark.parametrize(
    ("family", "tol"),
    [
        (lambda t: np.zeros((20, 15)), 1e-6),
        (lambda t: np.zeros((0, 3)), 1e-6),
        (lambda t: np.eye(20), 1e-6),
        (lambda t: np.array([[np.exp(t)]]), 1e-12),
        (lambda t: smooth(t)[:3], 1e-6),
        (lambda t: smooth(t).astype(np.float32), 1e-4),
        (lambda t: sp.csr_array(np.triu(smooth(t))), 1e-6),
        (lambda t: smooth(t) * np.exp(-40 * t), 1e-6),
        (lambda t: np.real_if_close(smooth(t) * np.exp(3j * t)), 1e-6),
    ],
    ids=["zero", "empty", "constant", "scalar", "wide", "single", "sparse", "decay", "real-at-0"],
)
def test_awkward_families(family, tol):
    model = mc.surrogate(family, (0, 1), tol=tol, rng=0)
    assert worst_error(model, family) <= tol


def test_an_entry_function_on_a_negative_log_scale():
    def family(t):
        return EntryOperator(lambda i, j: 1 / (1 - t + X[i, 0] + Y[j]), (30, 20))

    model = mc.surrogate(family, (-1e3, -1e-3), tol=1e-6, scale="log", rng=0)
    assert worst_error(model, lambda t: smooth(-t), -np.geomspace(1e-3, 1e3, 40)) <= 1e-6


@pytest.mark.parametrize(
    ("family", "domain", "scale", "tol"),
    [
        (plate, [(0.1, 1), (0, 1)], ["log", "linear"], 1e-6),
        (lambda t: resonant(t[0] + t[1] * t[2], 3j), [(0, 1)] * 3, "linear", 1e-3),
        (lambda t: smooth(t[0] + 0.01 * sum(t)), [(0, 1)] * 6, "linear", 1e-2),
        (lambda t: np.zeros((3, 3)), [(0, 1)] * 2, "linear", 1e-3),
        (lambda t: smooth(*t), [(0, 1)], "linear", 1e-6),
    ],
)
def test_boxes(family, domain, scale, tol):
    counted = Counted(family)
    model = mc.surrogate(counted, domain, tol=tol, scale=scale, rng=0)
    assert worst_error(model, family) <= tol
    assert {type(t) for t in counted.ts} == {tuple}
    assert len(model.ts) <= 110


@pytest.mark.parametrize(("seed", "tol"), [(0, 1e-2), (2, 1e-2), (3, 1e-3), (6, 1e-3)])
def test_a_kink_is_resolved_at_the_kink_itself(seed, tol):
    def family(t):
        return (smooth(t) + abs(t - 0.37) * X * Y)[::4, ::4]

    model = mc.surrogate(family, (0, 1), tol=tol, rng=seed)
    assert worst_error(model, family, np.r_[0.37, 0.36:0.38:20j, 0:1:20j]) <= tol


@pytest.mark.parametrize("seed", range(3))
def test_the_cutoff_of_a_waveguide_is_resolved_though_its_poles_are_on_one_side(seed):
    def family(t):
        return np.exp(1j * np.emath.sqrt(t**2 - 25) * np.hypot(X - Y, 1))[::4, ::4]

    model, offsets = mc.surrogate(family, (3, 12), tol=1e-3, rng=seed), np.geomspace(1e-8, 1, 40)
    assert worst_error(model, family, np.r_[5 - offsets, 5, 5 + offsets]) <= 1e-3


def test_a_sample_is_accurate_where_its_rank_nears_the_number_of_probes():
    # A nearly square Gaussian sketch is often nearly singular, which is no sign of convergence.
    A = with_spectrum(40, 30, np.r_[np.ones(6), np.full(14, 3e-3)])
    for seed in range(60):
        rng = np.random.default_rng(seed)
        sample = read_sample(products_only(A, Counter()), np.zeros(1), None, 1e-2, rng)
        assert true_error(A, sample.matrix) <= 2e-2


@pytest.mark.parametrize("seed", range(3))
def test_a_tolerance_within_the_rounding_of_single_precision_gives_a_warning(seed):
    with pytest.warns(mc.ToleranceWarning, match="uncertain by about"):
        mc.surrogate(lambda t: smooth(t).astype("f"), (0, 1), tol=1e-6, rng=seed)


def test_a_jump_is_located_and_spoils_nothing_else():
    def family(t):
        return (smooth(t) + (t > 0.37) * X * Y)[::8, ::8]

    with pytest.warns(mc.ToleranceWarning, match=r"near t=0\.3(7000|6999).*jump"):
        model = mc.surrogate(family, (0, 1), tol=1e-5, rng=0)
    assert not model.converged
    assert worst_error(model, family, np.r_[0.36999, 0.37001, 0:1:40j]) <= 1e-5


def test_noise_between_calls_ends_early_with_a_warning():
    random = np.random.default_rng(0)
    with pytest.warns(mc.ToleranceWarning, match="uncertain by about"):
        model = mc.surrogate(
            lambda t: smooth(t) * random.normal(1, 1e-4, (30, 20)), (0, 1), tol=1e-7, rng=0
        )
    assert len(model.ts) <= 60
    assert 1e-7 < worst_error(model, smooth) <= 3 * model.error_estimate <= 1e-2


def test_an_inexact_solver_meets_a_loose_tolerance_and_warns_at_a_tight_one():
    S = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(30, 30)).toarray()

    def family(t):
        def solve(b):
            return cg(np.eye(30) + t * S, b, rtol=1e-6)

        return SolutionOperator.from_solver(solve, solve, 30, inputs=smooth(0))

    def exact(t):
        return np.linalg.solve(np.eye(30) + t * S, smooth(0))

    assert worst_error(mc.surrogate(family, (0, 1), tol=1e-4, rng=0), exact) <= 1e-4
    with pytest.warns(mc.ToleranceWarning, match="uncertain by about"):
        model = mc.surrogate(family, (0, 1), tol=1e-9, rng=0)
    assert worst_error(model, exact) <= 1e-4


def test_a_wrong_adjoint_gives_a_warning():
    def family(t):
        K = np.eye(30) + np.triu(gaussian((30, 30))) * (1 + t) / 10
        solve = np.linalg.inv(K).dot
        return SolutionOperator.from_solver(solve, solve, 30, inputs=smooth(0))

    with pytest.warns(mc.ToleranceWarning):
        assert not mc.surrogate(family, (0, 1), tol=1e-6, rng=0, max_samples=20).converged


@pytest.mark.parametrize("limit", [1, 2, 7])
@pytest.mark.parametrize(("family", "domain"), [(smooth, (0, 1)), (plate, [(0, 1)] * 2)])
def test_max_samples_ends_with_a_usable_model(family, domain, limit):
    with pytest.warns(mc.ToleranceWarning, match=f"max_samples={limit}") as caught:
        model = mc.surrogate(family, domain, tol=1e-12, rng=0, max_samples=limit)
    assert caught[0].filename == __file__
    assert (len(model.ts), model.converged) == (limit, False)
    assert worst_error(model, family) <= min(model.error_estimate * 10, 1 if limit < 7 else 0.1)


@pytest.mark.parametrize("failure", [np.linalg.LinAlgError, RuntimeError, ZeroDivisionError, None])
def test_a_sample_on_a_singular_system_is_moved(failure):
    def family(t):
        if t in (0, 1) and failure:
            raise failure("singular")
        return smooth(t) * (np.inf if t in (0, 1) else 1)

    model = mc.surrogate(family, (0, 1), tol=1e-6, rng=0)
    assert worst_error(model, smooth, np.linspace(0, 1, 21)) <= 1e-6


def test_true_poles_in_the_domain_are_kept():
    def family(t):
        return SolutionOperator(np.diag(MODES - t), PORTS.T, PORTS)

    model = mc.surrogate(family, (0.13, 1), tol=1e-6, include=[0.5], rng=0)
    assert worst_error(model, lambda t: resonant(t, 0), np.r_[MODES[:4] + 1e-5, 0.2:1:30j]) <= 1e-6


def test_include_reveals_a_peak_that_leaves_no_trace():
    def family(t):
        return smooth(t)[:4, :4] + 1e-10 / (t - 0.6 + 3e-7j)

    assert worst_error(mc.surrogate(family, (0, 1), tol=1e-5, rng=0), family, [0.6]) > 1e-4
    model = mc.surrogate(family, (0, 1), tol=1e-5, include=[0.6], rng=0)
    assert worst_error(model, family, 0.6 + np.linspace(-2e-6, 2e-6, 21)) <= 1e-5


def test_errors_of_the_family_name_t():
    with pytest.raises(RuntimeError, match="no licence") as caught:
        mc.surrogate(lambda t: (_ for _ in ()).throw(RuntimeError("no licence")), (0, 1), tol=0.1)
    assert "raised at t=1.0" in caught.value.__notes__
    with pytest.raises(ValueError, match=r"at t=0\.0: the matrix changed shape"):
        mc.surrogate(lambda t: np.ones((3, 2 + (t > 0.5))), (0, 1), tol=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"domain": (1, 0)}, "reversed"),
        ({"domain": (1, 1)}, "empty"),
        ({"domain": []}, "empty"),
        ({"domain": (0, np.inf)}, "finite"),
        ({"domain": (0, 1, 2)}, "low, high"),
        ({"domain": [(0, 1), (2,)]}, "ragged"),
        ({"domain": (1j, 2j)}, "real numbers"),
        ({"domain": (-1, 1), "scale": "log"}, "cross zero"),
        ({"scale": "log"}, "reach or cross zero"),
        ({"scale": "cubic"}, "scale must be"),
        ({"scale": ["log", "log"]}, "scale must be"),
        ({"include": [2]}, "outside the domain"),
        ({"tol": 0}, "tol must"),
        ({"max_samples": 0}, "max_samples"),
        ({"batch": 0}, "batch"),
        ({"resume": True}, "need store"),
        ({"store": "indices"}, "store must"),
        ({"executor": 4}, "executor must"),
    ],
)
def test_bad_arguments_are_refused_before_any_solve(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mc.surrogate(Counted(smooth, 0), **{"domain": (0, 1), "tol": 1e-3, **options})
