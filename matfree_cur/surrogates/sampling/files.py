"""Samples and their model as named arrays; docs/surrogate-format.md specifies them."""

from typing import Any

import numpy as np

from ...blocks.metered import Cost
from ...lowrank.subspace import Subspace
from ...operators.kinds.low_rank import LowRank
from ..domain import Domain
from ..fields import FieldShape, field_arrays
from ..rational import Rational
from .fitted import Contents
from .polynomial import Polynomial
from .reading import Sample


def sample_arrays(sample: Sample) -> dict[str, Any]:
    """Return the arrays of a sample, whose core must be diagonal."""
    matrix = sample.matrix
    arrays = {"u": matrix.left, "s": matrix.core.diagonal(), "vh": matrix.right}
    facts = {"error": sample.error, "noise": sample.noise, "cost": sample.cost}
    return {"t": sample.point, **arrays, **facts, **field_arrays(sample.field)}


def sample_from(saved: Any) -> Sample:
    matrix = LowRank(saved["u"], saved["vh"], core=np.diag(saved["s"]))
    error, noise = float(saved["error"]), float(saved["noise"])
    return Sample(saved["t"], matrix, error, noise, Cost(*saved["cost"].tolist()), _field(saved))


def read_model(saved: Any, domain: Domain, tol: float, **record: Any) -> Contents:
    subspace, starts = Subspace(saved["left"], saved["cores"], saved["right"]), saved["starts"]
    fits = [_fit(saved, k, domain) for k in range(len(starts))]
    contents = Contents(domain, tol, subspace, starts, fits, field=_field(saved), **record)
    # Arrays that do not fit together fail here, where the error names the file.
    contents.norms(contents.points)
    value = contents.matrix(contents.points[0])
    value.matmat(np.zeros((subspace.shape[1], 1))).reshape(contents.field or -1)
    return contents


def _field(saved: Any) -> FieldShape:
    return tuple(saved["shape"].tolist()) if "shape" in saved else None


def _fit(saved: Any, k: int, domain: Domain) -> Rational | Polynomial:
    if f"degrees_{k}" in saved:
        return Polynomial(domain, saved[f"degrees_{k}"], saved[f"values_{k}"])
    return Rational(saved[f"nodes_{k}"], saved[f"weights_{k}"], saved[f"values_{k}"])
