"""The picture of a surrogate."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..arrays.basics import Array
from ..results.plotting import new_figure
from .protocol import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RESOLUTION = 4000  # points on a curve; a few to a pixel, so that narrow peaks show
_LEAST_RESOLUTION = 200  # where each point takes the solve of a projected system


def plot_surrogate(contents: Model, curves: Callable[[Array], dict[str, Array]]) -> "Figure":
    """Draw the `curves`, first the norm, above the errors seen, in a column for each parameter."""
    domain, samples = contents.domain, contents.points
    verdict = ", missed" if contents.shortfall else ""
    title = f"Surrogate from {len(samples)} samples, tol {contents.tol:g}{verdict}"
    figure = new_figure(title, (4.5 + 3 * domain.dimension, 5))
    grid = figure.subplots(2, domain.dimension, sharex="col", sharey="row", squeeze=False)
    count = min(max(contents.plotted_points // domain.dimension, _LEAST_RESOLUTION), _RESOLUTION)
    sampled = next(iter(curves(samples).values()))
    for k, (above, below) in enumerate(grid.T):
        along = np.union1d(np.linspace(0, 1, count), domain.to_unit(samples)[:, k])
        units = np.full((len(along), domain.dimension), 0.5)
        units[:, k] = along
        points = domain.from_unit(units)
        drawn = curves(points)
        for name, curve in drawn.items():
            above.plot(points[:, k], curve, linewidth=1, label=name)
        above.plot(samples[:, k], sampled, "k.", markersize=5, label="samples")
        norms = next(iter(drawn.values()))
        allowed = np.fmax(contents.tol, contents.atol / np.where(norms > 0, norms, np.nan))
        below.plot(points[:, k], allowed, "C3--", label="allowed" if contents.atol else "tol")
        seen = np.where(contents.errors > 0, contents.errors, np.nan)
        dots = below.scatter(samples[:, k], seen, s=14, c=np.arange(1, len(samples) + 1))
        above.set_yscale("log" if sampled.any() else "linear")
        below.set(xlabel="t" if domain.scalar else f"t[{k}]", yscale="log")
        if domain.log[k] and domain.low[k] > 0:
            below.set_xscale("log")
        elif domain.log[k]:
            below.set_xscale("symlog", linthresh=-domain.high[k])
    grid[0, 0].set_ylabel("magnitude")
    grid[1, 0].set_ylabel("error when first seen")
    figure.colorbar(dots, ax=grid[1, -1], label="sample number")
    for axes in grid.flat:
        axes.grid(alpha=0.3)
    grid[0, -1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    grid[1, -1].legend()
    return figure
