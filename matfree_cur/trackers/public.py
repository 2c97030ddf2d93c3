"""`cur`, and the trackers that run inside a user's own loop."""

from typing import Any, Literal, cast

from ..approximation import CUR
from ..arrays.basics import Seed
from ..blocks.metered import Cost
from ..machine import ranks
from ..operators.collective import on_its_ranks
from ..progress import progress_bar, require_progress
from ..runs.run import draw_seed
from ..verdict import warn_of_shortfall
from .engine import Engine
from .options import CoreName, Options, Start
from .record import Record
from .reporting import Commentary


def cur(
    A: Any,
    *,
    tol: float | None = None,
    atol: float = 0.0,
    rank: int | None = None,
    rng: Seed = None,
    max_rank: int | None = None,
    oversampling: int | None = None,
    probes: int | None = None,
    failure_probability: float = 1e-6,
    variant: Literal["certified", "paper"] = "certified",
    core: CoreName = "intersection",
    progress: bool | None = None,
) -> CUR:
    """Approximate one matrix by C·U⁺·R, to a tolerance or at a rank.

    The result satisfies ‖A − C·U⁺·R‖_F / ‖A‖_F ≤ ``error_bound`` ≤ `tol`, except with
    probability `failure_probability`. With `rank`, ``error_bound`` bounds whatever error results.
    See docs/choosing.md for the options, and docs/guarantee.md for the bound.

    Parameters
    ----------
    A : matrix
        An array, a sparse matrix, an operator, or anything else that `as_operator` takes.
    tol : float, optional
        The relative Frobenius error allowed, in (0, 1). Give this or `rank`.
    atol : float
        An absolute Frobenius error that is enough, however small the matrix is. The error allowed
        is max(`tol`·‖A‖_F, `atol`). ``error_bound`` stays relative, and may then exceed `tol`.
    rank : int, optional
        The number of columns; fewer are taken if the numerical rank is smaller.
    rng : int or numpy.random.Generator, optional
        The source of randomness; the same seed gives the same result.
    max_rank : int, optional
        The most columns to take, even if `tol` is then missed.
    oversampling : int, optional
        How many more rows than columns to take. By default it is chosen from how fast the error
        falls with the rank.
    probes : int, optional
        The least number of Gaussian vectors that a check of the error multiplies by. More give a
        tighter bound. By default it is chosen from what a product costs. An error that can be
        computed directly needs none.
    failure_probability : float
        The probability that the bound is wrong.
    variant : {"certified", "paper"}
        "paper" is the published algorithm, which meets `tol` only within a small factor.
    core : {"intersection", "optimal", "semidefinite"}
        Whether U is where C and R meet, or the best core for them. "optimal" takes more
        products, and far fewer columns on sparse or noisy data. "semidefinite" is for a
        Hermitian A ⪰ 0, such as a covariance: R is Cᴴ, and the result is semidefinite too.
    progress : bool, optional
        Whether to show the columns gathered so far, and their error. By default they show on a
        terminal or in a notebook, after a second.

    Returns
    -------
    CUR
        The factors with their error, as an operator.

    Warns
    -----
    ToleranceWarning
        If `tol` cannot be reached; the result then has ``converged=False``.
    """
    options = Options.asked("adacur", locals())
    require_progress(progress)
    with on_its_ranks(A), progress_bar(None, progress, unit=" columns") as bar:
        engine, listener = Engine(options, draw_seed(rng)), Commentary(options, bar)
        record, approximation = engine.advance(A, lasting=False, listener=listener)
    warn_of_shortfall([record.verdict], tol)
    listener.finish([record])
    return cast(CUR, approximation)


class Tracker:
    """What the two trackers share."""

    def __init__(self, options: Options, rng: Seed) -> None:
        self._options = options
        self._engine = Engine(options, draw_seed(rng))
        self._last: Record | None = None
        self._size_is_known = False  # to the caller, who has been warned

    @property
    def action(self) -> str | None:
        """What the last update did: "build", "reuse", "repair" or "rebuild"; None before any.

        The words mean the same as in `CURPath.actions`.
        """
        return self._last.action if self._last else None

    @property
    def cost(self) -> Cost | None:
        """The ``products``, ``adjoint_products`` and ``entries`` that the last update asked of A.

        They are counted as in `CURPath.costs`. It is None before any update.
        """
        return self._last.cost if self._last else None

    def update(self, A: Any) -> CUR:
        """Return the `CUR` of the next matrix, starting from the last one's indices.

        The tracker keeps no reference to `A`, and stays usable if this raises.

        Parameters
        ----------
        A : matrix
            Anything that `as_operator` takes. It has the shape of the last one, unless `growing`.
        """
        listener = Commentary(self._options, known=self._size_is_known)
        with on_its_ranks(A):
            if self._last is None:  # each rank has drawn a seed of its own
                self._engine = ranks.shared(self._engine)
            self._last, approximation = self._engine.advance(A, listener=listener)
        warn_of_shortfall([self._last.verdict], self._options.tol)
        listener.finish([self._last])
        self._size_is_known = listener.known
        return cast(CUR, approximation)

    def __repr__(self) -> str:
        options = self._options
        aim = f"fixed rank {options.max_rank}" if options.tol is None else f"tol {options.tol:g}"
        state = f"rank {len(self._last.col_indices)}" if self._last else "not started"
        return f"<{type(self).__name__} {options.variant}, {aim}, {state}>"


