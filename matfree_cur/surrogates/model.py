"""The surrogate that a user holds."""

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.basics import (
    Array,
    Seed,
    as_indices,
    dense,
    epsilon,
    frobenius,
    real_dtype,
    spans,
)
from ..blocks.metered import MeteredOperator, cost_table
from ..certificate.bounds import rounding_floor, upper_bound
from ..operators import as_operator
from ..operators.families.family import Family, as_family
from ..operators.kinds.low_rank import LowRank
from ..trackers.engine import draw_seed
from ..trackers.options import count, fraction
from ..trouble import naming_parameter
from .assembly import Contents
from .plotting import plot_surrogate
from .storage import SurrogateFolder, settings_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Surrogate:
    """A model of A(t) on a whole domain; from `surrogate`, `CURPath.surrogate` or `load`.

    It is a family: ``model(t)`` is an operator, and never calls the family that was sampled.
    A pickle, like a saved folder, leaves that family out.
    """

    def __init__(self, contents: Contents, family: Family | None) -> None:
        self._contents, self._family = contents, family

    def __call__(self, t: Any) -> LowRank:
        """Return A(t) as an `Operator` that also has ``toarray()`` and ``svd()``.

        Parameters
        ----------
        t : float or sequence of float
            A point of the domain.
        """
        contents = self._contents
        return contents.subspace.matrix(contents.coordinates(contents.domain.points([t]))[0])

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_family": None}

    @property
    def domain(self) -> Any:
        """``(low, high)``, or a list of such pairs."""
        return self._contents.domain.bounds

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrices."""
        return self._contents.subspace.shape

    @property
    def tol(self) -> float:
        """The tolerance that was asked for."""
        return self._contents.tol

    @property
    def ts(self) -> list[Any]:
        """The parameter values that were sampled, in the order in which they were."""
        return [self._contents.domain.parameter(point) for point in self._contents.points]

    @property
    def costs(self) -> np.recarray[Any, Any]:
        """A record array of each sample's ``products``, ``adjoint_products`` and ``entries``."""
        return cost_table(map(tuple, self._contents.costs))

    @property
    def error_estimate(self) -> float:
        """The largest relative error on samples that the fit had not seen. It is no bound."""
        return self._contents.error_estimate

    @property
    def converged(self) -> bool:
        """False if the tolerance is known to be missed, or the tests were not completed."""
        return self._contents.shortfall is None

    def entries(self, i: ArrayLike, j: ArrayLike, ts: ArrayLike) -> Array:
        """Return ``A(t)[i, j]`` for many `t` at once, with `ts` along the first axis.

        Parameters
        ----------
        i, j : int or array of int
            Paired row and column indices, which broadcast against each other.
        ts : sequence
            Points of the domain.
        """
        contents, (m, n) = self._contents, self.shape
        left, cores, right = contents.subspace
        i, j = np.broadcast_arrays(as_indices(i, m, "row"), as_indices(j, n, "column"))
        coordinates = contents.coordinates(contents.domain.points(ts))
        terms = np.empty((len(cores), i.size), np.result_type(left, cores, right))
        for run in spans(i.size, len(cores) * len(right)):
            terms[:, run] = ((left[i.flat[run]] @ cores) * right.T[j.flat[run]]).sum(axis=2)
        return np.asarray(coordinates @ terms).reshape(len(coordinates), *i.shape)

    def check(
        self,
        t: Any,
        *,
        family: Family | None = None,
        probes: int = 12,
        failure_probability: float = 1e-6,
        rng: Seed = None,
    ) -> float:
        """Return a certified bound on ‖A(t) − model(t)‖_F / ‖A(t)‖_F, from one call of the family.

        Parameters
        ----------
        t : float or sequence of float
            A point of the domain.
        family : callable, optional
            The family that was sampled. A loaded or unpickled model needs it.
        probes : int
            The number of products with A(t); more give a tighter bound. A matrix with no more
            columns than that is formed, and its error is exact.
        failure_probability : float
            The chance that the true error exceeds the bound.
        rng : int or numpy.random.Generator, optional
            Seeds the probes.
        """
        probes = count("probes", probes, 1)
        delta = fraction("failure_probability", failure_probability)
        random = np.random.default_rng([draw_seed(rng), 0, 2])  # no stream of the samples
        family = self._family if family is None else as_family(family)
        if family is None:
            raise ValueError("this surrogate does not hold its family: pass family=")
        ours, domain = self(t), self._contents.domain
        t = domain.parameter(domain.points([t])[0])
        with naming_parameter(t):
            A = MeteredOperator(as_operator(family(t)))
            if A.shape != self.shape:
                raise ValueError(f"the matrix changed shape: expected {self.shape}, got {A.shape}")
            if A.shape[1] <= probes:
                whole = dense(A.cols(np.arange(A.shape[1])))
                error, norm = frobenius(whole - ours.toarray()), frobenius(whole)
            else:
                X = random.standard_normal((A.shape[1], probes), dtype=real_dtype(A.dtype))
                error = upper_bound((A.matmat(X) - ours.matmat(X)).T, delta)
                norm = frobenius(ours.core) - error
        if error == 0 == norm:
            return 0.0
        rounding = rounding_floor(max(ours.core.shape), epsilon(A.dtype))
        return error / norm + rounding if norm > 0 else math.inf

    def plot(self, *, entries: Sequence[tuple[int, int]] = ()) -> "Figure":
        """Draw ‖A(t)‖ with the samples, and the error seen at each; return the matplotlib figure.

        For a box there is a column of plots for each parameter, with the others at their middle.

        Parameters
        ----------
        entries : sequence of (int, int)
            Entries whose magnitudes are drawn too.
        """
        pairs = np.asarray(entries)
        if pairs.size and pairs.shape[1:] != (2,):
            raise ValueError(f"entries must be a list of (row, column) pairs, got {entries!r}")
        i, j = pairs.reshape(-1, 2).T

        def chosen(points: Array) -> dict[str, Array]:
            values = self.entries(i, j, points[:, 0] if self._contents.domain.scalar else points)
            return {f"|A[{a}, {b}]|": abs(each) for a, b, each in zip(i, j, values.T, strict=True)}

        return plot_surrogate(self._contents, chosen)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model to a folder that `load` reads.

        Parameters
        ----------
        folder : str or pathlib.Path
            A new or empty folder.
        overwrite : bool
            Replace a surrogate that the folder holds, and any samples stored with it.
        """
        target = SurrogateFolder(folder)
        target.create(settings_of(self._contents.domain, self.tol), overwrite=overwrite)
        target.write_model(self._contents)

    def __repr__(self) -> str:
        contents, (m, n) = self._contents, self.shape
        terms, rows, cols = contents.subspace.cores.shape
        kind = "rational" if contents.domain.dimension == 1 else "polynomial"
        pieces = f" in {len(contents.fits)} pieces" if len(contents.fits) > 1 else ""
        products = contents.costs[:, :2].sum()
        lines = [
            f"Surrogate: {kind}{pieces}, tol {self.tol:g}",
            f"domain   {self.domain}, {', '.join(contents.domain.scales)}",
            f"matrix   {m}x{n}, {terms} terms of {rows}x{cols}, {contents.size} numbers",
            f"samples  {len(contents.points)}, with {products} products",
            f"error    estimated up to {self.error_estimate:.2g}",
        ]
        if contents.shortfall:
            lines.append(f"missed   tol {contents.shortfall}")
        return "\n  ".join(lines)
