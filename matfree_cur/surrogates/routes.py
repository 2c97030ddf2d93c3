"""Which way a surrogate is built: by sampling the family, or by projecting its system."""

from functools import partial
from typing import Any, NamedTuple

from ..operators.adapters import pymor_models, pymor_systems
from ..operators.families.family import Family, as_family
from ..operators.families.solution import LinearSystem, Structured
from .domain import Domain
from .projection.coefficients import Called, Table, tabulated
from .projection.contents import Projected

_MOST_SAMPLED = 6  # parameters; sampling more is hopeless


class Route(NamedTuple):
    """What to project, and whether to sample if that fails."""

    system: LinearSystem
    table: Table | None
    may_sample: bool
    foreign: bool  # a pyMOR model, which must not fare worse than if it were sampled

    def samples_after(self, projected: Projected, max_samples: int) -> bool:
        """Tell whether a projection has failed where sampling may succeed."""
        spent = len(projected.points) >= max_samples and not self.foreign
        return (
            self.may_sample and projected.shortfall is not None and not (spent or projected.drowned)
        )


def system_of(given: Any) -> LinearSystem | None:
    """Return the linear system of a family or of a pyMOR model, if it has one."""
    family = given if isinstance(given, Structured) else pymor_systems.solution_family(given)
    return None if family is None else family.linear_system()


def family_of(given: Any) -> Family:
    """Return the family that a surrogate is sampled from and checked against."""
    if pymor_systems.is_stationary_model(given):
        return partial(pymor_systems.stationary_response, given)
    return as_family(given)


def route_of(given: Any, domain: Domain) -> Route | None:
    """Return what to project, if anything. θ is tabulated where the folder should hold it."""
    system, own = system_of(given), isinstance(given, Structured)
    if system is None:
        return None
    called = Called.of(system, domain)
    table = None if own and domain.dimension > 1 else tabulated(called, domain)
    if table is None and pymor_models.is_lti_model(given):
        return None  # its folder must open without the model, as that of a sampled one does
    return Route(system, table, domain.dimension <= (1 if own else _MOST_SAMPLED), not own)
