"""The bound that the diagonal gives for a semidefinite matrix, and the tests of that claim."""

import math

import numpy as np

from ..arrays.basics import Array, Indices, dense, epsilon, frobenius
from ..blocks.estimation import relative
from ..blocks.semidefinite_cross import SemidefiniteCross
from ..kernels.scaling import squared_row_norms
from .bounds import rounding_floor

_FRESH_COLUMNS = (
    6  # they estimate the error to a third or so, and add a few per cent to the reading
)
_FRESH_ROWS = 2  # one exposes any asymmetry but that of a few entries, which none would find
_HARMLESS = 0.01  # of the tolerance: a defect so small is put down to the rounding of a formula


class Claim:
    """The caller's word that A is Hermitian and semidefinite, tested on all that is read.

    A violation of up to half the digits, or a small share of `tol`, counts as rounding. The
    largest one is kept as the `defect`, which raises the bound. Any larger is a `ValueError`.
    """

    def __init__(self, dtype: np.dtype[np.generic], tol: float | None) -> None:
        self._limit = max(math.sqrt(epsilon(dtype)), _HARMLESS * (tol or 0.0))
        self.defect = 0.0

    def test(self, cross: SemidefiniteCross) -> None:
        """Test the diagonal, the intersection, and what the columns leave of the diagonal."""
        J, U, diagonal = cross.J, cross.U, cross.diagonal
        rows = J if diagonal is None else np.arange(len(diagonal))
        own = U.diagonal() if diagonal is None else diagonal
        size = abs(own).max(initial=0)
        if (at := self._worst(np.maximum(-own.real, abs(own.imag)), size)) is not None:
            k = rows[at[0]]
            raise _false(f"its diagonal entry A[{k}, {k}] is negative or complex")
        self.test_symmetry(U, U, J, J, size)
        if diagonal is not None and (at := self._worst(abs(U.diagonal() - own[J]), size)):
            raise _false(f"entry {J[at[0]]} of its diagonal differs when it is read again")
        left = own.real - squared_row_norms(cross.F[J]) if diagonal is None else cross.unexplained
        if (at := self._worst(-left, cross.scales[rows])) is not None:
            k = rows[at[0]]
            row = dense(cross.C[[k]])
            self._test_means(row, rows[[at[0]]], J, own.real[[at[0]]], U.diagonal().real, size)
            raise _false(
                f"{cross.rank} of its columns leave a negative residual on the diagonal at row "
                f"{k}: it is indefinite by {-left[at] / cross.scales[k]:.0e} of its entries"
            )

    def test_symmetry(
        self, block: Array, mirror: Array, I: Indices, J: Indices, size: float
    ) -> None:
        """Compare ``A[I][:, J]`` with its `mirror`, ``A[J][:, I]``."""
        gaps = abs(block - mirror.conj().T)
        if (at := self._worst(gaps, size)) is not None:
            i, j = I[at[0]], J[at[1]]
            raise _false(
                f"it is not Hermitian: A[{i}, {j}] and the conjugate of A[{j}, {i}] differ by "
                f"{relative(gaps[at], size):.0e} of the largest diagonal entry"
            )

    def test_pool(
        self, cross: SemidefiniteCross, pool: Indices, block: Array, residual: Array
    ) -> None:
        """Test the block in which candidates for new columns meet, and its `residual`."""
        own, left = block.diagonal().real, residual.diagonal().real
        size = max(float(cross.scales.min()), float(abs(own).max()))
        self.test_symmetry(block, block, pool, pool, size)
        self._test_means(block, pool, pool, own, own, size)
        self._test_residual(cross, residual, pool, pool, left, left, size)

    def test_afresh(self, cross: SemidefiniteCross, rng: np.random.Generator) -> float:
        """Test a few random columns and rows; return the estimate of ‖A − Â‖_F that they give."""
        A, n = cross.A, cross.A.shape[0]
        assert cross.diagonal is not None
        if n == 0:
            return 0.0
        own, left, everywhere = cross.diagonal.real, cross.unexplained, np.arange(n)
        chances = np.maximum(left, 0)  # where the error is, and as much for anywhere else
        chances = (chances / chances.sum() + 1 / n) / 2 if chances.any() else np.full(n, 1 / n)
        K, repeats = np.unique(rng.choice(n, _FRESH_COLUMNS, p=chances), return_counts=True)
        columns, size, few = dense(A.cols(K)), own.max(), slice(_FRESH_ROWS)
        self.test_symmetry(columns[:, few], dense(A.rows(K[few])), everywhere, K[few], size)
        self._test_means(columns, everywhere, K, own, own[K], size)
        residual = columns - cross.F @ cross.F[K].conj().T
        self._test_residual(cross, residual, everywhere, K, left, left[K], 0.0)
        return frobenius(residual * np.sqrt(repeats / (_FRESH_COLUMNS * chances[K])))

    def _test_residual(
        self,
        cross: SemidefiniteCross,
        residual: Array,
        I: Indices,
        J: Indices,
        down: Array,
        across: Array,
        least_scale: float,
    ) -> None:
        """Test the rows `I` of the columns `J` of A − Â against their diagonal entries."""
        first, second = (np.maximum(cross.scales[lines], least_scale) for lines in (I, J))
        balanced = residual / np.sqrt(first)[:, None] / np.sqrt(second)
        if at := self._worst(_negativity(balanced, down / first, across / second), 1):
            raise _false(
                f"{cross.rank} of its columns leave a negative residual on the diagonal, or one "
                f"above the geometric mean of two diagonal ones, at ({I[at[0]]}, {J[at[1]]})"
            )

    def _test_means(
        self, block: Array, I: Indices, J: Indices, down: Array, across: Array, size: float
    ) -> None:
        """Name the plainest cause, if it is there: an entry that its diagonal cannot hold."""
        if at := self._worst(_negativity(block, down, across), size):
            i, j = I[at[0]], J[at[1]]
            if i == j:
                raise _false(f"its diagonal entry A[{i}, {i}] is negative")
            raise _false(f"|A[{i}, {j}]| exceeds the geometric mean of A[{i}, {i}] and A[{j}, {j}]")

    def _worst(self, violations: Array, scales: Array | float) -> tuple[int, ...] | None:
        """Return the place of the worst violation, or note it as a defect if it is harmless."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            shares = np.where(violations > 0, violations / scales, 0)
        if (worst := float(shares.max(initial=0))) > self._limit:
            return tuple(map(int, np.unravel_index(shares.argmax(), shares.shape)))
        self.defect = max(self.defect, worst)
        return None


def rounding_unit(cross: SemidefiniteCross, defect: float) -> float:
    """Return the share of its scale by which an entry of A − Â may be wrong."""
    return max(rounding_floor(cross.rank, epsilon(cross.U.dtype)), 2 * defect)


def trace_bound(cross: SemidefiniteCross, defect: float) -> float:
    """Bound ‖A − Â‖_F/‖A‖_F, since A − Â is semidefinite and no larger than its trace."""
    assert cross.diagonal is not None
    if cross.core.rank == 0:
        return float(cross.diagonal.any())
    trace = np.maximum(cross.unexplained, 0).sum()
    allowance = rounding_unit(cross, defect) * cross.scales.sum()
    return relative(float(trace + allowance), max(cross.norm - allowance, 0.0))


def _negativity(block: Array, down: Array, across: Array) -> Array:
    """Return minus the lesser eigenvalue of the 2×2 matrix around each entry of a block."""
    half = down[:, None] / 2
    return np.asarray(abs(half - across / 2 + 1j * abs(block)) - half - across / 2)


def _false(seen: str) -> ValueError:
    return ValueError(f'core="semidefinite" needs a Hermitian semidefinite matrix, but {seen}')
