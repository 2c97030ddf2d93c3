"""Lines through a box, one along each axis, whose rational fits hold its polynomial to account.

A narrow resonance leaves a faint trace at samples far from it. A rational fit extrapolates from
that trace to the peak, and a polynomial never does.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebval

from ...arrays.basics import Array
from ..rational import Rational
from .assembly import Piece, joined
from .axis import Axis
from .collection import Data, relative_errors
from .peaks import Peaks
from .polynomial import Polynomial

_IN_GAP = 7  # points from one sample to the next


class Line(NamedTuple):
    """What the rational fits along a line say of A(t), wherever a polynomial may differ."""

    axis: Axis
    points: Array
    values: Array
    too_sharp: bool  # for any polynomial within reach

    @classmethod
    def of(cls, axis: Axis, pieces: list[Piece], data: Data, degree: int, tol: float) -> "Line":
        """Tabulate a line's `pieces`, and try whether a polynomial of `degree` follows them."""
        from scipy.fft import dct

        side, fits = axis.side, [piece.fit for piece in pieces]
        edges = np.union1d(axis.ts(data.points), [side.low[0], side.high[0]])
        poles = np.hstack([fit.poles() for fit in fits if isinstance(fit, Rational)])
        peaks = Peaks.of(poles, edges, axis.units(edges))
        regular = np.linspace(edges[:-1], edges[1:], _IN_GAP).ravel()
        ts = np.union1d(regular, peaks.beneath())[:, None]
        values = joined(pieces, ts)

        nodes = side.from_unit((1 + chebpts1(degree + 1)[::-1, None]) / 2)
        series = dct(joined(pieces, nodes), axis=0) / (degree + 1)
        series[0] /= 2
        errors = relative_errors(
            chebval(2 * axis.units(ts[:, 0]) - 1, series).T, values, data.floor
        )
        return cls(axis, axis.points(ts[:, 0]), values, bool(errors.max() > tol))

    def errors(self, polynomial: Polynomial, floor: float) -> Array:
        """Return the relative errors of a polynomial along the line."""
        return relative_errors(polynomial(self.points), self.values, floor)
