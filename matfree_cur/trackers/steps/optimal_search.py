"""The search for rows and columns that suit the optimal core."""

import math

import numpy as np

from ...arrays.basics import Array, epsilon, frobenius, real_dtype
from ...blocks.optimal_cross import PRODUCT_ENTRIES, OptimalCross
from ...blocks.proposing import propose_columns, unexplained
from ...blocks.sketching import gaussian_probes, row_sketch
from ...kernels.pool import Choice, Pool
from ...operators import Operator
from ..options import Options
from .outlook import require_room

_WIDEST_BLOCK = 64  # candidates are sought again after this many, on what they have left
_PROBES = 32  # they estimate an error to about a tenth, or much better if it is flat
_TRUSTED_DIFFERENCE = 1e3  # ‖A‖² − ‖Â‖² is used if it exceeds its rounding by this factor


class Candidates:
    """Rows and columns of A with the `pool` in which subsets of them are compared."""

    def __init__(
        self, cross: OptimalCross, norm: float, outside: float, residual: Array | None = None
    ) -> None:
        self.cross, self.error = cross, outside
        self.residual = residual  # a sketch of what they leave, if the error came from one
        P, Q = cross.columns, cross.rows
        self.pool = Pool(P.T / norm, cross.middle / norm, Q.T / norm, outside)
        self._I, self._J = cross.I[Q.kept], cross.J[P.kept]

    def find(self, cross: OptimalCross) -> Choice:
        """Return the subset that is `cross`, but for lines that depend on the others."""
        rows, columns = np.isin(self._I, cross.I), np.isin(self._J, cross.J)
        return self.pool.choice(np.flatnonzero(rows), np.flatnonzero(columns))

    def extract(self, choice: Choice) -> OptimalCross:
        """Return a subset as a cross."""
        I, J = self._I[choice.rows], self._J[choice.columns]
        return OptimalCross(self.cross.A, I, J, error=choice.error)


class Search:
    """Adds candidates to a cross, and measures what they leave of the matrix."""

    def __init__(self, A: Operator, rng: np.random.Generator) -> None:
        self._A, self._rng = A, rng
        self._sketch: tuple[Array, Array] | None = None

    def widened(self, cross: OptimalCross, count: int, options: Options) -> OptimalCross:
        """Add up to `count` columns that explain A, and rows that explain the columns' part."""
        A, rng, real = self._A, self._rng, real_dtype(self._A.dtype)
        block = max(1, min(_WIDEST_BLOCK, PRODUCT_ENTRIES // max(*A.shape, 1)))
        wider, foreseen = cross, 0
        for left in _blocks(min(count, min(A.shape) - cross.columns.rank), block):
            mixtures = rng.standard_normal((A.shape[1], left), dtype=real)
            sample, error = unexplained(A, wider.columns, mixtures)
            if error and wider.rank > 2 * foreseen:
                foreseen, reduction = wider.rank, (options.tol or 0.0) / error
                require_room(wider, sample.T, reduction, options.rank_limit(A.shape))
            J = propose_columns(A, wider.columns, wider.J, sample, rng)
            if not len(J):
                break
            wider = wider.with_columns(J)
        for left in _blocks(wider.columns.rank - wider.rows.rank, block):
            mixtures = wider.columns.expand(rng.standard_normal((wider.columns.rank, left)))
            sample, _ = unexplained(A.H, wider.rows, mixtures)
            I = propose_columns(A.H, wider.rows, wider.I, sample, rng)
            if not len(I):
                break
            wider = wider.with_rows(I)
        return wider

    def measured(self, cross: OptimalCross) -> Candidates:
        """Return the lines of a cross as candidates."""
        norm, inside = self._A.known_norm(), frobenius(cross.middle)
        if norm:
            square = 1 - (inside / norm) ** 2
            blur = max(epsilon(self._A.dtype), cross.columns.blur, cross.rows.blur)
            if square > _TRUSTED_DIFFERENCE * blur:
                return Candidates(cross, norm, math.sqrt(square))
        if self._sketch is None:
            probes = gaussian_probes(self._A, _PROBES, self._rng) / math.sqrt(_PROBES)
            self._sketch = probes.T, row_sketch(self._A, probes).conj().T
        probes, sketch = self._sketch
        explained = cross.rows.expand(cross.middle.conj().T @ cross.columns.coordinates(probes))
        residual = (sketch - explained).conj().T
        outside = frobenius(residual)
        norm = norm or math.hypot(inside, outside) or 1.0
        return Candidates(cross, norm, outside / norm, residual)


def _blocks(count: int, most: int) -> list[int]:
    """Cut a count into equal parts of no more than `most`."""
    parts = math.ceil(count / most)
    return [(count + k) // parts for k in range(parts)]
