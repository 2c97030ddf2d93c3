"""pyMOR's linear time-invariant models, as families in the frequency."""

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..convert import as_operator
from ..interface import Operator
from ..kinds.solution import SolutionOperator


def is_lti_model(candidate: object) -> bool:
    """Recognise an `LTIModel` without importing pyMOR."""
    module = sys.modules.get("pymor.models.iosys")
    return module is not None and isinstance(candidate, module.LTIModel)


def frequency_and_parameters(model: Any, t: Any) -> tuple[complex, Any]:
    """Return s and μ for an angular frequency that is followed by any parameters."""
    values = np.ravel(t)
    if values.dtype.kind not in "iufc" or len(values) != 1 + model.parameters.dim:
        names = f" followed by the values of {dict(model.parameters)}" if model.parametric else ""
        raise ValueError(f"an LTIModel takes as t the angular frequency{names}, got {t!r}")
    s = complex(np.exp(1j * values[0]) if model.sampling_time else 1j * values[0])
    mu = model.parameters.parse(values[1:].real.tolist()) if model.parametric else None
    return s, mu


def frequency_response(model: Any, t: Any) -> Operator:
    """Return C·(sE − A)⁻¹·B + D, where `t` is the angular frequency and then any parameters."""
    from pymor.algorithms.to_matrix import to_matrix
    from pymor.core.exceptions import NoMatchingRuleError
    from pymor.operators.constructions import InverseOperator, ZeroOperator

    s, mu = frequency_and_parameters(model, t)
    A, B, C, D, E = (each.assemble(mu) for each in (model.A, model.B, model.C, model.D, model.E))
    try:
        system, inputs, outputs = to_matrix(E * s - A), to_matrix(B), to_matrix(C)
    except (NoMatchingRuleError, NotImplementedError):  # an external solver holds the matrices
        return as_operator(C @ InverseOperator((E * s - A).assemble()) @ B + D)
    K = sp.csc_array(system)
    response: Operator = SolutionOperator(K, inputs, outputs, symmetric=(K != K.T).nnz == 0)
    return response if isinstance(D, ZeroOperator) else response + as_operator(to_matrix(D))
