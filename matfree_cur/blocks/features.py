"""Columns of a real table from which new rows can be completed, and the weights that do it.

A column with few entries can fit the rows at hand well, and say nothing of others. So both the
choice and the weights have a ridge, whose strength is found by leaving out one row at a time.
"""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from ..arrays.basics import NO_INDICES, Array, Indices, dense, epsilon, frobenius
from ..kernels.lapack import QR
from ..kernels.scaling import squared_row_norms
from ..kernels.span import Span
from ..kernels.subset import GradedSubset, GramSubset, Subset
from ..operators import Operator

# As shares of the mean square of the heaviest columns. The error is flat between neighbours.
_CHOICE_RIDGES = (0.0, 0.003, 0.03, 0.3)
_WEIGHT_RIDGES = (0.0, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.2, 0.4, 1.0)
_MIXTURES = 128  # of the columns, which stand for all of them when rows are left out
_WORTH_A_SWAP = 1e-5  # of the squared error
_LOYALTY = 0.5  # a column of an earlier choice stays unless a swap gains this share of a column


class Fit(NamedTuple):
    """Chosen columns J, with ``A ≈ A[:, J] @ weights`` to this relative `error`."""

    J: Indices
    weights: Array
    error: float


class Features:
    """Chooses among the `candidates`, whose span leaves at most the share `most` of A.

    A has norm 1. `heavy` is the squared norm of a heavy column, and sets the scale of the ridges.
    """

    def __init__(
        self, A: Operator, candidates: Indices, most: float, heavy: float, rng: np.random.Generator
    ) -> None:
        span = Span(A.cols(candidates), most)
        self._A, self._heavy, self._candidates = A, heavy, candidates[span.kept]
        projected = A.rmatmat(span.expand(np.eye(span.rank)))
        self._dictionary, self._target = span.T, QR(projected, np.arange(span.rank)).T.T
        blur = max(span.blur, span.noise)
        self._outside = min(math.sqrt(max(1 - frobenius(projected) ** 2, 0) + blur), most)
        self._loose = span.hides_blur(self._outside)
        self._mixtures = rng.standard_normal((A.shape[1], _MIXTURES))
        self._mixed = A.matmat(self._mixtures)

    def fit(self, limit: int, tol: float | None, previous: Indices) -> Fit:
        """Take `limit` columns, or as few as meet `tol`; where they serve, the `previous` ones."""
        count = limit = min(limit, len(self._candidates))
        if tol is not None:
            count = len(self._extended(self._subset(0.0, NO_INDICES), 0.0, limit, tol))
        trials = [(share, self._best(share, count)) for share in _CHOICE_RIDGES]
        scores = np.array([self._held_out_errors(subset.chosen) for _, subset in trials])
        best, strongest = np.unravel_index(scores.argmin(), scores.shape)
        (share, subset), ridge = trials[best], _WEIGHT_RIDGES[strongest]
        chosen = self._extended(subset, ridge, limit, tol)
        if len(start := np.flatnonzero(np.isin(self._candidates, previous))):
            loyalty = _LOYALTY * self._subset(share, chosen).drop(1)
            chosen = self._extended(
                self._best(share, len(chosen), start, loyalty), ridge, limit, tol
            )
        if tol is not None and self._error(chosen, ridge) > tol:
            return self._least_regularized(chosen, ridge, limit, tol)
        return self._result(chosen, ridge)

    def _least_regularized(self, chosen: Indices, ridge: float, limit: int, tol: float) -> Fit:
        """Weaken the ridges until `tol` is met, since it comes first."""
        for weaker in reversed(_WEIGHT_RIDGES[: _WEIGHT_RIDGES.index(ridge)]):
            if self._error(chosen, weaker) <= tol:
                return self._result(chosen, weaker)
        return self._result(self._best(0.0, limit).chosen, 0.0)

    def _subset(self, share: float, chosen: Indices) -> Subset:
        D = self._dictionary
        if not (share or self._loose):
            return GradedSubset(D, self._target, chosen)
        return GramSubset(
            D.T @ D + share * self._heavy * np.eye(len(D)), D.T @ self._target, chosen
        )

    def _best(
        self, share: float, count: int, start: Indices = NO_INDICES, loyalty: float = 0.0
    ) -> Subset:
        subset = self._subset(share, start)
        subset.drop(len(start) - count)
        subset.add(count - len(start))
        subset.swap(max(loyalty, _WORTH_A_SWAP * self._error(subset.chosen, 0.0) ** 2))
        return subset

    def _extended(self, subset: Subset, ridge: float, limit: int, tol: float | None) -> Indices:
        """Return a subset's columns, and as many more as `tol` needs."""
        chosen = subset.chosen
        if tol is None or self._error(chosen, ridge) <= tol:
            return chosen
        order = np.append(chosen, subset.add(limit - len(chosen))).astype(np.intp)
        count = bisect_left(
            range(limit), True, len(chosen), key=lambda k: self._error(order[:k], ridge) <= tol
        )
        return order[:count]

    def _error(self, chosen: Indices, ridge: float) -> float:
        """Return the error on the rows at hand; the chosen columns themselves are exact."""
        u, s, _ = np.linalg.svd(C := self._dictionary[:, chosen], full_matrices=False)
        kept = self._kept_shares(s, ridge)[:, None]
        rest, own = (frobenius(M - u @ (kept * (u.T @ M))) for M in (self._target, C))
        return math.hypot(self._outside, math.sqrt(max(rest**2 - own**2, 0)))

    def _held_out_errors(self, chosen: Indices) -> list[float]:
        """Return, for each ridge, the error of rows that had no part in their own weights."""
        J = self._candidates[chosen]
        u, s, _ = np.linalg.svd(C := dense(self._A.cols(J)), full_matrices=False)
        others = self._mixed - C @ self._mixtures[J]
        coordinates, squares, errors = u.T @ others, u**2, []
        for kept in (self._kept_shares(s, ridge) for ridge in _WEIGHT_RIDGES):
            missed = squared_row_norms(others - u @ (kept[:, None] * coordinates))
            free = 1 - squares @ kept  # a row that fits itself wholly is not tested at all
            errors.append(
                (missed / free**2).sum() if free.min() > epsilon(float) ** 0.5 else math.inf
            )
        return errors

    def _kept_shares(self, values: Array, ridge: float) -> Array:
        """Return how much of each singular direction a ridge lets through."""
        return np.asarray(values**2 / (values**2 + ridge * self._heavy))

    def _result(self, chosen: Indices, ridge: float) -> Fit:
        J = self._candidates[chosen]
        u, s, vh = np.linalg.svd(dense(self._A.cols(J)), full_matrices=False)
        weights = (vh.T * (self._kept_shares(s, ridge) / s)) @ self._A.rmatmat(u).T
        weights[:, J] = np.eye(len(J))
        return Fit(J, weights, self._error(chosen, ridge))
