"""Dense computations that results are judged by."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu


def as_array(block):
    return block.toarray() if sp.issparse(block) else np.asarray(block)


def true_error(A, approximation):
    """‖A − Â‖_F / ‖A‖_F in double precision, at any scale."""
    A = as_array(A)
    A = A.astype(np.result_type(A.dtype, float), copy=False)
    difference = A - approximation.toarray()
    scale = np.abs(A).max(initial=0)
    if scale == 0:
        return float(np.abs(difference).max(initial=0))
    return float(np.linalg.norm(difference / scale) / np.linalg.norm(A / scale))


def true_errors(matrices, path):
    return np.array([true_error(A, each) for A, each in zip(matrices, path, strict=True)])


def factored_error(A, left, right):
    """‖A − left·right‖_F / ‖A‖_F, a block of rows at a time."""
    error = norm = 0.0
    step = max(1, (1 << 22) // A.shape[1])
    for start in range(0, A.shape[0], step):
        block = as_array(A[start : start + step])
        error += np.linalg.norm(block - left[start : start + step] @ right) ** 2
        norm += np.linalg.norm(block) ** 2
    return float(np.sqrt(error / norm))


def cur_factors(approximation):
    """Two factors of C·U⁺·R, from an SVD of U and none of the library's own algebra."""
    u, s, vh = np.linalg.svd(approximation.U, full_matrices=False)
    kept = s > 1e-16 * s[:1]
    return (approximation.C @ vh[kept].conj().T) / s[kept], u[:, kept].conj().T @ approximation.R


def svd_tails(A):
    """The relative error of the truncated SVD at rank 0, 1, ..."""
    values = np.linalg.svd(as_array(A), compute_uv=False)
    tails = np.sqrt(np.append(np.cumsum(values[::-1] ** 2)[::-1], 0))
    return tails / tails[0]


def svd_rank(A, tol):
    return int(np.count_nonzero(svd_tails(A) > tol))


def dense_solution(K, inputs, outputs):
    factors = splu(sp.csc_array(K))
    inputs = sp.csc_array(inputs).astype(K.dtype)
    starts = range(0, inputs.shape[1], 64)
    return np.hstack([outputs @ factors.solve(inputs[:, k : k + 64].toarray()) for k in starts])
