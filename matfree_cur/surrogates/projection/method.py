"""A projection as its driver sees it: steps that are taken or repeated, and the model so far."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from ...arrays.basics import Array
from ...operators.families.solution import LinearSystem
from ...trouble import TooLargeError
from ..domain import Domain
from .bases import SmallSystem, require_room
from .coefficients import Called, Table, read_table, table_arrays
from .contents import Projected, assemble
from .files import read_step, step_arrays
from .growth import Projector
from .history import Journal

_MOST_ORDER = 2000  # evaluating the model then takes a good part of a second


class Projection:
    """Call `repeat` for each saved step, then `step` until it has `passed` or meets an `obstacle`.

    A step comes and goes as named arrays. Among them are a `point` of the domain, and as
    `coefficients` one row with the system's `all_coefficients` there.
    """

    def __init__(
        self,
        system: LinearSystem,
        table: Table | None,
        domain: Domain,
        tol: float,
        atol: float,
        include: Array,
        seed: int,
    ) -> None:
        self._system, self._table, self._domain, self._seed = system, table, domain, seed
        self._tol, self._atol = tol, atol
        self.called = Called(system.coefficients, domain, len(system.terms))
        itemsize = np.result_type(float, self.called(domain.low[None])).itemsize
        require_room(system.size, 0, itemsize)
        self._new = partial(Projector, system, table or self.called, domain, tol, include)
        self._growth: Projector | None = None

    def __len__(self) -> int:
        return 0 if self._growth is None else len(self._growth.history)

    @property
    def passed(self) -> bool:
        return self._growth is not None and self._growth.history.passed

    def repeat(self, saved: Any) -> None:
        """Take up the arrays of the next step, from an earlier run with the same arguments."""
        step = read_step(saved, tall=True)
        self._growth = self._growth or self._new(step.state)
        self._growth.repeat(step)

    def step(self) -> dict[str, Any]:
        """Take the next step, and return its arrays. `error` is the largest that it saw."""
        self._growth = self._growth or self._new(np.random.default_rng([self._seed, 0, 3]))
        step = self._growth.step(np.random.default_rng([self._seed, len(self), 4]))
        first = {} if len(self) > 1 else table_arrays(self._table)
        return step_arrays(step) | {"coefficients": self.called(step.point[None])} | first

    def obstacle(self, max_steps: int) -> str:
        """Return why no further step can be taken, if so."""
        if self._growth is None:
            return ""
        bases = self._growth.bases
        if len(self) >= max_steps:
            return f"max_samples={max_steps} steps were taken"
        if self._growth.history.stalled():
            return "the error has stopped falling, because of rounding or because the solver stalls"
        if len(bases) >= _MOST_ORDER:
            return (
                f"the projection reached order {len(bases)}; the rank or the domain is too large "
                "for it"
            )
        try:
            require_room(self._system.size, len(bases), bases.trial.rows.itemsize)
        except TooLargeError as error:
            return str(error)
        return ""

    def result(self, reason: str) -> Projected:
        """Return the best model, after one step at least. `reason` says why it has not passed."""
        assert self._growth is not None
        small, history = self._growth.bases.small, self._growth.history
        weights, recorded = self._table or self.called, self.called(np.array(history.points))
        parts = small, history, self._system.size, weights, recorded, reason
        return assemble(self._domain, self._tol, *parts)._replace(atol=self._atol)


def model_of_steps(
    steps: Iterable[Any], domain: Domain, tol: float, atol: float, reason: str
) -> Projected:
    """Return the model of saved steps, without their system. Each is read before the next."""
    history, recorded = Journal(), []
    for saved in steps:
        step = read_step(saved, tall=False)
        if not history:
            table, (size, *shape) = read_table(saved, domain), saved["marks"][:3].real
            small = SmallSystem(len(step.border.cols), (int(shape[0]), int(shape[1])))
        small.append(step.border)
        history.append(step)
        recorded.append(saved["coefficients"][0])
    model = assemble(domain, tol, small, history, int(size), table, np.array(recorded), reason)
    return model._replace(atol=atol)
