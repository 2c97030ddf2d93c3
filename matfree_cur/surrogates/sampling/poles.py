"""The poles of a sampled model that its accuracy pins down."""

import numpy as np

from ...arrays.basics import Array
from ...kernels.scaling import row_norms
from ..rational import Rational

_IN_GAP = np.arange(4) / 4  # where, between samples, the model counts as known
_PINNED = 0.03  # of a pole's distance from those places


def pinned_poles(fit: Rational, edges: Array, accuracy: float, floor: float) -> Array:
    """Return the poles that cannot move far without changing the fit by more than `accuracy`.

    `edges` are the ends and the samples, in ascending order. A pole that nearly cancels changes
    nothing when it moves. One of a stack that mimics a branch cut, or of a ring that mimics a
    delay, can move because the others make up for it.
    """
    ts = np.append(edges[:-1, None] + np.diff(edges)[:, None] * _IN_GAP, edges[-1])
    poles: Array = fit.poles().astype(complex)
    poles = poles[(poles[:, None] != fit.nodes).all(axis=1)]
    ts = ts[(ts[:, None] != poles).all(axis=1)]
    norms = np.maximum(row_norms(fit(ts[:, None])), floor)
    if not (len(poles) and norms.any()):
        return np.zeros(0, complex)
    ts, norms = ts[norms > 0], norms[norms > 0, None]
    cauchy = 1 / (poles[:, None] - fit.nodes)
    residues = (cauchy * fit.weights) @ fit.values / (cauchy**2 @ fit.weights)[:, None]
    offsets = ts[:, None] - poles
    reach = abs(offsets).min(axis=0)
    # The effect of moving each pole by its reach, less what other residues can make up for.
    others = np.linalg.qr(np.hstack([reach / offsets, np.ones_like(norms)]) / norms)[0]
    moves = reach / offsets**2 / norms
    moves = np.asarray(np.linalg.qr(moves - others @ (others.conj().T @ moves), mode="r"))
    effects = moves[:, None] * np.linalg.qr(residues.T, mode="r")
    _, s, vh = np.linalg.svd(effects.reshape(-1, len(poles)), full_matrices=False)
    freedom = accuracy * row_norms(vh.T / np.maximum(s, 1e-16 * s[0] + np.finfo(float).tiny))
    return np.asarray(poles[freedom < _PINNED])
