"""Iterative refinement: the one loop, and the exact inverse that it makes of a rough solver."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse.linalg import LinearOperator, gcrotmk

from ...arrays.basics import Array, epsilon, frobenius
from ...arrays.equilibration import powers_of_two
from ...machine.locks import cached_property
from ...trouble import SingularSystemError
from ..interface import Operator, TwoWay
from ..structure import scales_of

Correct: TypeAlias = Callable[[Array], Array]
ResidualOf: TypeAlias = Callable[[Array, Array], Array]

# In units of ε, beside the terms of its equation: a residual that is rounding. What is 4 times
# smaller is not corrected, so that an equation which was solved stays so.
_ROUNDING = 64
# With so many, the terms of about one equation in 1e8 seem too small for it to be solved.
_PROBES = 4
# A step that leaves more of the residual gives way to a Krylov method, and a run of that method
# which does is the end.
_SLOW = 0.03
_KRYLOV = {"rtol": 1e-5, "m": 20, "maxiter": 20}
# At that rate, these steps gain 45 digits: enough for a solution that decays, or has a penalty.
_MOST_STEPS = 30
# In units of 1/ε: a matrix that is singular up to rounding has a condition number of 2 or more.
_SINGULAR = 0.5


def refinements(correct: Correct, residual: ResidualOf, loads: Array) -> Iterator[Array]:
    """Yield ever better solutions, as long as ``residual(loads, solution)`` is not zero."""
    solution = correct(loads)
    yield solution
    while (left := residual(loads, solution)).any():
        solution = solution + correct(left)
        yield solution


def refined(correct: Correct, residual: ResidualOf, loads: Array, steps: int) -> Array:
    """Return the solution after at most so many steps."""
    return deque(islice(refinements(correct, residual, loads), steps + 1), 1).pop()


def at_unit_size(solve: Correct, loads: Array) -> Array:
    """Solve for loads of size one: residuals get small, and a tolerance may be absolute."""
    sizes = powers_of_two(np.maximum(abs(loads).max(axis=0), np.finfo(float).tiny))
    return np.asarray(solve(loads / sizes) * sizes)


def term_times(term: Operator, X: Array, adjoint: bool = False, symmetric: bool = False) -> Array:
    """Multiply by a term or by its adjoint, which a symmetric one need not define."""
    if adjoint and symmetric:
        return term_times(term, X.conj()).conj()
    if X.dtype == complex and term.dtype == float and "consistent" in term.claims:
        pairs = np.ascontiguousarray(X).view(float)  # a stored real matrix need not be promoted
        return np.ascontiguousarray(term_times(term, pairs, adjoint)).view(complex)
    given = X if "unshared" in term.claims else X.copy()
    return term.rmatmat(given) if adjoint else term.matmat(given)


class Refined(TwoWay):
    """K⁻¹ for K = Σ wₖ·Kₖ from a solver of any accuracy, or an error.

    Each equation must hold up to the rounding of its own terms, |K|·|x| + |b|. No choice of units
    and no penalty changes that test. A solver that passes it at once costs one solve a load.
    Only terms below about 1e-30 of the largest, in balanced units, are left as they come.
    """

    claims = frozenset({"unshared"})
    _is_regular = False  # as far as is known

    def __init__(self, rough: Operator, terms: Sequence[Operator], weights: Array) -> None:
        dtype = np.result_type(float, rough.dtype, weights, *(term.dtype for term in terms))
        super().__init__(dtype, rough.shape)
        self.claims = self.claims | (rough.claims & {"symmetric"})
        self.rough, self.terms, self.weights = rough, terms, weights

    @cached_property
    def scales(self) -> tuple[Array, Array]:
        return scales_of(self.terms, self.weights, symmetric="symmetric" in self.claims)

    def _either_product(self, X: Array, adjoint: bool) -> Array:
        if adjoint and "symmetric" in self.claims:
            return self._matmat(X.conj()).conj()
        refinement = _Refinement(self, adjoint=adjoint)
        solution = refinement.solve(X)
        # A direct solver may answer a singular system with a huge null vector, which passes.
        huge = X.any(axis=0) & (abs(X) <= epsilon(float) ** 0.5 * refinement.sizes).all(axis=0)
        if huge.any() and not self._is_regular:
            load = (refinement.sizes * np.sign(solution))[:, [huge.argmax()]]
            trial = _Refinement(self, adjoint=adjoint)
            trial.solve(load)
            condition = (trial.units * trial.sizes).max() / abs(trial.units * load).max()
            require_regularity(condition, self.dtype, _ROUNDING)
            self._is_regular = True
        return solution


def require_regularity(condition: float, dtype: DTypeLike, roundings: int = 1) -> None:
    """Refuse a K of this condition number, if its entries of this type are off by so many ε."""
    if not condition * roundings * epsilon(dtype) < _SINGULAR:
        single = epsilon(dtype) > epsilon(float)
        raise SingularSystemError(
            f"K is singular to working precision: its condition number is {condition:.0e}"
            " after equilibration" + single * "; if it is regular, give it in double precision"
        )


class _Refinement:
    """The solve for one block of loads."""

    def __init__(self, inverse: Refined, *, adjoint: bool) -> None:
        self._inverse, self._adjoint = inverse, adjoint
        self._rng = np.random.default_rng(0)
        self._loads: Array | None = None  # of the last correction
        self._slow = self._solved = False

    def solve(self, X: Array) -> Array:
        loads = X.astype(np.result_type(X, self._inverse.dtype), copy=False)
        solution = refined(self._correct, self._residual, loads, _MOST_STEPS)
        if not self._solved:
            raise _too_inexact()
        return solution

    @property
    def units(self) -> Array:
        return self._inverse.scales[self._adjoint][:, None]

    def _parts(self, X: Array) -> Iterator[Array]:
        weights = self._inverse.weights.conj() if self._adjoint else self._inverse.weights
        for weight, term in zip(weights, self._inverse.terms, strict=True):
            yield weight * term_times(term, X, self._adjoint)

    def _times(self, X: Array) -> Any:
        return sum(self._parts(X))

    def _residual(self, loads: Array, solution: Array) -> Array:
        """Return what is left beyond rounding, with zero columns for the loads that are solved."""
        residual = loads - self._times(solution)
        self.sizes = self._term_sizes(solution)
        allowed = _ROUNDING * epsilon(float) * (self.sizes + abs(loads))
        if not (abs(residual) <= allowed).all():
            allowed += self._floor(solution, loads - residual, allowed)
        unsolved = ~(abs(residual) <= allowed).all(axis=0)
        self._solved = not unsolved.any()
        return np.where(unsolved & ~(4 * abs(residual) <= allowed), residual, 0)

    def _term_sizes(self, X: Array) -> Array:
        """Estimate |K|·|X| from products, in which random weights keep the terms apart."""
        # The same at every step: among a million equations, new ones would always fail a few.
        sizes, rng = np.zeros(X.shape), np.random.default_rng(1)
        for _ in range(_PROBES):
            for part in self._parts(X * rng.standard_normal((len(X), 1))):
                sizes += abs(part)
        return sizes / 2

    def _floor(self, solution: Array, image: Array, allowed: Array) -> Array:
        """Return what is also allowed, as an equation such as xᵢ = 0 has no terms to speak of."""
        floor = epsilon(float) * allowed
        if not all("consistent" in term.claims for term in self._inverse.terms):
            # Such products may be noisy, and then they are not quite linear.
            share = self._rng.standard_normal((len(solution), 1)) * solution
            noise = abs(self._times(share) + self._times(solution - share) - image)
            floor += np.where(noise > allowed, 4 * noise, 0)
        return np.asarray((self.units * floor).max(axis=0) / self.units)

    def _correct(self, loads: Array) -> Array:
        wanted = np.flatnonzero(loads.any(axis=0))
        if self._loads is not None and not self._slow:
            now, before = (abs(self.units * each).max(axis=0) for each in (loads, self._loads))
            self._slow = bool((now > _SLOW * before).any())
        self._loads = loads
        if self._slow:
            found = np.transpose([self._by_krylov(loads[:, [k]]) for k in wanted])
        else:
            found = self._roughly(loads[:, wanted])
        corrections = np.zeros(loads.shape, np.result_type(loads, found))
        corrections[:, wanted] = found
        return corrections

    def _roughly(self, loads: Array) -> Array:
        rough = self._inverse.rough
        return at_unit_size(rough.rmatmat if self._adjoint else rough.matmat, loads)

    def _by_krylov(self, load: Array) -> Array:
        """Solve in equilibrated units by a flexible method, as the solver need not be linear."""
        units, shape = self.units, self._inverse.shape
        size = frobenius(units * load)
        K = LinearOperator(shape, lambda x: units * self._times(x.reshape(-1, 1)), dtype=load.dtype)
        M = LinearOperator(shape, lambda r: self._roughly(r.reshape(-1, 1) / units), dtype=K.dtype)
        target = (units * load / size)[:, 0]
        solution = gcrotmk(K, target, M=M, **_KRYLOV)[0]
        if not frobenius(target - K @ solution) <= _SLOW:
            raise _too_inexact()
        return np.asarray(solution * size)


def _too_inexact() -> ValueError:
    return ValueError(
        "the solver is too inexact to be refined, even as the preconditioner of a Krylov method: "
        "it is not one for this K, or K is singular"
    )
