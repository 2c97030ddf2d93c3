"""What the problems share."""

from typing import NamedTuple

import numpy as np

from ..arrays.basics import Array
from ..operators.families.family import Family


class Problem(NamedTuple):
    """A family, which returns dense arrays, and the paper's parameter values for it."""

    family: Family
    ts: Array


def with_spectrum(m: int, n: int, values: Array, rng: np.random.Generator) -> Array:
    """Return an m×n matrix with these singular values and Haar-distributed singular vectors."""
    if len(values) > min(m, n):
        raise ValueError(f"a {m}x{n} matrix cannot have rank {len(values)}")
    left, right = (_haar(size, len(values), rng) for size in (m, n))
    return np.asarray(left @ (right * values).T)


def _haar(size: int, count: int, rng: np.random.Generator) -> Array:
    Q, T = np.linalg.qr(rng.standard_normal((size, count)))
    return np.asarray(Q * np.sign(T.diagonal()))
