"""The small system that stands for the large one, and its own opinion of its error."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from ...arrays.basics import Array, epsilon, frobenius
from ...arrays.spectrum import rank_within
from ...kernels.scaling import row_norms
from ...machine.threads import serially

_OUTVOTED = 4  # two coarser models overrule the full one if they are this much closer together
HARMLESS = 1 / 2  # of tol; a smaller quarrel needs no ruling
_PROBES = 6  # random inputs, which give a norm to about a third
_NEGLIGIBLE = 1 / 20  # times tol: a bound on what is cut from an answer, and seldom approached
_WORTH_CUTTING = 32  # rows and columns


class Factored:
    """A small matrix, factored. Solving with it never fails: a zero pivot counts as rounding."""

    def __init__(self, matrix: Array) -> None:
        self.size = len(matrix)
        self._real = matrix.dtype.kind != "c"
        if self.size:
            getrf, self._getrs = get_lapack_funcs(("getrf", "getrs"), (matrix,))
            self._lu, self._pivots, info = serially(getrf, matrix.T)  # which is in LAPACK's order
            if info:
                zeros = np.flatnonzero(self._lu.diagonal() == 0)
                self._lu[zeros, zeros] = epsilon(float) * (abs(matrix).max() or 1)

    def solve(self, loads: Array, *, transposed: bool = False) -> Array:
        """Solve for the leading rows of `loads`; any further rows of the result are zero."""
        if self._real and loads.dtype.kind == "c":
            parts = [self.solve(part, transposed=transposed) for part in (loads.real, loads.imag)]
            return parts[0] + 1j * parts[1]
        if not (self.size and loads.size):
            return np.zeros_like(loads)
        way = int(not transposed)
        top: Array = serially(self._getrs, self._lu, self._pivots, loads[: self.size], way)[0]
        rest = len(loads) - self.size
        return np.concatenate([top, np.zeros((rest, top.shape[1]))]) if rest else top


class Value(NamedTuple):
    """The model at one t."""

    core: Array
    doubt: float  # the distance from the nearest other model
    overruled: float  # that of the full model, if a coarser one answered in its place; else 0
    factored: Factored  # the matrix of the model that answered


class Reduced(NamedTuple):
    """``readings @ inv(Σ θₖ·terms[k]) @ loads``; its leading parts are coarser models.

    Loads or readings that depend on t have their terms along a first axis. The `weights` of a
    point are then θ, followed by those of the loads and those of the readings.
    """

    terms: Array
    loads: Array
    readings: Array
    cuts: tuple[int, int]  # the orders of a coarse model and of a coarser one

    @property
    def order(self) -> int:
        return int(self.terms.shape[1])

    def at(self, weights: Array) -> "Reduced":
        """Return the model with the loads and the readings that it has at one point."""
        loads, readings = self.loads, self.readings
        if loads.ndim == 3:
            loads = np.tensordot(weights[len(self.terms) :][: len(loads)], loads, 1)
        if readings.ndim == 3:
            readings = np.tensordot(weights[-len(readings) :], readings, 1)
        return Reduced(self.terms, loads, readings, self.cuts)

    def matrix(self, weights: Array) -> Array:
        """Return Σ θₖ·terms[k]."""
        flat, weights = (
            self.terms.reshape(len(self.terms), self.order**2),
            weights[: len(self.terms)],
        )
        if weights.dtype.kind == "c" and flat.dtype.kind != "c":  # spare a complex copy
            total = weights.real @ flat + 1j * (weights.imag @ flat)
        else:
            total = weights @ flat
        return np.reshape(total, (self.order, self.order))

    def value(self, weights: Array, tol: float) -> Value:
        """Return the answer of the full model, unless the two coarser ones agree against it.

        A projection can be singular where the system is not. Such a false resonance moves with
        every vector that is added, so only one of the three models has it at any one t.
        """
        _, loads, readings, (coarse, coarser) = self.at(weights)
        matrix, width = self.matrix(weights), loads.shape[1]
        factored, last = Factored(matrix), np.eye(self.order, self.order - coarser, -coarser)
        solved = factored.solve(np.hstack([loads, last]))
        read = readings @ solved
        core, changes = read[:, :width], []
        for cut in self.cuts:  # leaving out unknowns is a low-rank change of the inverse
            dropped = slice(width + cut - coarser, None)
            changes.append(
                read[:, dropped] @ Factored(solved[cut:, dropped]).solve(solved[cut:, :width])
            )
        apart, between = min(map(frobenius, changes)), frobenius(changes[0] - changes[1])
        harmless = HARMLESS * tol * frobenius(core - changes[0]) if tol < np.inf else np.inf
        if 0 < coarser < coarse and apart > max(_OUTVOTED * between, harmless):
            factored = Factored(matrix[:coarse, :coarse])
            return Value(readings @ factored.solve(loads), between, apart, factored)
        return Value(core, apart, 0.0, factored)

    def sketched(self, rng: np.random.Generator) -> "Reduced":
        """Return a model with few inputs, whose norms are about those of this one."""
        return self._replace(loads=mixed(self.loads, rng))

    def core(self, factored: Factored, tol: float) -> Array:
        """Return the answer of a model `at` a point, less trailing lines too small to matter."""
        loads, readings = self.loads, self.readings
        if min(loads.shape[1], len(readings)) > _WORTH_CUTTING:
            rng = np.random.default_rng(0)
            right = factored.solve(mixed(loads, rng))
            left = factored.solve(mixed(readings.T, rng), transposed=True)
            allowed = _NEGLIGIBLE * tol * frobenius(readings @ right)
            if allowed:
                readings = readings[: rank_within(row_norms(readings), allowed / frobenius(right))]
                loads = loads[:, : rank_within(row_norms(loads.T), allowed / frobenius(left))]
        if len(readings) < loads.shape[1]:
            return np.asarray(factored.solve(readings.T, transposed=True).T @ loads)
        return np.asarray(readings @ factored.solve(loads))


def mixed(columns: Array, rng: np.random.Generator) -> Array:
    """Return a few random mixtures of the columns, which have about their norm."""
    if (count := columns.shape[-1]) <= _PROBES:
        return columns
    return np.asarray(columns @ rng.standard_normal((count, _PROBES)) / _PROBES**0.5)
