"""The test of one cross by Gaussian probes, with an account of the failure probability."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..arrays.basics import Array, dense, epsilon, frobenius, take
from ..arrays.sparse_products import left_product
from ..blocks.cross import Cross
from ..blocks.estimation import relative
from ..blocks.sketching import gaussian_probes
from ..kernels.importance import norm_from_below, projected_norm
from ..machine.locks import cached_property
from ..operators import Operator
from ..operators.interface import product_and_cancellation
from . import bounds
from .magnification import ceiling, magnification
from .tolerance import Error

RESIDUAL_SHARE = 0.9  # of a set's failure probability; the rest is for the bound on ‖A‖_F
_PROJECTED = 8  # directions that hold nearly all of ‖Â‖_F ...
_STEEP = 0.03  # ... if the pivots of U have fallen this far by then
_ROUGH = 0.8  # the share of it that they are tried for in any case, before the Gram matrices
# The probes see the rounding of one order of evaluation. This margin covers that of any other.
_WIDE_MARGIN = 3.0
_MIXTURES = 8  # of the columns of U⁺·R, from which the norms of its rows are estimated
_IMPOSSIBLE = 1e-15  # the chance that a right norm is taken for a wrong one


class Probes(NamedTuple):
    """Gaussian probes drawn after the indices were fixed, and good while those stay."""

    vectors: Array
    signs: Array  # a column of ±1 for the forward product, or none if it is not in doubt
    delta: float  # the probability that a bound from exactly these vectors is wrong


def in_doubt(A: Operator) -> bool:
    """Tell whether the forward product needs a check of its own, beyond the columns of C.

    A solver has just two ways to answer, and its adjoint may be wrong in any other column.
    """
    return not ("consistent" in A.claims or A.cheap >= {"rows", "cols"})


class Ledger:
    """Draws the probes of a tracker, and shares its failure probability among them.

    Probes outlive their step, so any earlier set may be the one in use. The k-th set gets the
    share 1/(k·(k + 1)), and all the shares sum to one.
    """

    def __init__(self, failure_probability: float, rng: np.random.Generator) -> None:
        self.rng, self._total, self._drawn = rng, failure_probability, 0

    @property
    def next_delta(self) -> float:
        """The failure probability that the next set will get."""
        return self._total / ((self._drawn + 1) * (self._drawn + 2))

    def draw(self, A: Operator, count: int) -> Probes:
        """Return a new set."""
        vectors, delta = gaussian_probes(A, count, self.rng), self.next_delta
        self._drawn += 1
        signs = 2 * self.rng.integers(2, size=(A.shape[1], int(in_doubt(A)))) - 1
        return Probes(vectors, signs.astype(vectors.dtype), delta)


class Certificate:
    """The evidence on ‖A − Â‖_F/‖A‖_F from a set of probes.

    The probes are applied to the very C and R that are handed out. Only for a stored matrix,
    whose accesses cannot disagree, is Γ·C taken from Γ·A. `norm` is ‖A‖_F, if it is known.
    """

    def __init__(self, cross: Cross, probes: Probes, norm: float | None = None) -> None:
        A, (vectors, signs, _) = cross.A, probes
        self.cross, self.probes, self.norm = cross, probes, norm
        product, self.cancellation = product_and_cancellation(A, vectors.T, adjoint=True)
        self.sketch = product.conj().T
        columns = (
            None if "consistent" in A.claims or cross.rank == 0 else left_product(vectors, cross.C)
        )
        self.residual = cross.row_residual(self.sketch, columns)
        self.mismatch = 0.0  # between the forward and the adjoint products, relative to A
        if signs.size:
            gap = vectors @ A.matmat(signs) - self.sketch @ signs
            self.residual = np.concatenate([self.residual, gap], axis=1)
            self.mismatch = relative(frobenius(gap), frobenius(self.sketch))
        self._likely_error = frobenius(self.residual) / math.sqrt(len(vectors))
        if norm is not None and "consistent" not in A.claims:
            self._require_plausible(norm)

    def _require_plausible(self, norm: float) -> None:
        most = bounds.upper_bound(self.sketch, _IMPOSSIBLE)
        if not bounds.lower_bound(self.sketch, _IMPOSSIBLE) <= norm <= most:
            raise ValueError("the operator's _frobenius_norm disagrees with its products")

    @property
    def likely_norm(self) -> float:
        """The best estimate of ‖A‖_F so far."""
        if self.norm is not None:
            return self.norm
        sketched = frobenius(self.sketch) / math.sqrt(len(self.sketch))
        if size := vars(self).get("_norm_of_approximation"):  # it scatters far less
            return float(min(max(sketched, size - self._likely_error), size + self._likely_error))
        return sketched

    @property
    def estimate(self) -> Error:
        """The plain estimate of the error."""
        return Error(relative(self._likely_error, self.likely_norm), self._likely_error)

    @cached_property
    def _norm_of_approximation(self) -> float:
        """A lower bound on ‖Â‖_F that is sharp to a few per cent."""
        C, R, core = self.cross.C, self.cross.R, self.cross.core
        pivots = np.abs(core.T.diagonal())
        if core.rank > 2 * _PROJECTED and pivots[_PROJECTED] < _STEEP * pivots[0]:
            return self._projected_norm
        return norm_from_below(C, R, core)

    @cached_property
    def _projected_norm(self) -> float:
        cross = self.cross
        return projected_norm(cross.C, cross.R, cross.core, self.sketch[:_PROJECTED])

    def _norm_from_factors(self, error: float, room: float) -> float:
        """Bound ‖A‖_F from below; roughly, if that keeps `error` within the share `room` of it."""
        promising = self.cross.rank > 2 * _PROJECTED and error < _ROUGH * self.likely_norm * room
        if promising and error < (rough := self._projected_norm - error) * room:
            return rough
        return self._norm_of_approximation - error

    def bound(self, tol: float, *, from_factors: bool) -> Error:
        """Return a bound on the error, sharpened until the relative one is under `tol`.

        All the sharpenings rest on the same events, so choosing among them costs no probability.
        `from_factors` allows ‖A‖_F ≥ ‖Â‖_F − ‖E‖_F, which reads C.
        """
        delta = self.probes.delta
        norm = self.norm or bounds.lower_bound(self.sketch, (1 - RESIDUAL_SHARE) * delta)
        error = bounds.upper_bound(self.residual, RESIDUAL_SHARE * delta, sharp=False)
        if error == norm == 0:
            return Error(0.0, 0.0) if self.cancellation < math.inf else Error(1.0, math.inf)
        precision = epsilon(self.sketch.dtype)
        floor = bounds.rounding_floor(self.cross.rank, precision, self.cancellation)
        if relative(error, norm) + floor > tol:
            error = bounds.upper_bound(self.residual, RESIDUAL_SHARE * delta)
        if relative(error, norm) + floor > tol and from_factors and self.norm is None:
            norm = max(norm, self._norm_from_factors(error, tol - floor))
        bound = relative(error, norm)
        if self.cross.rank and norm and bound < _WIDE_MARGIN * self.estimate.relative:
            magnified = self._magnification(norm, bounds.NEGLIGIBLE * bound / precision)
            bound = math.hypot(bound, precision * magnified)
        return Error(
            bound + floor, (bound * norm if norm else error) + floor * max(norm, self.likely_norm)
        )

    def _magnification(self, norm: float, negligible: float) -> float:
        cross = self.cross
        columns = take(self.sketch, cross.J, 1) / math.sqrt(len(self.sketch))
        if (rough := ceiling(cross, columns, norm, negligible)) < math.inf:
            return rough
        mixtures = _mixtures(cross.R.shape[1], self.probes.vectors.dtype.char)
        weights = cross.core.solve(dense(cross.R @ mixtures)) / math.sqrt(_MIXTURES)
        return magnification(cross, columns, weights, norm)


@functools.lru_cache(maxsize=1)
def _mixtures(length: int, dtype: str) -> Array:
    return np.random.default_rng(0).standard_normal((length, _MIXTURES)).astype(dtype, copy=False)
