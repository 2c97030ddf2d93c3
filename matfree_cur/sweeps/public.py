"""`adacur` and `fast_adacur`."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any, Literal

from ..arrays.basics import Seed
from ..results.path import CURPath
from ..runs.run import Conduct, Store
from ..trackers.options import CoreName, Options, Start
from .driver import sweep


def adacur(
    family: Any,
    ts: Iterable[Any] | None = None,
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
    store: Store = "factors",
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
    executor: Executor | None = None,
    segments: int | None = None,
) -> CURPath:
    """Approximate A(t) by C·U⁺·R at each of `ts`, with a certified error.

    At every step, ‖A − C·U⁺·R‖_F / ‖A‖_F ≤ ``error_bound`` ≤ `tol`, except with probability
    `failure_probability`. With `rank`, ``error_bound`` bounds whatever error results.
    See docs/choosing.md for the options, and docs/guarantee.md for the bound.

    Parameters
    ----------
    family : callable, list or stack
        ``family(t)`` returns a matrix; it is called once for each `t`, in order. A parametric
        pyMOR operator is a family too, and so is a list or a 3-D stack of matrices.
    ts : iterable, optional
        The parameter values, of any kind. Each step starts from the indices of the one before,
        or on a grid from those of a finished neighbour, so these should give similar matrices.
        For a list or a stack, they label its matrices, and are by default their positions.
    tol : float, optional
        The relative Frobenius error allowed at each `t`, in (0, 1). Give this or `rank`.
    atol : float
        An absolute error that is allowed in any case, in the units of A. Give it where A(t) is
        zero or tiny. Bounds and estimates stay relative, and may then exceed `tol`.
    rank : int, optional
        The number of columns at each `t`; fewer are taken if the numerical rank is smaller.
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
        The probability, for each step, that its bound is wrong.
    variant : {"certified", "paper"}
        "paper" is the published algorithm, which meets `tol` only within a small factor.
    core : {"intersection", "optimal", "semidefinite"}
        Whether U is where C and R meet, the best core for them, or that of a covariance; see `cur`.
    growing : bool
        Let a matrix have more rows and columns than the one before. They must be appended, so
        that the old ones keep their positions.
    store : "factors", "indices" or path
        "factors" keeps C, U and R in memory. "indices" keeps only their positions, and calls
        the family again on each access to a step. Any other string or path names a folder, to which
        each step is written as it is finished.
    resume : bool
        Keep the finished steps in the folder, if any. The family, `ts` and the options must be
        the same, though with `growing`, `ts` may have more values at its end. See docs/storage.md.
    overwrite : bool
        Replace a result that the folder holds.
    progress : bool, optional
        Show a progress bar. By default, long sweeps do on a terminal or in a notebook.
    executor : concurrent.futures.Executor, optional
        Run the `segments` in parallel. A family with state should define ``__copy__``, which gives
        each segment its own.
    segments : int, optional
        The number of contiguous runs of `ts`, each started from scratch; by default 4 with an
        executor and 1 without. The result depends on this number, and not on the executor.

    Returns
    -------
    CURPath
        A `CUR` for each of `ts`.

    Warns
    -----
    ToleranceWarning
        Once, if `tol` cannot be reached at some steps; those have ``converged=False``.
    """
    options = Options.asked("adacur", locals())
    conduct = Conduct(rng, store, resume, overwrite, progress, executor)
    return sweep(family, ts, options, conduct, segments)


def fast_adacur(
    family: Any,
    ts: Iterable[Any] | None = None,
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
    store: Store = "factors",
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
    executor: Executor | None = None,
    segments: int | None = None,
) -> CURPath:
    """Approximate A(t) by C·U⁺·R at each of `ts`, reading O((m + n)·rank) entries a step.

    The relative Frobenius error is estimated from random rows and columns, and is not
    certified. A change in a few isolated entries can be missed; `audit_every` limits for how long.
    See docs/choosing.md.

    Parameters
    ----------
    family, ts, tol, atol, rank, rng, max_rank, oversampling
        As in `adacur`.
    probes : int, optional
        The number of random rows, and of random columns, in a check of the error; by default 16,
        and down to 8 along a short side.
    buffer : int
        How many more rows, and columns, a check reads where the error was last largest.
    audit_every : int, optional
        Make every k-th step after the first an audit, which reads the whole matrix and certifies
        the error.
    failure_probability : float
        The probability that an audit's bound is wrong.
    start : {"auto", "sketch", "crosses"}
        Whether the first step multiplies by the whole matrix or only samples it. "auto"
        samples if products are not cheap, as with an `EntryOperator`.
    variant : {"guarded", "paper"}
        "paper" is the published algorithm, which never checks its error.
    core : {"intersection", "semidefinite"}
        With "semidefinite", the diagonal certifies every step; see `cur`. The optimal core
        needs products with the whole matrix, so only `adacur` has it.
    growing, store, resume, overwrite, progress, executor, segments
        As in `adacur`.

    Returns
    -------
    CURPath
        A `CUR` for each of `ts`.

    Warns
    -----
    ToleranceWarning
        Once, if `tol` cannot be reached at some steps; those have ``converged=False``.
    """
    options = Options.asked("fast_adacur", locals())
    conduct = Conduct(rng, store, resume, overwrite, progress, executor)
    return sweep(family, ts, options, conduct, segments)
