"""Units in which one side of the equation is integrated.

Those of the equations change no solution, and are chosen to make the matrices symmetric. Those of
the unknowns change the norm. So the caller's are kept, unless an error that is small in them could
grow large, as when a field in metres drives one in pascals.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from ..arrays.basics import Array, Block, frobenius, stored_values
from ..operators.structure import hermitian_phase, is_symmetric
from ..trouble import SingularSystemError
from .matrices import SHIFT, Mass
from .sides import Side, nonzero, spread

_HARMLESS = 16.0  # a growth of errors that their estimate, a sum of norms, has room for
_WIDEST = 1e12  # the spread of a mass beyond which its projection may seem indefinite
_PROBES = 8
_ROUNDING = 1e-12  # of the products along a tree
_PASSES = 3  # each reaches two fields further along a chain of them


class Units(NamedTuple):
    """A factor for each equation, and the size of each unknown. The sizes have a mean square 1."""

    equations: Array
    unknowns: Array

    def applied(self, side: Side) -> Side:
        return side.between(sp.diags_array(self.equations), sp.diags_array(self.unknowns))


def units_of(side: Side, mass: Mass, span: float) -> Units | None:
    """Return units for a run over the signed `span`, or None if the caller's will do."""
    if not (mass.given or side.factors or stored_values(side.linear).any()):
        return None
    weights = side.weights
    ones = np.ones(len(weights))
    if spread(weights) <= _HARMLESS**2 and _is_hermitian(side, ones):
        return None
    growth = _ErrorGrowth(side, mass, span)
    amplifies = growth(ones).max() > _HARMLESS
    symmetric = _symmetrizer(abs(side.mass) + abs(span) * side.sizes, weights)
    # Advection can be made symmetric too, but only by factors that grow exponentially.
    width = spread(symmetric * weights) if _is_hermitian(side, symmetric) else np.inf
    narrow = width <= max(2 * spread(weights), _WIDEST * bool(side.factors))
    equations = symmetric if narrow else _for_the_mass(side)
    if not amplifies and spread(equations * weights) <= _WIDEST:
        uniform = spread(equations) <= 1 + _ROUNDING
        return None if uniform else Units(equations, ones)
    unknowns = 1 / np.sqrt(equations * weights)
    if not narrow:
        unknowns = _enlarged(side, unknowns, growth)
        if width < (np.inf if side.factors else (_HARMLESS * spread(unknowns)) ** 2):
            unknowns = 1 / np.sqrt(symmetric * weights)
    unknowns /= frobenius(unknowns) / np.sqrt(len(unknowns))
    return Units(1 / (weights * unknowns), unknowns)


def _is_hermitian(side: Side, equations: Array) -> bool:
    mass, *stiff = (sp.diags_array(equations) @ matrix for matrix in side.matrices)
    phases = (hermitian_phase(matrix) for matrix in stiff)
    return is_symmetric(mass, conjugate=True) and all(phase is not None for phase in phases)


def _for_the_mass(side: Side) -> Array:
    """Return factors that make the mass symmetric, which leaves a lumped one free."""

    def asymmetry(equations: Array) -> float:
        sizes = sp.diags_array(equations) @ side.sizes
        return float(abs(_log_ratios(sizes).data).sum())

    found = _symmetrizer(abs(side.mass), side.weights)
    choices = [
        equations
        for equations in (np.ones(len(found)), found)
        if is_symmetric(sp.diags_array(equations) @ side.mass, conjugate=True)
    ]
    if len(choices) == 2 and asymmetry(found) == 0:
        return found
    return min(choices, key=asymmetry, default=1 / side.weights)


def _symmetrizer(sizes: Block, weights: Array) -> Array:
    """Return factors for the rows that make a tree of the strongest couplings symmetric.

    One unknown of each tree gets a unit mass.
    """
    sizes, count = sp.csr_array(sizes), len(weights)
    relative = sp.diags_array(1 / nonzero(sizes.diagonal())) @ sizes
    costs = sp.csr_array(relative.multiply(relative.T))
    costs.eliminate_zeros()
    costs.data = 1 / costs.data
    forest = minimum_spanning_tree(costs)
    firsts = np.unique(connected_components(forest, directed=False)[1], return_index=True)[1]
    links = sp.csr_array((np.ones(len(firsts)), (0 * firsts, firsts)), (1, count))
    tree = sp.block_array([[forest, links.T], [links, None]], format="csr")
    parents = breadth_first_order(tree, count, directed=False)[1]
    parents[count], factors = count, np.append(1 / weights, 1)
    if len(inner := np.flatnonzero(parents != count)):
        factors[inner] = sizes[parents[inner], inner] / sizes[inner, parents[inner]]
    while (parents != count).any():
        factors, parents = factors * factors[parents], parents[parents]
    return np.asarray(factors[:count])


def _log_ratios(sizes: Block) -> Block:
    """Return the logarithm of each entry over its mirror image, where neither is zero."""
    sizes = sp.csr_array(sizes)
    sizes.eliminate_zeros()
    mirrored = sp.csr_array((1 / sizes.data, sizes.indices, sizes.indptr), sizes.shape).T
    ratios = sp.csr_array(sizes.multiply(mirrored))
    ratios.data = np.log(ratios.data)
    return ratios


def _enlarged(side: Side, unknowns: Array, growth: Callable[[Array], Array]) -> Array:
    """Enlarge the units in which errors grow: of whole fields, and if that fails one by one."""
    balanced = Units(1 / (side.weights * unknowns), unknowns).applied(side)
    alike = _log_ratios(balanced.sizes)
    alike.data = 1.0 * (abs(alike.data) <= np.log(_HARMLESS))
    fields = connected_components(alike + abs(sp.csr_array(side.mass)), directed=False)[1]
    for groups in _PASSES * [fields] + _PASSES * [np.arange(len(fields))]:
        if (grown := growth(unknowns)).max() <= _HARMLESS:
            break
        factors = np.ones(len(groups))
        np.maximum.at(factors, groups, grown)
        unknowns = unknowns * factors[groups]
    return unknowns


class _ErrorGrowth:
    """How large an error of one unit in all unknowns gets in each, beside the slowest mode."""

    def __init__(self, side: Side, mass: Mass, span: float) -> None:
        self._mass, self._solve = mass, None
        linear = span * side.combined(side.typical)
        if stored_values(linear).any():
            try:
                self._solve = mass.inverse_of(side.mass - SHIFT * linear).matmat
            except SingularSystemError:  # too stiff to tell, which the steps will report
                return

    def __call__(self, unknowns: Array) -> Array:
        if (solve := self._solve) is None:
            return np.ones(len(unknowns))

        def step(errors: Array) -> Array:
            return solve(self._mass.times(unknowns[:, None] * errors)) / unknowns[:, None]

        def sizes(errors: Array) -> Array:
            return np.asarray(np.sqrt((abs(errors) ** 2).mean(axis=1)))

        # Errors are smooth, and so add up where random ones would cancel.
        smooth = step(np.random.default_rng(0).standard_normal((len(unknowns), _PROBES)))
        grown = step(smooth / nonzero(sizes(smooth))[:, None])
        return sizes(grown) * frobenius(grown) / frobenius(step(grown))
