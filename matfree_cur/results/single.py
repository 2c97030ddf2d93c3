"""One `CUR` as a folder: a path of one step, whose manifest says that it stands alone."""

import os

from ..approximation import CUR, stored_numbers
from ..blocks.metered import Cost
from ..semidefinite import SemidefiniteCUR
from ..trackers.options import Options
from ..trackers.record import Record
from .folder import Folder
from .manifest import Manifest

_METHOD = {"name": "cur"}


def save_cur(approximation: CUR, folder: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Write an approximation; this is `CUR.save`."""
    options = Options(
        algorithm="adacur", variant="certified", tol=None, max_rank=approximation.rank
    )
    estimate, bound = (
        None if error is None else float(error)
        for error in (approximation.error_estimate, approximation.error_bound)
    )
    record = Record(
        approximation.shape,
        approximation.row_indices,
        approximation.col_indices,
        "build",
        estimate,
        bound,
        None if approximation.converged else "it had missed its tolerance when it was saved",
        Cost(),
        stored_numbers(approximation),
        int(approximation.held),
        semidefinite=isinstance(approximation, SemidefiniteCUR),
    )
    target = Folder(folder)
    manifest = target.create(Manifest([0], options, 0, method=_METHOD), overwrite=overwrite)
    target.step(manifest, 0).write(record, approximation)
    target.finish(manifest)


def holds_cur(folder: str | os.PathLike[str]) -> bool:
    """Tell whether the folder of a path holds one approximation."""
    return Folder(folder).read_manifest().method == _METHOD


def load_cur(folder: str | os.PathLike[str]) -> CUR:
    """Read an approximation, whole."""
    source = Folder(folder)
    step = source.step(source.read_manifest(), 0)
    if not step.file.exists():
        raise FileNotFoundError(f"{step.file} is missing: the approximation was not saved whole")
    return step.read()[1]
