"""The part of the equation that a step takes exactly."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays.basics import Array, frobenius
from ..lowrank.frame import Frame


class Arrival(NamedTuple):
    """The end of a flow."""

    frame: Frame
    core: Array
    error: float


class Flow(Protocol):
    """Solves A′ = (linear part) + g(t) over a step h, for a polynomial g in x = (t − t₀)/h."""

    def follow(
        self, frame: Frame, h: float, start: Array, g: Array, allowed: Callable[[Array], float]
    ) -> Arrival:
        """Return the solution, with an error of about ``allowed(core)`` at most."""

    def responses(self, frame: Frame, h: float, slopes: Array) -> list[float]:
        """Return how far each of these constant slopes would move a zero state."""


class Drift:
    """The flow without a linear part."""

    def follow(
        self, frame: Frame, h: float, start: Array, g: Array, allowed: Callable[[Array], float]
    ) -> Arrival:
        return Arrival(frame, start + h * integrated(g).sum(axis=0), 0.0)

    def responses(self, frame: Frame, h: float, slopes: Array) -> list[float]:
        return [abs(h) * frobenius(slope) for slope in slopes]


def integrated(g: Array) -> Array:
    """Return the coefficients of x, x², … in the integral of a polynomial."""
    return np.asarray(g / np.arange(1, len(g) + 1)[:, None, None])
