"""The search for rows and columns that suit the optimal core."""

import math

import numpy as np

from ...arrays.basics import Array, Indices, epsilon, frobenius, real_dtype
from ...blocks.optimal_cross import PRODUCT_ENTRIES, OptimalCross
from ...blocks.proposing import propose_columns, propose_many, unexplained
from ...blocks.sketching import gaussian_probes, row_sketch
from ...kernels.pool import Choice, GramPool, Pool
from ...kernels.span import Span
from ...machine.locks import cached_property
from ...operators import Operator
from ..economy import sizing
from ..protocol import Task

_WIDEST_BLOCK = 64  # candidates are sought again after this many, on what they have left
_MOST_AT_ONCE = 8  # blocks, on a flat residual; it bounds the memory of the columns that are read
_ROUGH = 0.01  # from this error up, Gram matrices can tell which columns are new
_PROBES = 32  # they estimate an error to about a tenth, or much better if it is flat
_TRUSTED_DIFFERENCE = 1e3  # ‖A‖² − ‖Â‖² is used if it exceeds its rounding by this factor


class Candidates:
    """Rows and columns of A with the `pool` in which subsets of them are compared."""

    def __init__(
        self,
        cross: OptimalCross,
        norm: float,
        outside: float,
        tol: float,
        residual: Array | None = None,
    ) -> None:
        self.cross, self.error = cross, outside
        self.residual = residual  # a sketch of what they leave, if the error came from one
        self._norm, self._expected = norm, max(outside, min(tol, 1))
        self._I, self._J = cross.I[cross.rows.kept], cross.J[cross.columns.kept]

    @cached_property
    def pool(self) -> Pool:
        P, Q, norm = self.cross.columns, self.cross.rows, self._norm
        parts = P.T / norm, self.cross.middle / norm, Q.T / norm, self.error
        loose = P.hides_blur(self._expected) and Q.hides_blur(self._expected)
        return GramPool(*parts, self._expected) if loose else Pool(*parts)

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

    def __init__(self, task: Task) -> None:
        A, options, self._tolerance, self._rng, self._outlook, _ = task
        self._A, self._limit = A, options.rank_limit(A.shape)
        self._block = max(1, min(_WIDEST_BLOCK, PRODUCT_ENTRIES // max(*A.shape, 1)))
        self._crowded = False  # the best lines were found to repeat each other
        self._sketch: tuple[Array, Array] | None = None

    def widened(self, cross: OptimalCross, count: int) -> OptimalCross:
        """Add up to `count` columns that explain A, and rows that explain the columns' part."""
        A, rng, real = self._A, self._rng, real_dtype(self._A.dtype)
        goal = cross.rank + min(count, min(A.shape) - cross.columns.rank)
        while (left := goal - cross.rank) > 0:
            mixtures = rng.standard_normal((A.shape[1], self._width(left)), dtype=real)
            sample, error = unexplained(A, cross.columns, mixtures)
            if error:
                self._outlook.look(cross, sample.T, error, self._tolerance.relative, self._limit)
            if not len(J := self._proposed(A, cross.columns, cross.J, sample, error, left)):
                break
            cross = cross.with_columns(J)
        goal = len(cross.I) + cross.columns.rank - cross.rows.rank
        while (left := goal - len(cross.I)) > 0:
            mixtures = rng.standard_normal((cross.columns.rank, self._width(left)))
            sample, error = unexplained(A.H, cross.rows, cross.columns.expand(mixtures))
            if not len(I := self._proposed(A.H, cross.rows, cross.I, sample, error, left)):
                break
            cross = cross.with_rows(I)
        return cross

    def forecast(self, before: tuple[int, float], after: Candidates) -> None:
        """Report what `tol` will take if further lines explain as much as the last ones."""
        (rank, error), cross = before, after.cross
        gain = (error**2 - after.error**2) / (cross.rank - rank)
        if (
            (tol := self._tolerance.relative) and gain > 0 and after.residual is None
        ):  # else it is too rough
            further = max(after.error**2 - tol**2, 0) / gain
            self._outlook.expect(cross, after.error, min(cross.rank + further, self._limit))

    def _width(self, count: int) -> int:
        """Return the size of the fewest equal blocks that make up a count."""
        return math.ceil(count / math.ceil(count / self._block))

    def _proposed(
        self, A: Operator, span: Span, J: Indices, sample: Array, error: float, most: int
    ) -> Indices:
        """Take many columns at once if the sample shows that all of them will be needed."""
        width = sample.shape[1]
        if error > _ROUGH and most > width and not self._crowded:
            many = min(most, sizing.least_further_rank(sample.T, 0.0), _MOST_AT_ONCE * self._block)
            if many > width:
                if len(new := propose_many(A, span, J, sample, many, self._rng)):
                    return new
                self._crowded = True
        return propose_columns(A, span, J, sample, self._rng)

    def measured(self, cross: OptimalCross) -> Candidates:
        """Return the lines of a cross as candidates."""
        norm, inside = self._A.known_norm(), frobenius(cross.middle)
        if norm:
            square = 1 - (inside / norm) ** 2
            blur = max(epsilon(self._A.dtype), cross.columns.blur, cross.rows.blur)
            if square > _TRUSTED_DIFFERENCE * blur:
                return Candidates(cross, norm, math.sqrt(square), self._tolerance.relative)
        if self._sketch is None:
            probes = gaussian_probes(self._A, _PROBES, self._rng) / math.sqrt(_PROBES)
            self._sketch = probes.T, row_sketch(self._A, probes).conj().T
        probes, sketch = self._sketch
        explained = cross.rows.expand(cross.middle.conj().T @ cross.columns.coordinates(probes))
        residual = (sketch - explained).conj().T
        outside = frobenius(residual)
        norm = norm or math.hypot(inside, outside) or 1.0
        self._tolerance.expect(norm)
        return Candidates(cross, norm, outside / norm, self._tolerance.relative, residual)
