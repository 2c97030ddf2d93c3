"""Taking columns of a dictionary one by one, each the best for what the others left of a target."""

import numpy as np

from ..arrays.basics import Array, Indices
from .lapack import subtract_outer
from .scaling import squared_row_norms

CANCELLATION = 1e-8  # an updated square that has shrunk this far is computed afresh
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
    least = np.maximum(CANCELLATION * squares, floor**2)
    basis = np.zeros((count, len(D)), D.dtype)
    taken: list[int] = []
    unexplained = first = np.vdot(T, T).real
    while len(taken) < count and unexplained >= CANCELLATION * first:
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
        subtract_outer(overlaps, along.conj(), explained)
        squares -= np.abs(along) ** 2
        squares[best] = 0
        unexplained -= np.vdot(explained, explained).real
        taken.append(int(best))
    basis = basis[: len(taken)]
    for M in D, T, D:  # twice, so that what is left of a dependent column is not mistaken
        M -= basis.T @ (basis.conj() @ M)
    D[:, taken] = 0
    return taken
