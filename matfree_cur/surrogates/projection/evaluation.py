"""A small system at many points: the answers of `Reduced.value`, in less time.

The full model answers wherever the coarse one agrees with it, and that is nearly everywhere. So
these two are evaluated for a whole run of points at once, and only the rest take the slow way.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...arrays.basics import CACHED_ENTRIES, Array, spans
from ...kernels.scaling import row_norms
from ..domain import Domain
from .coefficients import Table, Weights
from .modes import diagonalized
from .reduced import HARMLESS, Reduced

# From points and their θ to the full model, its distance from the coarse one, and any rounding.
_Both = Callable[[Array, Array], tuple[Array, ...]]

_ROUNDING = 1e-3  # of tol: how far a diagonalized model may be from the solved one


def cores(
    reduced: Reduced, weights: Weights, domain: Domain, tol: float, points: Array, columns: Array
) -> Iterator[tuple[Array, Array]]:
    """Yield the positions of some points, and the core times `columns` at each of them."""
    sketch = reduced.sketched(np.random.default_rng(0))
    voting, apart = sketch.loads.shape[-1], sketch.loads is not reduced.loads
    loads = np.concatenate([sketch.loads, reduced.loads @ columns], -1) if apart else sketch.loads
    model = reduced._replace(loads=loads)
    waiting = np.ones(len(points), bool)
    for group, both, entries in _routes(_with_fixed_ports(model), weights, domain, points):
        positions = np.flatnonzero(group & waiting)
        for run in spans(len(positions), entries, 2 * CACHED_ENTRIES):
            here = positions[run]
            thetas = weights(points[here])
            with np.errstate(all="ignore"):
                full, change, *rounding = (
                    _weighted(model, thetas, x) for x in both(points[here], thetas)
                )
                coarse, change = (full - change)[..., :voting], change[..., :voting]
                settled = row_norms(change) <= HARMLESS * tol * row_norms(
                    coarse
                )  # never at inf or NaN
                if rounding:
                    settled &= row_norms(rounding[0]) <= _ROUNDING * tol * row_norms(full)
            if not rounding:  # the last route, which leaves no point waiting
                for k in np.flatnonzero(~settled):
                    one, factored = model.at(thetas[k]), sketch.value(thetas[k], tol).factored
                    full[k] = one.readings @ factored.solve(one.loads)
            else:
                here, full = here[settled], full[settled]
            waiting[here] = False
            if len(here):
                yield here, full[..., voting:] if apart else full @ columns


def _routes(
    model: Reduced, weights: Weights, domain: Domain, points: Array
) -> Iterator[tuple[Array, _Both, int]]:
    """Yield masks of the points, each with a route and the entries that a point takes on it."""
    ports = len(model.readings) * model.loads.shape[1]
    if isinstance(weights, Table) and domain.dimension == 1:
        starts, fits = weights.curves[0]
        for fit, low, high in zip(fits, starts, [*starts[1:], domain.high[0]], strict=True):
            inside = (points[:, 0] >= low) & (points[:, 0] < high)
            if modes := diagonalized(model, fit, low, high, int(inside.sum())):
                yield inside, modes.both, len(fit.nodes) * model.order + ports
    yield np.ones(len(points), bool), partial(_solved, model), model.order**2 + ports


def _solved(model: Reduced, points: Array, thetas: Array) -> tuple[Array, Array]:
    """Solve a stack of systems. Leaving out unknowns is a low-rank change of the inverse."""
    terms, loads, readings, (cut, _) = model
    order, width = loads.shape
    matrices = np.tensordot(thetas[:, : len(terms)], terms, 1)
    sides = np.hstack([loads, np.eye(order, order - cut, -cut)])
    try:
        solved = np.linalg.solve(matrices, sides)
        dropped = np.linalg.solve(solved[:, cut:, width:], solved[:, cut:, :width])
    except np.linalg.LinAlgError:  # one of them is exactly singular
        unknown = np.full((len(thetas), len(readings), width), np.nan)
        return unknown.astype(np.result_type(matrices, loads, readings)), unknown
    read = readings @ solved
    return read[..., :width], read[..., width:] @ dropped


def _with_fixed_ports(model: Reduced) -> Reduced:
    """Put the terms of loads that depend on t side by side, and those of readings in a column."""
    loads = np.hstack(list(model.loads)) if model.loads.ndim == 3 else model.loads
    readings = np.vstack(list(model.readings)) if model.readings.ndim == 3 else model.readings
    return model._replace(loads=loads, readings=readings)


def _weighted(model: Reduced, thetas: Array, blocks: Array) -> Array:
    """Undo `_with_fixed_ports` in the answers."""
    own = thetas[:, len(model.terms) :, None, None]
    for ports, axis in (model.loads, 2), (model.readings, 1):
        if ports.ndim == 3:
            parts = np.split(blocks, len(ports), axis)
            blocks = np.sum([own[:, k] * part for k, part in enumerate(parts)], axis=0)
            own = own[:, len(ports) :]
    return blocks
