"""The core of a semidefinite approximation, and the order in which its columns can be spared."""

from collections.abc import Iterator

import numpy as np

from ..arrays.basics import Array, Block, dense, epsilon, take
from .core import Core
from .lapack import greedy_cholesky, invert_upper, solve_upper
from .scaling import in_double, squared_row_norms

_LEAST_PIVOT = 4  # epsilons of its diagonal entry; a smaller pivot may be rounding alone


class HermitianCore(Core):
    """A semidefinite U, factored as ``U[kept][:, kept] = Tᴴ @ T`` and truncated where singular.

    Then C·U⁺·Cᴴ is F·Fᴴ with F = ``left(C)``. The columns keep their order where they can, so
    that the factor of a few leading ones is the leading part of F.
    """

    def __init__(self, U: Array) -> None:
        self.width, U = U.shape[1], U / 2 + U.conj().T / 2
        least = _LEAST_PIVOT * epsilon(U.dtype)
        try:
            self.T, self.kept = np.linalg.cholesky(U, upper=True), np.arange(self.width)
            regular = bool((self.T.diagonal().real ** 2 > least * U.diagonal().real).all())
        except np.linalg.LinAlgError:
            regular = False
        if not regular:
            self.T, self.kept = greedy_cholesky(U, least * U.diagonal().real.max())
        self.rank = len(self.kept)

    @property
    def Q(self) -> Array:
        return self.whitener()

    @property
    def pivot_ratio(self) -> float:
        pivots = self.T.diagonal().real
        return float(pivots.min() / pivots.max()) ** 2 if self.rank else 1.0

    def right(self, R: Block) -> Array:
        """Return T⁻ᴴ·R."""
        return solve_upper(self.T.conj(), dense(take(R, self.kept, 0)), transposed=True)

    def solve_left(self, B: Block) -> Array:
        """Return B·U⁺."""
        return self.solve(B.conj().T).conj().T


def eliminations(T: Array, gram: Array) -> Iterator[tuple[int, Array]]:
    """Drop columns one by one, each time the one whose loss takes least from the trace of F·Fᴴ.

    `gram` is FᴴF. Yields the column's position, and the unit vector q for which F·q·qᴴ·Fᴴ is
    lost. A column costs O(r²), so the caller pays only for those that it drops.
    """
    duals = invert_upper(in_double(T)).conj()  # row j is orthogonal to all columns of T but j
    lengths = squared_row_norms(duals)
    energies = np.einsum("jk,jk->j", duals.conj() @ gram, duals).real
    gone, directions = np.zeros(len(T), bool), np.empty(T.shape, duals.dtype)
    for count in range(len(T)):
        with np.errstate(all="ignore"):  # cancellation spoils only the order, never a loss
            losses = np.nan_to_num(abs(energies / lengths), nan=np.finfo(float).max)
        j = int(np.where(gone, np.inf, losses).argmin())
        earlier = directions[:count]
        q = _without(_without(duals[j], earlier), earlier)
        q = directions[count] = q / np.linalg.norm(q)
        yield j, q
        gone[j], image = True, _without(gram @ q, earlier)
        along, across = duals @ q.conj(), duals @ image.conj()
        lengths = lengths - abs(along) ** 2
        energies = energies + (along.conj() * (along * np.vdot(q, image) - 2 * across)).real


def _without(vector: Array, rows: Array) -> Array:
    return np.asarray(vector - (rows @ vector.conj()).conj() @ rows)
