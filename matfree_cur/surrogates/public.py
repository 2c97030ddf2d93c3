"""Building and opening surrogates."""

from concurrent.futures import Executor
from typing import Any, Literal, TypeAlias

from ..arrays.basics import Seed
from ..operators.families.family import Family
from ..results.path import CURPath
from ..runs.folder import Folder
from ..runs.layout import SURROGATES
from ..runs.run import Conduct, Store, running
from ..trackers.options import amount, count, fraction
from ..verdict import Verdict, warn_of_shortfall
from .domain import Domain
from .driver import build, newest_model
from .model import Surrogate
from .projection.coefficients import Called, agree
from .projection.contents import Projected
from .protocol import Model, Request
from .routes import family_of, route_of, system_of
from .sampling.from_steps import fit_steps

Scale: TypeAlias = Literal["linear", "log"]

_SAMPLES_PER_PARAMETER = 300  # the default limit: several times what smooth families need
_BATCH = 4  # not the number of cores, so that a seed gives the same result on every machine


def surrogate(
    family: Family,
    domain: Any,
    *,
    tol: float,
    atol: float = 0.0,
    scale: Scale | list[Scale] | tuple[Scale, ...] = "linear",
    include: Any = (),
    max_samples: int | None = None,
    rng: Seed = None,
    store: Store = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
    executor: Executor | None = None,
    batch: int | None = None,
) -> Surrogate:
    """Model A(t) on a whole interval or box, from samples at values of `t` that it chooses.

    It stops when fresh samples, taken where the fit is most in doubt, all agree with the fit to
    half of `tol`. Between samples the error is therefore an estimate: a feature that leaves no
    trace at any sample is missed. `Surrogate.check` certifies the error at one `t`.

    The system of a `SolutionFamily`, or of an affine pyMOR model, is projected instead. That takes
    one or a few factorizations, even for many parameters. Each step of the projection is a block
    of solves, and counts as a sample. See docs/surrogate.md.

    Parameters
    ----------
    family : callable
        ``family(t)`` returns a matrix, a vector, a number, or an array with three or more axes.
        It is called in no particular order. Where it fails as a singular system does, the sample
        is moved a little. If the matrix has no products with Aᴴ, each sample takes one product
        for each column, with a warning if those are more than 12.
    domain : (float, float) or list of (float, float)
        The bounds of `t`. With a list, the family is called with a tuple of floats. A pyMOR
        ``ParameterSpace`` stands for its pairs.
    tol : float
        The error allowed at each `t`, relative and in the Frobenius norm of the whole matrix. A
        small entry or a narrow resonance needs a smaller one; see docs/surrogate-method.md.
    atol : float
        An absolute error that is allowed in any case, in the units of A. Give it where A(t) is
        zero or tiny, as in the stop band of a filter.
    scale : "linear", "log" or a list of them
        How `t` is measured, for all parameters or for each. Use "log" for a parameter that spans
        a decade or more: in a box it can save two thirds of the samples.
    include : sequence
        Values of `t` to sample in any case, such as resonances that you know of.
    max_samples : int, optional
        The most samples to take; by default 300 for each parameter.
    rng : int or numpy.random.Generator, optional
        The source of randomness, for the choice of samples and for reading them.
    store : path, optional
        A folder that receives each sample as it is finished, and then the model.
    resume : bool
        Go on from the samples in that folder. `max_samples`, `executor` and `batch` may change.
    overwrite : bool
        Replace a surrogate that the folder holds.
    progress : bool, optional
        Show a progress bar. By default, long runs do on a terminal or in a notebook.
    executor : concurrent.futures.Executor, optional
        Take batches of samples in parallel. A family with state should define ``__copy__``.
    batch : int, optional
        The most samples taken at once; by default 4 with an executor and 1 without. Larger
        batches take somewhat more samples in all. The result depends on this number, and not on
        the executor.

    Returns
    -------
    Surrogate
        The model, which is called like the family.

    Warns
    -----
    ToleranceWarning
        If `max_samples`, noise or a jump keeps it from `tol`. The model has ``converged=False``.
    """
    box, tol = Domain.parse(domain, scale), fraction("tol", tol)
    atol = amount("atol", atol)
    given, family = family, family_of(family)
    included = box.points(include)
    if max_samples is None:
        max_samples = _SAMPLES_PER_PARAMETER * box.dimension + len(included)
    max_samples = count("max_samples", max_samples, 1)
    batch = (1 if executor is None else _BATCH) if batch is None else count("batch", batch, 1)
    conduct = Conduct(rng, store, resume, overwrite, progress, executor)
    with running(SURROGATES, given, box.parameter(box.low), conduct) as run:
        request = Request(family, box, tol, atol, included, max_samples, batch, executor)
        model = build(request, route_of(given, box), run)
    return _finished(model, family)


def surrogate_of_path(path: CURPath, tol: float, atol: float, scale: Scale) -> Surrogate:
    """Model A(t) between the steps of a path; this is `CURPath.surrogate`."""
    contents = fit_steps(path, fraction("tol", tol), scale, amount("atol", atol))
    return _finished(contents, path._family)


def load_surrogate(folder: Folder, coefficients: Any) -> Surrogate:
    """Open a saved surrogate. An interrupted run gives the model of its finished samples."""
    model = newest_model(folder)
    if coefficients is not None and isinstance(model, Projected):
        model = _with_coefficients(model, coefficients)
    return Surrogate(model, None)


def _with_coefficients(model: Projected, given: Any) -> Projected:
    system = system_of(given)
    if system is None and not callable(given):
        raise TypeError(f"coefficients must be a callable t -> θ, got {type(given).__name__}")
    function = given if system is None else Called.of(system, model.domain).function
    called = Called(function, model.domain, model.recorded.shape[1])
    for point, recorded, found in zip(
        model.points, model.recorded, called(model.points), strict=True
    ):
        if not agree(recorded, found, abs(model.recorded).max(axis=0)):
            raise ValueError(
                f"these are not the surrogate's coefficients: at t={model.domain.parameter(point)} "
                f"they are {found.tolist()}, and it was built with {recorded.tolist()}"
            )
    return model._replace(weights=model.weights or called)


def _finished(model: Model, family: Family | None) -> Surrogate:
    warn_of_shortfall([Verdict(model.error_estimate, shortfall=model.shortfall)], model.tol)
    return Surrogate(model, family)
