"""From whatever a user holds to a family, a callable ``t -> matrix``."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from ..adapters import pymor_adapter, pymor_models
from .affine import AffineFamily

Family: TypeAlias = Callable[[Any], Any]


def as_family(family: Any) -> Family:
    """Check a family, and adapt a parametric pyMOR operator or an `LTIModel`."""
    if pymor_adapter.is_pymor(family):
        if pymor_adapter.is_affine(family):
            return AffineFamily(family.operators, partial(pymor_adapter.coefficients, family))
        return partial(pymor_adapter.assemble, family)
    if pymor_models.is_lti_model(family):
        return partial(pymor_models.frequency_response, family)
    # An operator is callable too, but is one matrix; a class of operators makes one from t.
    if not callable(family) or (hasattr(family, "matvec") and not isinstance(family, type)):
        raise TypeError(
            f"family must be a callable t -> matrix, got {type(family).__name__}; give a "
            "list of matrices to adacur or to SnapshotFamily, and a single one to cur()"
        )
    checked: Family = family
    return checked
