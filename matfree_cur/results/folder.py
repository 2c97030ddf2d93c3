"""A sweep as a folder: a manifest and a file for each step; docs/storage.md specifies it."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from ..trackers.options import Options
from . import parameters
from .step_file import PARTIAL_SUFFIX, atomic_write
from .steps import SavedStep

FORMAT = "matfree-cur"
VERSION = 1


class Manifest(NamedTuple):
    """What a sweep was asked to do."""

    ts: list[Any]
    options: Options
    seed: int
    rng: int | None = None  # the user's `rng`, if that was an integer
    complete: bool = False


class Folder:
    """The folder of one sweep."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.path = Path(location).absolute()  # it must outlive a change of directory
        self.manifest_file = self.path / "manifest.json"

    def step(self, position: int) -> SavedStep:
        """Return the step at a position, whether or not its file exists."""
        return SavedStep(self.path / f"step-{position:06d}.npz", position)

    def create(self, manifest: Manifest, *, overwrite: bool) -> None:
        """Start a result. An earlier one is replaced only if asked, or if it finished no step."""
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
        self.write_manifest(manifest)

    def resume(self, wanted: Manifest) -> Manifest:
        """Return the saved manifest, if it describes the same sweep as `wanted`."""
        saved = self.read_manifest()
        if parameters.encode(saved.ts) != parameters.encode(wanted.ts):
            raise ValueError(f"cannot resume {self.path}: it was started with other ts")
        before, now = ({**asdict(each.options), "rng": each.rng} for each in (saved, wanted))
        changes = [
            f"{key}={before[key]!r}, not {now[key]!r}" for key in now if before[key] != now[key]
        ]
        if changes:
            raise ValueError(f"cannot resume {self.path}: it was started with {'; '.join(changes)}")
        self.remove_partial_files()
        return saved

    def remove_partial_files(self) -> None:
        """Remove what a killed writer left behind."""
        for stem in "manifest.json", "step-*.npz":
            for file in self.path.glob(f".{stem}.*{PARTIAL_SUFFIX}"):
                file.unlink(missing_ok=True)

    def write_manifest(self, manifest: Manifest) -> None:
        """Replace the manifest atomically."""
        fields = {"options": asdict(manifest.options), "ts": parameters.encode(manifest.ts)}
        self._write_json({"format": FORMAT, "version": VERSION, **manifest._asdict(), **fields})

    def read_manifest(self) -> Manifest:
        """Read the manifest, or say why it cannot be."""
        data = self._read_json()
        try:
            if data["version"] <= VERSION:
                ts, options = list(parameters.decode(data["ts"])), Options(**data["options"])
                return Manifest(ts, options, int(data["seed"]), data["rng"], data["complete"])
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
