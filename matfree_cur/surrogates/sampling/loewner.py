"""A rational fit to matrices whose poles each have a residue of rank one, as resonances do.

With one weight for each sample, a sample gives at most one pole. The block Loewner matrix gives it
a matrix of weights, and so p/2 poles for p×p ports.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from ...arrays.basics import Array, epsilon
from ...kernels.scaling import row_norms

_KEPT = 1e-3  # of the noise; dropping a direction costs up to a thousand times its singular value
_ROUNDING = 8 * epsilon(float)  # of the largest singular value
_MOST_POLES = 512  # a fit costs their cube; the ports are mixed down to as few as give these


class Realization(NamedTuple):
    """Σ leftₖ·rightₖ / (1 − ratesₖ·(t − origin)). A pole at infinity has the rate zero."""

    origin: float
    rates: Array
    left: Array
    right: Array
    real: bool

    def __call__(self, ts: Array) -> Array:
        """Return a matrix for each t."""
        factors = 1 / _nonzero(1 - np.outer(ts - self.origin, self.rates))
        values = (self.left * factors[:, None]) @ self.right
        return np.asarray(values.real if self.real else values)

    def barycentric(self, ts: Array, sizes: Array) -> tuple[Array, Array, Array]:
        """Return the nodes and scalar weights of the same function as a `Rational`, and its poles.

        The nodes are Leja points for the relative error between the samples at `ts`, whose norms
        are `sizes`. The weights then follow from the poles.
        """
        low, high = ts[0], ts[-1]
        poles = self.origin + 1 / self.rates[abs(self.rates) * (high - low) > epsilon(float)]
        feet = poles.real.clip(low, high)
        heights = abs(poles - feet)
        spread = low + (high - low) * (1 + chebpts1(len(self.rates) + 1)) / 2
        edges = np.union1d(ts, np.r_[feet, feet - heights, feet + heights, spread].clip(low, high))
        places = np.unique(np.r_[low, high, np.linspace(edges[:-1], edges[1:], 4)[1:3].ravel()])
        factors = _nonzero(1 - np.outer(self.rates, places - self.origin))
        scores = -np.interp(places, ts, np.log(sizes))
        chosen = [int(scores.argmax())]
        with np.errstate(divide="ignore"):
            for logs in np.log(abs(factors))[np.argsort(abs(factors).min(axis=1))]:
                scores += np.log(abs(places - places[chosen[-1]]) / (high - low)) - logs
                chosen.append(int(scores.argmax()))
        chosen = sorted(set(chosen))
        nodes = places[chosen]
        offsets = (nodes - nodes[:, None]) / (high - low) + np.eye(len(nodes))
        logs = np.log(factors[:, chosen] + 0j).sum(axis=0) - np.log(offsets + 0j).sum(axis=0)
        weights = np.exp(logs - logs.real.max())
        return nodes, weights.real if self.real else weights, poles


def block_loewner(ts: Array, matrices: Array, errors: Array) -> Realization:
    """Return the fewest modes that give the `matrices` at the ascending `ts` within their `errors`.

    Where the samples are too few for that, it has as many modes as they determine.
    """
    middle = np.median(ts)
    origin = 2 * min(ts[0], ts[-1], key=lambda end: abs(end - middle)) - middle
    unit, size = abs(middle - origin), row_norms(matrices).max() or 1.0
    x, matrices, (rows, cols) = (ts - origin) / unit, matrices / size, matrices.shape[1:]
    most = 2 * _MOST_POLES // len(ts)
    down, across = (min(a, most, b * len(ts) // 2) for a, b in ((rows, cols), (cols, rows)))
    # The samples take turns to give rows and columns, so that there are equally many of both.
    gives_rows = np.diff(np.rint(np.arange(len(ts) + 1) * across / (down + across))) > 0
    i, k = np.flatnonzero(gives_rows), np.flatnonzero(~gives_rows)
    noise = abs(x) * np.maximum(errors / size, np.finfo(float).tiny ** 0.25)
    row_scales, col_scales = _balanced((noise[i, None] + noise[k]) / abs(x[i, None] - x[k]))
    outputs = _mixtures(row_scales, rows, down).transpose(0, 2, 1)
    inputs = _mixtures(col_scales, cols, across)
    seen_rows, outputs = np.concatenate(outputs @ matrices[i]), np.concatenate(outputs)
    seen_cols, inputs = np.concatenate(matrices[k] @ inputs, 1), np.concatenate(inputs, 1)

    at_row, at_col = np.repeat(x[i], down)[:, None], np.repeat(x[k], across)
    of_row, of_col = (
        each / (at_row - at_col) for each in (seen_rows @ inputs, outputs @ seen_cols)
    )
    u, s, vh = np.linalg.svd(at_row * of_row - at_col * of_col, full_matrices=False)
    order = np.count_nonzero(s > max(_KEPT, _ROUNDING * s[0]))
    test, trial = (u[:, :order] / s[:order] ** 0.5).conj().T, vh[:order].conj().T / s[:order] ** 0.5
    rates, shapes = np.linalg.eig(test @ (of_row - of_col) @ trial)
    left, right = seen_cols @ trial @ shapes, np.linalg.solve(shapes, test @ seen_rows)
    return Realization(origin, rates / unit, size * left, right, np.isrealobj(matrices))


def _balanced(noise: Array) -> tuple[Array, Array]:
    """Return scales that give each row and column of the noise a norm of about one."""
    cols = np.ones(noise.shape[1])
    for _ in range(8):
        rows = 1 / row_norms(noise * cols)
        cols = 1 / row_norms(noise.T * rows)
    return rows, cols


def _mixtures(scales: Array, ports: int, count: int) -> Array:
    """Return for each sample `count` orthogonal mixtures of the ports, times its scale."""
    gaussian = np.random.default_rng(0).standard_normal((len(scales), ports, count))
    return np.asarray(scales[:, None, None] * np.linalg.qr(gaussian)[0])


def _nonzero(denominators: Array) -> Array:
    """Exactly on a pole, answer as if rounding had fallen the other way."""
    return np.where(denominators == 0, epsilon(float), denominators)
