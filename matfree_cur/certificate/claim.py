"""The tests of a caller's claim that a matrix is Hermitian and semidefinite."""

import math

import numpy as np

from ..arrays.basics import Array, Indices, dense, epsilon, frobenius
from ..blocks.cholesky import Cholesky
from ..blocks.estimation import relative

_FRESH_COLUMNS = 6  # they estimate the error to a third or so, and add little to the reading
_FRESH_ROWS = 2  # one exposes any asymmetry but that of a few entries, which none would find
_HARMLESS = 0.01  # of the tolerance: a defect so small is put down to the rounding of a formula
_FEW_DIGITS = 0.01  # a larger defect does not come from entries that were saved with few digits


class Claim:
    """The word that A is Hermitian and semidefinite, tested on all that is read.

    `is_symmetric` cannot serve: it needs all of A or its products, and gives only yes or no.

    A violation of up to half the digits, or a small share of `tol`, counts as rounding. The
    largest one is kept as the `defect`, which raises the bound. Any larger is a `ValueError`.
    Where the bound does not rest on the claim, a violation may be as large as `tol` itself.
    """

    def __init__(self, dtype: np.dtype[np.generic], tol: float | None, *, trusted: bool) -> None:
        self._share = _HARMLESS if trusted else 1.0
        self._limit = max(math.sqrt(epsilon(dtype)), min(self._share * (tol or 0.0), _FEW_DIGITS))
        self._violation = 0.0  # the last that was too large
        self._size = 0.0  # the largest diagonal entry that was seen
        self.defect = 0.0

    def test_diagonal(self, values: Array, I: Indices) -> None:
        """Test the diagonal entries in the rows `I`."""
        self._size = max(self._size, float(abs(values).max(initial=0)))
        if at := self._worst(np.maximum(-values.real, abs(values.imag)), self._size):
            raise self._false(
                f"its diagonal entry A[{I[at[0]]}, {I[at[0]]}] is negative or complex"
            )

    def test_block(self, factor: Cholesky, block: Array, J: Indices) -> None:
        """Test the block in which the columns `J` meet their rows."""
        self.test_diagonal(block.diagonal(), J)
        self.test_symmetry(block, block, J, J)
        if factor.diagonal is not None and (
            at := self._worst(abs(block.diagonal() - factor.diagonal[J]), self._size)
        ):
            raise self._false(f"entry {J[at[0]]} of its diagonal differs when it is read again")

    def test_symmetry(self, block: Array, mirror: Array, I: Indices, J: Indices) -> None:
        """Compare ``A[I][:, J]`` with its `mirror`, ``A[J][:, I]``."""
        gaps = abs(block - mirror.conj().T)
        if at := self._worst(gaps, self._size):
            i, j = I[at[0]], J[at[1]]
            raise self._false(
                f"it is not Hermitian: A[{i}, {j}] and the conjugate of A[{j}, {i}] differ by "
                f"{relative(gaps[at], self._size):.0e} of the largest diagonal entry"
            )

    def test_unexplained(self, factor: Cholesky) -> None:
        """Test the diagonal of the residual. An entry of C that is too large makes it negative."""
        if factor.diagonal is not None and (at := self._worst(-factor.unexplained, factor.scales)):
            row, own = np.array(at), factor.diagonal.real
            entries = factor.F[row] @ factor.T
            self._test_means(entries, row, factor.J, own[row], own[factor.J])
            raise self._false(
                f"{factor.rank} of its columns leave a negative residual on the diagonal at row "
                f"{at[0]}: it is indefinite by {-factor.unexplained[at] / factor.scales[at]:.0e} "
                "of its entries"
            )

    def residual(
        self, factor: Cholesky, block: Array, I: Indices | None, J: Indices, own: Array
    ) -> Array:
        """Return a tested block of A − Â, from that of A; None stands for all rows.

        `own` is the diagonal of A, which must be right in the rows `I` and `J`.
        """
        rows, F = np.arange(len(own)) if I is None else I, factor.F
        # Transposed, so that numpy's loops run along the long side.
        residual = F[J].conj() @ (F if I is None else F[I]).T
        residual = np.subtract(
            block.T, residual, out=np.empty_like(residual, np.result_type(block, F))
        ).T
        scales = np.maximum(factor.scales, own)
        shares, roots = (own - factor.explained) / scales, np.sqrt(scales)
        with np.errstate(over="ignore"):
            balanced = residual / roots[rows, None] / roots[J]
        if at := self._worst(_negativity(balanced, shares[rows], shares[J]), 1):
            self._test_means(block, rows, J, own[rows], own[J])
            raise self._false(
                f"{factor.rank} of its columns leave a negative residual on the diagonal, or one "
                f"above the geometric mean of two diagonal ones, at ({rows[at[0]]}, {J[at[1]]})"
            )
        return np.asarray(residual)

    def test_afresh(self, factor: Cholesky, rng: np.random.Generator) -> float:
        """Test a few random columns and rows; return the estimate of ‖A − Â‖_F that they give."""
        A, n = factor.A, factor.A.shape[0]
        if factor.diagonal is None or n == 0:
            return 0.0
        chances = np.maximum(factor.unexplained, 0)  # where the error is, and as much for elsewhere
        chances = (chances / chances.sum() + 1 / n) / 2 if chances.any() else np.full(n, 1 / n)
        K, repeats = np.unique(rng.choice(n, _FRESH_COLUMNS, p=chances), return_counts=True)
        columns, few = dense(A.cols(K)), rng.permutation(len(K))[:_FRESH_ROWS]
        self.test_symmetry(columns[:, few], dense(A.rows(K[few])), np.arange(n), K[few])
        residual = self.residual(factor, columns, None, K, factor.diagonal.real)
        return frobenius(residual * np.sqrt(repeats / (_FRESH_COLUMNS * chances[K])))

    def _test_means(self, block: Array, I: Indices, J: Indices, down: Array, across: Array) -> None:
        """Name the plainest cause, if it is there: an entry that its diagonal cannot hold."""
        unit = self._size or 1.0
        if at := self._worst(_negativity(block / unit, down / unit, across / unit), 1):
            i, j = I[at[0]], J[at[1]]
            raise self._false(
                f"|A[{i}, {j}]| exceeds the geometric mean of A[{i}, {i}] and A[{j}, {j}]"
            )

    def _worst(self, violations: Array, scales: Array | float) -> tuple[int, ...] | None:
        """Return the place of the worst violation, or note it as a defect if it is harmless."""
        if not violations.max(initial=0) > 0:
            return None
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            shares = violations / scales
        if (worst := float(np.nanmax(shares))) > self._limit:
            self._violation = worst
            return tuple(map(int, np.unravel_index(np.nanargmax(shares), shares.shape)))
        self.defect = max(self.defect, worst)
        return None

    def _false(self, seen: str) -> ValueError:
        message = f'core="semidefinite" needs a Hermitian semidefinite matrix, but {seen}'
        if self._violation < _FEW_DIGITS:
            message += (
                f". It misses by only {self._violation:.0e}, as if its entries were rounded when "
                f"saved: take a tol of over {10 / self._share:g} times their rounding, or the "
                "default core"
            )
        return ValueError(message)


def _negativity(block: Array, down: Array, across: Array) -> Array:
    """Return minus the lesser eigenvalue of the 2×2 matrix around each entry of a block."""
    first, second = down / 2, across[:, None] / 2
    with np.errstate(over="ignore"):
        return np.asarray(np.sqrt((first - second) ** 2 + abs(block.T) ** 2) - first - second).T
