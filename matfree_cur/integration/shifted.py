"""The few factorizations that precondition all the lines of a sum of stiff products."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays.basics import Array, Block, Indices, frobenius
from .matrices import Mass, Solve

_ALIKE = 3.0  # systems whose diagonals are within this factor share a factorization
_MOST_FACTORIZATIONS = 16  # many independent coefficients would need one for each combination


class ShiftedSystems:
    """Solves with E − shift·Σ cₖ·Bₖ roughly, for each line's c, from a few factorizations."""

    def __init__(self, mass: Mass, matrices: Sequence[Block], values: Array) -> None:
        self._mass, self._matrices, self._values = mass, matrices, values
        diagonals = np.array([matrix.diagonal().real for matrix in (mass.matrix, *matrices)])
        # Systems are compared at one unknown for each matrix: where it counts most beside the rest.
        shares = np.array([abs(each) / (frobenius(each) or 1) for each in diagonals])
        self._diagonals = diagonals[:, (shares / shares.sum(axis=0)).argmax(axis=1)]
        self._shift = math.inf
        self._solvers: dict[int, Solve] = {}

    def assigned(self, shift: float, lines: Indices) -> tuple[Indices, Array]:
        """Return the line whose system stands for each of these, and how far it may understate."""
        if not 1 / _ALIKE < self._shift / shift < _ALIKE:
            mass = self._diagonals[0]
            sizes = np.log(np.maximum(mass - shift * self._values.T @ self._diagonals[1:], mass))
            centres = [abs(sizes - np.median(sizes, axis=0)).max(axis=1).argmin()]
            gaps = [abs(sizes - sizes[centres[0]]).max(axis=1)]
            while len(gaps) < _MOST_FACTORIZATIONS and np.min(gaps, 0).max() > math.log(_ALIKE):
                centres.append(np.min(gaps, 0).argmax())
                gaps.append(abs(sizes - sizes[centres[-1]]).max(axis=1))
            self._owners = np.array(centres)[np.argmin(gaps, axis=0)]
            self._stiffer = np.exp((sizes[self._owners] - sizes).max(axis=1))
            self._shift, self._solvers = shift, {}
        return self._owners[lines], np.maximum(self._stiffer[lines] / _ALIKE, 1)

    def solve(self, line: int, loads: Array) -> Array:
        """Solve with the system of a line."""
        if line not in self._solvers:
            pairs = zip(-self._shift * self._values[:, line], self._matrices, strict=True)
            system = sum((weight * B for weight, B in pairs), self._mass.matrix)
            self._solvers[line] = self._mass.factored(system)
        return self._solvers[line](loads)
