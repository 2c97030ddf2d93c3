"""The paper's problems that are given by a formula."""

import operator
from functools import partial
from typing import Self

import numpy as np

from ..arrays.basics import Array, Seed
from .common import Problem, with_spectrum


def rotating_spectrum(*, n: int = 500, steps: int = 101, rng: Seed = 0) -> Problem:
    """Singular values eᵗ·2⁻ʲ, with singular vectors that rotate.

    A(t) = exp(t·W₁)·eᵗ·D·exp(t·W₂) on [0, 1], with D = diag(2⁻ʲ).
    W₁ and W₂ are the skew-symmetric parts of standard Gaussian matrices.

    Parameters
    ----------
    n : int
        The number of rows, and of columns.
    steps : int
        The number of values in `ts`.
    rng : int or numpy.random.Generator
        The source of the random matrices.

    Returns
    -------
    (callable, array)
        ``(family, ts)``, with dense matrices. The default sizes are the paper's.
    """
    random = np.random.default_rng(rng)
    first, second = (np.linalg.eigh(0.5j * (G - G.T)) for G in random.standard_normal((2, n, n)))
    return Problem(partial(_rotated, first, second), np.linspace(0, 1, steps))


def _rotated(first: tuple[Array, Array], second: tuple[Array, Array], t: float) -> Array:
    count = min(len(first[0]), 64)  # later singular values are below rounding

    def leading_columns(angles: Array, vectors: Array, time: float) -> Array:
        phases = np.exp(-1j * time * angles)[:, None]
        return np.asarray(vectors @ (phases * vectors[:count].conj().T)).real

    values = np.exp(t) * 0.5 ** np.arange(1, count + 1)
    return np.asarray((leading_columns(*first, t) * values) @ leading_columns(*second, -t).T)


def hidden_block(*, m: int = 300, n: int = 100, steps: int = 101, rng: Seed = 0) -> Problem:
    """A block that grows outside the rows and columns that were chosen at first.

    One Gaussian block is fixed, and one in other rows and columns is scaled by t·10^(10t − 5).
    The first is m/3 × n/5 and the second 2m/3 × n/10; t runs over [0, 1].

    Parameters
    ----------
    m, n : int
        The numbers of rows and columns.
    steps : int
        The number of values in `ts`.
    rng : int or numpy.random.Generator
        The source of the random matrices.

    Returns
    -------
    (callable, array)
        ``(family, ts)``, with dense matrices. The default sizes are the paper's.
    """
    random = np.random.default_rng(rng)
    fixed, hidden = np.zeros((2, m, n))
    for block in fixed[: m // 3, : n // 5], hidden[m // 3 :, n - n // 10 :]:
        block[:] = random.standard_normal(block.shape)
    return Problem(partial(_with_hidden_block, fixed, hidden), np.linspace(0, 1, steps))


def _with_hidden_block(fixed: Array, hidden: Array, t: float) -> Array:
    return np.asarray(fixed + t * 10 ** (10 * t - 5) * hidden)


def growing_rank(
    *, m: int = 1000, n: int = 300, rank: int = 50, steps: int = 10, rng: Seed = 0
) -> Problem:
    """Singular values from 1 to 1e-12, and a further rank-4 term of size 1e-4 at each step.

    `t` is the number of terms added.

    Parameters
    ----------
    m, n : int
        The numbers of rows and columns.
    rank : int
        The rank of the first matrix.
    steps : int
        The number of values in `ts`.
    rng : int or numpy.random.Generator
        The source of the random matrices.

    Returns
    -------
    (callable, array)
        ``(family, ts)``, with dense matrices. The default sizes are the paper's.
    """
    random = np.random.default_rng(rng)
    start = with_spectrum(m, n, np.geomspace(1, 1e-12, rank), random)
    left = 1e-4 * random.standard_normal((m, 4 * steps)) / m**0.5
    right = random.standard_normal((4 * steps, n)) / n**0.5
    return Problem(partial(_with_terms, start, left, right), np.arange(steps))


def _with_terms(start: Array, left: Array, right: Array, t: int) -> Array:
    count = 4 * _position(t, len(right) // 4)
    return np.asarray(start + left[:, :count] @ right[:count])


def speed_test(
    *, m: int = 50_000, n: int = 5_000, rank: int = 500, steps: int = 101, rng: Seed = 0
) -> Problem:
    """A large matrix of low rank, which gains sparse noise at each step.

    Its singular values run from 1 to 1e-8. The noise has size 1e-12 and density 1e-5.
    `t` is the number of noise terms added. At full size a matrix takes 2 GB, so every call
    returns the same array, overwritten.

    Parameters
    ----------
    m, n : int
        The numbers of rows and columns.
    rank : int
        The rank of the first matrix.
    steps : int
        The number of values in `ts`.
    rng : int or numpy.random.Generator
        The source of the random matrices.

    Returns
    -------
    (callable, array)
        ``(family, ts)``, with dense matrices. The default sizes are the paper's.
    """
    random = np.random.default_rng(rng)
    start = with_spectrum(m, n, np.geomspace(1, 1e-8, rank), random)
    shape = (steps, max(1, round(1e-5 * m * n)))
    places, noise = random.integers(m * n, size=shape), 1e-12 * random.standard_normal(shape)
    return Problem(_NoisyBuffer(start, places, noise), np.arange(steps))


class _NoisyBuffer:
    def __init__(self, matrix: Array, places: Array, noise: Array) -> None:
        self._matrix, self._places, self._noise = matrix, places, noise
        self._clean = matrix.reshape(-1)[places]
        self._added = 0

    def __call__(self, t: int) -> Array:
        count, flat = _position(t, len(self._places)), self._matrix.reshape(-1)
        if count < self._added:  # restored, not subtracted, so that A(t) never depends on history
            flat[self._places], self._added = self._clean, 0
        np.add.at(flat, self._places[self._added : count], self._noise[self._added : count])
        self._added = count
        return self._matrix

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _matrix=self._matrix.copy())
        return twin


def _position(t: int, steps: int) -> int:
    if not 0 <= operator.index(t) < steps:
        raise ValueError(f"t must be a step from 0 to {steps - 1}, got {t}")
    return t
