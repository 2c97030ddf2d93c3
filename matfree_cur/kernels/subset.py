"""Choosing columns of a dictionary whose span explains a target in the least-squares sense."""

import numpy as np
from scipy.linalg import get_blas_funcs

from ..arrays.basics import Array, Indices
from ..machine.threads import serially
from .lapack import QR, invert_upper
from .pivoting import complement
from .scaling import squared_row_norms

_CANCELLATION = 1e-8  # an updated square that has shrunk this far is computed afresh
# A short column that stands for long ones takes large weights, which magnify rounding. So every
# column counts as this share of the longest one longer than it is.
HANDICAP = 0.01


def greedy_columns(dictionary: Array, target: Array, count: int, floor: float = 0.0) -> Indices:
    """Return up to `count` columns, each the one that explains most of what the others left.

    `target` gives the leading coordinates only; the rest are zero. A column is not taken once
    all that is new in it is no longer than `floor`.
    """
    dtype = np.result_type(dictionary.dtype, target.dtype)
    D, T = dictionary.astype(dtype), np.zeros((len(dictionary), target.shape[1]), dtype)
    T[: len(target)] = target
    chosen: list[int] = []
    while len(chosen) < count and (taken := _greedy_run(D, T, count - len(chosen), floor)):
        chosen += taken
    return np.array(chosen, np.intp)


def _greedy_run(D: Array, T: Array, count: int, floor: float) -> list[int]:
    """Take columns while updates stay accurate, and then project them out of D and T."""
    overlaps, squares = D.conj().T @ T, squared_row_norms(D.T)
    least = np.maximum(_CANCELLATION * squares, floor**2)
    basis = np.zeros((count, len(D)), D.dtype)
    taken: list[int] = []
    unexplained = first = np.vdot(T, T).real
    while len(taken) < count and unexplained >= _CANCELLATION * first:
        live = np.flatnonzero(squares > least)
        if not len(live):
            break
        handicapped = squares[live] + HANDICAP**2 * squares[live].max()
        best = live[np.argmax(squared_row_norms(overlaps)[live] / handicapped)]
        direction, earlier = D[:, best], basis[: len(taken)]
        for _ in range(2):
            direction = direction - (earlier @ direction.conj()).conj() @ earlier
        basis[len(taken)] = direction = direction / np.linalg.norm(direction)
        along, explained = direction.conj() @ D, direction.conj() @ T
        _subtract_outer(overlaps, along.conj(), explained)
        squares -= np.abs(along) ** 2
        squares[best] = 0
        unexplained -= np.vdot(explained, explained).real
        taken.append(int(best))
    basis = basis[: len(taken)]
    for M in D, T, D:  # twice, so that what is left of a dependent column is not mistaken
        M -= basis.T @ (basis.conj() @ M)
    D[:, taken] = 0
    return taken


class Subset:
    """Some of the independent columns of a dictionary, to be shrunk, grown or improved.

    It holds the normal equations, swept on the chosen columns (Goodnight's sweep operator), so
    each change is one rank-one update and its effect is known in advance. They are set up by a QR
    factorization, so each part is accurate at its own scale however small the residual is.
    """

    def __init__(self, dictionary: Array, target: Array, chosen: Indices) -> None:
        self._dictionary, self._target = dictionary, target
        self._width = dictionary.shape[1]
        self._inside = np.zeros(self._width, bool)
        self._inside[chosen] = True
        self._set_up()

    @property
    def chosen(self) -> Indices:
        return np.flatnonzero(self._inside)

    def drop(self, most: int, allowance: float = np.inf) -> None:
        """Drop up to `most` columns: one, and more while the squared loss is within `allowance`."""
        for done in range(most):
            inside = self.chosen
            losses = self._effects()[inside]
            allowance -= losses.min()
            if done and allowance < 0:
                return
            self._sweep(inside[losses.argmin()])

    def add(self, count: int) -> None:
        """Add the `count` columns that explain most."""
        for _ in range(count):
            outside = np.flatnonzero(~self._inside)
            self._sweep(outside[self._effects()[outside].argmax()])

    def swap(self, least_gain: float) -> None:
        """Exchange columns while that lowers the squared residual by more than `least_gain`."""
        for _ in range(self._width):  # an end even if rounding should fake a cycle of gains
            inside, outside = self.chosen, np.flatnonzero(~self._inside)
            if not (len(inside) and len(outside)):
                return
            gains = self._swap_gains(inside, outside)
            best, partners = gains.max(axis=1), outside[gains.argmax(axis=1)]
            promising, swapped = np.argsort(-best)[: np.count_nonzero(best > least_gain)], False
            for old, new in zip(inside[promising, None], partners[promising, None], strict=True):
                if not self._inside[new] and self._swap_gains(old, new) > least_gain:
                    self._sweep(new[0])
                    self._sweep(old[0])
                    swapped = True
            if not swapped:
                return

    def _effects(self) -> Array:
        """Return by how much each column's leaving or joining changes the squared residual."""
        return np.asarray(squared_row_norms(self._fit) / np.abs(self._normal.diagonal()))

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
        _subtract_outer(self._normal, column, row)
        _subtract_outer(self._fit, column, fit)
        self._normal[k], self._normal[:, k] = sign * row, sign * row.conj()
        self._normal[k, k], self._fit[k] = -1 / pivot, sign * fit
        self._inside[k] = sign > 0
        sizes = np.where(self._inside, -1, 1) * self._normal.diagonal().real
        self._peaks[k] = 0
        np.maximum(self._peaks, sizes, out=self._peaks)
        if (sizes <= _CANCELLATION * self._peaks).any():
            self._set_up()

    def _set_up(self) -> None:
        inside = self.chosen
        outside, k = complement(inside, self._width), len(inside)
        qr = QR(self._dictionary, np.concatenate([inside, outside]))
        T, target = qr.T, qr.Q.conj().T @ self._target
        inverse, rest = invert_upper(T[:k, :k]), T[k:, k:]
        weights = inverse @ T[:k, k:]
        normal = np.block(
            [[-inverse @ inverse.conj().T, weights], [weights.conj().T, rest.conj().T @ rest]]
        )
        fit = np.concatenate([inverse @ target[:k], rest.conj().T @ target[k:]])
        place = np.argsort(qr.permutation)
        self._normal = np.ascontiguousarray(normal[np.ix_(place, place)], fit.dtype)
        self._fit = np.ascontiguousarray(fit[place])
        self._peaks = np.abs(self._normal.diagonal())


def _subtract_outer(M: Array, column: Array, row: Array) -> None:
    """Subtract ``column·rowᵀ`` from a C-contiguous M, in place."""
    if M.size:
        update = get_blas_funcs("geru" if M.dtype.kind == "c" else "ger", dtype=M.dtype)
        serially(update, -1.0, row, column, a=M.T, overwrite_a=True)
