"""A linear part Σ B·A·C with Hermitian terms, whose right factors commute.

Each line of A then has an equation of its own. As many lines as the right basis has rows are
solved within the left basis, and the others are interpolated, as in a CUR.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays.basics import Array, Block, frobenius
from ..kernels.pivoting import pivot_rows
from ..lowrank.basis import widened
from ..lowrank.frame import Frame
from .decoupling import Lines
from .exponential import moments
from .failure import DeadEnd, StepFailed
from .flow import ProjectedFlow
from .matrices import Galerkin, Mass, Solve

_SHIFT = 0.17  # of the step
_OVERSHOOT = 8.0  # a round aims this far below its goal, or the last rounds gain a vector each
_ALIKE = 3.0  # systems whose diagonals are within this factor share a factorization
_MOST_FACTORIZATIONS = 8  # many independent coefficients would need one for each combination


class _Reduced(NamedTuple):
    """The equation in a frame, in left coordinates in which the mass is the identity."""

    frame: Frame
    root: Array  # to those coordinates
    unroot: Array
    terms: Array
    right: Array  # the right basis, on all lines
    chosen: Array
    spread: Array  # from the chosen lines to a core
    values: Array  # the spectrum of each chosen line
    vectors: Array


class TermsFlow(ProjectedFlow):
    """The flow of E⁻¹·(Σ B·A·C)·F⁻¹, given each B, and the `lines` of the C and F."""

    def __init__(self, matrices: Sequence[Block], lines: Lines, mass: Mass) -> None:
        self._matrices, self._lines, self._mass = matrices, lines, mass
        self._projections = [Galerkin(matrix) for matrix in (mass.matrix, *matrices)]
        self._systems = _Systems(mass, matrices)
        self._latest: _Reduced | None = None

    def _reduced(self, frame: Frame) -> _Reduced:
        latest = self._latest
        if latest and latest.frame.left is frame.left and latest.frame.right is frame.right:
            return latest
        mass, *small = (project(frame.left) for project in self._projections)
        try:
            root = np.linalg.cholesky(mass, upper=True)
        except np.linalg.LinAlgError as error:
            raise DeadEnd("with linear_terms, the mass E must be positive definite") from error
        unroot = np.linalg.inv(root)
        terms = unroot.conj().T @ np.array(small) @ unroot
        right = self._lines.of_rows(frame.right)
        chosen = pivot_rows(right.T, len(right), pivoting="qr")
        values, vectors = np.linalg.eigh(np.tensordot(self._lines.values[:, chosen].T, terms, 1))
        spread = np.linalg.inv(right[:, chosen])
        self._latest = _Reduced(frame, root, unroot, terms, right, chosen, spread, values, vectors)
        return self._latest

    def _end(self, frame: Frame, h: float, start: Array, g: Array) -> Array:
        given = np.concatenate([frame.padded(start)[None], h * frame.padded(g)])
        if given.size == 0:
            return np.asarray(given[0])
        at = self._reduced(frame)
        lines = (at.root @ given @ at.right[:, at.chosen]).transpose(2, 0, 1) @ at.vectors.conj()
        ends = (moments(h * at.values, len(g)).transpose(1, 0, 2) * lines).sum(axis=1)
        return np.asarray(at.unroot @ (at.vectors @ ends[..., None])[..., 0].T @ at.spread)

    def _enriched(
        self, frame: Frame, h: float, end: Array, mean: Array, goal: float, rounds: int
    ) -> tuple[Frame, float]:
        if mean.size == 0:
            return frame, 0.0
        at, cores = self._reduced(frame), np.array([end, mean])
        left, down = _widened(frame.left, self._left_errors(at, h, cores), goal)
        right, across = _widened(frame.right, self._right_errors(at, h, cores), goal)
        return Frame(left, right), math.hypot(down, across)

    def _left_errors(self, at: _Reduced, h: float, cores: Array) -> Array:
        """Return h·(E − shift·K)⁻¹ times the chosen lines' residuals, spread out, as rows."""
        basis, coefficients = at.frame.left, self._lines.values[:, at.chosen]
        if len(basis) == basis.shape[1]:
            return np.asarray(basis[:0])
        lines = np.concatenate(cores @ at.right[:, at.chosen], axis=1)
        states, coefficients = basis.T @ lines, np.tile(coefficients, len(cores))
        inside = (coefficients[:, None] * (at.terms @ (at.root @ lines))).sum(axis=0)
        residuals = -self._mass.times(basis.T @ (at.unroot @ inside))
        for c, B in zip(coefficients, self._matrices, strict=True):
            residuals = residuals + c * (B @ states)
        errors = self._systems.solve(_SHIFT * h, coefficients, residuals)
        return np.concatenate(h * at.spread.T @ errors.T.reshape(len(cores), len(at.chosen), -1))

    def _right_errors(self, at: _Reduced, h: float, cores: Array) -> Array:
        """Return the same for all lines within the left basis, which is what interpolation misses.

        The systems are taken as diagonal in one basis. With one coefficient that varies, they are.
        """
        values, shift = self._lines.values, _SHIFT * h
        if len(at.chosen) == values.shape[1]:
            return np.asarray(at.frame.right[:0])
        sizes, vectors = np.linalg.eigh(np.tensordot(values.mean(axis=1), at.terms, 1))
        modes = vectors / np.sqrt(1 + abs(shift * sizes))
        varying = np.tensordot(np.ptp(values, axis=1), at.terms, 1)
        modes = modes @ np.linalg.eigh(modes.conj().T @ varying @ modes)[1]
        terms = modes.conj().T @ at.terms
        residuals = 0
        for c, B in zip(values, terms, strict=True):
            scaled = at.right * c
            residuals += (
                B @ at.root @ cores @ (scaled - scaled[:, at.chosen] @ at.spread @ at.right)
            )
        rates = np.einsum("kij,ji->ik", terms, modes).real @ values
        diagonals = (abs(modes) ** 2).sum(axis=0)[:, None] + abs(shift * rates)
        return self._lines.to_rows(np.concatenate(h * at.unroot @ modes @ (residuals / diagonals)))


