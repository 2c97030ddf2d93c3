"""A feature selector for scikit-learn."""

from numbers import Integral
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from .trouble import warn_caller

try:
    from sklearn.base import BaseEstimator
    from sklearn.feature_selection import SelectorMixin
    from sklearn.utils import check_array, check_random_state
    from sklearn.utils.sparsefuncs import mean_variance_axis
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    message = "CURSelector needs scikit-learn 1.6 or later: pip install 'matfree-cur[sklearn]'"
    raise ImportError(message) from error

from .arrays.basics import NO_INDICES, Array, Block, Indices, canonical, dense, epsilon, is_sparse
from .arrays.masks import count_masked, refuse_masked
from .blocks.features import Features, Fit
from .kernels.pivoting import complement, largest
from .kernels.scaling import peak_exponent, shifted
from .operators import as_operator, lazy
from .operators.adapters.containers import refuse_times
from .trackers.engine import Engine
from .trackers.options import Options, count, fraction
from .trouble import ToleranceWarning

__all__ = ["CURSelector"]

_HEAVY_CANDIDATES = 3  # for each column of the CUR, which has many light ones
_CONSTANT = 8  # epsilons of its mean, within which a feature does not vary


class CURSelector(SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """Select the features from which all the others are best reconstructed in new samples.

    It chooses among the columns of a CUR approximation and the largest columns. The choice and the
    reconstruction are regularized, as strongly as leaving out one sample at a time advises.
    See docs/sklearn.md.

    It has the methods of any scikit-learn selector, such as ``transform``, ``fit_transform``,
    ``get_support``, ``get_feature_names_out`` and ``set_output``. Features keep their order, and
    sparse input stays sparse. ``inverse_transform`` fills in zeros for the other features, as
    scikit-learn requires; `reconstruct` predicts them.

    Parameters
    ----------
    n_features_to_select : int, optional
        The number of features; with `tol`, the most. Without either, half of them are selected.
    tol : float, optional
        Select until `reconstruct` has at most this relative Frobenius error on the training
        samples, in (0, 1). If too few features are allowed for that, there is a `ToleranceWarning`.
    center : bool
        Explain the deviations from each feature's mean, as PCA does. Errors are relative to those.
    warm_start : bool
        Keep the features of the last fit unless others are clearly better. Samples may have
        changed, and features may have been appended. This makes the choice steady, and not faster.
    random_state : int or numpy.random.RandomState, optional
        The source of randomness; the same seed gives the same result.

    Attributes
    ----------
    mean_ : array
        The mean of each feature; zeros without `center`.
    error_ : float
        The relative Frobenius error of `reconstruct` on the training samples. New samples have a
        larger one, which nothing bounds. It is too high if more features are selected than the
        table's rank.
    n_features_in_ : int
        The number of features that `fit` saw.
    feature_names_in_ : array of str
        Their names, if `X` had any.
    """

    def __init__(
        self,
        n_features_to_select: int | None = None,
        *,
        tol: float | None = None,
        center: bool = False,
        warm_start: bool = False,
        random_state: Any = None,
    ) -> None:
        self.n_features_to_select = n_features_to_select
        self.tol = tol
        self.center = center
        self.warm_start = warm_start
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Select the features, and return the selector.

        Parameters
        ----------
        X : array, sparse matrix or data frame
            A row for each sample. It must be real, and have no missing values.
        y
            Ignored.
        """
        for name in "center", "warm_start":
            if not isinstance(switch := getattr(self, name), Integral | np.bool_ | None):
                raise TypeError(f"{name} must be True or False, got {switch!r}")
        table = canonical(self._checked(X))
        tol = None if self.tol is None else fraction("tol", self.tol)
        limit, previous = self._limit(table.shape[1]), self._previous(X, table.shape[1])
        exponent = peak_exponent(table)  # so that squares neither overflow nor underflow
        table = shifted(table, -exponent)
        mean, squares = _moments(table, self.center)
        varying = np.flatnonzero(squares)
        fit = Fit(NO_INDICES, np.zeros((0, 0)), 0.0)
        if len(varying):
            seed = check_random_state(self.random_state).randint(2**31 - 1)
            known = np.flatnonzero(np.isin(varying, previous))
            fit = _fitted(
                table[:, varying], mean[varying], squares[varying], limit, tol, known, seed
            )
        if tol is not None and fit.error > tol:
            message = f"tol={tol:g} was not reached: {len(fit.J)} features leave {fit.error:.3g}"
            warn_caller(message, ToleranceWarning)
        used = varying[fit.J]
        # Where the table's rank is too low, the largest of the others make up the number.
        others, short = complement(used, len(squares)), (limit if tol is None else 1) - len(used)
        spare = others[largest(squares[others], max(short, 0))]

        validate_data(self, X, skip_check_array=True)
        self.mean_, self.error_ = shifted(mean, exponent), fit.error
        self._selected: Indices = np.union1d(used, spare)
        self._used, self._varying, self._weights = used, varying, fit.weights
        return self

    def reconstruct(self, selected: Any) -> Array:
        """Return all the features, as a dense array, from those that `transform` gives.

        Parameters
        ----------
        selected : array, sparse matrix or data frame
            A row for each sample, and a column for each selected feature. If `fit` saw names, a
            frame must have those of the selected features, in their order.
        """
        check_is_fitted(self)
        names, selected = _names(selected), dense(self._checked(selected))
        if selected.shape[1] != len(self._selected):
            raise ValueError(
                f"expected the {len(self._selected)} selected features, got {selected.shape[1]}"
            )
        self._require_selected(names)
        known = selected[:, self._selected.searchsorted(self._used)] - self.mean_[self._used]
        result = np.tile(self.mean_, (len(selected), 1))
        result[:, self._varying] += known @ self._weights
        result[:, self._selected] = selected
        return result

    def _checked(self, X: Any) -> Block:
        refuse_times(X)
        refuse_masked(count_masked(X), "X")
        return check_array(X, accept_sparse="csr", dtype=float, estimator=self)

    def _require_selected(self, names: list[str]) -> None:
        expected = list(self.get_feature_names_out())
        # Without names of its own, it has only x0, x1 and so on, which `set_output` hands out.
        known = hasattr(self, "feature_names_in_") or {*names} == {*expected}
        if known and names and names != expected:
            at = next(k for k, name in enumerate(names) if name != expected[k])
            raise ValueError(
                "the columns must be those of get_feature_names_out(), in that order: column "
                f"{at} is {names[at]!r}, and should be {expected[at]!r}"
            )

    def _limit(self, features: int) -> int:
        if self.n_features_to_select is None:
            return features if self.tol is not None else max(features // 2, 1)
        limit = count("n_features_to_select", self.n_features_to_select, 1)
        if limit > features:
            raise ValueError(f"n_features_to_select is {limit}, but X has {features} feature(s)")
        return limit

    def _previous(self, X: Any, features: int) -> Indices:
        if not (self.warm_start and hasattr(self, "_selected")):
            return NO_INDICES
        pairs = zip(getattr(self, "feature_names_in_", ()), getattr(X, "columns", ()), strict=False)
        if features < self.n_features_in_ or any(old != new for old, new in pairs):
            raise ValueError(
                f"with warm_start, X must begin with the {self.n_features_in_} features of the "
                "last fit, in their order"
            )
        return self._selected

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        mask = np.zeros(self.n_features_in_, bool)
        mask[self._selected] = True
        return mask

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _names(table: Any) -> list[str]:
    """Return the names of a frame's columns. As in scikit-learn, only text counts."""
    names = list(getattr(table, "columns", ()))
    return names if all(isinstance(name, str) for name in names) else []


def _moments(table: Block, center: bool) -> tuple[Array, Array]:
    """Return what is subtracted from each column, and the squared norm of what remains."""
    if is_sparse(table):
        mean, variance = mean_variance_axis(sp.csr_matrix(table), axis=0)
    else:
        mean, variance = table.mean(axis=0), table.var(axis=0)
    if not center:
        return np.zeros(len(mean)), table.shape[0] * (variance + mean**2)
    return mean, table.shape[0] * variance * (variance > (_CONSTANT * epsilon(float) * mean) ** 2)


def _fitted(
    table: Block,
    mean: Array,
    squares: Array,
    limit: int,
    tol: float | None,
    previous: Indices,
    seed: int,
) -> Fit:
    norm = squares.sum() ** 0.5
    table, mean, squares = table / norm, mean / norm, squares / norm**2
    if mean.any():
        table = (lazy(table) if is_sparse(table) else table) - mean
    A = as_operator(table)
    options = Options(
        algorithm="adacur", variant="certified", tol=tol, max_rank=limit, core="optimal"
    )
    record, _ = Engine(options, seed).advance(A, factors=False, lasting=False)
    rank = len(record.col_indices)
    heavy = largest(squares, _HEAVY_CANDIDATES * rank)
    candidates = np.unique(np.concatenate([record.col_indices, heavy, previous]))
    scale, rng = squares[largest(squares, rank)].mean(), np.random.default_rng(seed)
    features = Features(A, candidates, min(record.error_bound or 0.0, 1.0), scale, rng)
    return features.fit(limit, tol, previous)
