"""The first factorization, and what it decides: the units, and the kind of projection."""

import numpy as np

from ...arrays.basics import Array, frobenius
from ...operators.families.solution import LinearSystem
from ...operators.kinds.solution import has_adjoint
from ..domain import Domain
from .anchors import Anchors
from .coefficients import Weights
from .equilibrated import Balanced
from .journal import Agenda
from .probes import BLOCK
from .units import balanced_scales, levelled, read_size, solved_scales, typical_and_extreme

_PLACES = (0.5, 0.5), (0.1, 0.2), (0.8, 0.9)  # in the domain, for the first factorization
_SILENT = 1e-8  # of the solution: outputs that read less of it have lost half their digits
_LOPSIDED = 16  # outputs for each input, beyond which adjoint solves save less than they cost
_FEW_PORTS = 64  # with more, one basis for both sides fills up with their near fields


def first_anchor(
    given: LinearSystem, weights: Weights, domain: Domain, rng: np.random.Generator
) -> tuple[Anchors, float]:
    """Factor the system, put it in balanced units, and return the norm of A(t) that this shows.

    Where the outputs are zero, as through a coupling at t = 0 or in a stop band, no solve would
    show an error. So if they are in the middle of the domain, other places are tried.
    """
    extremes = typical_and_extreme(weights, domain)
    typical, system = extremes[:1].T, Balanced(given, balanced_scales(given, extremes[0]))
    mixture, tried = np.cos(np.arange(given.shape[1])[:, None] ** 2.0), []
    for low, high in _PLACES:
        anchors = Anchors(system, domain)
        anchors.add(domain.from_unit(rng.uniform(low, high, domain.dimension)), rng)
        if system.scales.size and not (given.symmetric or all(map(has_adjoint, given.terms))):
            anchors.system = Balanced(given, solved_scales(anchors, extremes[0]))
        load = anchors.system.loads(typical, mixture)
        solution = anchors.solve(anchors.points, load)
        norm = frobenius(anchors.system.readings(typical, solution))
        anchors.system, solution = levelled(anchors.system, extremes, load[:, 0], solution[:, 0])
        tried.append((anchors, norm))
        if norm > _SILENT * abs(solution).max() * read_size(anchors.system, extremes[0], 1.0):
            return tried[-1]
        tried = [max(tried, key=lambda each: each[1])]
    return tried[0]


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
    return Agenda(duals, duals and not shared, anchors.points, include, False, BLOCK, 0.0)
