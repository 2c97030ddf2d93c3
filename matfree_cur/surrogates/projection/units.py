"""The units in which a system is projected, so that no part of it is lost in another's rounding."""

import numpy as np

from ...arrays.basics import Array, frobenius
from ...arrays.equilibration import powers_of_two
from ...kernels.scaling import row_norms
from ...operators.families.solution import LinearSystem
from ...operators.structure import coupled_groups, line_sizes, scales_of
from ..domain import Domain
from .anchors import Anchors
from .coefficients import Weights
from .equilibrated import AS_GIVEN, Balanced

_ALIKE = 64  # lines whose units differ by less are left alone, which spares passes over tall blocks
_SOLVES = 4  # so many random loads leave no unknown near zero in all of them
_HIDDEN = 1e3  # the outputs may read a part of the solution that is so much below its largest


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


def solved_scales(anchors: Anchors, typical: Array) -> Array:
    """Return scales from solves, for terms whose columns cannot be read without an adjoint."""
    system, terms = anchors.system, anchors.system.given.terms
    if (system.scales[1] != 1).any():
        return system.scales
    loads = np.random.default_rng(0).standard_normal((system.size, _SOLVES))
    solutions = anchors.solve(np.repeat(anchors.points, _SOLVES, axis=0), loads)
    cols = powers_of_two(row_norms(solutions))
    return np.array([1 / powers_of_two(line_sizes(terms, typical[: len(terms)], cols)), cols])


def levelled(
    system: Balanced, weights: Array, load: Array, solution: Array
) -> tuple[Balanced, Array]:
    """Return the system and a solution in units in which no loaded part towers over the rest.

    A group of unknowns that hardly feels the others stays balanced if its equations grow as its
    units shrink, so the matrix cannot tell its units. A penalised boundary value is such a group,
    and equilibration alone would make it √penalty times as large as what the outputs read.
    `weights` are from `typical_and_extreme`.
    """
    sizes, whole = abs(solution), read_size(system, weights[0], 1.0)
    if not 0 < _HIDDEN * read_size(system, weights[0], sizes) < whole * sizes.max():
        return system, solution
    rows, cols = system.scales if system.scales.size else np.ones((2, system.size))
    terms, weights_of_terms = system.given.terms, weights[:, : len(system.given.terms)]
    groups = coupled_groups(terms, weights_of_terms[0], rows, cols)
    levels = np.zeros(system.size)
    np.maximum.at(levels, groups, sizes)
    # Only loaded groups move. A chain of weak links is a filter, which is transparent at some t.
    unloaded = np.setdiff1d(groups, groups[load != 0])
    rest = levels[unloaded].max(initial=read_size(system, weights[0], levels[groups]) / whole)
    shift = np.maximum(levels[groups] / rest, 1)
    for each in weights_of_terms:  # no equation may swell, as where a link is weak only at some t
        before, after = (line_sizes(terms, each, units) for units in (cols, cols * shift))
        swelling = np.divide(after, shift * before, out=np.ones(len(after)), where=before > 0)
        shift = powers_of_two(np.maximum(shift / max(swelling.max(), 1), 1))
    if shift.max() <= _HIDDEN:
        return system, solution
    return Balanced(system.given, np.array([rows / shift, cols * shift])), solution / shift


def read_size(system: Balanced, typical: Array, sizes: Array | float) -> float:
    """Return the norm of the outputs for random unknowns of these sizes."""
    unknowns = sizes * np.random.default_rng(0).standard_normal(system.size)
    return frobenius(system.readings(typical[:, None], unknowns[:, None]))
