"""A projection from start to end, with its folder."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from ...arrays.basics import Array
from ...operators.families.solution import LinearSystem
from ..domain import Domain
from ..storage import SurrogateFolder
from .coefficients import Table
from .contents import Projected
from .files import TALL
from .method import Projection, model_of_steps
from .resuming import marks_of, saved_steps


def project(
    system: LinearSystem,
    table: Table | None,
    domain: Domain,
    tol: float,
    include: Array,
    max_steps: int,
    seed: int,
    folder: SurrogateFolder | None,
    bar: Any,
    atol: float = 0.0,
) -> Projected:
    """Take steps until one passes, after those that `folder` holds."""
    projection, reason = Projection(system, table, domain, tol, atol, include, seed), ""
    if folder is not None:
        marks = marks_of(system)
        for saved in islice(saved_steps(folder, marks, projection.called), max_steps):
            projection.repeat(saved)
            bar.update()
    while not projection.passed and not (reason := projection.obstacle(max_steps)):
        arrays = projection.step()
        if folder is not None:
            folder.write_step(len(projection) - 1, arrays | {"marks": marks})
        bar.set_postfix_str(f"error {arrays['error']:.1e}", refresh=False)
        bar.update()
    return projection.result(reason)


def interrupted(folder: SurrogateFolder, domain: Domain, tol: float) -> Projected:
    """Return the model of the finished steps in a folder."""

    def steps() -> Iterator[Any]:
        for position in range(folder.finished_steps()):
            with folder.open_step(position) as saved:
                yield {name: saved[name] for name in saved if name not in TALL}

    atol = folder.read_manifest()["atol"]
    return model_of_steps(steps(), domain, tol, atol, "the run was interrupted")
