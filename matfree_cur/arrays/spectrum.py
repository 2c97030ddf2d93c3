"""Where to cut a spectrum."""

import numpy as np

from .basics import Array

_DIRECT = 1 << 12  # entries; for fewer, a QR factorization first costs more than it saves


def rank_within(values: Array, allowed: float) -> int:
    """Return how many leading `values` to keep, so that the rest has a norm of at most `allowed`.

    For a table of values, that holds in each row.
    """
    tails = np.hypot.accumulate(abs(np.atleast_2d(values))[:, ::-1], axis=1)
    return int(np.count_nonzero((tails > allowed).any(axis=0)))


def principal_rows(rows: Array, allowed: float) -> tuple[Array, Array]:
    """Return the singular values and right vectors that `rows` need for the `allowed` error."""
    square = rows if rows.size <= _DIRECT else np.linalg.qr(rows, mode="r")
    _, values, directions = np.linalg.svd(square, full_matrices=False)
    count = rank_within(values, allowed)
    return values[:count], directions[:count]
