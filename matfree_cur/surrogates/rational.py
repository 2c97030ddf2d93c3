"""Vector-valued rational approximation in one variable, by the AAA algorithm."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..arrays.basics import CACHED_ENTRIES, Array, epsilon, spans
from ..kernels.scaling import row_norms
from ..machine.locks import cached_property
from ..machine.threads import serially

_NEGLIGIBLE = 0.1  # of the allowed error; weaker directions do not bear on the denominator


class _Barycentric(NamedTuple):
    nodes: Array
    weights: Array
    values: Array


class Rational(_Barycentric):
    """Σ wₖ·valuesₖ/(t − nodeₖ) over Σ wₖ/(t − nodeₖ), which takes those values at the nodes."""

    def __call__(self, points: Array) -> Array:
        """Return a row of values for each point."""
        with np.errstate(all="ignore"):
            cauchy = (np.ptp(self.nodes) or 1.0) / (points - self.nodes)
            terms = self.weights[:, None] * np.column_stack([self.values, np.ones(len(self.nodes))])
            if cauchy.dtype.kind == "f":  # spare it a complex copy
                sums = (cauchy @ np.ascontiguousarray(terms).view(float)).view(terms.dtype)
            else:
                sums = cauchy @ terms
            result: Array = sums[:, :-1] * (1 / sums[:, -1:])
            odd = ~np.isfinite(result.sum(axis=1))  # on a node or a pole
        if odd.any():
            result[odd] = self.basis(points[odd]) @ self.values
        return result

    def derivative(self, points: Array) -> Array:
        """Return a row of derivatives for each point. No term cancels near a node."""
        offsets, rows = points - self.nodes, np.arange(len(points))
        nearest = abs(offsets).argmin(axis=1)
        step, weight = offsets[rows, nearest, None], self.weights[nearest, None]
        offsets[rows, nearest] = np.inf
        others, base = self.weights / offsets, self.values[nearest]
        total = weight + step * others.sum(axis=1, keepdims=True)
        total[total == 0] = epsilon(float)  # exactly on a pole
        secant = (others @ self.values - others.sum(axis=1, keepdims=True) * base) / total
        others *= step / offsets
        bend = others.sum(axis=1, keepdims=True) * (base + step * secant) - others @ self.values
        return np.asarray((weight * secant + bend) / total)

    def basis(self, points: Array) -> Array:
        """Return the factor of each node's value, at each point."""
        offsets = points - self.nodes
        nearest = abs(offsets).min(axis=1, keepdims=True)
        terms = self.weights * (nearest / np.where(offsets == 0, 1, offsets)) + (offsets == 0)
        total = terms.sum(axis=1, keepdims=True)
        # Exactly on a pole, answer as if rounding had fallen the other way.
        rounding = epsilon(float) * abs(terms).max(axis=1, keepdims=True, initial=1e-290)
        return np.asarray(terms / np.where(total == 0, rounding, total))

    def reciprocal(self) -> "Rational":
        """Return the reciprocal of the leading coordinate, which has a pole where all vanish."""
        weights = self.weights * self.values[:, :1].sum(axis=1)
        weights /= abs(weights).max() or 1  # the search for poles needs weights of about one
        return Rational(self.nodes, weights, np.ones((len(weights), 1)))

    def poles(self) -> Array:
        """Return the zeros of the denominator."""
        return self._poles.copy()

    def with_poles(self, poles: Array) -> "Rational":
        """Return this function, which is spared the search for poles that are known."""
        self._poles = poles
        return self

    @cached_property
    def _poles(self) -> Array:
        origin, width = self.nodes[abs(self.nodes).argmin()], np.ptp(self.nodes) or 1.0
        arrow = np.diag(np.append(0, (self.nodes - origin) / width)).astype(self.weights.dtype)
        balance = np.sqrt(abs(self.weights))
        arrow[0, 1:], arrow[1:, 0] = self.weights / np.where(balance, balance, 1), balance
        mass = np.diag(np.arange(len(arrow)) > 0).astype(float)
        roots = serially(scipy.linalg.eigvals, arrow, mass)
        return np.asarray(origin + width * roots[np.isfinite(roots)])


def evaluated(starts: Array, fits: Sequence[Any], points: Array) -> Array:
    """Return a row of values for each point, from the fit whose piece it lies in."""
    dtype = np.result_type(*(fit.values for fit in fits))
    result = np.zeros((len(points), max(fit.values.shape[1] for fit in fits)), dtype)
    owners = np.searchsorted(starts[1:], points[:, 0], side="right")
    for owner, fit in enumerate(fits):
        rows = np.flatnonzero(owners == owner)
        for run in spans(len(rows), len(fit.values), 2 * CACHED_ENTRIES):
            result[rows[run], : fit.values.shape[1]] = fit(points[rows[run]])
    return result


def aaa(
    ts: Array, values: Array, allowed: Array, floor: float = 1.0
) -> Iterator[tuple[Rational, float]]:
    """Yield fits of rising degree, each with its largest error in units of `allowed`.

    All columns of `values` share one denominator. It ends when too few samples are left to
    determine that. `floor` is the least error, in those units, that is worth reaching.
    """
    scaled = values / allowed[:, None]
    _, s, vh = np.linalg.svd(scaled, full_matrices=False)
    essential = values @ vh[: max(1, np.count_nonzero(s > _NEGLIGIBLE * floor))].conj().T
    chosen: list[int] = []
    free, errors = np.ones(len(ts), bool), 1 / allowed
    while not chosen or (len(ts) - len(chosen) - 1) * essential.shape[1] >= max(len(chosen), 1):
        chosen.append(int(np.where(free, errors, -1).argmax()))
        free[chosen] = False
        weights = _denominator(ts, essential, allowed, chosen, free)
        fit = Rational(ts[chosen], weights, values[chosen])
        errors = row_norms(fit(ts[:, None]) - values) / allowed
        yield fit, float(errors.max())


def _denominator(ts: Array, values: Array, allowed: Array, chosen: list[int], free: Array) -> Array:
    """Return the weights that minimize the linearized error at the free samples."""
    if len(chosen) == 1 or values.size == 0:
        return np.ones(len(chosen), values.dtype)
    offsets = ts[free, None] - ts[chosen]
    cauchy = abs(offsets).min(axis=1, keepdims=True) / offsets
    differences = (values[free, :, None] - values[chosen].T) / allowed[free, None, None]
    loewner = (differences * cauchy[:, None]).reshape(-1, len(chosen))
    sizes = row_norms(loewner.T)
    sizes[sizes == 0] = 1
    triangle = np.linalg.qr(loewner / sizes, mode="r")
    weights = np.linalg.svd(triangle)[2][-1].conj() / sizes
    return np.asarray(weights / abs(weights).max())
