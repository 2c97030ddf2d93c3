"""What the model's errors are measured against: its norm or a floor, and its own rounding."""

from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array, epsilon, frobenius
from .reduced import Reduced, Value, mixed

_ROUNDING = 10  # times ε·‖dual‖·‖K‖·‖solution‖: a smaller error may be rounding


class Opinion(NamedTuple):
    """The model at one t. The error allowed there is `tol` times `unit`."""

    value: Value
    norm: float
    unit: float
    gain: float  # from a residual to the outputs
    rounding: float  # the absolute error that it may have caused; often far too large

    def share(self, error: float) -> float:
        """Return an error as it compares with `tol`."""
        return error / max(self.unit, epsilon(float) * error) if error else 0.0


class Yardstick:
    """Asks a sketch of the `whole` model. An absolute error of `floor` is allowed anywhere."""

    def __init__(self, whole: Reduced, tol: float, floor: float, rng: np.random.Generator) -> None:
        self.whole, self.tol, self._least_unit = whole, tol, floor / tol
        self._sketch = whole.sketched(rng)
        self._few = self._sketch._replace(readings=mixed(whole.readings.mT, rng).mT)
        self._term_sizes = abs(whole.terms).max(axis=(1, 2), initial=0)

    def at(self, weights: Array, *, overrule: bool = True) -> Opinion:
        """Ask the model for these coefficients; without `overrule`, the full model answers."""
        value = self._sketch.value(weights, self.tol if overrule else np.inf)
        model, size = self._few.at(weights), abs(weights[: len(self._term_sizes)])
        solutions = frobenius(value.factored.solve(model.loads))
        gain = frobenius(value.factored.solve(model.readings.T, transposed=True))
        rounding = float(_ROUNDING * epsilon(float) * gain * (size @ self._term_sizes) * solutions)
        norm = frobenius(value.core)
        return Opinion(value, norm, max(norm, self._least_unit), gain, rounding)
