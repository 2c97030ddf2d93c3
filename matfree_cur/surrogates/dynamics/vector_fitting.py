"""Stable poles for a response, by vector fitting (Gustavsen and Semlyen) with a growing order.

A list of poles holds each real one, and of each conjugate pair the one above the axis. Values are
at s = i·t, with a row for each t. All the coefficients are real, and so is the system.
"""

import numpy as np

from ...arrays.basics import Array, epsilon
from ...kernels.scaling import row_norms

_NEW_DAMPING = 0.02  # of a new pole's frequency; it is moved at once, so this matters little
_LEAST_DAMPING = 1e-12  # of its frequency, so that a pole is still stable after rounding


def fractions(poles: Array, ts: Array) -> Array:
    """Return a 1 and then inv(s − A)·b at each t, where A and b are those of `realized`."""
    s, pairs = 1j * ts[:, None], poles[poles.imag > 0]
    above, below = 1 / (s - pairs), 1 / (s - pairs.conj())
    real = 1 / (s - poles[poles.imag == 0])
    return np.column_stack([np.ones(len(ts)), real, above + below, 1j * (above - below)])


def realized(poles: Array) -> tuple[Array, Array]:
    """Return a real A with these poles, and a b that reaches them all."""
    real, pairs = poles[poles.imag == 0].real, poles[poles.imag > 0]
    A = np.diag(np.concatenate([real, pairs.real, pairs.real]))
    first = len(real) + np.arange(len(pairs))
    A[first, first + len(pairs)], A[first + len(pairs), first] = pairs.imag, -pairs.imag
    return A, np.repeat([1.0, 2.0, 0.0], [len(real), len(pairs), len(pairs)])


def in_parts(rows: Array) -> Array:
    """Put the imaginary parts below the real ones, so that real unknowns can match both."""
    return np.concatenate([rows.real, rows.imag])


def least_squares(columns: Array, targets: Array) -> Array:
    """Solve a real problem whose columns may have any sizes."""
    sizes = np.maximum(row_norms(columns.T), np.finfo(float).tiny)[:, None]
    return np.asarray(np.linalg.lstsq(columns / sizes.T, targets, epsilon(float))[0] / sizes)


def coefficients(poles: Array, ts: Array, values: Array, weights: Array) -> Array:
    """Return the best factors of `fractions`, as rows."""
    columns = fractions(poles, ts) * weights[:, None]
    return least_squares(in_parts(columns), in_parts(values * weights[:, None]))


def relocated(poles: Array, ts: Array, values: Array, weights: Array) -> Array:
    """Return better poles: the zeros of a σ for which σ·values has the given ones."""
    plain = fractions(poles, ts)
    sizes = row_norms((plain * (weights * row_norms(values))[:, None]).T)
    plain = plain / sizes
    columns = plain * weights[:, None]
    span, triangle = np.linalg.qr(in_parts(columns))[0], np.zeros((0, len(sizes)))
    for entry in values.T:
        rest = in_parts(columns * entry[:, None])
        rest = np.vstack([triangle, rest - span @ (span.T @ rest)])
        triangle = np.asarray(np.linalg.qr(rest, mode="r"))
    # σ has a mean of 1. Fixing its value at infinity instead would drag the poles outwards.
    mean = plain.real.mean(axis=0)
    rows = np.vstack([triangle, mean / np.linalg.norm(mean)])
    sigma = least_squares(rows, np.eye(len(rows), 1, 1 - len(rows)))[:, 0] / sizes
    A, b = realized(poles)
    with np.errstate(all="ignore"):
        moved = A - np.outer(b, sigma[1:] / sigma[0])
    return stable(np.linalg.eigvals(moved)) if np.isfinite(moved).all() else poles


def stable(roots: Array) -> Array:
    """Return a list of poles, with any that are unstable reflected."""
    roots = roots[(roots.imag >= 0) & (roots != 0)]
    return np.asarray(1j * roots.imag - np.maximum(abs(roots.real), _LEAST_DAMPING * abs(roots)))


def pairs_at(ts: Array) -> Array:
    """Return a new pair of poles for each frequency."""
    return np.asarray(abs(ts) * (1j - _NEW_DAMPING))
