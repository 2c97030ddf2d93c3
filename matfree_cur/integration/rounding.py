"""The rounding of a linear part whose rates lie so far apart that the slow ones lose digits."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ..arrays.basics import Array, epsilon, frobenius
from ..lowrank.frame import Frame
from .adams import Trial
from .failure import DeadEnd
from .flow import Flow
from .sides import spread
from .system import System

TOO_STIFF = (
    "rounding hides the slow rates of the linear part beside its fastest: eliminate the unknowns "
    "that a penalty or a constraint holds, or coarsen the mesh"
)

_NEGLIGIBLE = 0.01  # of tol, for the most that rounding can do in the whole run
_SHAKE = 4.0  # in units of ε; it changes how each product with a basis rounds
_SCATTER = 3.0  # one difference between two roundings is seldom smaller than this share of either


class Rounding:
    """Measures it by taking a step again, in bases that differ in their last digits."""

    def __init__(self, system: System, flow: Flow, span: float, tol: float) -> None:
        sides = [each.side for each in system.sides]
        self._rates = [side.rates for side in sides]
        worst = sum(span * side.rates.max(initial=0) + spread(side.weights) for side in sides)
        stiff = any(rates.any() for rates in self._rates)
        self._matters = stiff and epsilon(float) * worst > _NEGLIGIBLE * tol
        self._flow = system.twin(flow) if self._matters else flow
        self._rng = np.random.default_rng(0)

    @contextmanager
    def suspected(self) -> Iterator[None]:
        """Name rounding as a possible cause of a dead end."""
        try:
            yield
        except DeadEnd as cause:
            if self._matters:
                raise DeadEnd(f"{cause}. It may also be that {TOO_STIFF}") from cause
            raise

    def require_digits(self, frame: Frame, h: float) -> None:
        """Stop where no digit is left, since two results could then agree by chance."""
        if self._matters:
            for basis, rates in zip(frame, self._rates, strict=True):
                if epsilon(float) * h * (abs(basis) ** 2 @ rates).max(initial=0) > 1:
                    raise DeadEnd(TOO_STIFF)

    def of(self, trial: Trial, allowed: Callable[[Array], float]) -> float:
        """Return the rounding error of a step."""
        if not self._matters:
            return 0.0
        frame, end = trial.end[:2]
        noise = _SHAKE * epsilon(float)
        shaken = Frame(*(each * (1 + noise * self._rng.normal(size=each.shape)) for each in frame))
        start, g = frame.padded(trial.start.core), frame.padded(trial.polynomial)
        wider, again, _ = self._flow.follow(shaken, trial.t - trial.start.t, start, g, allowed)
        return _SCATTER * frobenius(again - wider.padded(end))
