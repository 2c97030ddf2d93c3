"""A model's values along its band, at points so close that no peak or notch lies between them."""

import numpy as np

from ...arrays.basics import Array, epsilon, spans
from ...kernels.scaling import row_norms
from ...lowrank.basis import padded, widened
from ...trouble import require_memory
from ..protocol import Model

_EVEN_POINTS = 100  # to start from, beside the model's own samples and poles
_FLANKS = np.array([-2, -0.7, 0, 0.7, 2])  # of a peak, in half-widths
_BEND = 0.003  # of the value: then a peak or a notch has about 40 points
_HALVINGS = 24  # of a gap; only a jump or an undamped pole takes more
_MOST_POINTS = 20_000  # enough for as many resonances as a fit may have
_ROUNDING = 1e-13  # of the median norm: no sum of fractions comes closer to a zero
_FAINT = 0.03  # of the allowed error: what real bases of the ports may leave out, on each side


class Response:
    """A(t) ≈ ``left.T @ core @ right`` at ascending `ts`, between real orthonormal rows."""

    def __init__(self, model: Model, tol: float) -> None:
        self._model, self._tol = model, tol
        self.left, self.right = (np.zeros((0, size)) for size in model.shape)
        self.ts, self.allowed, self.cores = np.zeros(0), np.zeros(0), np.zeros((0, 0, 0), complex)
        even = model.domain.from_unit(np.linspace(0, 1, _EVEN_POINTS)[:, None])
        self.add(np.append(even, model.points))
        self.poles = 1j * model.poles()  # as values of s
        self.add_peaks(self.poles)
        self._resolve()

    @property
    def rows(self) -> Array:
        """Each core as one row."""
        return self.cores.reshape(len(self.ts), -1)

    def add_peaks(self, poles: Array) -> None:
        """Add points across the peak of each pole that has none within its half-width."""
        poles = np.append(poles, poles.conj())
        poles = poles[abs(self.ts[:, None] - poles.imag).min(axis=0) > abs(poles.real)]
        self.add((poles.imag[:, None] + poles.real[:, None] * _FLANKS).ravel())

    def add(self, ts: Array) -> None:
        """Add those of these points that are new and lie in the band."""
        domain, (m, n) = self._model.domain, self._model.shape
        ts = np.setdiff1d(ts[(ts >= domain.low[0]) & (ts <= domain.high[0])], self.ts)
        cores, allowed = [self.cores], [self.allowed]
        for run in spans(len(ts), m * n):
            values = self._model.values(ts[run, None])
            norms = row_norms(values)
            allowed.append(np.maximum(self._tol * norms, self._model.atol))
            scaled = values / np.where(allowed[-1] > 0, allowed[-1], 1)[:, None, None]
            self.right = _holding(self.right, scaled)
            self.left = _holding(self.left, (scaled @ self.right.T).swapaxes(1, 2))
            cores.append(self.left @ values @ self.right.T)
            needed = 3 * (len(self.ts) + len(ts)) * cores[-1][0].size * self.cores.itemsize
            require_memory(needed, "the response along the band", "; model fewer ports")
        shape, ts = (len(self.left), len(self.right)), np.append(self.ts, ts)
        order, limits = ts.argsort(), np.concatenate(allowed)
        self.cores = np.concatenate([padded(each, (len(each), *shape)) for each in cores])[order]
        self.ts, self.allowed = ts[order], limits[order]
        typical = np.median(row_norms(self.rows)) or limits.max() or 1
        self.allowed = np.maximum(self.allowed, _ROUNDING * typical)

    def _resolve(self) -> None:
        """Halve the gaps beside each point that lies off the line between its neighbours."""
        domain = self._model.domain
        for _ in range(_HALVINGS):
            units, rows = domain.to_unit(self.ts[:, None]), self.rows
            gaps = np.diff(units, axis=0) + epsilon(float) ** 2
            lines = (gaps[1:] * rows[:-2] + gaps[:-1] * rows[2:]) / (gaps[1:] + gaps[:-1])
            limits = max(1, _BEND / self._tol) * self.allowed[1:-1]
            bent = np.flatnonzero(row_norms(rows[1:-1] - lines) > limits)
            if not len(bent) or len(rows) > _MOST_POINTS:
                return
            wide = np.union1d(bent, bent + 1)
            self.add(domain.from_unit(units[wide] + gaps[wide] / 2)[:, 0])


def _holding(basis: Array, matrices: Array) -> Array:
    """Widen a real basis until it holds the rows of each of the matrices."""
    if len(basis) == basis.shape[1]:
        return basis
    parts = np.concatenate([matrices.real, matrices.imag], axis=1)
    outside = row_norms(parts - parts @ basis.T @ basis)
    for matrix in parts[outside > _FAINT]:
        basis = widened(basis, matrix, _FAINT)[0]
    return basis
