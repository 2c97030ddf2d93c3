"""Choosing columns of a dictionary whose span explains a target in the least-squares sense.

A subset holds the normal equations, swept on the chosen columns (Goodnight's sweep operator), so
each change is one rank-one update and its effect is known in advance.
"""

import math

import numpy as np

from ..arrays.basics import Array, Indices
from .lapack import QR, invert_upper, subtract_outer
from .pivoting import complement
from .pursuit import CANCELLATION
from .scaling import squared_row_norms

_TOGETHER = 32  # changes that are made in one matrix product
_SHORTLIST = 3 * _TOGETHER  # columns that they are chosen from


class Subset:
    """Some of the independent columns of a dictionary, to be shrunk, grown or improved."""

    def __init__(self, normal: Array, fit: Array, inside: Array) -> None:
        self._normal, self._fit, self._inside = normal, fit, inside

    @property
    def chosen(self) -> Indices:
        return np.flatnonzero(self._inside)

    def drop(self, most: int, allowance: float = math.inf, dearest: float = math.inf) -> float:
        """Drop up to `most` columns while the squared loss is within `allowance`, and return it.

        None is dropped that alone loses more than `dearest`.
        """
        lost = 0.0
        for _ in range(most):
            inside = self.chosen
            losses = self._effects(inside)
            if losses.min() > min(allowance - lost, dearest):
                break
            lost += losses.min()
            self._sweep(inside[losses.argmin()])
        return lost

    def add(self, count: int, least: float = 0.0) -> list[int]:
        """Add and return the `count` columns that explain most, while each gains `least`."""
        added: list[int] = []
        for _ in range(count):
            outside = np.flatnonzero(~self._inside)
            gains = self._effects(outside)
            if gains.max() < least:
                break
            added.append(int(outside[gains.argmax()]))
            self._sweep(added[-1])
        return added

    def swap(self, least_gain: float) -> None:
        """Exchange columns while that lowers the squared residual by more than `least_gain`."""
        for _ in range(len(self._inside)):  # an end even if rounding should fake a cycle of gains
            inside, outside = self.chosen, np.flatnonzero(~self._inside)
            if not (len(inside) and len(outside)):
                return
            gains = self._swap_gains(inside, outside)
            best, partners = gains.max(axis=1), outside[gains.argmax(axis=1)]
            promising = np.argsort(-best)[: np.count_nonzero(best > least_gain)]
            self._exchange(inside[promising], partners[promising], least_gain)
            if self._inside[inside].all():
                return

    def _exchange(self, leaving: Indices, joining: Indices, least_gain: float) -> None:
        """Make those of these swaps that the earlier ones have left worth while."""
        for old, new in zip(leaving[:, None], joining[:, None], strict=True):
            if not self._inside[new] and self._swap_gains(old, new) > least_gain:
                self._sweep(new[0])
                self._sweep(old[0])

    def _effects(self, at: Indices) -> Array:
        """Return by how much each column's leaving or joining changes the squared residual."""
        return np.asarray(squared_row_norms(self._fit)[at] / np.abs(self._normal.diagonal()[at]))

    def _swap_gains(self, inside: Indices, outside: Indices) -> Array:
        diagonal = np.abs(self._normal.diagonal())
        # Without column i, the residuals regain their parts along one unit vector.
        scale = diagonal[inside, None] ** -0.5
        freed, along = scale * self._fit[inside], scale * self._normal[np.ix_(inside, outside)]
        overlaps, losses = self._fit[outside], squared_row_norms(freed)[:, None]
        mixed = 2 * (along.conj() * (freed @ overlaps.conj().T)).real
        net = squared_row_norms(overlaps) + mixed - losses * diagonal[outside]
        return np.asarray(net / (diagonal[outside] + np.abs(along) ** 2))

    def _sweep(self, k: int) -> None:
        sign, pivot = -1 if self._inside[k] else 1, self._normal[k, k].real
        row, fit = self._normal[k] / pivot, self._fit[k] / pivot
        column = self._normal[k].conj().copy()
        subtract_outer(self._normal, column, row)
        subtract_outer(self._fit, column, fit)
        self._normal[k], self._normal[:, k] = sign * row, sign * row.conj()
        self._normal[k, k], self._fit[k] = -1 / pivot, sign * fit
        self._inside[k] = sign > 0


