"""A few numbers that tell whether C and R, read again, are the ones that were checked."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays.basics import Array, Block, Indices, dense, epsilon, frobenius, real_dtype

_MIXTURES = 2  # a change a million times the rounding escapes both with probability 1e-12
_ROUNDING = 4  # epsilons that even the shortest sums may differ by
_NEGLIGIBLE = 1 / 64  # the share of a step's error that may be put down to longer sums


class Fingerprint(NamedTuple):
    """Random mixtures of the columns of R, and of the rows of C."""

    of_R: Array
    of_C: Array | None  # None if the step saw neither C nor a product
    probes: Array | None = None  # the weights of `of_C`, unless they are the standard ones

    def change(self, C: Block, R: Block, error: float) -> float:
        """Return how far the factors moved, relatively; 0 if rounding explains it, NaN if unknown.

        `error` is the relative error of the step, beside which that rounding must be small.
        """
        found = _change(self.of_R, _mixed(R.T), R.shape[1], error)
        if self.of_C is None:
            return found
        return float(
            np.maximum(found, _change(self.of_C, _mixed(C, self.probes), C.shape[0], error))
        )

    def sharing_probes(self, other: "Fingerprint") -> "Fingerprint":
        """Return this without a copy of probes that `other` holds, as reused indices keep them."""
        if self.probes is None or other.probes is None:
            return self
        same = np.array_equal(self.probes, other.probes)
        return self._replace(probes=other.probes) if same else self


def take_fingerprint(
    R: Block, C: Block | None, J: Indices, sketch: tuple[Array, Array] | None
) -> Fingerprint:
    """Fingerprint a step from what it has read anyway.

    Where it did not read `C`, the columns `J` of a `sketch` (Γ, Γ·A) with Gaussian Γ are Γ·C.
    """
    if C is not None or sketch is None:
        return Fingerprint(_mixed(R.T), None if C is None else _mixed(C))
    probes, product = (each[:_MIXTURES] for each in sketch)
    return Fingerprint(_mixed(R.T), product[:, J], probes.copy())


def _mixed(block: Block, probes: Array | None = None) -> Array:
    if probes is None:
        probes = _standard_weights(block.shape[0], real_dtype(block.dtype).char)
    with np.errstate(over="ignore", invalid="ignore"):  # `_change` trusts nothing that overflowed
        return dense(probes @ block)


@lru_cache(maxsize=2)
def _standard_weights(length: int, dtype: str) -> Array:
    weights = np.random.default_rng(length).standard_normal((_MIXTURES, length))
    return (weights / math.sqrt(max(length, 1))).astype(dtype)


def _change(before: Array, now: Array, length: int, error: float) -> float:
    if not (np.isfinite(before).all() and np.isfinite(now).all()):
        return math.nan
    if np.array_equal(before, now):
        return 0.0
    moved = frobenius(before / 2 - now / 2) / max(frobenius(before), frobenius(now)) * 2
    eps = epsilon(before.dtype)
    rounding = max(_ROUNDING * eps, min(math.sqrt(length) * eps, _NEGLIGIBLE * error))
    return 0.0 if moved <= rounding else moved
