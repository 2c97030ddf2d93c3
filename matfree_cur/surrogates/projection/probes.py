"""The model's error for a few loads, each at a t of its own, from the system's true residual."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array, Indices, frobenius
from ...kernels.scaling import row_norms
from .anchors import Anchors
from .bases import Bases, spanned
from .coefficients import Weights
from .reduced import Reduced
from .yardstick import Opinion, Yardstick

BLOCK = 8  # probes of a step; so many make passes over the bases efficient
_NOISY = 10  # an error is rounding if it is within this factor of one sample of that
_INDEPENDENT = 1e-3  # a residual with less than this share outside the others is not solved for
_SOLVED = 1e-14  # a residual that has fallen so far is rounding


class Probe(NamedTuple):
    """A load at one t, and the model there."""

    point: Array
    weights: Array
    load: Array  # of the inputs; its square has the identity for its mean
    model: Reduced  # with the loads and the readings of this t
    opinion: Opinion


class Correction(NamedTuple):
    """What the model's solution lacks, with a column for each probe."""

    solutions: Array
    outputs: Array  # in the unit of each opinion
    left_over: Array  # the share of each residual that remains
    errors: Array  # the norms of `outputs`; a model that is zero misses all that there is


class Prober:
    """Solves for what the model lacks, with the anchors and the model as a preconditioner."""

    def __init__(
        self, model: Yardstick, bases: Bases, anchors: Anchors, held: Weights, called: Weights
    ) -> None:
        self._model, self._bases, self._anchors, self._system = (
            model,
            bases,
            anchors,
            anchors.system,
        )
        self._held, self._called = held, called

    def probes(
        self, points: Array, count: int, rng: np.random.Generator, *, overrule: bool = True
    ) -> list[Probe]:
        """Return up to `count` orthogonal random loads at each point."""
        distinct, positions = np.unique(points, axis=0, return_inverse=True)
        model, inputs, probes = self._model, self._system.shape[1], []
        asked = [(model.whole.at(w), model.at(w, overrule=overrule)) for w in self._held(distinct)]
        weights = self._called(distinct)  # a model that holds θ as a table is not judged by it
        for k in positions.ravel():
            loads = np.linalg.qr(rng.standard_normal((inputs, min(count, inputs))))[0] * inputs**0.5
            probes += [Probe(distinct[k], weights[k], load, *asked[k]) for load in loads.T]
        return probes

    def residuals(self, probes: Sequence[Probe]) -> Array:
        """Return B·g − K(t)·x for the model's solution x, in the unit of each opinion."""
        small, loads = self._bases.small, np.transpose([probe.load for probe in probes])
        pairs = zip(probes, (small.right.rows @ loads).T, strict=True)
        reduced = _each_solved(probes, np.transpose([each.model.loads @ g for each, g in pairs]))
        image = self._product(probes, spanned(self._bases.trial, reduced))
        units = [probe.opinion.unit or 1.0 for probe in probes]
        return np.asarray((self._system.loads(_weights(probes), loads) - image) / units)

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
        goals = np.array([goal if probe.opinion.norm else _SOLVED for probe in probes])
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
        outputs = self._system.readings(_weights(probes), total)
        sizes = row_norms(outputs.T)
        errors = np.where([probe.opinion.unit > 0 for probe in probes], sizes, sizes > 0)
        return Correction(total, outputs, left_over, errors)

    def is_rounding(self, probe: Probe, error: float, *, stuck: bool) -> bool:
        """Tell whether rounding caused an error. If `stuck`, the bases can learn nothing."""
        if error > probe.opinion.share(probe.opinion.rounding):
            return False
        # In exact arithmetic, the test basis would see nothing of the residual.
        rest = _each_solved([probe], self._bases.tested(self.residuals([probe])))
        return stuck or error <= _NOISY * frobenius(probe.model.readings @ rest)

    def dual_residuals(self, probes: Sequence[Probe], outputs: Array) -> Array:
        """Return what the test basis leaves of the adjoint equations for these `outputs`."""
        small, sizes = self._bases.small, _sizes(outputs)
        outputs = outputs / np.where(sizes > 0, sizes, 1)
        pairs = zip(probes, (small.left.rows @ outputs.conj()).T, strict=True)
        seen = np.transpose([y @ each.model.readings for each, y in pairs])
        model = spanned(self._bases.test, _each_solved(probes, seen, transposed=True)).conj()
        loads = self._system.dual_loads(_weights(probes), outputs)
        return np.asarray(loads - self._product(probes, model, adjoint=True))

    def duals(self, probes: Sequence[Probe], outputs: Array) -> tuple[Array, Indices]:
        """Return what the test basis lacks in order to see these errors, and for which probes."""
        residuals = self.dual_residuals(probes, outputs)
        chosen = independent(residuals, len(probes))
        if not len(chosen):
            return residuals[:, chosen], chosen
        points = np.array([probes[k].point for k in chosen])
        return self._anchors.solve(points, residuals[:, chosen], adjoint=True).conj(), chosen

    def _product(self, probes: Sequence[Probe], X: Array, *, adjoint: bool = False) -> Array:
        return self._system.product(_weights(probes), X, adjoint=adjoint)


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
    factors = [probe.opinion.value.factored for probe in probes]
    return np.hstack(
        [each.solve(loads[:, [k]], transposed=transposed) for k, each in enumerate(factors)]
    )


def _weights(probes: Sequence[Probe]) -> Array:
    return np.transpose([probe.weights for probe in probes])


def _sizes(columns: Array) -> Array:
    squares = _dots(columns, columns).real
    safe = (squares > 1e-200) & (squares < 1e200)
    return np.sqrt(squares) if safe.all() else row_norms(columns.T)


def _dots(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->j", first.conj(), second))