class AdaCUR(Tracker):
    """The algorithm of `adacur`, for your own loop: call `update` with each new matrix.

    At every update, ‖A − C·U⁺·R‖_F / ‖A‖_F ≤ ``error_bound`` ≤ `tol`, except with probability
    `failure_probability`. An update that reuses its indices costs one block product, and the
    extraction of C and R. See docs/how-to/time-loop.md.

    Parameters
    ----------
    tol : float, optional
        The relative Frobenius error allowed, in (0, 1). Give this or `rank`.
    atol : float
        An absolute Frobenius error that is enough, however small the matrix is. The error allowed
        is max(`tol`·‖A‖_F, `atol`). ``error_bound`` stays relative, and may then exceed `tol`.
    rank : int, optional
        The number of columns. They are chosen again whenever their error drifts, and
        ``error_bound`` bounds whatever error results.
    rng : int or numpy.random.Generator, optional
        The source of randomness; the same seed gives the same result.
    max_rank : int, optional
        The most columns to take, even if `tol` is then missed.
    oversampling : int, optional
        How many more rows than columns to take. By default it is chosen from how fast the error
        falls with the rank.
    probes : int, optional
        The least number of Gaussian vectors that a check of the error multiplies by. More give a
        tighter bound. By default it is chosen from what a product costs.
    failure_probability : float
        The probability, for each update, that the bound is wrong.
    variant : {"certified", "paper"}
        "paper" is the published algorithm, which meets `tol` only within a small factor.
    core : {"intersection", "optimal", "semidefinite"}
        Whether U is where C and R meet, the best core for them, or that of a covariance; see `cur`.
    growing : bool
        Let a matrix have more rows and columns than the one before. They must be appended, so
        that the old ones keep their positions.
    """

    def __init__(
        self,
        *,
        tol: float | None = None,
        atol: float = 0.0,
        rank: int | None = None,
        rng: Seed = None,
        max_rank: int | None = None,
        oversampling: int | None = None,
        probes: int | None = None,
        failure_probability: float = 1e-6,
        variant: Literal["certified", "paper"] = "certified",
        core: CoreName = "intersection",
        growing: bool = False,
    ) -> None:
        super().__init__(Options.asked("adacur", locals()), rng)


class FastAdaCUR(Tracker):
    """The algorithm of `fast_adacur`, for your own loop: call `update` with each new matrix.

    An update reads O((m + n)·rank) entries. It checks the approximation on fresh random rows and
    columns, and repairs it from what they reveal. That gives an ``error_estimate`` and no bound:
    a change in a few isolated entries can be missed.
    Where the factors and the sample are a good share of the matrix, it sees every entry.

    Parameters
    ----------
    tol, atol, rank, rng, max_rank, oversampling
        As in `AdaCUR`.
    probes : int, optional
        The number of random rows, and of random columns, in a check; by default 16, and down
        to 8 along a short side.
    buffer : int
        How many more rows, and columns, a check reads where the error was last largest.
    audit_every : int, optional
        Make every k-th update after the first an audit, which reads the whole matrix and certifies
        the error.
    failure_probability : float
        The probability that an audit's bound is wrong.
    start : {"auto", "sketch", "crosses"}
        Whether the first update multiplies by the whole matrix or only samples it. "auto"
        samples if products are not cheap, as with an `EntryOperator`.
    variant : {"guarded", "paper"}
        "paper" is the published algorithm, which never checks its error.
    core : {"intersection", "semidefinite"}
        With "semidefinite", the diagonal certifies every update; see `cur`. "optimal" is
        refused: it needs the products that this tracker exists to avoid.
    growing : bool
        Let a matrix have more rows and columns than the one before. They must be appended, so
        that the old ones keep their positions.
    """

    def __init__(
        self,
        *,
        tol: float | None = None,
        atol: float = 0.0,
        rank: int | None = None,
        rng: Seed = None,
        max_rank: int | None = None,
        oversampling: int | None = None,
        probes: int | None = None,
        buffer: int = 5,
        audit_every: int | None = None,
        failure_probability: float = 1e-6,
        start: Start = "auto",
        variant: Literal["guarded", "paper"] = "guarded",
        core: CoreName = "intersection",
        growing: bool = False,
    ) -> None:
        super().__init__(Options.asked("fast_adacur", locals()), rng)
