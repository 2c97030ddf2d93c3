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
from ..lowrank.basis import padded, widened
from ..lowrank.frame import Frame
from .decoupling import Decoupling
from .failure import DeadEnd, StepFailed
from .flow import Arrival
from .matrices import Mass
from .resolvents import ends_and_means
from .shifted import ShiftedSystems

_SHIFT = 0.7  # of the step; 1/(1 + 0.7·x) is within half of (1 − e⁻ˣ)/x
_OVERSHOOT = 4.0  # a round aims this far below its goal, or the last rounds gain a vector each
_MOST_ROUNDS = 30  # a round gains a factor of two to ten
_FEW_LINES = 8  # times the right rank; interpolating so few costs more rounds than it saves
_SAMPLE = 0.25  # lines for each vector of the left basis; they yield twice as many new ones
_LEAST_PROBES = 4  # show a fifth of an error or less in one case of 300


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
        self._matrices, self._lines = [mass.matrix, *matrices], lines
        self._known: tuple[Array, Array] = np.empty((0, 0)), np.empty((len(matrices) + 1, 0, 0))
        self._systems = ShiftedSystems(mass, matrices, lines.values)
        self._rng = np.random.default_rng(0)

    def follow(
        self, frame: Frame, h: float, start: Array, g: Array, allowed: Callable[[Array], float]
    ) -> Arrival:
        given = np.concatenate([frame.padded(start)[None], h * frame.padded(g)])
        if not given.any():
            return Arrival(frame, given[0], 0.0)
        loads, (left, right) = given @ self._lines.of_rows(frame.right), frame
        # The chosen lines must span the coefficients, or a term could go unseen in them.
        shapes = np.array([c / (frobenius(c) or 1) for c in self._lines.values])
        right = widened(right, self._lines.to_rows(shapes * abs(loads).max(axis=(0, 1))), 0.0)[0]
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
                if not sp.issparse(spread):  # a stricter call would find these errors again
                    left = widened(left, down, error / _OVERSHOOT**2)[0]
                wider = Frame(left, right)
                return Arrival(wider, wider.padded(core), math.hypot(error, lost))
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
        """Project all the matrices in one pass over the basis; appended rows cost only theirs."""
        old, small = self._known
        known = len(old) if np.array_equal(basis[: len(old)], old) else 0
        images = np.concatenate([(B @ basis[known:].T).T for B in self._matrices])
        new = (images.conj() @ basis.T).reshape(len(small), len(basis) - known, len(basis))
        small = padded(small[:, :known, :known], (len(small), known, len(basis)))
        small = np.concatenate([small, new], axis=1)
        small[:, :known, known:] = new[..., :known].conj().transpose(0, 2, 1)
        self._known = basis, small
        try:
            root = np.linalg.cholesky(small[0], upper=True)
        except np.linalg.LinAlgError as error:
            raise DeadEnd("with linear_terms, the mass E must be positive definite") from error
        unroot = invert_upper(root)
        return _InBasis(basis, root, unroot, unroot.conj().T @ small[1:] @ unroot)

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
        basis, (states, chosen, spread) = at.basis, solved
        values = self._lines.values[:, chosen]
        if len(basis) == basis.shape[1]:
            return np.asarray(basis[:0])
        # Half the shift takes a fifth fewer rounds, for a wider basis that only few lines afford.
        shift = _SHIFT * h if sp.issparse(spread) else _SHIFT * h / 2
        owners, distrust = self._systems.assigned(shift, chosen)
        groups = np.unique(owners)
        count = min(int(2 * _SAMPLE * len(basis)), 2 * len(chosen)) // len(groups)
        count = max(count, _LEAST_PROBES)
        probes = distrust[:, None] * (spread @ self._lines.probes(self._rng, len(states) * count))
        parts = []
        for members in owners == groups[:, None]:
            weights = np.vstack(np.split(probes[members], len(states), axis=1))
            weights = np.asarray(np.linalg.qr(weights.T, "r")).T  # few lines need fewer mixtures
            scales = np.tile(values[:, members], len(states))[..., None]
            parts.append(np.hstack([*states[..., members]]) @ (scales * weights))
        mixed = np.concatenate(parts, axis=2)
        inside = -(at.terms @ mixed).sum(axis=0, keepdims=True)
        rows = np.hstack([*at.unroot @ np.concatenate([inside, mixed])]).T @ basis  # in one pass
        pairs = zip(self._matrices, np.split(rows, len(self._matrices)), strict=True)
        ends = np.cumsum([part.shape[2] for part in parts[:-1]], dtype=int)
        residuals = np.split(sum(B @ each.T for B, each in pairs), ends, axis=1)
        errors = [self._systems.solve(*each).T for each in zip(groups, residuals, strict=True)]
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
            moved = np.hstack([*modes.conj().T @ (at.terms @ each)])
            errors += probes @ (moved @ missed * dampings)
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
        varying = modes.conj().T @ np.tensordot(weights, at.terms, 1) @ modes
        modes = modes @ np.linalg.eigh(varying)[1]
        rates = (modes.conj() * (at.terms @ modes)).sum(axis=1).real.T @ values
        masses = (abs(modes) ** 2).sum(axis=0)[:, None]
        return modes, 1 / np.maximum(masses - shift * rates, masses / 2)


def _widened(basis: Array, errors: Array, goal: float) -> Array:
    return widened(basis, errors, goal / _OVERSHOOT)[0] if frobenius(errors) > goal else basis
