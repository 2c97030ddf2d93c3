"""What a `Surrogate` asks of its contents, answered for a fit to samples."""

from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array, spans
from ...kernels.scaling import row_norms
from ...operators.kinds.low_rank import LowRank
from ..rational import Rational
from .assembly import Contents

_IN_GAP = np.arange(4) / 4  # where, between samples, the model counts as known
_SLIVER = 1e-9  # of the domain: so narrow a piece was cut around a branch point or a jump
_PINNED = 0.03  # of a pole's distance from those places


class Fitted(NamedTuple):
    """The counterpart of `Projected`."""

    contents: Contents

    @property
    def shape(self) -> tuple[int, int]:
        return self.contents.subspace.shape

    def matrix(self, point: Array) -> LowRank:
        return self.contents.subspace.matrix(self.contents.coordinates(point[None])[0])

    def entries(self, i: Array, j: Array, points: Array) -> Array:
        left, cores, right = self.contents.subspace
        terms = np.empty((len(cores), len(i)), np.result_type(left, cores, right))
        for run in spans(len(i), len(cores) * len(right)):
            terms[:, run] = ((left[i[run]] @ cores) * right.T[j[run]]).sum(axis=2)
        return np.asarray(self.contents.coordinates(points) @ terms)

    def norms(self, points: Array) -> Array:
        return row_norms(self.contents.coordinates(points))

    def description(self) -> tuple[str, str, str]:
        """Return the kind of model, what it holds, and what it cost."""
        contents = self.contents
        terms, rows, cols = contents.subspace.cores.shape
        kind = "rational" if contents.domain.dimension == 1 else "polynomial"
        pieces = f" in {len(contents.fits)} pieces" if len(contents.fits) > 1 else ""
        products = contents.costs[:, :2].sum()
        return kind + pieces, f"{terms} terms of {rows}x{cols}", f"{products} products"

    def poles(self) -> Array:
        """Return the poles of each piece that lie over it, and that its accuracy pins down."""
        contents, found = self.contents, [np.zeros(0, complex)]
        ends = [*contents.starts[1:], contents.domain.high[0]]
        for fit, low, high in zip(contents.fits, contents.starts, ends, strict=True):
            assert isinstance(fit, Rational)
            if np.ptp(contents.domain.to_unit(np.array([[low], [high]]))) < _SLIVER:
                continue
            edges = np.union1d(contents.points.clip(low, high), [low, high])
            ts = np.append(edges[:-1, None] + np.diff(edges)[:, None] * _IN_GAP, high)
            poles = _pinned(fit, ts, max(contents.tol, contents.error_estimate))
            found.append(poles[(poles.real >= low) & (poles.real < high)])
        return np.concatenate(found)


def _pinned(fit: Rational, ts: Array, accuracy: float) -> Array:
    """Return the poles that cannot move far without changing the fit by more than `accuracy`.

    A pole that nearly cancels changes nothing when it moves. One of a stack that mimics a branch
    cut, or of a ring that mimics a delay, can move because the others make up for it.
    """
    poles: Array = fit.poles().astype(complex)
    poles = poles[(poles[:, None] != fit.nodes).all(axis=1)]
    ts = ts[(ts[:, None] != poles).all(axis=1)]
    norms = row_norms(fit(ts[:, None]))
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
