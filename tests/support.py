"""Test matrices and mock operators."""

from collections import Counter
from functools import partial

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import matfree_cur as mc
from benchmarks.reference import as_array
from matfree_cur.operators import Operator

SWEEPS = {
    "certified": mc.adacur,
    "guarded": mc.fast_adacur,
    "paper": partial(mc.adacur, variant="paper"),
    "fast-paper": partial(mc.fast_adacur, variant="paper"),
}
every_sweep = pytest.mark.parametrize("sweep", SWEEPS.values(), ids=SWEEPS)


def gaussian(shape, dtype=float, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)


def with_spectrum(m, n, values, dtype=float, seed=0):
    wide = np.result_type(dtype, float)
    left = np.linalg.qr(gaussian((m, len(values)), wide, seed))[0]
    right = np.linalg.qr(gaussian((n, len(values)), wide, seed + 1))[0]
    return ((left * values) @ right.conj().T).astype(dtype)


def decaying(m=120, n=80, dtype=float, seed=0):
    return with_spectrum(m, n, 0.5 ** np.arange(min(m, n, 60)), dtype, seed)


def cauchy(t):
    """A picklable family whose rank grows with t."""
    x, y = np.linspace(0, 1, 150), np.linspace(0, 1, 90)
    return 1 / (0.02 + np.exp(-3 * t) + x[:, None] + y)


def products_only(A, calls=None):
    calls = Counter() if calls is None else calls

    def counted(name, matrix):
        def apply(x):
            calls[name] += 1
            return matrix @ x

        return apply

    return LinearOperator(
        A.shape, counted("matvec", A), counted("rmatvec", A.conj().T), dtype=A.dtype
    )


class Recording(Operator):
    """A dense matrix that records what is asked of it."""

    def __init__(self, A):
        super().__init__(A.dtype, A.shape)
        self.A, self.products, self.read_rows, self.read_cols, self.read = A, [], [], [], 0

    def _matmat(self, X):
        self.products.append(X.shape[1])
        return self.A @ X

    def _rmatmat(self, X):
        self.products.append(X.shape[1])
        return self.A.conj().T @ X

    def _rows(self, I):
        self.read_rows += list(I)
        return self._counted(self.A[I])

    def _cols(self, J):
        self.read_cols += list(J)
        return self._counted(self.A[:, J])

    def _block(self, I, J):
        return self._counted(self.A[np.ix_(I, J)])

    def _counted(self, block):
        self.read += block.size
        return block


def assert_identical(first, second):
    for name in "row_indices", "col_indices", "C", "U", "R":
        a, b = getattr(first, name), getattr(second, name)
        assert (type(a), a.dtype) == (type(b), b.dtype), name
        np.testing.assert_array_equal(as_array(a), as_array(b), name)
    for name in "error_estimate", "error_bound", "converged":
        assert getattr(first, name) == getattr(second, name), name


def assert_identical_paths(first, second):
    assert first.actions == second.actions
    for a, b in zip(first, second, strict=True):
        assert_identical(a, b)
