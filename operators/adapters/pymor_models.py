"""pyMOR's linear models, as families in their frequency and parameters."""

from typing import Any, NamedTuple

import numpy as np

from ...arrays.basics import Array
from ..convert import as_operator
from ..interface import Operator
from ..kinds.solution import SolutionOperator
from ..structure import is_symmetric
from .containers import is_instance
from .pymor_adapter import columns_of, parameter

_SYSTEMS = "pymor.models.iosys"


class Summand(NamedTuple):
    """``sign · sᵖ · exp(−delay·s) · operator``, where p is the `power`."""

    operator: Any
    power: int = 0
    sign: int = 1
    delay: float = 0


class Transfer(NamedTuple):
    """C·K⁻¹·B + D."""

    K: list[Summand]
    B: list[Summand]
    C: list[Summand]
    D: list[Summand]


def is_lti_model(candidate: object) -> bool:
    """Recognise a linear time-invariant model, of any order or with delays."""
    return is_instance(candidate, _SYSTEMS, "LTIModel", "SecondOrderModel", "LinearDelayModel")


def is_stationary_model(candidate: object) -> bool:
    """Recognise a `StationaryModel`."""
    return is_instance(candidate, "pymor.models.basic", "StationaryModel")


def transfer_of(model: Any) -> Transfer | None:
    """Return the parts of a linear model; C is empty if its value is its whole solution."""
    if is_stationary_model(model):
        # A subclass may compute something else from the same operators.
        if not (model.linear and type(model)._compute.__module__.startswith("pymor.")):
            return None
        C = [Summand(model.output_functional)] if model.dim_output else []
        return Transfer([Summand(model.operator)], [Summand(model.rhs)], C, [])
    if not is_lti_model(model):
        return None
    if is_instance(model, _SYSTEMS, "SecondOrderModel"):
        K = [Summand(model.M, 2), Summand(model.E, 1), Summand(model.K)]
        C = [Summand(model.Cp), Summand(model.Cv, 1)]
    else:
        K, C = [Summand(model.E, 1), Summand(model.A, sign=-1)], [Summand(model.C)]
    if is_instance(model, _SYSTEMS, "LinearDelayModel"):
        K += [Summand(A, sign=-1, delay=tau) for A, tau in zip(model.Ad, model.tau, strict=True)]
    return Transfer(K, [Summand(model.B)], C, [Summand(model.D)])


def weight_at(s: complex, power: int, delay: float = 0) -> complex:
    """Return sᵖ·exp(−delay·s), which is real if it does not depend on s."""
    return (s**power if power else 1) * (complex(np.exp(-delay * s)) if delay else 1)


def frequency_and_parameters(model: Any, t: Any) -> tuple[complex, Any]:
    """Return s and μ. Unless the model is stationary, `t` starts with the angular frequency."""
    values, names = np.ravel(t), dict(model.parameters)
    if is_stationary_model(model):
        if len(values) != model.parameters.dim:
            raise ValueError(f"the model takes as t the values of {names}, got {t!r}")
        return 1, parameter(model, values.tolist())
    if values.dtype.kind not in "iufc" or len(values) != 1 + model.parameters.dim:
        others = f" followed by the values of {names}" if names else ""
        raise ValueError(f"the model takes as t the angular frequency{others}, got {t!r}")
    s = complex(np.exp(1j * values[0]) if model.sampling_time else 1j * values[0])
    return s, parameter(model, values[1:].real.tolist())


def frequency_response(model: Any, t: Any) -> Operator:
    """Return the transfer function, where `t` is the angular frequency and then any parameters."""
    from pymor.operators.constructions import LincombOperator, ZeroOperator

    from .pymor_operators import explicit, inverse_at, is_external, matrix_of

    s, mu = frequency_and_parameters(model, t)
    K, B, C, D = (
        LincombOperator(
            [part.operator for part in parts],
            [part.sign * weight_at(s, part.power, part.delay) for part in parts],
        )
        for parts in transfer_of(model) or ()
    )
    inputs, outputs = as_operator(matrix_of(B, mu)), as_operator(matrix_of(C, mu))
    solver = getattr(model, "shifted_system_solver", None)
    if solver is not None and "rows" not in as_operator(matrix_of(K, mu)).cheap:
        response = outputs @ inverse_at(K.with_(solver=solver), mu) @ inputs
    elif is_external(K):
        response = outputs @ inverse_at(K, mu) @ inputs
    else:
        system = explicit(K, mu)
        response = SolutionOperator(system, inputs, outputs, symmetric=is_symmetric(system))
    if not isinstance(model.D, ZeroOperator):
        response = response + as_operator(matrix_of(D, mu))
    return response  # type: ignore[no-any-return]


def stationary_response(model: Any, t: Any) -> Array:
    """Return the outputs as a column, or the solution if the model has none."""
    from .pymor_operators import inverse_at, matrix_of

    mu = frequency_and_parameters(model, t)[1]
    if transfer_of(model) is None:
        values = model.output(mu) if model.dim_output else columns_of(model.solve(mu))
        return np.reshape(values, (-1, 1))
    load = as_operator(matrix_of(model.rhs, mu)).toarray()
    solution = inverse_at(model.operator, mu).matmat(load)
    if not model.dim_output:
        return solution
    return as_operator(matrix_of(model.output_functional, mu)).matmat(solution)
