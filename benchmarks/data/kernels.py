"""Covariance kernels on random points, and the usual ways to factor them."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from matfree_cur.operators import EntryOperator


def matern(squares, smoothness):
    r = np.sqrt(2 * smoothness * squares)
    return (1 + r + r * r / 3 if smoothness > 2 else 1 + r) * np.exp(-r)


# A function of the squared distance, a tolerance, and the shortest length scale in 2-D and in 3-D.
KERNELS = {
    "Gaussian": (lambda squares: np.exp(squares / -2), 1e-6, (0.15, 0.4)),
    "Matérn-5/2": (lambda squares: matern(squares, 2.5), 1e-4, (0.3, 0.8)),
    "Matérn-3/2": (lambda squares: matern(squares, 1.5), 1e-3, (0.3, 0.8)),
}


def covariances(name, n, dimension=2):
    """Return the family over the length scale, for points in the unit square or cube."""
    profile, points = KERNELS[name][0], np.random.default_rng(0).random((dimension, n))

    def family(scale):
        axes = points / scale
        return EntryOperator(lambda i, j: profile(sum((x[i] - x[j]) ** 2 for x in axes)), (n, n))

    return family


def greedy_cholesky(A, rank):
    """Return F from pivots at the largest diagonal entry, one column at a time."""
    n = A.shape[0]
    left, rows = A.entries(np.arange(n), np.arange(n)), np.zeros((rank, n))
    for k in range(rank):
        j = left.argmax()
        rows[k] = (A.rows([j])[0] - rows[:k, j] @ rows[:k]) / np.sqrt(left[j])
        left -= rows[k] ** 2
    return rows.T


def random_cholesky(A, rank, block):
    """Return F from blocks of pivots drawn by the diagonal, of which the strong ones are kept."""
    n, random, k = A.shape[0], np.random.default_rng(0), 0
    left, rows = A.entries(np.arange(n), np.arange(n)), np.zeros((rank + block, n))
    while k < rank:
        J = np.unique(random.choice(n, block, p=left / left.sum()))
        corner = A.block(J, J) - rows[:k, J].T @ rows[:k, J]
        T, order, count, _ = dpstrf(corner, tol=corner.diagonal().max() / block)
        count = min(count, rank - k)
        J = J[order[:count] - 1]
        rest = A.rows(J) - rows[:k, J].T @ rows[:k]
        new = rows[k : k + count] = np.linalg.inv(np.triu(T[:count, :count]).T) @ rest
        left, k = np.maximum(left - np.einsum("kn,kn->n", new, new), 0), k + count
    return rows[:rank].T


def nystroem(A, rank):
    """Return F from scikit-learn, given our vectorised kernel: a callable one is far slower."""
    from sklearn.kernel_approximation import Nystroem

    J = np.random.default_rng(0).permutation(A.shape[0])[:rank]
    C = A.cols(J)
    fitted = Nystroem("precomputed", n_components=rank, random_state=0).fit(C[J])
    return C[:, fitted.component_indices_] @ fitted.normalization_.T


def log_likelihood(K, y):
    lower = np.linalg.cholesky(K)
    whitened = solve_triangular(lower, y, lower=True)
    return -(whitened @ whitened + len(y) * np.log(2 * np.pi)) / 2 - np.log(lower.diagonal()).sum()


def likelihood_bracket(approx, y, noise):
    """Bound the log-likelihood of a kernel with a unit diagonal, as the how-to does."""
    F, n = approx.factors()[0], len(y)
    inner = np.eye(F.shape[1]) + F.T @ F / noise
    fit = (y @ y - (y @ F) @ np.linalg.solve(inner, y @ F) / noise) / noise
    constant = n * np.log(2 * np.pi * noise) + np.linalg.slogdet(inner)[1]
    rest = (n - np.sum(F**2)) / noise
    return -(constant + fit + rest) / 2, -(constant + fit / (1 + rest)) / 2
