"""A surrogate's manifest and model as files; docs/surrogate-format.md specifies them."""

import json
from typing import Any

from ..results.parameters import decode, encode
from ..runs.folder import Content, Folder, Location
from ..runs.layout import SURROGATES
from .domain import Domain
from .projection import files as projection_files
from .protocol import Model
from .sampling import files as sampling_files

MODEL = "model.npz"


def settings_of(domain: Domain, tol: float, atol: float) -> Content:
    """Return what every manifest says."""
    return {"domain": domain.bounds, "scale": domain.scales, "tol": tol, "atol": atol}


def read_settings(folder: Folder) -> Content:
    """Read the manifest, of any version."""

    def checked(data: Content) -> Content:
        Domain.parse(data["domain"], data["scale"])
        del data["version"]
        return {**data, "tol": float(data["tol"]), "atol": float(data.get("atol", 0))}

    return folder.read_manifest(checked)


def model_content(model: Model) -> Content:
    """Return a model as named arrays."""
    verdict = {"error_estimate": encode(model.error_estimate), "shortfall": model.shortfall}
    record = {"ts": model.points, "errors": model.errors, "costs": model.costs}
    return {**record, "record": json.dumps(verdict), **model.arrays()}


def read_model(folder: Folder, domain: Domain, tol: float, atol: float) -> Any:
    """Undo `model_content`."""
    with folder.open(MODEL) as saved:
        verdict = json.loads(saved["record"].item())
        return (projection_files if "terms" in saved else sampling_files).read_model(
            saved,
            domain,
            tol,
            atol=atol,
            points=saved["ts"],
            errors=saved["errors"],
            costs=saved["costs"],
            error_estimate=decode(verdict["error_estimate"]),
            shortfall=verdict["shortfall"],
        )


def save_model(model: Model, folder: Location, *, overwrite: bool) -> None:
    """Write a model without its samples; this is `Surrogate.save`."""
    settings = settings_of(model.domain, model.tol, model.atol)
    files = {SURROGATES.manifest: settings, MODEL: model_content(model)}
    Folder.at(folder, SURROGATES).save(files.items(), overwrite=overwrite)
