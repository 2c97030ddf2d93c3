"""Building and opening surrogates."""

import numbers
import os
from concurrent.futures import Executor
from typing import Any, Literal, NoReturn, TypeAlias

import numpy as np

from ..arrays.basics import Seed
from ..operators.families.family import Family
from ..progress import progress_bar, require_progress
from ..results.path import CURPath
from ..sweeps.executors import require_executor
from ..trackers.engine import draw_seed
from ..trackers.options import amount, count, fraction
from ..verdict import Verdict, warn_of_shortfall
from .domain import Domain
from .model import Surrogate
from .projection.coefficients import Called, agree
from .projection.contents import Projected
from .projection.run import interrupted, project
from .routes import family_of, route_of, system_of
from .sampling.assembly import Contents
from .sampling.collection import READING
from .sampling.from_steps import fit_steps
from .sampling.greedy import Greedy
from .sampling.sampler import Sampler
from .storage import SurrogateFolder, settings_of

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
    store: str | os.PathLike[str] | None = None,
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
    store : str or pathlib.Path, optional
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
    given, family = family, family_of(family, tol)
    included = box.points(include)
    if max_samples is None:
        max_samples = _SAMPLES_PER_PARAMETER * box.dimension + len(included)
    max_samples = count("max_samples", max_samples, 1)
    require_progress(progress)
    require_executor(executor)
    batch = (1 if executor is None else _BATCH) if batch is None else count("batch", batch, 1)
    settings = settings_of(box, tol, atol) | {
        "include": included.tolist(),
        "rng": int(rng) if isinstance(rng, numbers.Integral) else None,
        "seed": draw_seed(rng),
        "batch": batch,
    }
    route = route_of(given, box)
    folder, seed = _open_store(store, settings, resume=resume, overwrite=overwrite)

    def sampled() -> Contents:
        sampler = Sampler(family, box, READING * tol, seed, folder)
        with progress_bar(None, progress, " samples") as bar:
            return Greedy(sampler, tol, max_samples, batch, executor, bar, atol).run(included)

    contents: Contents | Projected
    if route is None or not _may_project(folder):
        if folder is not None and folder.finished_steps():
            raise ValueError(f"cannot resume {folder.path}: it was started with a SolutionFamily")
        contents = sampled()
    else:
        with progress_bar(None, progress, " steps") as bar:
            limits = included, max_samples, seed, folder, bar
            contents = project(route.system, route.table, box, tol, *limits, atol)
        if route.samples_after(contents, max_samples):
            try:
                other = sampled()
            except Exception as error:  # the projection is finished, and must not be lost to this
                failure = f"sampling in its place failed with {type(error).__name__}: {error}"
                contents = contents._replace(shortfall=f"{contents.shortfall}; {failure}")
            else:
                if other.shortfall is None or other.error_estimate < contents.error_estimate:
                    contents = other
    if folder is not None:
        folder.write_model(contents)
    _warn_of_shortfall(contents, stacklevel=2)
    return Surrogate(contents, family)


def surrogate_of_path(path: CURPath, tol: float, atol: float, scale: Scale) -> Surrogate:
    """Model A(t) between the steps of a path; this is `CURPath.surrogate`."""
    contents = fit_steps(path, fraction("tol", tol), scale, amount("atol", atol))
    _warn_of_shortfall(contents, stacklevel=3)
    return Surrogate(contents, path._family)


def holds_surrogate(folder: str | os.PathLike[str]) -> bool:
    """Tell whether a folder is that of a surrogate."""
    return SurrogateFolder(folder).manifest_file.is_file()


def load_surrogate(folder: str | os.PathLike[str], *, coefficients: Any = None) -> Surrogate:
    """Open a saved surrogate. An interrupted run gives the model of its finished samples."""
    source = SurrogateFolder(folder)
    contents = source.read_model() if source.model_file.exists() else _unfinished(source)
    if coefficients is not None and isinstance(contents, Projected):
        contents = _with_coefficients(contents, coefficients)
    return Surrogate(contents, None)


def _may_project(folder: SurrogateFolder | None) -> bool:
    """A run that began by sampling goes on so."""
    return folder is None or folder.finished_steps() > 0 or folder.finished_samples() == 0


def _unfinished(source: SurrogateFolder) -> Contents | Projected:
    saved, finished = source.read_manifest(), source.finished_samples()
    domain, tol = Domain.parse(saved["domain"], saved["scale"]), saved["tol"]
    if source.finished_steps():
        return interrupted(source, domain, tol)._replace(atol=saved["atol"])
    if not finished:
        raise FileNotFoundError(f"{source.model_file} is missing, and so is the first sample")
    sampler = Sampler(_no_family, domain, READING * tol, saved["seed"], source)
    with progress_bar(None, False) as bar:
        greedy = Greedy(sampler, tol, finished, saved["batch"], None, bar, saved["atol"])
        included = np.reshape(saved["include"], (-1, domain.dimension))
        return greedy.run(included, "the run was interrupted")


def _with_coefficients(model: Projected, given: Any) -> Projected:
    system = system_of(given)
    if system is None and not callable(given):
        raise TypeError(f"coefficients must be a callable t -> θ, got {type(given).__name__}")
    function = given if system is None else system.coefficients
    called = Called(function, model.domain, len(model.reduced.terms))
    for point, recorded, found in zip(
        model.points, model.recorded, called(model.points), strict=True
    ):
        if not agree(recorded, found, abs(model.recorded).max(axis=0)):
            raise ValueError(
                f"these are not the surrogate's coefficients: at t={model.domain.parameter(point)} "
                f"they are {found.tolist()}, and it was built with {recorded.tolist()}"
            )
    return model._replace(weights=model.weights or called)


def _no_family(t: Any) -> NoReturn:
    raise FileNotFoundError("a sample was removed while the folder was read")


def _open_store(
    store: Any, settings: dict[str, Any], *, resume: bool, overwrite: bool
) -> tuple[SurrogateFolder | None, int]:
    if store is None:
        if resume or overwrite:
            raise ValueError("resume and overwrite need store to be a folder")
        return None, settings["seed"]
    if not isinstance(store, str | os.PathLike) or store in ("factors", "indices"):
        raise ValueError(f"store must be a pathlib.Path to a folder, got {store!r}")
    if resume and overwrite:
        raise ValueError("resume and overwrite exclude each other")
    folder = SurrogateFolder(store)
    if resume and folder.manifest_file.exists():
        return folder, folder.resume(settings)
    folder.create(settings, overwrite=overwrite)
    return folder, settings["seed"]


def _warn_of_shortfall(contents: Contents | Projected, stacklevel: int) -> None:
    verdict = Verdict(contents.error_estimate, shortfall=contents.shortfall)
    warn_of_shortfall([verdict], None, contents.tol, stacklevel + 1)
