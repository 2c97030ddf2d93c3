"""Units for the equations and the unknowns of a matrix in which its entries are near one."""

import numpy as np

from .basics import Array, Block

# Row sums this close to one are balanced; a badly scaled saddle point stalls well above it.
_BALANCED = 1.25
# A sweep costs two sparse products, and moves the blocks of a saddle point by a bit or more.
_MOST_SWEEPS = 300


def equilibrate(K: Block, *, symmetric: bool = False) -> tuple[Array, Array]:
    """Return powers of two for which diag(rows)·K·diag(cols) is balanced; K is square.

    Sinkhorn's iteration brings the sums of the magnitudes in each line near one. Unlike a scaling
    of their maxima, it has one limit whatever the units of the equations and the unknowns. With
    `symmetric`, both sides get the same scales. An empty line keeps its unit.
    """
    sizes = abs(K).astype(float, copy=False)
    transposed, diagonal = sizes.T, sizes.diagonal()

    def sweep(sums: Array) -> Array:
        rows = _inverted(sums)
        return np.array([rows, _inverted(transposed @ rows)])

    with np.errstate(all="ignore"):
        # Units that change smoothly would take many sweeps. The diagonal tells those of the
        # equations, of both or of the unknowns; the best guess gives the largest determinant.
        units = np.where(diagonal > 0, diagonal, 1)
        starts = [sweep(sizes @ units**-share) for share in ((0.5,) if symmetric else (0, 0.5, 1))]
        scales = np.ones((2, len(units)))
        better = max(
            starts,
            key=lambda start: np.nan_to_num(np.log(start).sum(), nan=-np.inf, posinf=-np.inf),
        )
        for _ in range(_MOST_SWEEPS):
            sums = sizes @ better[1]
            imbalance = abs(np.log(better[0] * sums)).max(initial=0, where=sums != 0)
            if not (np.isfinite(imbalance) and np.isfinite(better).all()):
                break
            scales, better = better, sweep(sums)
            if imbalance <= np.log(_BALANCED):
                break
    if symmetric:
        scales[:] = np.sqrt(scales).prod(axis=0)
    rows, cols = powers_of_two(scales)
    return rows, cols


def powers_of_two(scales: Array) -> Array:
    """Round scales so that multiplying by them changes no digit."""
    return np.asarray(np.exp2(np.rint(np.log2(scales)).clip(max=np.finfo(float).maxexp - 1)))


def _inverted(sums: Array) -> Array:
    return 1 / np.where(sums == 0, 1, sums)
