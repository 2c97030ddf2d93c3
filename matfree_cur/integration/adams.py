"""One step of an exponential Adams method: predict, evaluate, correct, evaluate.

The slopes of the last steps are interpolated by a polynomial, and the equation with that
polynomial for a right-hand side is solved exactly. Any order costs two truncations a step.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays.basics import Array, frobenius
from ..blocks.estimation import relative
from ..lowrank.frame import Frame
from .ceiling import Ceiling
from .control import MOST_ORDER, Allowance, Stiffness
from .exponential import restricted
from .flow import Arrival, Flow
from .slopes import Slopes

_NEWEST_WEIGHT = 1 / 3  # about the corrector's weight on the newest slope, at any order
_FAR = 2.0  # a smooth slope seldom shortens the step by more, against the mean of the past ones
_MOST_ANSWER = 2.0  # no stable step has a larger h·‖∂rhs/∂A‖


class State(NamedTuple):
    """The solution and the latest slopes, newest first, as cores in one frame."""

    frame: Frame
    core: Array
    times: Array
    slopes: Array
    ceiling: Ceiling

    @property
    def t(self) -> float:
        return float(self.times[0])


class Trial(NamedTuple):
    """A step up to its correction, which is all that it takes to judge it."""

    start: State
    t: float
    predicted: Array
    predicted_slope: Array
    polynomial: Array  # the slope over the step
    end: Arrival
    errors: dict[int, float]  # the local error at this order and at its neighbours
    truncation: float  # the error that truncating the slope adds to the step


class Completion(NamedTuple):
    """A step whose error in time is small enough."""

    state: State
    feedback: float  # the error that the predictor's own causes, through the slope
    truncation: float  # the errors of all truncations
    stiffness: Stiffness
    damping: float  # the least share of an error that rhs leaves over the step


def attempt(
    state: State, t: float, order: int, flow: Flow, slopes: Slopes, allowance: Allowance
) -> Trial:
    """Try a step to `t` whose predictor uses `order` past slopes."""
    h, room = t - state.t, state.ceiling.for_predictor()
    nodes = (state.times[: order + 1] - state.t) / h
    past = _polynomial(nodes[:order], _differences(nodes[:order], state.slopes[:order]))
    frame, predicted, _ = flow.follow(state.frame, h, state.core, past, allowance.for_predictor)
    frame, slope, error, predicted = slopes(t, frame, predicted, allowance, room)

    nodes = np.append(1.0, nodes)
    values = np.concatenate([slope[None], frame.padded(state.slopes[: order + 1])])
    differences = _differences(nodes, values)
    polynomial = _polynomial(nodes[: order + 1], differences[: order + 1])
    end = flow.follow(frame, h, frame.padded(state.core), polynomial, allowance.for_flow)

    # The error of order k is the term of the Newton series that order k + 1 adds.
    orders = range(max(order - 1, 1), len(nodes))
    responses = flow.responses(end.frame, h, differences[orders.start :])
    errors = {k: size * _weight(nodes[: k + 1]) for k, size in zip(orders, responses, strict=True)}
    return Trial(state, t, predicted, slope, polynomial, end, errors, abs(h) * error)


def complete(trial: Trial, flow: Flow, slopes: Slopes, allowance: Allowance) -> Completion:
    """Evaluate the slope at the end of a step, and drop what is no longer needed."""
    start, h = trial.start, trial.t - trial.start.t
    frame, slope, error, seen = slopes(trial.t, *trial.end[:2], allowance, start.ceiling)
    core, cut = frame.padded(seen), frobenius(trial.end.core - seen)
    reaction = slope - frame.padded(trial.predicted_slope)
    (response,) = flow.responses(frame, h, reaction[None])
    correction = core - frame.padded(trial.predicted)
    clear = response - trial.truncation - abs(h) * error  # of the noise of both slopes
    stiffness = Stiffness.felt(correction, reaction, clear, allowance.for_step(core))

    answer = min(relative(abs(h) * frobenius(reaction), frobenius(correction)), _MOST_ANSWER)
    answer = answer if correction.any() else _MOST_ANSWER

    kept = min(max(trial.errors) + 1, MOST_ORDER)
    cores = np.concatenate([[core, slope], frame.padded(start.slopes[: kept - 1])])
    weights = np.append(1.0, np.full(len(cores) - 1, allowance.reach(core)))
    frame, cores, dropped = frame.narrowed(cores, weights, allowance.for_frame(core))
    times = np.append(trial.t, start.times[: kept - 1])
    state = State(frame, cores[0], times, cores[1:], start.ceiling)
    truncation = trial.truncation + trial.end.error + cut + dropped
    return Completion(state, _NEWEST_WEIGHT * response, truncation, stiffness, math.exp(-answer))


def between(trial: Trial, t: float, flow: Flow, allowed: Callable[[Array], float]) -> Arrival:
    """Return the solution at a time within a step."""
    start, frame = trial.start, trial.end.frame
    if t == trial.t:
        return trial.end
    share = (t - start.t) / (trial.t - start.t)
    polynomial = restricted(trial.polynomial, 0, share)
    core, polynomial = frame.padded(start.core), frame.padded(polynomial)
    return flow.follow(frame, t - start.t, core, polynomial, allowed)


def _differences(nodes: Array, values: Array) -> Array:
    """Return Newton's divided differences."""
    table = values.copy()
    for k in range(1, len(nodes)):
        table[k:] = (table[k:] - table[k - 1 : -1]) / (nodes[k:] - nodes[:-k])[:, None, None]
    return table


def _polynomial(nodes: Array, differences: Array) -> Array:
    """Turn a Newton series into the coefficients of 1, x, x², and so on."""
    coefficients = differences.copy()
    for k in range(len(nodes) - 2, -1, -1):
        coefficients[k:-1] -= nodes[k] * coefficients[k + 1 :]
    return coefficients


def _weight(nodes: Array) -> float:
    """Return the error that a unit divided difference over the `nodes` stands for.

    For a smooth slope, that is the integral of |∏(x − node)| over all nodes but the oldest. The
    difference also shows a jump, but divided by that node's distance, which rejections make vast.
    """
    area = abs(np.prod(np.subtract.outer(_POINTS, nodes[:-1]), axis=1) @ _WEIGHTS)
    spacing = (nodes[0] - nodes[-1]) / (len(nodes) - 1)
    return float(area * max(1, spacing / _FAR))


_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(MOST_ORDER // 2 + 2)
_POINTS, _WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2
