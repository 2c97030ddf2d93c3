"""The interval or box in which `t` lies."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..arrays.basics import Array, epsilon
from ..operators.adapters.pymor_adapter import plain_bounds, plain_values
from ..trackers.options import require_choice

_ROUNDING = 4 * epsilon(float)  # a t computed from a bound may overshoot it by this much


@dataclass(frozen=True, eq=False)
class Domain:
    """A box with a scale for each side. A point is a row with one number for each side."""

    low: Array
    high: Array
    log: Array
    scalar: bool  # whether `t` is a number, and not a sequence

    @classmethod
    def parse(cls, domain: Any, scale: Any) -> Self:
        """Check a caller's `domain` and `scale`."""
        bounds = _real_numbers(plain_bounds(domain), "domain")
        if bounds.size == 0:
            raise ValueError("the domain is empty: it has no parameter")
        if bounds.ndim not in (1, 2) or bounds.shape[-1] != 2:
            raise ValueError(f"domain must be (low, high) or a list of such pairs, got {domain!r}")
        low, high = bounds.reshape(-1, 2).T
        scales = list(scale) if isinstance(scale, list | tuple) else [scale] * len(low)
        if len(scales) != len(low):
            raise ValueError(f"scale must be one name or {len(low)} of them, got {scale!r}")
        for a, b, name in zip(low.tolist(), high.tolist(), scales, strict=True):
            require_choice("scale", name, ("linear", "log"))
            if not np.isfinite(b - a):
                raise ValueError(f"the domain must be finite, got ({a}, {b})")
            if a >= b:
                fault = "reversed" if a > b else "empty"
                raise ValueError(f"the domain ({a}, {b}) is {fault}: low must be below high")
            if name == "log" and a <= 0 <= b:
                raise ValueError(f"a log scale cannot reach or cross zero, as ({a}, {b}) does")
        return cls(low, high, np.array(scales) == "log", bounds.ndim == 1)

    @property
    def dimension(self) -> int:
        return len(self.low)

    @property
    def bounds(self) -> Any:
        """The domain, as a caller gives it."""
        pairs = list(zip(self.low.tolist(), self.high.tolist(), strict=True))
        return pairs[0] if self.scalar else pairs

    @property
    def scales(self) -> list[str]:
        return ["log" if log else "linear" for log in self.log]

    def to_unit(self, points: Array) -> Array:
        """Map points to the unit cube, in which each scale is uniform."""
        low, high = self._warped(self.low), self._warped(self.high)
        return np.asarray((self._warped(points) - low) / (high - low))

    def stretch(self, point: Array) -> Array:
        """Return the derivative of `to_unit` along each side."""
        lengths = self._warped(self.high) - self._warped(self.low)
        return np.asarray(1 / lengths / np.where(self.log, point, 1))

    def from_unit(self, units: Array) -> Array:
        """Undo `to_unit`; the faces of the cube give the bounds exactly."""
        points = (1 - units) * self._warped(self.low) + units * self._warped(self.high)
        points[..., self.log] = np.sign(self.low[self.log]) * np.exp(points[..., self.log])
        inside = np.clip(points, self.low, self.high)
        return np.where(units <= 0, self.low, np.where(units >= 1, self.high, inside))

    def beside(
        self, point: Array, moves: Sequence[float], rng: np.random.Generator
    ) -> Iterator[Array]:
        """Yield a point moved inwards by about each of these shares of the domain."""
        units = self.to_unit(point)
        inwards = np.where(units < 0.5, 1, -1) * rng.uniform(0.5, 1, len(units))
        yield from (self.from_unit(units + move * inwards) for move in moves)

    def parameter(self, point: Array) -> Any:
        """Return the `t` that a family is called with."""
        return float(point[0]) if self.scalar else tuple(point.tolist())

    def points(self, ts: Any) -> Array:
        """Check a caller's values of `t`, and return them as rows."""
        points = _real_numbers(plain_values(ts), "t")
        each = () if self.scalar else (self.dimension,)
        if points.shape != (0,) and (points.ndim == 0 or points.shape[1:] != each):
            kind = "a number" if self.scalar else f"a sequence of {self.dimension} numbers"
            raise ValueError(f"each t must be {kind}, got {ts!r}")
        points = points.reshape(-1, self.dimension)
        low, high = self.low - _ROUNDING * abs(self.low), self.high + _ROUNDING * abs(self.high)
        inside = ((points >= low) & (points <= high)).all(axis=1)
        if not inside.all():
            culprit = self.parameter(points[inside.argmin()])
            raise ValueError(f"t={culprit} is outside the domain {self.bounds}")
        return np.asarray(np.clip(points, self.low, self.high))

    def _warped(self, points: Array) -> Array:
        warped = np.array(points, float)
        warped[..., self.log] = np.log(abs(warped[..., self.log]))
        return warped


def _real_numbers(values: Any, name: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} is ragged: {values!r}") from None
    if array.dtype.kind not in "iuf":
        advice = "; for s = iω, let the family take ω" if array.dtype.kind == "c" else ""
        raise TypeError(f"{name} must hold real numbers, got {values!r}{advice}")
    return array.astype(float)
