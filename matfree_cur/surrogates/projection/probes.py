"""The model's error for a few loads, each at a t of its own, from the system's true residual."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array, Indices, frobenius
from ...kernels.scaling import row_norms
from ...operators.families.solution import LinearSystem
from .anchors import Anchors
from .bases import Bases, spanned, through
from .reduced import Value

_INDEPENDENT = 1e-3  # a residual with less than this share outside the others is not solved for
_SOLVED = 1e-14  # a residual that has fallen so far is rounding


class Probe(NamedTuple):
    """A load at one t, and the model there."""

    point: Array
    weights: Array
    load: Array  # of the inputs; its square has the identity for its mean
    value: Value


class Correction(NamedTuple):
    """What the model's solution lacks, with a column for each probe."""

    solutions: Array
    outputs: Array  # relative to the norm of the model
    left_over: Array  # the share of each residual that remains


class Prober:
    """Solves for what the model lacks, with the anchors and the model as a preconditioner."""

    def __init__(self, system: LinearSystem, bases: Bases, anchors: Anchors) -> None:
        self._system, self._bases, self._anchors = system, bases, anchors

    def residuals(self, probes: Sequence[Probe]) -> Array:
        """Return B·g − K(t)·x for the model's solution x, relative to the norm of the model."""
        small, loads = self._bases.small, np.transpose([probe.load for probe in probes])
        reduced = _each_solved(probes, small.loads @ (small.right.rows @ loads))
        image = self._product(probes, spanned(self._bases.trial, reduced))
        return np.asarray((through(self._system.inputs, loads) - image) / _norms(probes))

    def corrected(
        self, probes: Sequence[Probe], residuals: Array, goal: float, iterations: int
    ) -> Correction:
        """Solve K(t)·x = residual by conjugate residuals, until each has fallen by `goal`.

        The outputs may read a part of x that the first iteration does not reach, as where t
        couples two fields. So there are two at least, and all of them for a model that is zero.
        """
        points, first = np.array([probe.point for probe in probes]), _sizes(residuals)
        residuals = residuals / np.where(first > 0, first, 1)
        left_over, active = (first > 0).astype(float), np.flatnonzero(first > 0)
        total = np.zeros_like(residuals)
        earlier: list[tuple[Array, Array]] = []
        residuals = residuals[:, active]
        goals = np.array([goal if probe.value.core.any() else _SOLVED for probe in probes])
        for done in range(iterations):
            if not len(active):
                break
            some = [probes[k] for k in active.tolist()]
            solutions = self._anchors.solve(points[active], residuals)
            rest = self._bases.tested(residuals - self._product(some, solutions))
            solutions = solutions + spanned(self._bases.trial, _each_solved(some, rest))
            images = self._product(some, solutions)
            for solution, image in earlier:
                overlap = _dots(image, images)
                solutions, images = solutions - overlap * solution, images - overlap * image
            sizes = _sizes(images)
            sizes[sizes == 0] = 1
            earlier.append((solutions / sizes, images / sizes))
            length = _dots(earlier[-1][1], residuals)
            residuals = residuals - length * earlier[-1][1]
            # A lone iteration is taken whole: shortened, it would hide what it cannot mend.
            step = solutions if iterations == 1 else length * earlier[-1][0]
            total = total.astype(np.result_type(total, step), copy=False)
            total[:, active] += step
            left_over[active] = _sizes(residuals)
            if not (going := left_over[active] > (goals[active] if done else _SOLVED)).all():
                active, residuals = active[going], residuals[:, going]
                earlier = [(solution[:, going], image[:, going]) for solution, image in earlier]
        total *= first
        return Correction(total, through(self._system.outputs, total), left_over)

    def duals(self, probes: Sequence[Probe], outputs: Array) -> tuple[Array, Indices]:
        """Return what the test basis lacks in order to see these errors, and for which probes."""
        small, sizes = self._bases.small, _sizes(outputs)
        outputs = outputs / np.where(sizes > 0, sizes, 1)
        seen = small.readings.T @ (small.left.rows @ outputs.conj())
        model = spanned(self._bases.test, _each_solved(probes, seen, transposed=True)).conj()
        loads = through(self._system.outputs, outputs, adjoint=True)
        residuals = loads - self._product(probes, model, adjoint=True)
        chosen = independent(residuals, len(probes))
        if not len(chosen):
            return residuals[:, chosen], chosen
        points = np.array([probes[k].point for k in chosen])
        return self._anchors.solve(points, residuals[:, chosen], adjoint=True).conj(), chosen

    def _product(self, probes: Sequence[Probe], X: Array, *, adjoint: bool = False) -> Array:
        weights = np.transpose([probe.weights for probe in probes])
        return self._system.product(weights, X, adjoint=adjoint)


def independent(columns: Array, most: int) -> Indices:
    """Return the positions of the largest columns that do not repeat each other."""
    scaled = columns / (abs(columns).max(initial=0) or 1)
    gram = scaled.conj().T @ scaled
    own = gram.diagonal().real.copy()
    chosen: list[int] = []
    while len(chosen) < most:
        rest = np.where(gram.diagonal().real > _INDEPENDENT**2 * own, gram.diagonal().real, 0)
        if not rest.any():
            break
        chosen.append(k := int(rest.argmax()))
        gram = gram - np.outer(gram[:, k], gram[k] / gram[k, k])
    return np.array(chosen, np.intp)


def _each_solved(probes: Sequence[Probe], loads: Array, *, transposed: bool = False) -> Array:
    factors = [probe.value.factored for probe in probes]
    return np.hstack(
        [each.solve(loads[:, [k]], transposed=transposed) for k, each in enumerate(factors)]
    )


def _norms(probes: Sequence[Probe]) -> Array:
    return np.array([frobenius(probe.value.core) or 1.0 for probe in probes])


def _sizes(columns: Array) -> Array:
    squares = _dots(columns, columns).real
    safe = (squares > 1e-200) & (squares < 1e200)
    return np.sqrt(squares) if safe.all() else row_norms(columns.T)


def _dots(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->j", first.conj(), second))
