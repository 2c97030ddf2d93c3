"""The paper's oversampling."""

import numpy as np

from ..arrays.basics import NO_INDICES, Array, Indices, dense
from ..kernels.lapack import cholesky, invert_upper, pivoted_lu
from ..kernels.pivoting import pivot_rows
from ..kernels.scaling import in_double
from ..operators import Operator


def oversample(A: Operator, I: Indices, J: Indices, count: int) -> Indices:
    """Return up to `count` rows outside I that raise the least singular values of Q[I].

    Q is an orthonormal basis of the columns J. A round adds at most |J| rows, and the rounds
    stop when rows run out. For columns, pass the transpose.
    """
    count = min(count, A.shape[0] - len(I))
    if count <= 0 or len(J) == 0:
        return NO_INDICES
    basis = _orthonormal_basis(dense(A.cols(J)))
    chosen = I
    while (wanted := min(len(I) + count - len(chosen), basis.shape[1])) > 0:
        weakest = np.linalg.svd(basis[chosen])[2][-wanted:].conj().T
        extra = pivot_rows(basis @ weakest, wanted, exclude=chosen, pivoting="qr")
        chosen = np.concatenate([chosen, extra])
    return chosen[len(I) :]


def _orthonormal_basis(C: Array) -> Array:
    """Cholesky QR of the well-conditioned L of C's LU, several times faster than Householder."""
    packed, permutation = pivoted_lu(C)
    size = min(C.shape)
    L = in_double(packed[:, :size])
    L[:size] = np.tril(L[:size], -1) + np.eye(size)
    basis: Array = np.empty_like(L, order="C")
    basis[permutation] = L @ invert_upper(cholesky(L.conj().T @ L))
    return basis
