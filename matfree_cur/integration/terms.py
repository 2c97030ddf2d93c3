"""A linear part Σ B·A·C with Hermitian terms, whose right factors commute.

Each line of A then has an equation of its own, and all are solved within one left basis, which
grows by their residuals. Of very many lines only some are solved, and the others are
interpolated, as in a CUR.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays.basics import Array, Block, Indices, epsilon, frobenius
from ..kernels.lapack import invert_upper
from ..kernels.pivoting import pivot_rows
from ..lowrank.basis import widened
from ..lowrank.frame import Frame
from .decoupling import Decoupling
from .failure import DeadEnd, StepFailed
from .flow import Arrival
from .matrices import Galerkin, Mass, Solve
from .resolvents import ends_and_means

_SHIFT = 0.7  # of the step; 1/(1 + 0.7·x) is within half of (1 − e⁻ˣ)/x
_OVERSHOOT = 4.0  # a round aims this far below its goal, or the last rounds gain a vector each
_MOST_ROUNDS = 30  # each gains a factor of three or more
_FEW_LINES = 8  # times the right rank; interpolating so few costs more rounds than it saves
_SAMPLE = 0.25  # lines for each vector of the left basis; they yield twice as many new ones
_LEAST_PROBES = 4  # show a fifth of an error or less in one case of 300
_ALIKE = 3.0  # systems whose diagonals are within this factor share a factorization
_MOST_FACTORIZATIONS = 16  # many independent coefficients would need one for each combination


class _InBasis(NamedTuple):
    """The terms in a left basis, in coordinates in which the mass is the identity."""

    basis: Array
    root: Array  # to those coordinates
    unroot: Array
    terms: Array


class _Solved(NamedTuple):
    """The ends and the means of the `chosen` lines. Times `spread`, they stand for all lines."""

    states: Array
    chosen: Indices
    spread: Block


class TermsFlow:
    """The flow of E⁻¹·(Σ B·A·C)·F⁻¹, given each B, and the `lines` of the C and F."""

    def __init__(self, matrices: Sequence[Block], lines: Decoupling, mass: Mass) -> None:
        self._matrices, self._lines, self._mass = matrices, lines, mass
        self._projections = [Galerkin(matrix) for matrix in (mass.matrix, *matrices)]
        self._systems = _Systems(mass, matrices, lines.values)
        self._rng = np.random.default_rng(0)

    def follow(
        self, frame: Frame, h: float, start: Array, g: Array, allowed: Callable[[Array], float]
    ) -> Arrival:
        given = np.concatenate([frame.padded(start)[None], h * frame.padded(g)])
        if not given.any():
            return Arrival(frame, given[0], 0.0)
        loads, (left, right) = given @ self._lines.of_rows(frame.right), frame
        # The chosen lines must span the coefficients, or a term could go unseen in them.
        largest = max(np.concatenate(loads), key=frobenius)
        right = widened(right, self._lines.to_rows(self._lines.values * largest), 0.0)[0]
        accuracy, near = allowed(given) / frobenius(given) / _OVERSHOOT, False
        for _ in range(_MOST_ROUNDS):
            at, (chosen, spread, whole) = self._projected(left), self._chosen(left, right, near)
            values, lines = self._lines.values[:, chosen], loads[..., chosen]
            lines = at.root[:, : lines.shape[1]] @ lines
            states, inexact = ends_and_means(h * at.terms, values, lines, accuracy)
            end = self._lines.to_rows(at.unroot @ states[0] @ spread)
            solved, goal = _Solved(states, chosen, spread), allowed(end) / 2
            inexact *= frobenius(end) / (frobenius(states[0]) or 1)
            down, across = self._left_errors(at, h, solved), self._right_errors(at, h, solved)
            error = math.hypot(frobenius(down), frobenius(across), inexact)
            if not math.isfinite(error + goal):
                raise StepFailed("the state overflows")
            before, near = (len(left), len(right)), frobenius(down) <= _OVERSHOOT * goal
            if error > 2 * goal or not whole:
                left, right = _widened(left, down, goal), _widened(right, across, goal)
            if inexact > goal and accuracy > epsilon(float):
                accuracy *= goal / inexact / _OVERSHOOT
            elif inexact > goal and frobenius(end) < frobenius(start) / 2:
                break  # the state decays to the rounding of its start
            elif whole and (len(left), len(right)) == before:
                right, core, lost = widened(frame.right, end, goal / _OVERSHOOT)
                return Arrival(Frame(left, right), core, math.hypot(error, lost))
        raise StepFailed("the linear part cannot be resolved")

    def responses(self, frame: Frame, h: float, slopes: Array) -> list[float]:
        if not slopes.any():
            return [0.0] * len(slopes)
        at = self._projected(frame.left)
        modes, dampings = self._modes(at, h)
        cores = modes.conj().T @ at.root @ frame.padded(slopes)
        moved = h * at.unroot @ modes @ (cores @ self._lines.of_rows(frame.right) * dampings)
        return [frobenius(each) for each in self._lines.to_rows(moved)]

    def _projected(self, basis: Array) -> _InBasis:
        mass, *small = (project(basis) for project in self._projections)
        try:
            root = np.linalg.cholesky(mass, upper=True)
        except np.linalg.LinAlgError as error:
            raise DeadEnd("with linear_terms, the mass E must be positive definite") from error
        unroot = invert_upper(root)
        return _InBasis(basis, root, unroot, unroot.conj().T @ np.array(small) @ unroot)

    def _chosen(self, left: Array, right: Array, near: bool) -> tuple[Indices, Block, bool]:
        """Return the lines to solve, their spread, and whether that gives the solution.

        Until the left basis is `near` its goal, a random sample of lines shows what it lacks.
        """
        count, sample = right.shape[1], _LEAST_PROBES + int(_SAMPLE * len(left))
        needed = len(right) if count > _FEW_LINES * len(right) else count
        size = needed if near or needed < 2 * sample else sample
        if size == needed < count:
            lines = self._lines.of_rows(right)
            chosen = pivot_rows(lines.T, size, pivoting="qr")
            return chosen, np.linalg.solve(lines[:, chosen], lines), True
        chosen = self._rng.permutation(count)[:size]
        weights = np.full(size, math.sqrt(count / size))
        return chosen, sp.csc_array((weights, (range(size), chosen)), (size, count)), size == count

    def _left_errors(self, at: _InBasis, h: float, solved: _Solved) -> Array:
        """Return random mixtures of the lines' errors as rows, whose norm is about that of all.

        The error of a line is about h·S times its residuals, where S = (E − shift·K)⁻¹.
        """
        basis, values = at.basis, self._lines.values[:, solved.chosen]
        if len(basis) == basis.shape[1]:
            return np.asarray(basis[:0])
        groups, errors = self._systems.groups(_SHIFT * h), []
        count = min(int(2 * _SAMPLE * len(basis)), 2 * len(solved.chosen)) // len(groups)
        count = max(count, _LEAST_PROBES)
        for members, distrust, solve in groups:
            probes = self._lines.probes(self._rng, len(solved.states) * count)[members]
            weights = np.split(
                solved.spread[:, members] @ (distrust[:, None] * probes), len(solved.states), 1
            )
            mixed = sum(
                states @ (values[..., None] * each)
                for states, each in zip(solved.states, weights, strict=True)
            )
            residuals = -self._mass.times(basis.T @ (at.unroot @ (at.terms @ mixed).sum(axis=0)))
            for B, states in zip(self._matrices, at.unroot @ mixed, strict=True):
                residuals = residuals + B @ (basis.T @ states)
            errors.append(solve(residuals).T)
        return np.asarray(h / math.sqrt(count) * np.concatenate(errors))

    def _right_errors(self, at: _InBasis, h: float, solved: _Solved) -> Array:
        """Return the same for what interpolation misses within the left basis, if there is any."""
        (states, chosen, spread), values = solved, self._lines.values
        if sp.issparse(spread):
            return np.empty((0, values.shape[1]))
        (modes, dampings), count = self._modes(at, h), _LEAST_PROBES + len(chosen)
        missed = np.concatenate([spread * (c - c[chosen, None]) for c in values])
        errors = 0
        for each in states:
            probes = self._rng.standard_normal((count, len(modes))) @ at.unroot @ modes
            errors += probes @ (
                np.hstack([*modes.conj().T @ (at.terms @ each)]) @ missed * dampings
            )
        return self._lines.to_rows(np.asarray(h / math.sqrt(count) * errors))

    def _modes(self, at: _InBasis, h: float) -> tuple[Array, Array]:
        """Return X and d for which each line's S is about X·diag(d)·Xᴴ within the basis.

        With one coefficient that varies, that is exact. Several get different weights, so that
        their terms keep apart.
        """
        values, shift = self._lines.values, _SHIFT * h
        sizes, vectors = np.linalg.eigh(np.tensordot(values.mean(axis=1), at.terms, 1))
        modes = vectors / np.sqrt(1 + abs(shift * sizes))
        weights = np.ptp(values, axis=1) * np.linspace(1, 2, len(values))
        modes = (
            modes @ np.linalg.eigh(modes.conj().T @ np.tensordot(weights, at.terms, 1) @ modes)[1]
        )
        rates = (modes.conj() * (at.terms @ modes)).sum(axis=1).real.T @ values
        masses = (abs(modes) ** 2).sum(axis=0)[:, None]
        return modes, 1 / np.maximum(masses - shift * rates, masses / 2)


def _widened(basis: Array, errors: Array, goal: float) -> Array:
    return widened(basis, errors, goal / _OVERSHOOT)[0] if frobenius(errors) > goal else basis


class _Systems:
    """Solves with E − shift·Σ cₖ·Bₖ roughly, for each line's c, from a few factorizations."""

    def __init__(self, mass: Mass, matrices: Sequence[Block], values: Array) -> None:
        self._mass, self._matrices, self._values = mass, matrices, values
        diagonals = np.array([matrix.diagonal().real for matrix in (mass.matrix, *matrices)])
        # Systems are compared at one unknown for each matrix: where it counts most beside the rest.
        shares = np.array([abs(each) / (frobenius(each) or 1) for each in diagonals])
        self._diagonals = diagonals[:, (shares / shares.sum(axis=0)).argmax(axis=1)]
        self._shift = math.inf
        self._groups: list[tuple[Indices, Array, Solve]] = []

    def groups(self, shift: float) -> list[tuple[Indices, Array, Solve]]:
        """Return lines with a solver in common, and how far it may understate their solutions."""
        if 1 / _ALIKE < self._shift / shift < _ALIKE:
            return self._groups
        self._shift, self._groups = math.inf, []  # in case a factorization fails
        weights = -shift * self._values.T
        sizes = np.log(
            np.maximum(self._diagonals[0] + weights @ self._diagonals[1:], self._diagonals[0])
        )
        centres = [abs(sizes - np.median(sizes, axis=0)).max(axis=1).argmin()]
        gaps = [abs(sizes - sizes[centres[0]]).max(axis=1)]
        while len(gaps) < _MOST_FACTORIZATIONS and (nearest := np.min(gaps, 0)).max() > math.log(
            _ALIKE
        ):
            centres.append(nearest.argmax())
            gaps.append(abs(sizes - sizes[centres[-1]]).max(axis=1))
        choices = np.argmin(gaps, axis=0)
        for choice, centre in enumerate(centres):
            members = np.flatnonzero(choices == choice)
            stiffer = np.exp((sizes[centre] - sizes[members]).max(axis=1))
            terms = (w * B for w, B in zip(weights[centre], self._matrices, strict=True))
            solve = self._mass.factored(sum(terms, self._mass.matrix))
            self._groups.append((members, np.maximum(stiffer / _ALIKE, 1), solve))
        self._shift = shift
        return self._groups
