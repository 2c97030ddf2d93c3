"""The part of the equation that a step takes exactly."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays.basics import Array, all_finite, frobenius
from ..lowrank.frame import Frame
from .failure import StepFailed

_MOST_ROUNDS = 20  # a diffusion gains rounding accuracy in fewer; a wave may need a shorter step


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
        return Arrival(frame, start + h * _integrated(g).sum(axis=0), 0.0)

    def responses(self, frame: Frame, h: float, slopes: Array) -> list[float]:
        return [abs(h) * frobenius(slope) for slope in slopes]


class ProjectedFlow(ABC):
    """Solves the equation within the frame, and widens that until the residual asks for no more.

    A small change of the solution proves nothing: a wave's changes are tiny and large in turn.
    """

    most_rounds = _MOST_ROUNDS

    def follow(
        self, frame: Frame, h: float, start: Array, g: Array, allowed: Callable[[Array], float]
    ) -> Arrival:
        integrand = np.concatenate([start[None] / h, _integrated(g)])
        for rounds in range(self.most_rounds):
            end = self._end(frame, h, start, g)
            if not all_finite(end):
                raise StepFailed("the state overflows")
            mean = self._end(frame, h, 0 * start, integrand)
            wider, error = self._enriched(frame, h, end, mean, allowed(end) / 2, rounds)
            if tuple(map(len, wider)) == end.shape:
                return Arrival(frame, end, min(error, allowed(end)))
            frame = wider
        raise StepFailed("the linear part cannot be resolved")

    def responses(self, frame: Frame, h: float, slopes: Array) -> list[float]:
        return [frobenius(self._end(frame, h, 0 * each, each[None])) for each in slopes]

    @abstractmethod
    def _end(self, frame: Frame, h: float, start: Array, g: Array) -> Array:
        """Return the solution within the frame."""

    @abstractmethod
    def _enriched(
        self, frame: Frame, h: float, end: Array, mean: Array, goal: float, rounds: int
    ) -> tuple[Frame, float]:
        """Widen the frame by what a solution lacks beyond `goal`; return it and that error.

        Slow modes err by the residual's `mean` over the step, and fast ones by its last value.
        """


def _integrated(g: Array) -> Array:
    """Return the coefficients of x, x², … in the integral of a polynomial."""
    return np.asarray(g / np.arange(1, len(g) + 1)[:, None, None])
