"""Finds the unknowns that a penalty holds, and takes them out of the equation.

A penalty is a true rate of decay, so no units hide it, and its rounding would swamp all slower
rates. Such an unknown follows its neighbours and its load at once. The part that follows the
neighbours is condensed statically, which keeps the matrices sparse and symmetric.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..arrays.basics import Array, Indices, frobenius
from ..machine.locks import cached_property
from ..operators.kinds.inverse import Inverse
from ..trouble import SingularSystemError, require_memory
from .matrices import POWER_STEPS, Mass
from .sides import Side

# Times the span. Below this rate, rounding costs less than the lag that elimination leaves out.
_FAST = 1e7
_GAP = 100.0  # between a penalty and all other rates, that of the first wanted time among them


class Condensed:
    """One side without its `fast` unknowns, of which there may be none.

    `trial` gives all unknowns from the others, and `test` the remaining equations from all.
    """

    def __init__(self, side: Side, mass: Mass, fast: Indices) -> None:
        self.whole, self.side, self.mass, self.fast = side, side, mass, fast
        self.trial = self.test = identity = sp.eye_array(side.mass.shape[0], format="csr")
        self._place = identity[:, fast]
        if len(fast) == 0:
            return
        linear = sp.csr_array(side.combined(side.least))
        slow = np.setdiff1d(np.arange(linear.shape[0]), fast)
        self.penalty = linear[fast][:, fast]
        self.compliance = Inverse(self.penalty)
        follow = sp.diags_array(-1 / self.penalty.diagonal())
        self.trial = identity[:, slow] + self._place @ follow @ linear[fast][:, slow]
        self.test = identity[slow] + linear[slow][:, fast] @ follow @ self._place.T
        self.side = side.between(self.test, self.trial)
        self.mass = mass.replaced(self.side.mass)

    def slow_part(self, columns: Array) -> Array:
        """Return what is left of states once the penalty has acted, as the remaining unknowns."""
        if len(self.fast) == 0:
            return columns
        return self.mass.solve(self.test @ (self.whole.mass @ columns))

    def fast_states(self, values: Array) -> Array:
        """Return the states that have these `values` in the fast unknowns, and no slow part."""
        placed = self._place @ values
        return np.asarray(placed - self.trial @ self.slow_part(placed))

    @cached_property
    def excess(self) -> tuple[Array, Array] | None:
        """Factors of the share by which the terms make each line's penalty exceed the least."""
        side = self.whole
        if not side.factors:
            return None
        shares = np.array([B.diagonal()[self.fast] for B in side.factors]) / self.penalty.diagonal()
        more = side.by_line - side.least[:, None]
        large = (abs(more).max(axis=1) @ abs(shares)).max() > 1 / _GAP
        return (shares.T, more) if large else None

    @cached_property
    def fast_basis(self) -> Array:
        """The states for a unit value in each fast unknown."""
        needed = 3 * 8 * self.trial.shape[0] * len(self.fast)
        require_memory(needed, "boundary values on both sides", ": eliminate them on one")
        return self.fast_states(np.eye(len(self.fast)))

    @cached_property
    def rates(self) -> Array:
        """About the slowest rates of the fast unknowns, with their phases."""
        if len(self.fast) == 0:
            return np.empty(0)
        diagonal = self.penalty.diagonal()[:, None]
        probe = np.random.default_rng(0).standard_normal(diagonal.shape)
        for _ in range(POWER_STEPS):  # a penalty that is not diagonal has softer directions
            probe = self.compliance.matmat(diagonal * probe / frobenius(probe))
        return np.asarray(diagonal[:, 0] / self.whole.weights[self.fast] / frobenius(probe))


def condensed(
    sides: Sequence[Side], masses: Sequence[Mass], span: float, first_gap: float
) -> list[Condensed]:
    """Return both sides without the unknowns that lie above the lowest wide gap in the rates."""
    own = [side.combined(side.least).diagonal() / side.mass.diagonal() for side in sides]
    rates = [np.where((each * span).real <= 0, abs(each), 0) for each in own]
    order = np.argsort(np.concatenate(rates))
    above = np.concatenate(rates)[order][1:]
    below = np.maximum.accumulate(np.concatenate([side.rates for side in sides])[order])[:-1]
    least = np.maximum(_GAP * np.maximum(below, 1 / first_gap), _FAST / abs(span))
    for cut in np.flatnonzero(above >= least):
        fast = [np.flatnonzero(each >= above[cut]) for each in rates]
        if any(len(some) == len(each) for some, each in zip(fast, rates, strict=True)):
            continue
        try:
            found = list(map(Condensed, sides, masses, fast))
        except SingularSystemError:  # a penalty that ties unknowns together holds none of them
            continue
        if all((abs(each.rates) >= _GAP * below[cut]).all() for each in found):
            return found
    return [Condensed(*each, np.empty(0, int)) for each in zip(sides, masses, strict=True)]
