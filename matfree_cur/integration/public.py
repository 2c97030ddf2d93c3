"""`integrate`."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ..arrays.basics import Seed
from ..results.path import CURPath, records_by_position
from ..runs.layout import PATHS
from ..runs.run import Conduct, Store, running
from ..trackers.options import Options, fraction
from ..verdict import warn_of_shortfall
from .driver import solve
from .equation import Equation


def integrate(
    rhs: Callable[[float, Any], Any],
    initial: Any,
    ts: Iterable[float],
    *,
    tol: float,
    atol: float = 0.0,
    t0: float | None = None,
    linear: tuple[Any, Any] | None = None,
    mass: tuple[Any, Any] | None = None,
    linear_terms: Sequence[tuple[Any, Any]] | None = None,
    factorize: Callable[[Any], Any] | None = None,
    max_rank: int | None = None,
    max_step: float | None = None,
    rng: Seed = None,
    store: Store = "factors",
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
) -> CURPath:
    """Solve A′ = L·A + A·M + rhs(t, A) at low rank, without ever forming A.

    The step, the order and the rank adapt. The result has error estimates and no bounds: like
    any ODE solver, this controls the errors that it makes, not how the equation amplifies them.
    See docs/integrate.md.

    Parameters
    ----------
    rhs : callable
        ``rhs(t, A)`` returns a matrix of A's shape. A is a `lazy` matrix, so write NumPy code,
        as for `ODEFamily`; it is evaluated on chosen rows and columns only.
    initial : matrix
        The state at `t0`: anything that `cur` accepts, a `lazy` matrix or a `CUR`. It may be zero.
    ts : iterable of float
        The times at which the solution is wanted, in order away from `t0`, forward or backward.
    tol : float
        The aim for the relative error in the Frobenius norm, at each of `ts`.
    atol : float
        An absolute error that is allowed in any case, in the units of A. Give it where the state
        decays or passes through zero. The estimates stay relative, and may then exceed `tol`.
    t0 : float, optional
        The initial time; by default ``ts[0]``.
    linear : (L, M), optional
        The stiff part, which is taken exactly and so does not limit the step. Each is a constant
        square array or sparse matrix, or None.
    mass : (E, F), optional
        Regular mass matrices, or None for the identity. The equation is then
        E·A′·F = L·A·F + E·A·M + rhs(t, A), so `rhs` is the load as it is assembled.
    linear_terms : list of (B, C), optional
        Further stiff terms B·A·C, which are taken exactly; None stands for the identity. With
        them, all matrices must be Hermitian, and the right factors C·F⁻¹ and M·F⁻¹ must commute.
    factorize : callable, optional
        ``factorize(K)`` returns a solver for a mass, or for a mass minus a multiple of the linear
        part; by default SuperLU is used. K is an equilibrated SciPy CSC array, and the solver is
        of any kind that `SolutionOperator.from_solver` takes. It may be inexact.
    max_rank : int, optional
        Fail if the solution or a sampled value of `rhs` needs a higher rank.
    max_step : float, optional
        The longest step. By default it is the widest gap between the times, so that no pulse is
        stepped over which they resolve. If it is given, even as inf, more times cost no more steps.
    rng : int or Generator, optional
        The seed of the sampling.
    store : "factors" or path
        Keep the results in memory, or write each to this folder as soon as it is finished.
    resume : bool
        Go on from the last result in the folder.
    overwrite : bool
        Replace the results in the folder.
    progress : bool, optional
        Show a bar with the time and the rank; by default only on a terminal or in a notebook.

    Returns
    -------
    CURPath
        A `CUR` for each of `ts`, with `error_estimates` but no `error_bounds`. Its `costs` count
        what was sampled of `rhs` since the time before.

    Raises
    ------
    IntegrationError
        At a blow-up, a NaN, a rank beyond `max_rank` or memory, or a step that collapses. It
        holds the time and the finished results.
    """
    tol = fraction("tol", tol)
    options = Options(
        algorithm="integrate", variant="guarded", tol=tol, atol=atol, max_rank=max_rank
    )
    equation = Equation(rhs, initial, ts, t0, linear, mass, linear_terms, max_step, factorize)
    with running(PATHS, None, None, Conduct(rng, store, resume, overwrite, progress)) as run:
        path = solve(equation, options, run)
    verdicts = [record.verdict for record in records_by_position(path).values()]
    warn_of_shortfall(verdicts, tol, equation.ts)
    return path
