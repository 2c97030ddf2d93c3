"""The units in which a system is projected, so that no part of it is lost in another's rounding."""

import numpy as np

from ...arrays.basics import Array, frobenius
from ...arrays.equilibration import powers_of_two
from ...operators.families.solution import LinearSystem
from ...operators.structure import coupled_groups, row_sizes, scales_of
from ..domain import Domain
from .balanced import AS_GIVEN, Balanced
from .coefficients import Weights

_ALIKE = 64  # lines whose units differ by less are left alone, which spares passes over tall blocks
_HIDDEN = 1e3  # the outputs may read a part of the solution that is so much below its largest
_SWOLLEN = 30  # a change of units that makes some equation so much larger is none for this system


def typical_and_extreme(weights: Weights, domain: Domain) -> Array:
    """Return the typical sizes of the coefficients, and those at two opposite corners."""
    diagonal = abs(weights(domain.from_unit(np.linspace([0] * domain.dimension, 1, 9))))
    typical = np.median(diagonal, axis=0)  # one may vanish in the middle, or almost everywhere
    return np.array([np.where(typical > 0, typical, diagonal.max(axis=0)), *diagonal[[0, -1]]])


def balanced_scales(system: LinearSystem, typical: Array) -> Array:
    """Return the scales that equilibrate the system, at `typical` sizes of its coefficients."""
    weights = typical[: len(system.terms)]
    scales = np.array(scales_of(system.terms, weights, symmetric=system.symmetric))
    return AS_GIVEN if np.prod(scales.max(axis=1) / scales.min(axis=1)) <= _ALIKE else scales


def levelled_scales(system: Balanced, weights: Array, load: Array, solution: Array) -> Array:
    """Return scales in which no part of a solution towers over that which the outputs read.

    A group of unknowns that hardly feels the others stays balanced if its equations grow as its
    units shrink, so the matrix cannot tell its units. A penalised boundary value is such a group,
    and equilibration alone would make it √penalty times as large as the rest. `weights` are from
    `typical_and_extreme`.
    """
    random, sizes = np.random.default_rng(0).standard_normal((system.size, 1)), abs(solution)
    whole = frobenius(system.readings(weights[:1].T, random)) or 1

    def seen(sizes: Array) -> float:
        return frobenius(system.readings(weights[:1].T, sizes[:, None] * random)) / whole

    if not 0 < _HIDDEN * seen(sizes) < sizes.max():
        return system.scales
    rows, cols = system.scales if system.scales.size else np.ones((2, system.size))
    terms, weights_of_terms = system.given.terms, weights[:, : len(system.given.terms)]
    groups = coupled_groups(terms, weights_of_terms[0], rows, cols)
    levels = np.zeros(system.size)
    np.maximum.at(levels, groups, sizes)
    # Only loaded groups move. A chain of weak links is a filter, which is transparent at some t.
    unloaded = np.setdiff1d(groups, groups[load != 0])
    rest = levels[unloaded].max(initial=seen(levels[groups]))
    shift = powers_of_two(np.maximum(levels[groups] / rest, 1))
    if shift.max() <= _HIDDEN:
        return system.scales
    for each in weights_of_terms:  # a link may be weak only in a stop band
        before, after = (row_sizes(terms, each, units) for units in (cols, cols * shift))
        if (after > _SWOLLEN * shift * before).any():
            return system.scales
    return np.array([rows / shift, cols * shift])
