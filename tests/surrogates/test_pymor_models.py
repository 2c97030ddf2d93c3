"""pyMOR's models are projected by themselves, and judged by pyMOR's own solves."""

import numpy as np
import pytest
import scipy.sparse as sp

import matfree_cur as mc
from tests.support import gaussian

from .examples import worst_error

pytest.importorskip("pymor")
from pymor.analyticalproblems.thermalblock import thermal_block_problem
from pymor.core.logger import set_log_levels
from pymor.discretizers.builtin import discretize_stationary_cg, discretize_stationary_fv
from pymor.models.basic import StationaryModel
from pymor.models.iosys import LinearDelayModel, LTIModel, PHLTIModel, SecondOrderModel
from pymor.operators.constructions import InverseOperator
from pymor.operators.numpy import NumpyMatrixOperator as Matrix
from pymor.parameters.base import ParameterSpace
from pymor.parameters.functionals import ExpressionParameterFunctional

set_log_levels({"pymor": "ERROR"})
K = 40 * sp.diags_array([-1.2, 2, -0.8], offsets=[-1, 0, 1], shape=(40, 40), format="csc")
LEFT = sp.diags_array(1.0 * (np.arange(40) < 20), format="csc")
B, C = gaussian((40, 2)), gaussian((3, 40))


def of(expression):
    return ExpressionParameterFunctional(expression, {"b": 1, "a": 1})


def response(model):
    return lambda t: model.transfer_function.eval_tf(1j * t[0], mu=list(t[1:]))


@pytest.mark.parametrize("D", [None, np.ones((3, 2))])
def test_an_lti_model_is_projected(D):
    lti = LTIModel.from_matrices(-K, B, C, D)
    model = mc.surrogate(lti, (0.1, 100), tol=1e-6, scale="log", rng=0)
    assert "projected" in repr(model)
    assert worst_error(model, lambda w: lti.transfer_function.eval_tf(1j * w), [0.1, 3, 100]) < 1e-6
    assert model.check(2.0) <= 1e-6


@pytest.mark.parametrize(
    ("leak", "kind"), [("a[0] * exp(b[0])", "projected"), ("a[0] + b[0]", "poly")]
)
def test_the_folder_of_a_parametric_lti_model_opens_by_itself(tmp_path, leak, kind):
    lti = LTIModel(-1 * (Matrix(K) + of(leak) * Matrix(LEFT)), Matrix(B), Matrix(C))
    space = lti.parameters.space({"a": (1, 1.2), "b": (0, 0.1)})
    mc.surrogate(lti, [(1, 1.2), space], tol=1e-2, rng=0, store=tmp_path)
    model = mc.load(tmp_path)
    assert kind in repr(model)
    assert model.domain == [(1, 1.2), (1, 1.2), (0, 0.1)]
    assert worst_error(model, response(lti), [(1, 1.2, 0), (1.1, 1.05, 0.07)]) <= 1e-2


@pytest.mark.parametrize("outputs", [None, Matrix(C), Matrix(C) * of("a[0]") + Matrix(C[::-1])])
def test_a_stationary_model_is_projected_over_its_parameter_space(tmp_path, outputs):
    load = Matrix(B[:, :1]) + of("b[0]") * Matrix(B[:, 1:])
    fom = StationaryModel(Matrix(K) + of("a[0] + b[0]") * Matrix(LEFT), load, outputs)
    space = fom.parameters.space({"a": (1, 5), "b": (0, 2)})
    mc.surrogate(fom, space, tol=1e-5, rng=0, store=tmp_path)
    model = mc.load(tmp_path, coefficients=fom)
    assert "projected" in repr(model)
    solve = fom.output if outputs else lambda mu: fom.solve(mu).to_numpy()
    assert worst_error(model, solve, space.sample_uniformly(3)) <= 1e-5
    assert model.check((2, 1), family=fom) <= 1e-5


EYE = sp.eye_array(40, format="csc")
SPRINGS = sp.csc_array(K + K.T)
OTHER_MODELS = {
    "second order": SecondOrderModel.from_matrices(EYE, SPRINGS / 10, SPRINGS, B, C),
    "velocities": SecondOrderModel.from_matrices(EYE, SPRINGS / 10, SPRINGS, B, C, C[::-1]),
    "delay": LinearDelayModel(Matrix(-K), (Matrix(-LEFT),), (0.5,), Matrix(B), Matrix(C)),
    "port-Hamiltonian": PHLTIModel.from_matrices(K - K.T, SPRINGS, B, Q=EYE + LEFT),
}


