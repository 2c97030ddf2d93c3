"""A line through the domain, along which one parameter varies."""

import numpy as np

from ...arrays.basics import Array
from ..domain import Domain


class Axis:
    """The points that differ from `through` in parameter `index` alone; all of an interval."""

    def __init__(self, domain: Domain, index: int = 0, through: Array | None = None) -> None:
        self.index, self._through = index, domain.low if through is None else through
        self.side = Domain(domain.low[[index]], domain.high[[index]], domain.log[[index]], True)

    def ts(self, points: Array) -> Array:
        """Return the parameter that varies, at each point."""
        return points[:, self.index]

    def points(self, ts: Array) -> Array:
        """Undo `ts`."""
        points = np.tile(self._through, (len(ts), 1))
        points[:, self.index] = ts
        return points

    def units(self, ts: Array) -> Array:
        """Map values of that parameter to [0, 1], in which its scale is uniform."""
        return self.side.to_unit(ts[:, None])[:, 0]

    def at(self, units: Array) -> Array:
        """Return the points at these places in [0, 1]."""
        return self.points(self.side.from_unit(units[:, None])[:, 0])

    def holds(self, points: Array) -> Array:
        return np.asarray((points == self.points(self.ts(points))).all(axis=1))
