"""The exact solution of a small Z′ = L·Z + Z·Mᵀ + g(x) up to x = 1, for a polynomial g.

A polynomial is a stack of matrices, the coefficients of 1, x, x², and so on.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays.basics import Array

_RECURRENCE_TURNS = 4.0  # the moments' recurrence is stable upward beyond this |z|, else downward
_RUN_UP = 30  # downward steps that reduce the error of a zero start to rounding
_TAYLOR_RADIUS, _TAYLOR_TERMS = 0.5, 15  # 0.5¹⁵/15! is below rounding


class Generator(NamedTuple):
    """A small square matrix; with its eigenvalues if its eigenvectors are well conditioned."""

    matrix: Array
    spectrum: tuple[Array, Array, Array] | None = None  # the values, the vectors and their inverse


def diagonalized(matrix: Array, phase: Any, mass: Array | None = None) -> Generator:
    """Return mass⁻¹·matrix, for a definite mass and a `phase` times a Hermitian matrix, or None."""
    if phase is None and mass is None:
        return Generator(matrix)
    if mass is not None:
        root = np.linalg.cholesky(mass)
        unroot = np.linalg.inv(root)
        inner = diagonalized(unroot @ matrix @ unroot.conj().T, phase).spectrum
        whole = unroot.conj().T @ (unroot @ matrix)
        if inner is None:
            return Generator(whole)
        return Generator(whole, (inner[0], unroot.conj().T @ inner[1], inner[2] @ root.conj().T))
    hermitian = matrix / (phase or 1)
    values, vectors = np.linalg.eigh((hermitian + hermitian.conj().T) / 2)
    return Generator(matrix, (phase * values, vectors, vectors.conj().T))


def propagate(
    L: Generator, M: Generator, h: float, start: Array, forcing: Array, stops: int = 1
) -> Array:
    """Return Z at x = 1/stops, …, 1, for Z′ = h·(L·Z + Z·Mᵀ) + forcing(x) and Z(0) = `start`."""
    if L.spectrum is None or M.spectrum is None:
        return _by_doubling(h * L.matrix, h * M.matrix, start, forcing, stops)
    (down, left, unleft), (across, right, unright) = L.spectrum, M.spectrum
    weights = moments(h / stops * np.add.outer(down, across), len(forcing))
    given = unleft @ np.concatenate([start[None], forcing]) @ unright.T
    course = [given[0]]
    for stop in range(stops):
        local = restricted(given[1:], stop / stops, 1 / stops) / stops
        course.append(weights[0] * course[-1] + (weights[1:] * local).sum(axis=0))
    result = left @ np.array(course[1:]) @ right.T
    real = np.result_type(L.matrix, M.matrix, start, forcing).kind != "c"
    return np.asarray(result.real if real else result)


def restricted(polynomial: Array, begin: float, width: float) -> Array:
    """Return p(begin + width·x)."""
    if (begin, width) == (0, 1):
        return polynomial
    powers = range(len(polynomial))
    table = [[math.comb(j, i) * begin ** max(j - i, 0) * width**i for j in powers] for i in powers]
    return np.tensordot(table, polynomial, 1)


def moments(z: Array, count: int) -> Array:
    """Return the stack of eᶻ and of ∫₀¹ e^{(1−x)·z}·xʲ dx for j < `count`."""
    result = np.empty((count + 1, *z.shape), z.dtype)
    result[0] = np.exp(z)
    near = np.abs(z) < _RECURRENCE_TURNS
    large = np.where(near, _RECURRENCE_TURNS, z)
    for j in range(count):
        result[j + 1] = (max(j, 1) * result[j] - 1) / large
    small = z[near]
    moment = np.zeros_like(small)
    for j in range(count + _RUN_UP, 0, -1):
        moment = (1 + small * moment) / j
        if j <= count:
            result[j][near] = moment
    return result


def _by_doubling(L: Array, M: Array, start: Array, forcing: Array, stops: int) -> Array:
    """Scaling and squaring, which needs no eigenvectors.

    ``responses[i]`` is the solution from zero at x = width, forced by the i-th derivative.
    """
    size = sum(np.abs(each).sum(axis=0).max(initial=0) for each in (L, M))
    doublings = math.ceil(math.log2(max(size / stops / _TAYLOR_RADIUS, 1)))
    width, count = 0.5**doublings / stops, len(forcing)
    factorials = np.array([math.factorial(j) for j in range(count)], float)
    L, M = width * L, width * M.T
    derivatives = forcing * factorials[:, None, None]
    term = responses = width * derivatives
    for j in range(1, count + _TAYLOR_TERMS):
        term = L @ term + term @ M
        term[: max(count - j, 0)] += width ** (j + 1) / math.factorial(j) * derivatives[j:]
        term /= j + 1
        responses = responses + term
    # Squaring e^L − 1 instead of e^L keeps the digits of the slow modes.
    left, right = _expm1(L), _expm1(M)
    lag = np.abs(np.subtract.outer(range(count), range(count)))
    for _ in range(doublings):
        shift = np.triu(width**lag / factorials[lag])
        responses = _between(left, responses, right) + np.tensordot(shift, responses, 1)
        left, right, width = 2 * left + left @ left, 2 * right + right @ right, 2 * width
    course = [start]
    for stop in range(stops):
        taylor = (stop * width) ** np.arange(count) / factorials
        course.append(_between(left, course[-1], right) + np.tensordot(taylor, responses, 1))
    return np.array(course[1:])


def _expm1(small: Array) -> Array:
    result = np.zeros_like(small)
    for j in range(_TAYLOR_TERMS, 0, -1):
        result = (small + small @ result) / j
    return result


def _between(left: Array, cores: Array, right: Array) -> Array:
    """Return (1 + left)·cores·(1 + right)."""
    cores = cores + left @ cores
    return np.asarray(cores + cores @ right)
