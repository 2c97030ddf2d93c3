"""The linear part as the method sees it: in balanced units, and without penalised unknowns."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..arrays.basics import Array, Block, frobenius
from ..machine.floating import errstate
from ..operators.structure import is_symmetric
from .decoupling import Decoupling
from .flow import Drift, Flow
from .linear import LinearFlow
from .matrices import Mass
from .penalties import condensed
from .sides import Side
from .terms import TermsFlow
from .units import units_of


class System:
    """E·A′·F = L·A·F + E·A·M + Σ B·A·C, for a run over the signed `span`.

    Each side has its `units`, or None for the caller's, and is then condensed.
    """

    def __init__(
        self,
        linear: tuple[Block, Block] | None,
        masses: tuple[Mass, Mass],
        terms: Sequence[tuple[Block, Block]],
        span: float,
        first_gap: float,
    ) -> None:
        E, F = (mass.matrix for mass in masses)
        L, M = linear or (sp.csr_array(E.shape), sp.csr_array(F.shape))
        self._drifts = linear is None and not terms
        with errstate(all="ignore"):
            sides = [
                Side.facing(E, L, [(B, C.T) for B, C in terms], F),
                Side.facing(F, M.T, [(C.T, B) for B, C in terms], E),
            ]
            self.units = [units_of(*each, span) for each in zip(sides, masses, strict=True)]
            working = list(masses)
            for k, units in enumerate(self.units):
                if units is not None:
                    sides[k] = units.applied(sides[k])
                    working[k] = masses[k].replaced(sides[k].mass)
            self.sides = condensed(sides, working, span, first_gap)
        self.masses = self.sides[0].mass, self.sides[1].mass
        if terms:
            _require_hermitian(*sides)
            left, right = (each.side for each in self.sides)
            pairs = [*zip(left.factors, right.factors, strict=True)]
            both = (left.linear, right.mass), (left.mass, right.linear)
            pairs += [pair for pair in both if all(map(frobenius, pair))]
            self._factors = [B for B, _ in pairs]
            self._right = [C.T for _, C in pairs], right.mass.T
            self._lines = Decoupling.of(*self._right)

    @property
    def sizes(self) -> list[Array] | None:
        """The units of the rows and of the columns of the state, unless they are the caller's."""
        sizes = [
            np.ones(side.trial.shape[0]) if units is None else units.unknowns
            for units, side in zip(self.units, self.sides, strict=True)
        ]
        return sizes if any((each != 1).any() for each in sizes) else None

    @property
    def has_penalties(self) -> bool:
        return any(len(side.fast) for side in self.sides)

    def flow(self) -> Flow:
        """Return a new solver for this part."""
        left, right = (each.side for each in self.sides)
        if left.factors:
            return TermsFlow(self._factors, self._lines, self.masses[0])
        if self._drifts:
            return Drift()
        return LinearFlow((left.linear, self.masses[0]), (right.linear, self.masses[1]))

    def twin(self, flow: Flow) -> Flow:
        """Return a solver that does not share the rounding of what `flow` has computed once."""
        if not self.sides[0].side.factors or self._lines.Q is None:
            return flow
        lines = Decoupling.of([3 * C for C in self._right[0]], 3 * self._right[1])
        return TermsFlow(self._factors, lines, self.masses[0])


def _require_hermitian(left: Side, right: Side) -> None:
    for side, (E, L, B) in (left, "ELB"), (right, "FMC"):
        terms = (f"linear_terms[{k}]'s {B}" for k in range(len(side.factors)))
        names = f"mass's {E}", f"linear's {L}", *terms
        for name, matrix in zip(names, side.matrices, strict=True):
            if not is_symmetric(matrix, conjugate=True):
                raise ValueError(
                    f"with linear_terms, every matrix must be symmetric or Hermitian, and {name} "
                    "is not. Move its skew part, such as an advection, into rhs"
                )
