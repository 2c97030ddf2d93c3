"""A projection from start to end: its folder, its limits, and why it stopped."""

from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ...arrays.basics import Array
from ...operators.families.solution import LinearSystem
from ...trouble import TooLargeError
from ..domain import Domain
from ..storage import SurrogateFolder
from .bases import SmallSystem, require_room
from .coefficients import Called, Table, read_table, table_arrays
from .contents import Projected, assemble
from .files import read_step, step_arrays
from .growth import Projector
from .history import Journal
from .resuming import marks_of, saved_steps

_MOST_ORDER = 2000  # evaluating the model then takes a good part of a second


def project(
    system: LinearSystem,
    table: Table | None,
    domain: Domain,
    tol: float,
    include: Array,
    max_steps: int,
    seed: int,
    folder: SurrogateFolder | None,
    bar: Any,
    atol: float = 0.0,
) -> Projected:
    """Take steps until one passes, after those that `folder` holds."""
    called = Called(system.coefficients, domain, len(system.terms))
    weights = table or called
    require_room(system.size, 0, np.result_type(float, called(domain.low[None])).itemsize)
    new = partial(Projector, system, weights, domain, tol, include)
    growth = None
    if folder is not None:
        marks = marks_of(system)
        for step in islice(saved_steps(folder, marks, called), max_steps):
            growth = growth or new(step.state)
            growth.repeat(step)
            bar.update()
    growth = growth or new(np.random.default_rng([seed, 0, 3]))
    history = growth.history
    while not history.passed and not (reason := _obstacle(growth, system.size, max_steps)):
        step = growth.step(np.random.default_rng([seed, len(history), 4]))
        if folder is not None:
            facts = {"coefficients": called(step.point[None]), "marks": marks}
            first = {} if len(history) > 1 else table_arrays(table)
            folder.write_step(len(history) - 1, step_arrays(step) | facts | first)
        bar.set_postfix_str(f"error {step.error:.1e}", refresh=False)
        bar.update()
    reason = "" if history.passed else reason
    recorded = called(np.array(history.points))
    return assemble(
        domain, tol, growth.bases.small, history, system.size, weights, recorded, reason
    )


def interrupted(folder: SurrogateFolder, domain: Domain, tol: float) -> Projected:
    """Return the model of the finished steps in a folder."""
    history, recorded = Journal(), []
    for position in range(folder.finished_steps()):
        with folder.open_step(position) as saved:
            step = read_step(saved, tall=False)
            if position == 0:
                table, (size, *shape) = read_table(saved, domain), saved["marks"][:3].real
                small = SmallSystem(len(step.border.cols), (int(shape[0]), int(shape[1])))
            small.append(step.border)
            history.append(step)
            recorded.append(saved["coefficients"][0])
    reason = "the run was interrupted"
    return assemble(domain, tol, small, history, int(size), table, np.array(recorded), reason)


def _obstacle(growth: Projector, size: int, max_steps: int) -> str:
    """Return why no further step can be taken, if so."""
    order = len(growth.bases)
    if len(growth.history) >= max_steps:
        return f"max_samples={max_steps} steps were taken"
    if growth.history.stalled():
        return "the error has stopped falling, because of rounding or because the solver stalls"
    if order >= _MOST_ORDER:
        return f"the projection reached order {order}; the rank or the domain is too large for it"
    try:
        require_room(size, order, growth.bases.trial.rows.itemsize)
    except TooLargeError as error:
        if not growth.history:
            raise
        return str(error)
    return ""
