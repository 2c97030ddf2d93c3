"""The methods that we are compared with, each at its fastest settings.

A peer maps ``(A, rank)`` to a thunk. Only that call is timed; the thunk then gives the result as
two factors, for the error. Extra sketch columns that are truncated again only cost time, so
`rank` is the whole sketch.
"""

import functools
import math
import warnings

import numpy as np
import scipy.linalg
import scipy.linalg.interpolative
import scipy.sparse as sp
from low_rank_toolbox.randomized import generalized_nystrom
from pymor.algorithms.rand_la import randomized_svd as pymor_randomized_svd
from pymor.core.logger import set_log_levels
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.tools.random import new_rng
from sklearn.utils.extmath import randomized_svd

set_log_levels({"pymor": "ERROR"})
warnings.filterwarnings("ignore", module="low_rank_toolbox")  # on factors larger than the matrix


def times(A, X):
    """A @ X, with the thin factor on the left, where OpenBLAS is faster."""
    return A @ X if sp.issparse(A) else (X.T @ A.T).T


def thin_qr(Y):
    """QR of an ill-conditioned block: Cholesky QR, preconditioned by a sketch, if it is tall."""
    m, rank = Y.shape
    if m < 20 * rank or Y.size < 1e6:
        return np.linalg.qr(Y)
    rough = np.linalg.qr(_count_sketch(4 * rank, m) @ Y, mode="r")
    Y = times(Y, np.linalg.inv(rough))
    fine = np.linalg.cholesky(Y.T @ Y, upper=True)
    return times(Y, np.linalg.inv(fine)), fine @ rough


@functools.lru_cache(maxsize=2)
def _count_sketch(rows, m):
    random = np.random.default_rng(0)
    places = (random.integers(rows, size=2 * m), np.tile(np.arange(m), 2))
    return sp.csr_array((random.choice([-1.0, 1.0], 2 * m), places), shape=(rows, m))


@functools.lru_cache(maxsize=4)
def _fixed_sketch(rows, length, seed):
    return np.random.default_rng(seed).standard_normal((rows, length))


def _sketch(rows, length, seed):
    return _fixed_sketch(128 * math.ceil(rows / 128), length, seed)[:rows]


def fixed_sketch_svd(A, rank):
    """Q·(Qᵀ·A), with one Gaussian sketch for all t; the final SVD is not even taken."""
    Q = thin_qr(times(A, _sketch(rank, A.shape[1], 0).T))[0]
    B = Q.T @ A
    return lambda: (Q, B)


def fixed_sketch_nystrom(A, rank, widening=1.1):
    """AΩ·(ΨAΩ)⁺·ΨA, with one pair of Gaussian sketches for all t, left in factored form."""
    right = _sketch(rank, A.shape[1], 0).T
    columns, rows = times(A, right), _sketch(int(widening * rank) + 5, A.shape[0], 1) @ A
    Q, T = np.linalg.qr(rows @ right)
    return lambda: (scipy.linalg.solve_triangular(T, columns.T, trans="T").T, Q.T @ rows)


def scikit_learn(A, rank):
    u, s, vh = randomized_svd(A, rank, n_oversamples=0, n_iter=0, flip_sign=False, random_state=0)
    return lambda: (u * s, vh)


def toolbox_nystrom(A, rank):
    result = generalized_nystrom(A, rank, oversampling_params=(0, rank // 10 + 5))
    return lambda: (result.U @ result.S, result.V.T)


def interpolative(A, rank):
    order, coefficients = scipy.linalg.interpolative.interp_decomp(A, rank, rng=0)
    skeleton = A[:, order[:rank]]
    rebuild = scipy.linalg.interpolative.reconstruct_interp_matrix
    return lambda: (skeleton, rebuild(order, coefficients))


def pymor(A, rank, qr_method="shifted_chol_qr"):
    """Its default QR, Gram-Schmidt, is slower, but the only one that reaches a tight tolerance."""
    operator = NumpyMatrixOperator(A if sp.issparse(A) else A.view())  # it locks its array
    options = {"rrf_args": {"qr_method": qr_method}, "low_rank_svd_method": "scipy_svd"}
    with new_rng(0):
        u, s, v = pymor_randomized_svd(
            operator, rank, rtol=0.0, oversampling=0, power_iterations=0, **options
        )
    return lambda: (u.to_numpy() * s, v.to_numpy().T)


def projector_splitting_start(A, rank):
    """U, S, V from a randomized SVD with one power iteration."""
    u, s, vh = randomized_svd(A, rank, n_iter=1, power_iteration_normalizer="QR", random_state=0)
    return u, np.diag(s), vh.T


def projector_splitting_step(state, increment):
    """The first-order integrator of Lubich and Oseledets, given A(t + h) − A(t)."""
    U, S, V = state
    moved = times(increment, V)
    U, S = thin_qr(times(U, S) + moved)
    V, S = thin_qr(V @ (S - U.T @ moved).T + (U.T @ increment).T)
    return U, S.T, V


PEERS = {
    "randomized SVD, fixed sketch": fixed_sketch_svd,
    "generalized Nyström, fixed sketch": fixed_sketch_nystrom,
    "scikit-learn `randomized_svd`": scikit_learn,
    "low-rank-toolbox Nyström": toolbox_nystrom,
    "pyMOR `randomized_svd`": pymor,
    "`scipy.linalg.interpolative`": interpolative,
}
