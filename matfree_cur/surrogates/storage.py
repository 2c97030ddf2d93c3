"""A surrogate as a folder; docs/surrogate-format.md specifies it."""

import itertools
import json
import os
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from ..results.parameters import decode, encode
from ..results.step_file import PARTIAL_SUFFIX, atomic_write, opened
from .domain import Domain
from .projection import files
from .projection.contents import Projected
from .sampling import files as fit_files
from .sampling.assembly import Contents
from .sampling.reading import Sample

FORMAT = "matfree-cur-surrogate"
VERSION = 2
_ARRAY_FILES = "model.npz", "sample-[0-9]*.npz", "step-[0-9]*.npz"


class SurrogateFolder:
    """A manifest, a file for each sample or step that was kept, and the finished model."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.path = Path(location).absolute()  # it must outlive a change of directory
        self.manifest_file = self.path / "surrogate.json"
        self.model_file = self.path / "model.npz"

    def create(self, settings: dict[str, Any], *, overwrite: bool) -> None:
        """Start afresh. An earlier surrogate is replaced only if asked, or if it holds nothing."""
        self.path.mkdir(parents=True, exist_ok=True)
        self._remove_partial_files()
        if self.manifest_file.exists():
            held = [file for pattern in _ARRAY_FILES for file in self.path.glob(pattern)]
            if held and not overwrite:
                raise FileExistsError(
                    f"{self.path} already holds a surrogate: overwrite it, resume it, or choose "
                    "another folder"
                )
            for file in held:
                file.unlink()
        elif any(self.path.iterdir()):
            raise FileExistsError(
                f"{self.path} is not empty and holds no surrogate: choose another"
            )
        manifest = {"format": FORMAT, "version": VERSION, **settings}
        with atomic_write(self.manifest_file) as stream:
            stream.write(json.dumps(manifest, indent=1).encode() + b"\n")

    def resume(self, settings: dict[str, Any]) -> int:
        """Return the seed to go on with, if the folder was started with the same `settings`."""
        saved = self.read_manifest()
        if "seed" not in saved:
            raise ValueError(f"cannot resume {self.path}: it holds a saved model, and no samples")
        wanted = json.loads(json.dumps(settings))
        if changes := [
            f"{key}={saved.get(key)!r}, not {value!r}"
            for key, value in wanted.items()
            if key not in ("seed", "batch") and saved.get(key) != value
        ]:
            raise ValueError(f"cannot resume {self.path}: it was started with {'; '.join(changes)}")
        self._remove_partial_files()
        return int(saved["seed"])

    def read_manifest(self) -> dict[str, Any]:
        """Read the manifest, or say why it cannot be."""
        try:
            data: dict[str, Any] = json.loads(self.manifest_file.read_bytes())
            if data["format"] != FORMAT:
                raise ValueError(f"its format is {data['format']!r}")
            if data["version"] <= VERSION:
                Domain.parse(data["domain"], data["scale"])
                return {**data, "tol": float(data["tol"]), "atol": float(data.get("atol", 0))}
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{self.manifest_file} is damaged ({error!r})") from error
        raise ValueError(
            f"{self.manifest_file} has format version {data['version']}, and this release reads "
            f"up to {VERSION}: upgrade matfree-cur"
        )

    def has_sample(self, position: int) -> bool:
        return self._sample_file(position).exists()

    def write_sample(self, position: int, sample: Sample) -> None:
        _write(self._sample_file(position), fit_files.sample_arrays(sample))

    def read_sample(self, position: int) -> Sample:
        advice = "; delete it and resume to compute it again"
        with opened(self._sample_file(position), advice) as saved:
            return fit_files.sample_from(saved)

    def finished_samples(self) -> int:
        return next(k for k in itertools.count() if not self.has_sample(k))

    def finished_steps(self) -> int:
        return next(k for k in itertools.count() if not self._step_file(k).exists())

    def write_step(self, position: int, arrays: dict[str, Any]) -> None:
        _write(self._step_file(position), arrays)

    def open_step(self, position: int) -> AbstractContextManager[Any]:
        return opened(self._step_file(position), "; delete it and resume to go on from there")

    def remove_stranded_steps(self) -> None:
        """Remove the steps after a missing one, on whose vectors they were built."""
        missing = self._step_file(self.finished_steps())
        for file in self.path.glob(_ARRAY_FILES[-1]):
            if file > missing:
                file.unlink()

    def write_model(self, contents: Contents | Projected) -> None:
        verdict = {
            "error_estimate": encode(contents.error_estimate),
            "shortfall": contents.shortfall,
        }
        record = {
            "ts": contents.points,
            "errors": contents.errors,
            "costs": contents.costs,
            "record": json.dumps(verdict),
        }
        own = (
            files.model_arrays(contents)
            if isinstance(contents, Projected)
            else fit_files.model_arrays(contents)
        )
        _write(self.model_file, record | own)

    def read_model(self) -> Contents | Projected:
        manifest = self.read_manifest()
        domain = Domain.parse(manifest["domain"], manifest["scale"])
        with opened(self.model_file, "") as saved:
            verdict = json.loads(saved["record"].item())
            record = {
                "points": saved["ts"],
                "errors": saved["errors"],
                "costs": saved["costs"],
                "error_estimate": decode(verdict["error_estimate"]),
                "shortfall": verdict["shortfall"],
                "atol": manifest["atol"],
            }
            read = files.read_model if "terms" in saved else fit_files.read_model
            return read(saved, domain, manifest["tol"], **record)

    def _step_file(self, position: int) -> Path:
        return self.path / f"step-{position:06d}.npz"

    def _sample_file(self, position: int) -> Path:
        return self.path / f"sample-{position:06d}.npz"

    def _remove_partial_files(self) -> None:
        for stem in self.manifest_file.name, *_ARRAY_FILES:
            for file in self.path.glob(f".{stem}.*{PARTIAL_SUFFIX}"):
                file.unlink(missing_ok=True)


def settings_of(domain: Domain, tol: float, atol: float) -> dict[str, Any]:
    """Return what every manifest says."""
    return {"domain": domain.bounds, "scale": domain.scales, "tol": tol, "atol": atol}


def save_model(
    contents: Contents | Projected, folder: str | os.PathLike[str], *, overwrite: bool
) -> None:
    """Write a model without its samples; this is `Surrogate.save`."""
    target = SurrogateFolder(folder)
    target.create(settings_of(contents.domain, contents.tol, contents.atol), overwrite=overwrite)
    target.write_model(contents)


def _write(file: Path, arrays: dict[str, Any]) -> None:
    with atomic_write(file) as stream:
        np.savez(stream, **arrays)
