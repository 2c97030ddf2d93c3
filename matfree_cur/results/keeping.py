"""A path in its folder: how a sweep or an integration begins, resumes and ends there."""

import uuid
from collections.abc import Callable

from ..machine.ranks import shared
from ..runs.folder import Folder
from ..runs.layout import PATHS, numbered
from ..runs.marks import differing
from ..runs.run import Run, refuse
from .manifest import Manifest
from .step_file import Address
from .steps import SavedStep


def step_at(folder: Folder, manifest: Manifest, position: int) -> SavedStep:
    """Return the step at a position, whether or not its file exists."""
    return SavedStep(Address(folder.path / numbered("step", position), position, manifest.id))


def finished_steps(folder: Folder, manifest: Manifest) -> dict[int, SavedStep]:
    """Return the steps that have a file, by position."""
    positions = (k for k in folder.positions("step") if k < len(manifest.ts))
    return {position: step_at(folder, manifest, position) for position in positions}


def begin(
    run: Run, wanted: Manifest, input_changes: Callable[[Manifest, dict[int, SavedStep]], list[str]]
) -> Manifest:
    """Return the manifest to run by, unless the folder holds the steps of another run."""
    if (folder := run.folder) is None:
        return wanted
    if not run.resumes:
        wanted = wanted._replace(id=shared(uuid.uuid4().hex))
        run.start(wanted.to_json())
        return wanted
    saved = folder.read_manifest(Manifest.from_json)
    refuse(folder, saved.differences(wanted) or differing(saved.marks or {}, wanted.marks or {}))
    steps = finished_steps(folder, saved)
    refuse(folder, input_changes(saved._replace(ts=wanted.ts), steps) if steps else [])
    source = saved.source and (wanted.source or saved.source)
    going_on = wanted._replace(seed=saved.seed, id=saved.id, runs=saved.runs, source=source)
    if len(steps) == len(wanted.ts) and saved.complete and source == saved.source:
        return going_on._replace(complete=True)
    # Counted before any step is written, so that no later run draws this one's probes.
    going_on = going_on._replace(runs=saved.runs + 1)
    folder.write(PATHS.manifest, going_on.to_json())
    return going_on


def finish(run: Run, manifest: Manifest) -> None:
    """Note that every step is written."""
    if run.folder is not None and not manifest.complete:
        run.folder.write(PATHS.manifest, manifest._replace(complete=True).to_json())
