"""The poles of a projected model over one parameter."""

import numpy as np

from ...arrays.basics import Array, frobenius
from ..domain import Domain
from ..rational import Rational
from .coefficients import Weights, along_axis, fitted_pieces
from .reduced import Factored, Reduced
from .singularities import singularities

_ACCURACIES = 1e-12, 1e-8  # of θ, for the model and for the coarser one
_NARROWEST = 1 / 256  # of the domain; each piece costs an eigenvalue problem
_SAME = 1e-10  # of the domain: closer roots are one multiple pole
_SETTLED = 1e-2  # of its half-width or of the gap to the next: how far the coarser pole may be
_CIRCLE = np.exp(2j * np.pi * (np.arange(10) + 0.5) / 10) / 30  # of that gap


def poles_of(reduced: Reduced, weights: Weights, domain: Domain, tol: float) -> Array:
    """Return the poles that the coarser model has too, and that the ports can feel."""
    low, high, coarse = domain.low[0], domain.high[0], reduced.cuts[0]
    line, count = along_axis(weights, domain.low, 0), len(reduced.terms)
    # A fit of θ has roots of its own, far from the real axis, which another fit does not share.
    pieces, others = (
        fitted_pieces(line, count, low, high, each, _NARROWEST) for each in _ACCURACIES
    )
    leading = reduced.terms[:, :coarse, :coarse]
    confirming = np.concatenate([singularities(leading, *piece) for piece in others])
    poles: list[complex] = []
    for fit, start, end in pieces:
        roots = singularities(reduced.terms, fit, start, end)
        for root in roots:
            span = abs(root * np.log(high / low)) if domain.log[0] else high - low
            distances = abs(roots - root)
            room = distances[distances > _SAME * span].min(initial=span)
            leeway = max(_SETTLED * max(room, abs(root.imag)), tol * _SETTLED * span)
            if (
                abs(confirming - root).min(initial=np.inf) <= leeway
                and abs(np.array(poles) - root).min(initial=np.inf) > _SAME * span
                and _felt(
                    reduced.at(line(root.real.clip(low, high)[None])[0]), fit, root, room, tol
                )
            ):
                poles.append(root)
    return np.array(poles, complex)


def _felt(reduced: Reduced, fit: Rational, pole: complex, room: float, tol: float) -> bool:
    """Tell whether the pole's part of the response exceeds `tol` on a small circle around it."""
    matrices = map(reduced.matrix, fit(pole + room * _CIRCLE[:, None]))
    values = np.array([reduced.readings @ Factored(each).solve(reduced.loads) for each in matrices])
    singular = np.tensordot(_CIRCLE / abs(_CIRCLE), values, 1)
    return frobenius(singular) > tol * frobenius(values.sum(axis=0))
