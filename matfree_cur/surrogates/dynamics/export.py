"""A model over a band of frequencies as a state space; this is `Surrogate.to_state_space`."""

import math
from typing import Any

import numpy as np

from ...verdict import Verdict
from ..protocol import Model
from .pole_search import AIM, PoleSearch
from .realization import smallest
from .response import Response

_CLEARLY = 5  # times the mean error: the response or its conjugate is then the causal one

_OTHER_SIGN = (
    "the data seems to be in the convention exp(−iωt), in which a causal response has the "
    "opposite phase. Convert its conjugate, which takes no new solves: "
    "surrogate(lambda t: model.evaluate([t])[0].conj(), model.domain, tol=model.tol)"
)
_NOT_CAUSAL = (
    "no stable and real system was found that comes closer. The data may not be causal, or be "
    "undamped, or hold noise or a long delay; a larger tol or a narrower band may do"
)


def state_space(model: Model, tol: float, hertz: bool) -> tuple[Any, Verdict]:
    """Return a `scipy.signal.StateSpace`, and how close it comes to the model."""
    from scipy.signal import StateSpace  # which takes longer to import than this library

    response = Response(model, tol)
    if not response.cores.size:
        m, n = model.shape
        return StateSpace(*map(np.zeros, [(0, 0), (0, n), (m, 0), (m, n)])), Verdict(0.0)
    search, other_sign = _searched(response)
    A, B, C, D, errors = smallest(response, search.best, AIM)
    error, shortfall = tol * float(errors.max()), None
    if other_sign:
        shortfall = f"by a stable system: {_OTHER_SIGN}"
    elif errors.max() > AIM:
        where = f"near t={response.ts[errors.argmax()]:.6g}, where it is off by {error:.1e}"
        shortfall = f"by the state space {where}: {_NOT_CAUSAL}"
    unit, left, right = 2 * math.pi if hertz else 1, response.left.T, response.right
    system = StateSpace(unit * A, unit * B @ right, left @ C, left @ D @ right)
    return system, Verdict(error, shortfall=shortfall)


def _searched(response: Response) -> tuple[PoleSearch, bool]:
    """Fit the response, and beside it its conjugate; tell whether that one is the causal one.

    On a band, enough stable poles fit either. But only for the causal one are they few.
    """
    search, mirror = PoleSearch(response), PoleSearch(response, mirrored=True)
    while not search.finished:
        search.grow()
        if not mirror.finished and mirror.mean_error < _CLEARLY * search.mean_error:
            mirror.grow()
        if mirror.passed and search.mean_error > _CLEARLY * AIM:
            return search, True
    return search, mirror.passed and not search.passed
