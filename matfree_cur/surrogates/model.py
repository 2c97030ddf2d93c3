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
)
from ..blocks.metered import MeteredOperator, cost_table
from ..certificate.bounds import rounding_floor, upper_bound
from ..operators.collective import on_its_ranks
from ..operators.families.family import Family
from ..operators.kinds.low_rank import LowRank
from ..runs.run import draw_seed
from ..trackers.options import count, fraction
from ..trouble import naming_parameter, require_memory
from ..verdict import warn_of_shortfall
from .dynamics.export import state_space
from .fields import as_matrix
from .plotting import plot_surrogate
from .protocol import Model
from .routes import family_of
from .storage import save_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Surrogate:
    """A model of A(t) on a whole domain; from `surrogate`, `CURPath.surrogate` or `load`.

    It is a family: ``model(t)`` is an operator, and never calls the family that was sampled.
    A pickle, like a saved folder, leaves that family out. A projected model over a box keeps its
    function θ, so it pickles only if that does; `save` needs no such thing.
    """

    def __init__(self, contents: Model, family: Family | None) -> None:
        self._contents, self._family = contents, family

    def __call__(self, t: Any) -> Any:
        """Return A(t) as an `Operator` that also has ``factors()`` and ``svd()``.

        The operator is in double precision, and real for a real family. Index it as an array, or
        call ``toarray()``. ``factors()`` gives thin arrays ``(left, right)`` whose product is the
        matrix, and ``svd()`` its thin SVD ``(u, s, vh)``. If the family's values are not matrices,
        the result is an array of their shape.

        Parameters
        ----------
        t : float or sequence of float
            A point of the domain; any other is an error.
        """
        return self._as_value(self._contents.matrix(self._contents.domain.points([t])[0]))

    def evaluate(self, ts: ArrayLike) -> Array:
        """Return A(t) for many `t` at once, as an array of shape ``(len(ts), *shape)``.

        This is much faster than a loop over ``model(t)``, and takes little memory beside the
        result. A result that memory cannot hold is refused; `entries` gives a part of it.

        Parameters
        ----------
        ts : sequence
            Points of the domain: numbers or, for a box, rows of numbers.
        """
        points = self._contents.domain.points(ts)
        self._require_room((len(points), *self.shape), "use entries(i, j, ts), or fewer t at once")
        return self._contents.values(points).reshape(len(points), *self.shape)

    def derivatives(self, t: Any) -> tuple[Any, ...]:
        """Return the derivative of the model by each parameter, each of the kind of ``model(t)``.

        They are with respect to the parameter itself, whatever its `scale`. They are less accurate
        than the values: expect an error of up to 100·`tol` times their largest norm in the domain.

        Parameters
        ----------
        t : float or sequence of float
            A point of the domain.
        """
        point = self._contents.domain.points([t])[0]
        return tuple(map(self._as_value, self._contents.derivatives(point)))

    def _as_value(self, matrix: LowRank) -> Any:
        field = self._contents.field
        return matrix if field is None else matrix.toarray().reshape(field)

    def _require_room(self, shape: tuple[int, ...], advice: str) -> None:
        size = self._contents.matrix(self._contents.points[0]).dtype.itemsize
        what = f"an array of {'x'.join(map(str, shape))} values"
        require_memory(math.prod(shape) * size, what, f"; {advice}")

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_family": None}

    @property
    def domain(self) -> Any:
        """The bounds of `t`: ``(low, high)``, or a list of such pairs."""
        return self._contents.domain.bounds

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the family's values."""
        return self._contents.shape if self._contents.field is None else self._contents.field

    @property
    def tol(self) -> float:
        """The tolerance that was asked for."""
        return self._contents.tol

    @property
    def atol(self) -> float:
        """The absolute error that was allowed in any case."""
        return self._contents.atol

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
        """The largest relative error in the last tests, on samples that the fit had not seen.

        It includes an allowance for the final compression of the model. It is not a bound. Where
        `atol` allows more than `tol`, it may be far above `tol` in a model that has converged.
        """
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
            Paired row and column indices, which broadcast against each other. A value that is not
            a matrix counts as one column, in C order.
        ts : sequence
            Points of the domain.
        """
        m, n = self._contents.shape
        i, j = np.broadcast_arrays(as_indices(i, m, "row"), as_indices(j, n, "column"))
        points = self._contents.domain.points(ts)
        self._require_room((len(points), *i.shape), "ask for fewer entries, or fewer t at once")
        return self._contents.entries(i.ravel(), j.ravel(), points).reshape(len(points), *i.shape)

    def poles(self) -> Array:
        """Return the complex values of `t` at which a model over one parameter has a pole.

        They are those whose real parts lie in the domain, in ascending order of these. The real
        part is where a peak is, and the imaginary part is its half-width. A multiple pole is listed
        once.

        Poles that the model does not pin down are left out: pairs that cancel, stacks that mimic
        a branch cut, and true ones that are too weak or too far from the real axis to show at
        `tol`.
        """
        self._require_one_parameter("poles")
        return np.sort_complex(self._contents.poles())

    def to_state_space(self, *, tol: float | None = None, hertz: bool = False) -> Any:
        """Return a real and stable ``scipy.signal.StateSpace`` with this frequency response.

        The model must have one parameter, the frequency. The system's response at s = i·t is the
        model's throughout the domain; outside it, nothing is known. The system is not made
        passive. Its outputs are the rows of A(t), and its inputs the columns; a value that is not
        a matrix counts as one column.

        Parameters
        ----------
        tol : float, optional
            The relative error allowed against the model; by default the model's own `tol`. The
            model's `atol` is allowed in any case. A larger `tol` gives fewer states.
        hertz : bool
            Whether `t` is in hertz, so that s = 2πi·t.

        Warns
        -----
        ToleranceWarning
            If no such system is found, as for data that is not causal, or if the data is in the
            convention exp(−iωt). The result is the closest that was found, and is still stable.
        """
        self._require_one_parameter("to_state_space")
        tol = self.tol if tol is None else fraction("tol", tol)
        if not isinstance(hertz, bool | np.bool_):
            raise TypeError(f"hertz must be True or False, got {hertz!r}")
        system, verdict = state_space(self._contents, tol, hertz)
        warn_of_shortfall([verdict], tol)
        return system

    def _require_one_parameter(self, method: str) -> None:
        if (dimension := self._contents.domain.dimension) != 1:
            raise ValueError(
                f"{method}() needs one parameter, and this surrogate has {dimension}: fix the "
                "others, as in surrogate(lambda x: model((x, 0.5)), (low, high), tol=...)"
            )

    def check(
        self,
        t: Any,
        *,
        family: Family | None = None,
        probes: int = 12,
        failure_probability: float = 1e-6,
        absolute: bool = False,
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
        absolute : bool
            Bound ‖A(t) − model(t)‖_F itself, which is what `atol` limits.
        rng : int or numpy.random.Generator, optional
            Seeds the probes.
        """
        probes = count("probes", probes, 1)
        delta = fraction("failure_probability", failure_probability)
        family = self._family if family is None else family_of(family)
        if family is None:
            raise ValueError("this surrogate does not hold its family: pass family=")
        point = self._contents.domain.points([t])[0]
        ours, t = self._contents.matrix(point), self._contents.domain.parameter(point)
        with on_its_ranks(family, t), naming_parameter(t):
            random = np.random.default_rng([draw_seed(rng), 0, 2])  # no stream of the samples
            A = MeteredOperator(as_matrix(family(t))[0])
            if A.shape != ours.shape:
                raise ValueError(f"the matrix changed shape: expected {ours.shape}, got {A.shape}")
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
        if absolute:
            return error + rounding * (frobenius(ours.core) + error)
        return error / norm + rounding if norm > 0 else math.inf

    def plot(self, *, entries: Sequence[tuple[int, int]] = ()) -> "Figure":
        """Draw ‖A(t)‖ with the samples, and the error seen at each; return the matplotlib figure.

        For a box there is a column of plots for each parameter, with the others at their middle.

        Parameters
        ----------
        entries : sequence of (int, int)
            The ``(row, column)`` of entries whose magnitudes are drawn too.
        """
        pairs = np.asarray(entries)
        if pairs.size and pairs.shape[1:] != (2,):
            raise ValueError(f"entries must be a list of (row, column) pairs, got {entries!r}")
        i, j = pairs.reshape(-1, 2).T

        def curves(points: Array) -> dict[str, Array]:
            found = {"‖A(t)‖": self._contents.norms(points)}
            if len(i):
                ts = points[:, 0] if self._contents.domain.scalar else points
                for a, b, values in zip(i, j, self.entries(i, j, ts).T, strict=True):
                    found[f"|A[{a}, {b}]|"] = abs(values)
            return found

        return plot_surrogate(self._contents, curves)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model to a folder that `load` reads.

        Parameters
        ----------
        folder : str or pathlib.Path
            A new or empty folder.
        overwrite : bool
            Replace a surrogate that the folder holds, and any samples stored with it.
        """
        save_model(self._contents, folder, overwrite=overwrite)

    def __repr__(self) -> str:
        contents, (kind, held, counted, cost) = self._contents, self._contents.description()
        values = "matrix" if contents.field is None else "array"
        lines = [
            f"Surrogate: {kind}, tol {self.tol:g}" + (f", atol {self.atol:g}" if self.atol else ""),
            f"domain   {self.domain}, {', '.join(contents.domain.scales)}",
            f"{values:9}{'x'.join(map(str, self.shape)) or '()'}, {held}, {contents.size} numbers",
            f"{counted:9}{len(contents.points)}, with {cost}",
            f"error    estimated up to {self.error_estimate:.2g}",
        ]
        if contents.shortfall:
            lines.append(f"missed   tol {contents.shortfall}")
        return "\n  ".join(lines)
