"""pyMOR's models are projected by themselves, and judged by pyMOR's own solves."""

import numpy as np
import pytest
import scipy.sparse as sp

import matfree_cur as mc
from tests.support import gaussian

from .examples import worst_error

pytest.importorskip("pymor")
from pymor.core.logger import set_log_levels
from pymor.models.basic import StationaryModel
from pymor.models.iosys import LTIModel
from pymor.operators.numpy import NumpyMatrixOperator as Matrix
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
