"""A projection as its driver sees it: steps that are taken or repeated, and the model so far."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from ...operators.families.solution import LinearSystem
from ...trouble import TooLargeError
from ..protocol import Request
from .anchors import Anchors
from .bases import SmallSystem, require_room
from .coefficients import Called, Table, read_table, table_arrays
from .contents import Projected, assemble
from .equilibrated import AS_GIVEN, Balanced
from .files import read_step, step_arrays
from .journal import Journal, Step
from .projector import Projector
from .start import first_agenda, first_anchor
from .units import balanced_scales, typical_and_extreme

_MOST_ORDER = 2000  # evaluating the model then takes a good part of a second


class Projection:
    """Call `repeat` for each saved step, then `step` until it has `passed` or meets an `obstacle`.

    A step comes and goes as named arrays. Among them are a `point` of the domain, and as
    `coefficients` one row with the values there of all the system's `functions`.
    """

    def __init__(
        self, system: LinearSystem, table: Table | None, request: Request, seed: int
    ) -> None:
        self._system, self._table, self._domain, self._seed = system, table, request.domain, seed
        self.called = Called.of(system, self._domain)
        itemsize = np.result_type(float, self.called(self._domain.low[None])).itemsize
        require_room(system.size, 0, itemsize)
        self._history = Journal(request)
        self._new = partial(Projector, history=self._history, weights=table or self.called)
        self._growth: Projector | None = None
        self._unbalanced = False  # whether the saved steps are in units that need to be changed
        self._failure = ""

    def __len__(self) -> int:
        return len(self._history)

    @property
    def passed(self) -> bool:
        return self._history.passed and not self._unbalanced

    def repeat(self, saved: Any) -> None:
        """Take up the arrays of the next step, from an earlier run with the same arguments."""
        step = read_step(saved, tall=True)
        if self._growth is None or "scales" in saved:
            system = Balanced(self._system, saved.get("scales", AS_GIVEN))
            self._history.restart(self._system.size)
            self._growth = self._new(Anchors(system, self._domain), step.state)
            typical = typical_and_extreme(self.called, self._domain)[0]
            self._unbalanced = (
                "scales" not in saved and balanced_scales(self._system, typical).size > 0
            )
        self._growth.repeat(step)

    def step(self) -> dict[str, Any] | None:
        """Take the next step, and return its arrays; None if it met an obstacle."""
        if self._growth is None or self._unbalanced:
            step, first = self._first_step()
        else:
            small, first = self._growth.bases.small, {}
            try:
                step = self._growth.step(np.random.default_rng([self._seed, len(self), 4]))
            except MemoryError as error:
                self._growth.bases.small = small
                self._failure = f"memory ran out at order {small.terms.shape[1]}: {error}"
                return None
        return step_arrays(step) | {"coefficients": self.called(step.seen.point[None])} | first

    def _first_step(self) -> tuple[Step, dict[str, Any]]:
        """Return the first step in balanced units, and the arrays that only it has."""
        old, self._unbalanced = self._growth, False
        rng = np.random.default_rng([self._seed, 0, 3])
        anchors, self._history.peak = first_anchor(self._system, self.called, self._domain, rng)
        self._growth = self._new(anchors, first_agenda(anchors, self._history.request.include))
        self._history.restart(self._system.size)
        step = self._growth.step(rng) if old is None else self._growth.adopt(old.bases)
        sizes = np.array([self._system.size, *self._system.shape])
        return step, table_arrays(self._table) | {"scales": anchors.system.scales, "sizes": sizes}

    def obstacle(self, max_steps: int) -> str:
        """Return why no further step can be taken, if so."""
        if self._growth is None or self._failure:
            return self._failure
        bases = self._growth.bases
        if len(self) >= max_steps:
            return f"max_samples={max_steps} steps were taken"
        if self._history.stalled():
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
        small, history = self._growth.bases.small, self._history
        weights, recorded = self._table or self.called, self.called(np.array(history.points))
        return assemble(small, history, weights, recorded, reason)


def model_of_steps(steps: Iterable[Any], request: Request, reason: str) -> Projected:
    """Return the model of saved steps, without their system. Each is read before the next."""
    history, recorded = Journal(request), []
    for saved in steps:
        step = read_step(saved, tall=False)
        if not history or "sizes" in saved:
            table = read_table(saved, request.domain)
            size, m, n = map(int, saved.get("sizes", saved.get("marks"))[:3].real)
            history.restart(size)
            above, beside = (len(each) if each.ndim == 3 else 0 for each in step.border[3:1:-1])
            small = SmallSystem.empty(len(step.border.cols), (m, n), (above, beside))
        small = small.extended(step.border)
        history.append(step)
        recorded.append(saved["coefficients"][0])
    return assemble(small, history, table, np.array(recorded), reason)