def _widened(basis: Array, errors: Array, goal: float) -> tuple[Array, float]:
    if not np.isfinite(frobenius(errors)):
        raise StepFailed("the state overflows")
    wider, coordinates, rest = widened(basis, errors, goal / _OVERSHOOT)
    error = math.hypot(frobenius(coordinates[:, len(basis) :]), rest)
    return wider if error > goal else basis, error


class _Systems:
    """Solves with E − shift·Σ cₖ·Bₖ roughly, for any c, from a few factorizations."""

    def __init__(self, mass: Mass, matrices: Sequence[Block]) -> None:
        self._matrices, self._factored = [mass.matrix, *matrices], mass.factored
        self._diagonals = np.array([abs(matrix.diagonal()) for matrix in self._matrices])
        self._shift = math.inf
        self._kept: list[tuple[Array, Solve]] = []

    def solve(self, shift: float, coefficients: Array, loads: Array) -> Array:
        """Return a solution for each column of `coefficients` and of `loads`."""
        if not 1 / _ALIKE < self._shift / shift < _ALIKE:
            self._shift, self._kept = shift, []
        weights = np.vstack([np.ones(loads.shape[1]), -self._shift * coefficients]).T
        sizes = np.log(abs(weights) @ self._diagonals)
        gaps = [abs(sizes - size).max(axis=1) for size, _ in self._kept]
        while len(gaps) < _MOST_FACTORIZATIONS:
            nearest = np.min([np.full(len(sizes), np.inf), *gaps], axis=0)
            if nearest[line := nearest.argmax()] <= math.log(_ALIKE):
                break
            terms = [w * B for w, B in zip(weights[line], self._matrices, strict=True)]
            self._kept.append((sizes[line], self._factored(sum(terms[1:], terms[0]))))
            gaps.append(abs(sizes - sizes[line]).max(axis=1))
        solutions, choices = np.empty_like(loads), np.argmin(gaps, axis=0)
        for choice in np.unique(choices):
            solutions[:, choices == choice] = self._kept[choice][1](loads[:, choices == choice])
        return solutions
