"""A sweep as a folder: a manifest and a file for each step; docs/storage.md specifies it."""

import json
import os
import uuid
from pathlib import Path
from typing import Any

from .manifest import VERSION, Manifest
from .step_file import PARTIAL_SUFFIX, Address, atomic_write
from .steps import SavedStep

FORMAT = "matfree-cur"


class Folder:
    """The folder of one sweep."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.path = Path(location).absolute()  # it must outlive a change of directory
        self.manifest_file = self.path / "manifest.json"

    def step(self, manifest: Manifest, position: int) -> SavedStep:
        """Return the step at a position, whether or not its file exists."""
        return SavedStep(Address(self.path / f"step-{position:06d}.npz", position, manifest.id))

    def create(self, manifest: Manifest, *, overwrite: bool) -> Manifest:
        """Start a result, and return its manifest.

        An earlier result is replaced only if asked, or if it finished no step.
        """
        self.path.mkdir(parents=True, exist_ok=True)
        self.remove_partial_files()
        if self.manifest_file.exists():
            steps = list(self.path.glob("step-[0-9][0-9][0-9][0-9][0-9][0-9]*.npz"))
            if not overwrite and (steps or self._read_json().get("complete")):
                raise FileExistsError(
                    f"{self.path} already holds a result: overwrite it, resume it, or choose "
                    "another folder"
                )
            # In this order, an interruption leaves a valid result with fewer steps.
            self._write_json({**self._read_json(), "complete": False})
            for file in steps:
                file.unlink()
        elif any(self.path.iterdir()):
            raise FileExistsError(f"{self.path} is not empty and holds no result: choose another")
        manifest = manifest._replace(id=uuid.uuid4().hex, complete=False)
        self.write_manifest(manifest)
        return manifest

    def resume(self, wanted: Manifest) -> Manifest:
        """Return the manifest to go on with, if the folder holds the same sweep as `wanted`."""
        saved = self.read_manifest()
        if changes := saved.differences(wanted):
            raise ValueError(f"cannot resume {self.path}: it was started with {'; '.join(changes)}")
        self.remove_partial_files()
        going_on = saved._replace(ts=wanted.ts, printed_ts=False)
        if len(self.finished(saved)) == len(wanted.ts):
            return going_on
        # Counted before any step is written, so that no later run draws this one's probes.
        going_on = going_on._replace(runs=saved.runs + 1, complete=False)
        self.write_manifest(going_on)
        return going_on

    def finished(self, manifest: Manifest) -> dict[int, SavedStep]:
        """Return the steps that have a file, by position."""
        steps = {position: self.step(manifest, position) for position in range(len(manifest.ts))}
        return {position: step for position, step in steps.items() if step.file.exists()}

    def finish(self, manifest: Manifest) -> None:
        """Note that every step is written."""
        if not self._read_json()["complete"]:
            self.write_manifest(manifest._replace(complete=True))

    def remove_partial_files(self) -> None:
        """Remove what a killed writer left behind."""
        for stem in "manifest.json", "step-*.npz":
            for file in self.path.glob(f".{stem}.*{PARTIAL_SUFFIX}"):
                file.unlink(missing_ok=True)

    def write_manifest(self, manifest: Manifest) -> None:
        """Replace the manifest atomically."""
        self._write_json({"format": FORMAT, **manifest.to_json()})

    def read_manifest(self) -> Manifest:
        """Read the manifest, or say why it cannot be."""
        data = self._read_json()
        try:
            if data["version"] <= VERSION:
                return Manifest.from_json(data)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{self.manifest_file} is damaged ({error!r})") from error
        raise ValueError(
            f"{self.manifest_file} has format version {data['version']}, and this release reads "
            f"up to {VERSION}: upgrade matfree-cur"
        )

    def _write_json(self, data: dict[str, Any]) -> None:
        with atomic_write(self.manifest_file) as stream:
            stream.write(json.dumps(data, indent=1).encode() + b"\n")

    def _read_json(self) -> dict[str, Any]:
        if not self.manifest_file.is_file():
            raise FileNotFoundError(f"{self.path} holds no result: {self.manifest_file} is missing")
        try:
            data = json.loads(self.manifest_file.read_bytes())
        except ValueError as error:
            raise ValueError(f"{self.manifest_file} is damaged ({error})") from error
        if not isinstance(data, dict) or data.get("format") != FORMAT:
            raise ValueError(f"{self.manifest_file} is not the manifest of a {FORMAT} result")
        return data
