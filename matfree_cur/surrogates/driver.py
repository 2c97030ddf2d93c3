"""A surrogate from start to end, by either route, and the best model that a folder allows."""

import os
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

import numpy as np

from ..machine.ranks import by_leader
from ..runs.folder import Content, Folder
from ..runs.layout import SURROGATES, numbered
from ..runs.marks import differing
from ..runs.run import Run, changes, refuse
from .domain import Domain
from .projection.contents import Projected
from .projection.files import TALL
from .projection.method import Projection, model_of_steps
from .protocol import Model, Request
from .resuming import sample_changes, step_changes, system_marks
from .routes import Route
from .sampling.collection import READING
from .sampling.greedy import Greedy
from .sampling.sampler import Sampler
from .storage import MODEL, model_content, read_model, read_settings, settings_of

_INTERRUPTED = "the run was interrupted"


def build(request: Request, route: Route | None, run: Run) -> Model:
    """Return the model, and store it with its samples or steps if the run has a folder."""
    model: Model
    if folder := run.folder:
        run = run._replace(seed=_begin(request, route, run, folder))
    if route is None or (folder and folder.positions("sample") and not folder.count("step")):
        model = _sampled(request, run)  # a run that began by sampling goes on so
    else:
        model = projected = _projected(request, route, run)
        if route.samples_after(projected, request.max_samples):
            try:
                model = _better(projected, _sampled(request, run))
            except Exception as error:  # the projection is finished, and must not be lost to this
                failure = f"sampling in its place failed with {type(error).__name__}: {error}"
                model = projected._replace(shortfall=f"{projected.shortfall}; {failure}")
    if folder:
        folder.write(MODEL, model_content(model))
    return model


def newest_model(folder: Folder) -> Model:
    """Return the saved model, unless it falls short and the folder has come further since."""
    saved = read_settings(folder)
    asked = Domain.parse(saved["domain"], saved["scale"]), saved["tol"], saved["atol"]
    model: Model | None = read_model(folder, *asked) if folder.has(MODEL) else None
    if model is not None and model.shortfall is None:
        return model
    projected, sampled = (model, None) if isinstance(model, Projected) else (None, model)
    found = folder.positions("sample")
    include = np.reshape(saved.get("include", ()), (-1, asked[0].dimension))
    request = Request(_no_family, *asked, include, len(found), saved.get("batch", 1))
    if folder.count("step") > (0 if projected is None else len(projected.points)):
        projected = model_of_steps(_steps(folder, tall=False), request, _INTERRUPTED)
    if len(found) > (0 if sampled is None else len(sampled.points)):
        sampled = _sampled(request, Run(saved["seed"], None, folder), found)
    if sampled is not None:
        return sampled if projected is None else _better(projected, sampled)
    if projected is None:
        raise FileNotFoundError(f"{folder.file(MODEL)} is missing, and so is the first sample")
    return projected


def _begin(request: Request, route: Route | None, run: Run, folder: Folder) -> int:
    """Return the seed to run by, unless the folder holds the work of another run."""
    family, domain, tol, atol, include, *_ = request
    wanted = settings_of(domain, tol, atol) | {"include": include.tolist(), "rng": run.rng}
    marks = {} if route is None else system_marks(route.system, domain)
    if not run.resumes:
        run.start({**wanted, "seed": run.seed, "batch": request.batch, "marks": marks})
        return run.seed
    saved = read_settings(folder)
    if "seed" not in saved:
        raise ValueError(f"cannot resume {folder.path}: it holds a saved model, and no samples")
    refuse(folder, changes(saved, wanted) or differing(saved.get("marks", {}), marks))
    if steps := folder.count("step"):
        refuse(folder, step_changes(folder, route and route.system, domain))
    else:
        refuse(folder, sample_changes(folder, family, domain, tol, atol))
    folder.write(SURROGATES.manifest, {**saved, "marks": marks or saved.get("marks", {})})
    # Those after a missing step were built on its vectors.
    stranded = [file for file in folder.arrays() if file.name > numbered("step", steps)]
    by_leader(lambda: list(map(os.unlink, stranded)))
    return int(saved["seed"])


def _sampled(request: Request, run: Run, only: Sequence[int] = ()) -> Model:
    """Sample the family, or fit `only` these samples of an interrupted run."""
    family, domain, tol, _, include, *_ = request
    sampler = Sampler(family, domain, READING * tol, run.seed, run.folder, only)
    limit = _INTERRUPTED if only else None
    with run.bar(None, " samples") as bar:
        return Greedy(sampler, request, bar).run(include, limit)


def _projected(request: Request, route: Route, run: Run) -> Projected:
    max_steps = request.max_samples
    projection = Projection(route.system, route.table, request, run.seed)
    saved, reason = _steps(run.folder, tall=True) if run.folder else iter(()), ""
    with run.bar(None, " steps") as bar:
        while len(projection) < max_steps and (arrays := next(saved, None)):
            projection.repeat(arrays)
            bar.update()
        while not projection.passed and not (reason := projection.obstacle(max_steps)):
            if (arrays := projection.step()) is None:
                continue
            if run.folder:
                run.folder.write(numbered("step", len(projection) - 1), arrays)
            bar.set_postfix_str(f"error {arrays['error']:.1e}", refresh=False)
            bar.update()
    return projection.result(reason)


def _steps(folder: Folder, *, tall: bool) -> Iterator[Content]:
    for position in range(folder.count("step")):
        with folder.open(numbered("step", position)) as saved:
            arrays = {name: saved[name] for name in saved if tall or name not in TALL}
        yield arrays


def _better(projected: Model, sampled: Model) -> Model:
    closer = sampled.shortfall is None or sampled.error_estimate < projected.error_estimate
    return sampled if closer and projected.shortfall is not None else projected


def _no_family(t: Any) -> NoReturn:
    raise FileNotFoundError("a sample was removed while the folder was read")
