"""Random embeddings."""

from collections.abc import Iterator

import numpy as np

from ..arrays.basics import Array, real_dtype, spans, take
from ..operators import Operator

_WIDEST_PRODUCT = 128  # vectors; more gain nothing, and leave the processor's cache


def gaussian_probes(A: Operator, count: int, rng: np.random.Generator) -> Array:
    """Return Γ: `count` real standard normal rows in A's precision, also for a complex A."""
    return rng.standard_normal((count, A.shape[0]), dtype=real_dtype(A.dtype))


def row_sketch(A: Operator, probes: Array) -> Array:
    """Return Γ·A for real Γ, as one block product."""
    return A.rmatmat(probes.T).conj().T


def product_runs(count: int, A: Operator, entries: int) -> Iterator[slice]:
    """Cut `count` vectors into blocks for products with A, each of at most so many `entries`."""
    return spans(count, max(*A.shape, entries // _WIDEST_PRODUCT), entries)


def trigonometric_sketch(X: Array, count: int, rng: np.random.Generator) -> Array:
    """Return X·Ω for a subsampled randomized cosine transform Ω of at most `count` columns."""
    from scipy.fft import dct

    n = X.shape[1]
    count = min(count, n)
    signs = rng.choice(np.array([-1, 1], np.int8), n)
    mixed = dct(X * signs, norm="ortho", axis=1)
    return np.asarray(take(mixed, rng.choice(n, count, replace=False), 1) * (n / count) ** 0.5)
