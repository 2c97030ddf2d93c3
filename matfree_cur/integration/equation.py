"""The equation that a caller describes, checked once."""

import numbers
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays.basics import Block, all_finite, frobenius, is_sparse, working_dtype
from ..arrays.masks import unmasked
from ..machine.floating import errstate
from ..operators import as_operator
from ..operators.convert import distributed_among
from ..operators.families.ode import as_time
from ..operators.kinds.factorization import in_format_of, require_factorize
from ..operators.structure import stored_matrix
from .control import resolution
from .matrices import Mass, equal
from .system import System


class Equation:
    """E·A′·F = L·A·F + E·A·M + Σ B·A·C + rhs(t, A) from A(t0) = `initial`, wanted at `ts`."""

    def __init__(
        self,
        rhs: Any,
        initial: Any,
        ts: Any,
        t0: Any,
        linear: Any,
        mass: Any,
        terms: Any,
        max_step: Any,
        factorize: Any,
    ) -> None:
        """Take a caller's arguments, or say which of them is wrong."""
        if not callable(rhs):
            raise TypeError(f"rhs must be a callable rhs(t, A), got {type(rhs).__name__}")
        if isinstance(ts, str) or not isinstance(ts, Iterable):
            raise TypeError(f"ts must be an iterable of times, got {ts!r}")
        ts = [as_time(t) for t in ts]
        if not ts:
            raise ValueError("ts must hold at least one time")
        t0 = ts[0] if t0 is None else as_time(t0)
        gaps = [after - before for before, after in pairwise([t0, *ts])]
        if min(gaps) < 0 < max(gaps):
            raise ValueError(f"ts must lead away from t0={t0}, all increasing or all decreasing")
        if max_step is not None:
            if isinstance(max_step, bool) or not isinstance(max_step, numbers.Real):
                raise TypeError(f"max_step must be a number, got {max_step!r}")
            max_step = float(max_step)
            if not max_step > resolution(max(abs(t0), abs(ts[-1])), abs(ts[-1] - t0)):
                raise ValueError(f"max_step must be positive, and advance the time; got {max_step}")
        require_factorize(factorize)
        factorize = in_format_of(distributed_among([linear, mass]), factorize)
        rhs, factorize = errstate(users=True)(rhs), factorize and errstate(users=True)(factorize)
        initial = as_operator(initial)
        linear, masses = _linear(linear, initial.shape), _masses(mass, initial.shape, factorize)
        terms = _terms(terms, initial.shape)
        first_gap = next(filter(None, map(abs, gaps)), 1.0)
        self.system = System(linear, masses, terms, ts[-1] - t0 or 1.0, first_gap)
        if terms and linear:
            both = (linear[0], masses[1].matrix.T), (masses[0].matrix, linear[1])
            terms += [term for term in both if all(map(frobenius, term))]
        self.rhs, self.initial, self.max_step = rhs, initial, max_step
        self.ts: list[float] = ts
        self.t0: float = t0
        self.linear, self.masses = linear, masses  # the masses are E and Fᵀ
        self.terms = terms  # if there are any, those of L and M are among them

    @property
    def longest_step(self) -> float:
        """By default the widest gap in `ts`, so that the steps see what those were set to show."""
        return self.max_step or float(np.abs(np.diff([self.t0, *self.ts])).max())


def _linear(linear: Any, shape: tuple[int, int]) -> tuple[Block, Block] | None:
    L, M = _pair("linear", "LM", linear, shape)
    if L is None and M is None:
        return None
    zeros = [sp.csr_array((size, size)) for size in shape]
    return zeros[0] if L is None else L, zeros[1] if M is None else M


def _masses(mass: Any, shape: tuple[int, int], factorize: Any) -> tuple[Mass, Mass]:
    E, F = _pair("mass", "EF", mass, shape)
    left, F = Mass("E", E, shape[0], factorize), None if F is None else F.T
    alike = shape[0] == shape[1] and equal(E, F)
    return left, left if alike else Mass("F", F, shape[1], factorize)


def _terms(given: Any, shape: tuple[int, int]) -> list[tuple[Block, Block]]:
    if given is None:
        return []
    if not isinstance(given, tuple | list) or not all(isinstance(x, tuple | list) for x in given):
        raise TypeError("linear_terms must be a list of pairs (B, C)")
    terms = []
    for k, term in enumerate(given):
        pair = _pair(f"linear_terms[{k}]", "BC", term, shape)
        B, C = (
            sp.eye_array(size, format="csr") if matrix is None else matrix
            for matrix, size in zip(pair, shape, strict=True)
        )
        terms.append((B, C))
    return terms


def _pair(name: str, letters: str, pair: Any, shape: tuple[int, int]) -> list[Block | None]:
    if pair is None:
        return [None, None]
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise TypeError(f"{name} must be a pair ({', '.join(letters)}); either may be None")
    return [
        None if matrix is None else _square(f"{name}'s {letter}", matrix, size)
        for letter, matrix, size in zip(letters, pair, shape, strict=True)
    ]


def _square(name: str, matrix: Any, size: int) -> Block:
    for spread in distributed_among(matrix):  # each rank gets the whole of it
        matrix = spread if (stored := stored_matrix(spread)) is None else stored
    if not is_sparse(matrix):
        given, matrix = type(matrix).__name__, None if hasattr(matrix, "matvec") else matrix
        if matrix is None or (matrix := unmasked(matrix, name)).ndim == 0:
            raise TypeError(
                f"{name} is factorized, so it must be an array or a sparse matrix; got {given}. "
                "For a product E⁻¹·K, pass K in linear= and E in mass="
            )
    if matrix.shape != (size, size):
        raise ValueError(f"{name} must have shape {(size, size)}, got {matrix.shape}")
    dtype = np.result_type(working_dtype(matrix.dtype), float)
    matrix = (sp.csr_array(matrix) if is_sparse(matrix) else matrix).astype(dtype)
    if is_sparse(matrix):
        matrix.sum_duplicates()
    if not all_finite(matrix):
        raise ValueError(f"{name} holds NaN or inf")
    return matrix
