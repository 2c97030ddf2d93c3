"""Random embeddings."""

import numpy as np

from ..arrays.basics import Array, real_dtype, take
from ..operators import Operator


def gaussian_probes(A: Operator, count: int, rng: np.random.Generator) -> Array:
    """Return Γ: `count` real standard normal rows in A's precision, also for a complex A."""
    return rng.standard_normal((count, A.shape[0]), dtype=real_dtype(A.dtype))


def row_sketch(A: Operator, probes: Array) -> Array:
    """Return Γ·A for real Γ, as one block product."""
    return A.rmatmat(probes.T).conj().T


def trigonometric_sketch(X: Array, count: int, rng: np.random.Generator) -> Array:
    """Return X·Ω for a subsampled randomized cosine transform Ω of at most `count` columns."""
    from scipy.fft import dct

    n = X.shape[1]
    count = min(count, n)
    signs = rng.choice(np.array([-1, 1], np.int8), n)
    mixed = dct(X * signs, norm="ortho", axis=1)
    return np.asarray(take(mixed, rng.choice(n, count, replace=False), 1) * (n / count) ** 0.5)
