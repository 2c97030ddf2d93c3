"""The first factorization, and what it decides: the units, and the kind of projection."""

import numpy as np

from ...arrays.basics import Array
from ...operators.families.solution import LinearSystem
from ...operators.kinds.solution import has_adjoint
from ..domain import Domain
from .anchors import Anchors
from .balanced import Balanced
from .coefficients import Weights
from .growth import POINTS
from .history import Agenda
from .units import balanced_scales, levelled_scales, typical_and_extreme

_LOPSIDED = 16  # outputs for each input, beyond which adjoint solves save less than they cost
_FEW_PORTS = 64  # with more, one basis for both sides fills up with their near fields


def first_anchor(
    given: LinearSystem, weights: Weights, domain: Domain, rng: np.random.Generator
) -> Anchors:
    """Factor the system in the middle of the domain, and put it in balanced units."""
    extremes = typical_and_extreme(weights, domain)
    typical = extremes[0]
    system = Balanced(given, balanced_scales(given, typical))
    load = system.loads(typical[:, None], np.cos(np.arange(given.shape[1])[:, None] ** 2.0))
    for units in np.full(domain.dimension, 0.5), None:
        anchors = Anchors(system, domain)
        units = rng.uniform(0.6, 0.9, domain.dimension) if units is None else units
        anchors.add(domain.from_unit(units), rng)
        solution = anchors.solve(anchors.points, load)
        # If the outputs are zero, as through a coupling at t = 0, no solve would show an error.
        if system.readings(typical[:, None], solution).any():
            break
    anchors.system = Balanced(given, levelled_scales(system, extremes, load[:, 0], solution[:, 0]))
    return anchors


def first_agenda(anchors: Anchors, include: Array) -> Agenda:
    """Choose whether to solve with the adjoint, and whether to keep two bases."""
    system, given, (m, n) = anchors.system, anchors.system.given, anchors.system.shape
    # The solutions of a symmetric system are good tests, and few dual ones would see little.
    duals = (
        not (system.symmetric and (given.collocated or m >= _LOPSIDED * n))
        and (given.outputs is None or has_adjoint(given.outputs))
        and (given.symmetric or all(map(has_adjoint, given.terms)))
        and anchors.have_adjoint()
    )
    # With one basis, a definite system stays definite, and so has no false resonance.
    shared = system.symmetric and anchors.real and min(m, n) <= _FEW_PORTS
    return Agenda(duals, duals and not shared, anchors.points, include, False, POINTS, 0.0)