class GradedSubset(Subset):
    """A subset set up by a QR factorization, and set up again whenever an update has cancelled.

    So each part is accurate at its own scale, however small the residual is.
    """

    def __init__(self, dictionary: Array, target: Array, chosen: Indices) -> None:
        self._dictionary, self._target = dictionary, target
        self._inside = np.zeros(dictionary.shape[1], bool)
        self._inside[chosen] = True
        self._set_up()

    def _sweep(self, k: int) -> None:
        super()._sweep(k)
        sizes = np.where(self._inside, -1, 1) * self._normal.diagonal().real
        self._peaks[k] = 0
        np.maximum(self._peaks, sizes, out=self._peaks)
        if (sizes <= CANCELLATION * self._peaks).any():
            self._set_up()

    def _set_up(self) -> None:
        inside = self.chosen
        outside, k = complement(inside, len(self._inside)), len(inside)
        qr = QR(self._dictionary, np.concatenate([inside, outside]))
        T, target = qr.T, qr.Q.conj().T @ self._target
        W, rest = invert_upper(T[:k, :k]), T[k:, k:]
        fit = W @ target[:k], rest.conj().T @ target[k:]
        self._normal, self._fit, _ = _assembled(inside, W, W @ T[:k, k:], rest.conj().T @ rest, fit)
        self._peaks = np.abs(self._normal.diagonal())


class GramSubset(Subset):
    """A subset of a well-conditioned dictionary D, from DᴴD and the `overlaps` Dᴴ·target.

    Changes are tried on a shortlist, whose equations are a corner of the whole, and then made
    together. Rank-one updates of the whole would each take a pass through memory.
    """

    def __init__(self, gram: Array, overlaps: Array, chosen: Indices) -> None:
        inside, outside = chosen, complement(chosen, len(gram))
        W = whitener(gram, inside)
        along, explained = W.conj().T @ gram[np.ix_(inside, outside)], W.conj().T @ overlaps[inside]
        rest = gram[np.ix_(outside, outside)] - along.conj().T @ along
        fit = W @ explained, overlaps[outside] - along.conj().T @ explained
        super().__init__(*_assembled(inside, W, W @ along, rest, fit))

    def drop(self, most: int, allowance: float = math.inf, dearest: float = math.inf) -> float:
        lost, goal = 0.0, len(self.chosen) - most
        while (left := len(inside := self.chosen) - goal) > 0:
            losses = self._effects(inside)
            order = np.argsort(losses)
            short, rival = inside[order[:_SHORTLIST]], losses[order[_SHORTLIST:]]
            part = self._corner(short)
            lost += part.drop(min(left, _TOGETHER), allowance - lost, rival.min(initial=dearest))
            if not self._adopt(short, part):
                break
        return lost

    def add(self, count: int, least: float = 0.0) -> list[int]:
        added: list[int] = []
        while (left := count - len(added)) > 0:
            outside = np.flatnonzero(~self._inside)
            gains = self._effects(outside)
            order = np.argsort(-gains)
            short, rival = outside[order[:_SHORTLIST]], gains[order[_SHORTLIST:]]
            part = self._corner(short)
            added += short[part.add(min(left, _TOGETHER), rival.max(initial=least))].tolist()
            if not self._adopt(short, part):
                break
        return added

    def _exchange(self, leaving: Indices, joining: Indices, least_gain: float) -> None:
        short = np.union1d(leaving[: _SHORTLIST // 2], joining[: _SHORTLIST // 2])
        part = self._corner(short)
        part.swap(least_gain)
        self._adopt(short, part)

    def _corner(self, at: Indices) -> Subset:
        return Subset(self._normal[np.ix_(at, at)], self._fit[at], self._inside[at])

    def _adopt(self, at: Indices, part: Subset) -> bool:
        """Make the changes that were made in a corner, and tell whether there were any."""
        changed = at[part._inside != self._inside[at]]
        self._sweep_together(changed)
        return len(changed) > 0

    def _sweep_together(self, at: Indices) -> None:
        if not len(at):
            return
        signs, lines = np.where(self._inside[at], -1, 1)[:, None], self._normal[at]
        inverse = np.linalg.inv(lines[:, at])
        rows, fit = inverse @ lines, inverse @ self._fit[at]
        self._normal -= lines.conj().T @ rows
        self._fit -= lines.conj().T @ fit
        rows *= signs
        rows[:, at] = -signs * inverse * signs.T
        self._normal[:, at] = rows.conj().T
        self._normal[at], self._fit[at] = rows, signs * fit
        self._inside[at] ^= True


def whitener(gram: Array, chosen: Indices) -> Array:
    """Return W for which ``D[:, chosen] @ W`` is orthonormal, from the Gram matrix of D."""
    return invert_upper(np.linalg.cholesky(gram[np.ix_(chosen, chosen)]).conj().T)


def _assembled(
    inside: Indices, W: Array, weights: Array, rest: Array, fits: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """Join the parts of swept equations, in the dictionary's order, and mark the chosen columns."""
    normal = np.block([[-(W @ W.conj().T), weights], [weights.conj().T, rest]])
    fit = np.concatenate(fits)
    place = np.argsort(np.concatenate([inside, complement(inside, len(fit))]))
    normal = normal.take(place, 0).take(place, 1)
    return normal.astype(fit.dtype, copy=False), fit.take(place, 0), place < len(inside)
