"""What each column contributes to C·U⁺·R."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays.basics import Array, Block, Indices, dense, epsilon, frobenius, take
from ..arrays.sparse_products import left_product
from .core import Core
from .lapack import QR, cholesky, invert_upper, solve_upper
from .pivoting import largest
from .scaling import in_double, normalized, squared_row_norms
from .volume import row_blocks

_SAMPLE_PER_COLUMN = 8  # rows, which give a Gram matrix to within a third in every direction
_LEAST_SAMPLE = 2048
_WORTH_SAMPLING = 3  # times as many rows as the sample
_MIXTURES = 32  # give the norm of each row to an eighth


class Importance(NamedTuple):
    """A ranking of the independent columns of C."""

    order: Indices  # positions in C, the most important first
    loss: Array  # loss[k]: the Frobenius change in C·U⁺·R if only order[:k] is kept
    rotation: Array  # with Z = rotation[:, :k], what is then left is (C·T⁻¹·Z)·(Zᴴ·Qᴴ·R)
    leverage: Array  # ‖C[i]·U⁺‖² for each row


def column_importance(C: Block, R: Block, core: Core) -> Importance:
    """Rank the columns of C by backward elimination on Â = C·U⁺·R, in O((m + n)·r²).

    Â = L·T·X with L = C·T⁻¹ and X = U⁺·R. Only T is ill-conditioned, so L and X can be replaced
    by the Cholesky factors of their Gram matrices, and the rest is r×r algebra.
    """
    if core.rank == 0:
        return Importance(core.kept, np.zeros(1), core.T, np.zeros(C.shape[0]))
    whitener = core.whitener()
    sample = max(_SAMPLE_PER_COLUMN * core.rank, _LEAST_SAMPLE)
    if C.shape[0] > _WORTH_SAMPLING * sample:
        gram, leverage = _sampled_gram(C, whitener, sample)
    else:
        gram, leverage = _gram(C, whitener)
    left = cholesky(gram)
    right = cholesky(_coefficient_gram(R, core, whitener)[np.ix_(core.kept, core.kept)]).conj().T
    scale = float(abs(core.T[0, 0]))
    T = in_double(core.T) / scale

    order = elimination_order(invert_upper(left @ T), right)

    # In that order, the QR factorization of U nests the approximations of every smaller rank.
    rotation, nested = np.linalg.qr(T[:, order])
    left, right = left @ rotation, nested @ right[order]
    overlaps = ((left.conj().T @ left) * (right @ right.conj().T).T).real
    tails = overlaps[::-1, ::-1].cumsum(0).cumsum(1).diagonal()[::-1]
    loss = scale * np.sqrt(np.append(tails.clip(0), 0))
    return Importance(core.kept[order], loss, rotation, leverage)


def elimination_order(duals: Array, weights: Array) -> Indices:
    """Rank the columns of C in C·X, best first, from the rows dⱼ of C⁺ and the `weights` xⱼ of X.

    Dropping column j costs ‖xⱼ‖/‖dⱼ‖, and projects dⱼ out of the other rows: with the ‖xⱼ‖ held
    fixed, that is a pivoted QR.
    """
    return QR((duals / np.sqrt(squared_row_norms(weights))[:, None]).T).permutation[::-1]


def _gram(C: Block, whitener: Array) -> tuple[Array, Array]:
    """Return the Gram matrix of ``C @ whitener``, and the squared norms of its rows."""
    leverage = np.zeros(C.shape[0])
    gram = np.zeros((whitener.shape[1],) * 2, whitener.dtype)
    for rows, block in row_blocks(C):
        whitened = block @ whitener
        leverage[rows] = squared_row_norms(whitened)
        gram = gram + whitened.conj().T @ whitened
    return gram, leverage


def _sampled_gram(C: Block, whitener: Array, sample: int) -> tuple[Array, Array]:
    """Estimate `_gram` from random mixtures of the columns, and rows drawn by their norms."""
    rng = np.random.default_rng(0)  # this only ranks columns, so one fixed stream will do
    mixing = whitener @ rng.standard_normal((whitener.shape[1], _MIXTURES)) / math.sqrt(_MIXTURES)
    leverage = np.zeros(C.shape[0])
    for rows, block in row_blocks(C):
        leverage[rows] = squared_row_norms(block @ mixing)
    chances = np.minimum(leverage * sample / leverage.sum(), 1)
    drawn = np.flatnonzero(rng.random(len(chances)) < chances)
    weighted = sp.diags_array(1 / np.sqrt(chances[drawn])) @ take(C, drawn, 0)
    # The rows of U alone give the identity; with it, no direction that the sample misses is lost.
    return _gram(weighted, whitener)[0] + np.eye(whitener.shape[1]) / _SAMPLE_PER_COLUMN, leverage


def unusual_lines(C: Block, R: Block, core: Core, count: int) -> tuple[Indices, Indices]:
    """Return the `count` rows of C, and columns of R, that the others resemble least."""
    whitener = core.whitener()
    down, across = _leverage(C, whitener), _leverage(R.T, in_double(core.Q).conj() @ whitener.T)
    return np.sort(largest(down, count)), np.sort(largest(across, count))


def _leverage(M: Block, whitener: Array) -> Array:
    """Estimate the squared row norms of an orthonormal basis of M, whose pivot rows it whitens."""
    rng, rank = np.random.default_rng(0), whitener.shape[1]
    sample = rng.integers(M.shape[0], size=_SAMPLE_PER_COLUMN * max(rank, _MIXTURES))
    whitened = dense(take(M, sample, 0) @ whitener)
    gram = whitened.conj().T @ whitened * (M.shape[0] / len(sample)) + np.eye(rank)
    mixtures = np.eye(rank) if rank <= _MIXTURES else rng.standard_normal((rank, _MIXTURES))
    weights = whitener @ solve_upper(cholesky(gram), mixtures)
    return squared_row_norms(left_product(weights.T, M.T).T)


def projected_norm(C: Block, R: Block, core: Core, sketch: Array) -> float:
    """Return ‖C·U⁺·R·V‖_F ≤ ‖C·U⁺·R‖_F for an orthonormal basis V of the rows of `sketch`.

    On fast decay a few rows give nearly the whole norm, at a fraction of the Gram matrices' cost.
    """
    return frobenius(left_product(core.solve(R @ QR(sketch.conj().T).Q).T, C.T))


def norm_from_below(C: Block, R: Block, core: Core) -> float:
    """Return ‖C·U⁺·R‖_F less an allowance for rounding, from Gram matrices."""
    if core.rank == 0:
        return 0.0
    columns, scale = normalized(C)
    left, right = dense(columns.conj().T @ columns), _coefficient_gram(R, core, core.whitener())
    rounding = 4 * core.rank * epsilon(float) * frobenius(left) * frobenius(right)
    return scale * float(np.sqrt(max(np.vdot(left, right).real - rounding, 0)))


def _coefficient_gram(R: Block, core: Core, whitener: Array) -> Array:
    """Return X·Xᴴ for X = U⁺·R."""
    Q = in_double(core.Q).conj()
    gram = np.zeros((core.width, core.width), whitener.dtype)
    for _, block in row_blocks(R.T):
        coefficients = (block @ Q) @ whitener.T
        gram = gram + coefficients.T @ coefficients.conj()
    return gram
