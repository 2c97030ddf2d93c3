"""The picture of a sweep."""

import numbers
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..arrays.basics import Array
from .neighbours import Grid, as_grid, coordinates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"bound": "C0", "estimate": "C9", "true": "black"}
_MARKS = {"repair": ("o", "C1"), "rebuild": ("s", "C3")}
_ERROR_TITLES = {"true": "True error", "bound": "Error bound", "estimate": "Error estimate"}
_MOST_TICKS = 6


class Summary(NamedTuple):
    """What is drawn. Each array has a value for every `t`, and NaN or "" if it is unfinished."""

    title: str
    ts: list[Any]
    tol: float | None
    errors: dict[str, Array]
    ranks: Array
    actions: Array


def new_figure(title: str, size: tuple[float, float]) -> "Figure":
    """Return an empty pyplot figure, or say that matplotlib is missing."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("plots need matplotlib: install the 'plot' extra") from error
    figure = plt.figure(figsize=size, layout="constrained")
    figure.suptitle(title)
    return figure


def plot_path(summary: Summary) -> "Figure":
    """Draw errors and ranks: as maps over a grid of two parameters, and else as curves."""
    grid = as_grid(summary.ts)
    if grid and len(grid.axes) == 2 and len(np.unique(grid.cells, axis=0)) == len(grid.cells):
        return _maps(summary, grid)
    return _curves(summary)


def _curves(summary: Summary) -> "Figure":
    figure = new_figure(summary.title, (7.5, 5))
    above, below = figure.subplots(2, sharex=True)
    real = all(map(_has_place_on_an_axis, summary.ts))
    x = np.array(summary.ts, float) if real else np.arange(len(summary.ts))
    order = np.argsort(x, kind="stable")
    x, ranks, actions = x[order], summary.ranks[order], summary.actions[order]
    if summary.tol is not None:
        above.axhline(summary.tol, color="C3", linestyle="--", label="tol")
    for name, values in summary.errors.items():
        if (values > 0).any():
            shown = np.where(values > 0, values, np.nan)[order]
            above.plot(x, shown, ".-", color=_COLOURS[name], markersize=3, linewidth=1, label=name)
    above.set(yscale="log", ylabel="relative error")
    below.plot(x, ranks, ".-", drawstyle="steps-mid", color="C0", markersize=3, label="rank")
    _mark_actions(below, x, ranks, actions)
    if (missing := actions == "").any():
        along_the_axis = {"transform": below.get_xaxis_transform(), "color": "grey"}
        below.plot(x[missing], np.full(missing.sum(), 0.05), "x", label="to do", **along_the_axis)
    below.set(xlabel="t" if real else "step", ylabel="rank")
    if _is_geometric(x):
        below.set_xscale("log")
    below.locator_params(axis="y", integer=True, min_n_ticks=1)
    for axes in above, below:
        axes.grid(alpha=0.3)
        if axes.lines:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def _has_place_on_an_axis(t: Any) -> bool:
    number = isinstance(t, numbers.Real) and not isinstance(t, np.timedelta64)
    point = coordinates(t) if number else None
    return point is not None and bool(np.isfinite(point.values).all())


def _is_geometric(x: Array) -> bool:
    """Tell whether ascending values span decades, and a logarithmic axis spreads them better."""
    if len(x) < 3 or x[0] <= 0 or x[-1] < 100 * x[0]:
        return False
    return bool(np.diff(np.log(x)).max() / np.log(x[-1] / x[0]) < np.diff(x).max() / np.ptp(x))


def _maps(summary: Summary, grid: Grid) -> "Figure":
    figure = new_figure(summary.title, (9, 4.2))
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    known = [name for name in _ERROR_TITLES if (summary.errors.get(name, np.zeros(0)) > 0).any()]
    if known:
        errors = summary.errors[known[0]]
        errors = np.maximum(errors, errors[errors > 0].min())  # a blank cell means unfinished
        bar = _map(left, grid, errors, norm="log", cmap="viridis")
        if summary.tol is not None:
            bar.mappable.set_clim(vmax=max(summary.tol, np.nanmax(errors)))
            bar.ax.axhline(summary.tol, color="C3", clip_on=False)
    left.set(title=_ERROR_TITLES[known[0]] if known else "No error known", ylabel=grid.names[1])
    bar = _map(right, grid, summary.ranks, cmap="Blues")
    bar.ax.locator_params(axis="y", integer=True, min_n_ticks=1)
    right.set_title("Rank")
    _mark_actions(right, grid.cells[:, 0], grid.cells[:, 1], summary.actions)
    if right.lines:
        figure.legend(loc="outside lower right", ncols=len(_MARKS), frameon=False)
    for axis, values in zip((left.xaxis, left.yaxis), grid.axes, strict=True):
        ticks = np.arange(0, len(values), -(-len(values) // _MOST_TICKS))
        axis.set_ticks(ticks, _distinct_labels(values[ticks]))
    for axes in left, right:
        axes.set(xlabel=grid.names[0], facecolor="lightgrey")  # shows through unfinished cells
    return figure


def _map(axes: Any, grid: Grid, values: Array, **style: Any) -> Any:
    """Draw one cell for each `t`, of equal size however the axes are spaced."""
    table = np.full([len(axis) for axis in grid.axes], np.nan)
    table[tuple(grid.cells.T)] = values
    return axes.figure.colorbar(axes.imshow(table.T, origin="lower", aspect="auto", **style))


def _distinct_labels(values: Array) -> list[str]:
    choices = ([f"{value:.{digits}g}" for value in values] for digits in range(3, 18))
    return next(labels for labels in choices if len({*labels}) == len(labels))


def _mark_actions(axes: Any, x: Array, y: Array, actions: Array) -> None:
    for action, (marker, colour) in _MARKS.items():
        if (at := actions == action).any():
            axes.plot(x[at], y[at], marker, color=colour, markersize=5, label=action)