@pytest.mark.parametrize("name", OTHER_MODELS)
def test_every_linear_model_is_swept_and_projected(name):
    fom, ws = OTHER_MODELS[name], [0.5, 1.234, 3]
    exact = lambda w: fom.transfer_function.eval_tf(1j * w)  # noqa: E731
    model = mc.surrogate(fom, (0.5, 3), tol=1e-6, rng=0)
    assert "projected" in repr(model)
    assert worst_error(model, exact, ws) <= 1e-6
    assert worst_error(mc.adacur(fom, ws, tol=1e-8, rng=0).at, exact, ws) <= 1e-8


def assembled_badly(kind):
    """Return a matrix with advection, and scales for its equations and its unknowns."""
    if kind == "units":
        return K, *(
            sp.diags_array(10 ** np.random.default_rng(k).uniform(-8, 8, 40)) for k in (0, 1)
        )
    return K + sp.diags_array(kind * (np.arange(40) % 39 == 0)), EYE, EYE


@pytest.mark.parametrize("kind", ["units", 1e12, 1e30])
def test_units_and_penalties_change_nothing_by_any_route(kind):
    S, rows, cols = assembled_badly(kind)
    stiffness, mass = (Matrix(sp.csc_array(rows @ each @ cols)) for each in (S, EYE))
    inputs, outputs = Matrix(rows @ B[:, :1]), Matrix(C @ cols)

    def exact(shift):
        whole = (S + shift * EYE).toarray()
        scales = 1 / abs(whole).max(axis=1, keepdims=True)
        return C @ np.linalg.solve(scales * whole, scales * B[:, :1])

    shifted = stiffness + ExpressionParameterFunctional("a[0]", {"a": 1}) * mass
    lti, ts = LTIModel(-stiffness, inputs, outputs, None, mass), [1.0, 3.21, 10.0]
    routes = [
        (1j, mc.surrogate(lti, (1, 10), tol=1e-6, rng=0)),
        (1j, mc.adacur(lti, ts, tol=1e-6, rng=0).at),
        (1, mc.surrogate(StationaryModel(shifted, inputs, outputs), (1, 10), tol=1e-6, rng=0)),
        (1, mc.adacur(outputs @ InverseOperator(shifted) @ inputs, ts, tol=1e-6, rng=0).at),
    ]
    for unit, model in routes:
        assert worst_error(model, lambda t, unit=unit: exact(unit * t), ts) <= 1e-6


def test_a_subclass_that_computes_something_else_is_sampled():
    class Squared(StationaryModel):
        def _compute(self, quantities, data, mu=None):
            data["output"] = plain.output(mu) ** 2
            quantities.discard("output")

    shift = ExpressionParameterFunctional("a[0]", {"a": 1}) * Matrix(LEFT)
    parts = Matrix(K) + shift, Matrix(B[:, :1]), Matrix(C)
    plain = StationaryModel(*parts)
    model = mc.surrogate(Squared(*parts), (1, 2), tol=1e-4, rng=0)
    assert worst_error(model, lambda a: plain.output(a) ** 2, [1.3]) <= 1e-4


def test_constraints_that_a_box_cannot_keep_are_named():
    fom = StationaryModel(Matrix(K) + of("a[0] * b[0]") * Matrix(LEFT), Matrix(B[:, :1]))
    space = ParameterSpace(fom.parameters, 1, 2, constraints=lambda mu: mu["a"] < mu["b"])
    with pytest.warns(UserWarning, match="constraints of the ParameterSpace") as caught:
        mc.surrogate(fom, space, tol=1e-3, rng=0)
    assert [warning.filename for warning in caught] == [__file__]


def discretized(discretize):
    return discretize(thermal_block_problem((2, 1)), diameter=1 / 4)[0]


def saddle_point():
    stiffness = Matrix(SPRINGS) + of("a[0] * b[0]") * Matrix(LEFT)
    model = pytest.importorskip("pymor.models.saddle_point").SaddlePointModel
    return model(stiffness, Matrix(C), Matrix(B[:, :1]))


@pytest.mark.parametrize(
    "make",
    [
        lambda: discretized(discretize_stationary_cg),
        lambda: discretized(discretize_stationary_fv),
        saddle_point,
    ],
    ids=["elements", "volumes", "saddle point"],
)
def test_the_models_that_pymor_assembles_are_right(make):
    fom = make()
    space = fom.parameters.space(1, 2)
    model = mc.surrogate(fom, space, tol=1e-3, rng=0)
    assert model.converged
    assert (
        worst_error(model, lambda mu: fom.solve(mu).to_numpy(), space.sample_uniformly(3)) <= 1e-3
    )
