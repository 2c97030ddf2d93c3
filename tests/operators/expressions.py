"""Operands for lazy expressions, and the comparison of one with NumPy's result."""

import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_allclose

from benchmarks.reference import as_array
from matfree_cur.operators import EntryOperator, as_operator
from matfree_cur.operators.kinds.low_rank import LowRank

from ..support import gaussian, products_only

N = 7
DENSE = gaussian((N, N), seed=1)
ROW, COLUMN = gaussian((N,), seed=2), gaussian((N, 1), seed=3)
STENCIL = sp.diags_array([1.0, -2.0, 0.5], offsets=[-1, 0, 1], shape=(N, N))

KINDS = {
    "dense": lambda A: A,
    "csr": sp.csr_array,
    "csc": sp.csc_matrix,
    "entry": lambda A: EntryOperator(lambda i, j: A[i, j], A.shape, A.dtype),
    "products": products_only,
    "factored": lambda A: LowRank(A, np.eye(A.shape[1], dtype=A.dtype)),
    "adjoint": lambda A: as_operator(A.conj().T).H,
}


def assert_same_matrix(matrix, expected, accuracy=1e-9):
    """Compare every access of a lazy matrix with an array, and all that it says of itself."""
    assert (matrix.shape, matrix.dtype) == (expected.shape, expected.dtype)
    operator, (m, n) = as_operator(matrix), expected.shape
    I, J = [m - 1, 0, m - 1, m // 2], [n // 2, n - 1, 0, 0]
    X, Y = gaussian((n, 2), complex), gaussian((m, 2), complex)
    expected = expected.astype(np.result_type(expected, float))
    factors, norm = operator.known_factors(), operator.known_norm()
    for got, wanted in [
        (matrix.toarray(), expected),
        (operator.rows(I), expected[I]),
        (operator.cols(J), expected[:, J]),
        (operator.block(I, J[:3]), expected[np.ix_(I, J[:3])]),
        (operator.entries(I, J), expected[I, J]),
        (operator.matmat(X), expected @ X),
        (operator.rmatmat(Y), expected.conj().T @ Y),
        *([(factors[0] @ factors[1], expected)] if factors else []),
        *([] if norm is None else [(np.array(norm), np.linalg.norm(expected))]),
    ]:
        assert got.shape == wanted.shape
        assert_allclose(as_array(got), wanted, atol=accuracy * (1 + abs(expected).max()))
