"""The two kinds of folder; docs/path-format.md and docs/surrogate-format.md specify them."""

import json
from typing import Any, NamedTuple

import numpy as np

from ..arrays.basics import Block, is_sparse

SPARSE_PARTS = "data", "indices", "indptr"
ONE_CUR = {"name": "cur"}  # the method of a path whose only step stands alone


class Format(NamedTuple):
    """How a manifest names itself, and a pattern for the files of arrays beside it."""

    name: str
    version: int
    manifest: str
    files: str


PATHS = Format("matfree-cur", 4, "manifest.json", r"step-\d{6,}\.npz")
SURROGATES = Format(
    "matfree-cur-surrogate", 3, "surrogate.json", r"(model|(step|sample)-\d{6,})\.npz"
)


def numbered(kind: str, position: int) -> str:
    """Return the name of the file of a "step" or a "sample"."""
    return f"{kind}-{position:06d}.npz"


def step_arrays(factors: dict[str, Block], **record: Any) -> dict[str, Any]:
    """Return what the file of one CUR holds."""
    arrays = {name: record.pop(name).astype(np.int64) for name in ("row_indices", "col_indices")}
    arrays["record"] = json.dumps(record, default=float)
    for name, factor in factors.items():
        if is_sparse(factor):
            factor = factor.asformat("csc" if name == "C" else "csr")
            arrays.update({f"{name}_{part}": getattr(factor, part) for part in SPARSE_PARTS})
        else:
            arrays[name] = factor
    return arrays
