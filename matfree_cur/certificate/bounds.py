"""Confidence bounds on ‖E‖_F from Γ·E, for a standard Gaussian Γ that is independent of E."""

import functools
import math

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv

from ..arrays.basics import Array, frobenius
from ..kernels.scaling import normalized

NEGLIGIBLE = 0.03  # an allowance of this share of a bound is not worth sharpening


@functools.lru_cache(maxsize=1024)
def lower_tail_mean(probes: int, delta: float) -> float:
    """Return the mean of χ²ₛ over its lowest `delta` fraction.

    Any weighted average of χ²ₛ variables falls below it with probability at most `delta`.
    """
    return float(probes * gammainc(probes / 2 + 1, gammaincinv(probes / 2, delta)) / delta)


@functools.lru_cache(maxsize=1024)
def upper_tail_mean(probes: int, delta: float) -> float:
    """Return the mean of χ²ₛ over its highest `delta` fraction."""
    return float(probes * gammaincc(probes / 2 + 1, gammainccinv(probes / 2, delta)) / delta)


def safety_factor(probes: int, delta: float, concentration: float = 1.0) -> float:
    """Return f with ‖E‖_F ≤ f·‖ΓE‖_F/√s, except with probability `delta`.

    `concentration` is ‖ΓE‖₂²/‖ΓE‖_F², or anything larger. A flat residual earns a smaller f.
    """
    each = delta / 3  # for the rank-one bound, the bound on ‖E‖₂ and the Chernoff bound
    low = lower_tail_mean(probes, each)
    if low <= 1e-150:
        return math.inf
    excess = 2 * math.log(1 / each) * concentration / low
    # Newton's method on the convex u·ln(u) − u + 1 = excess stays above the root.
    u = (1 + math.sqrt(2 * excess)) ** 2 + 1e-9
    for _ in range(4):
        u = (u - 1 + excess) / math.log(u)
    return math.sqrt(min(probes / low, u))


def concentration(sketch: Array) -> float:
    """Return ‖Z‖₂²/‖Z‖_F² for Z = [Re ΓE, Im ΓE], which is how real probes see a complex E."""
    scaled, _ = normalized(sketch)
    gram = (scaled @ scaled.conj().T).real
    total = gram.trace()
    return float(np.linalg.eigvalsh(gram)[-1] / total) if total > 0 else 1.0


def upper_bound(sketch: Array, delta: float, *, sharp: bool = True) -> float:
    """Return a number that ‖E‖_F exceeds with probability at most `delta`.

    Without `sharp` it is never smaller, and spares an eigenvalue problem.
    """
    norm, probes = frobenius(sketch), len(sketch)
    if norm == 0:
        return 0.0
    factor = safety_factor(probes, delta, concentration(sketch) if sharp else 1.0)
    return factor * norm / math.sqrt(probes)


def lower_bound(sketch: Array, delta: float) -> float:
    """Return a number that ‖E‖_F falls below with probability at most `delta`."""
    return frobenius(sketch) / math.sqrt(upper_tail_mean(len(sketch), delta))


def rounding_floor(rank: float, precision: float, magnification: float = 0.0) -> float:
    """Return the relative error that rounding may hide from a check.

    `magnification` is the number of epsilons that the check has found reason to expect.
    """
    return precision * max(4 + math.sqrt(rank), magnification)
