"""A partial Cholesky factorization of an operator, which grows by blocks of columns."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays.basics import NO_INDICES, Array, Indices, dense, frobenius
from ..kernels.lapack import solve_upper
from ..kernels.scaling import squared_row_norms
from ..machine.locks import cached_property
from ..operators import Operator
from .semidefinite_cross import SemidefiniteCross

_MIXTURES = 8  # give the size of a row's weights to a quarter, which is enough for an allowance
_GRAM_ROWS = 16  # of FᴴF, then twice as many, until they hold all but this share of its norm:
_NORM_SHARE = 0.01


@dataclass(frozen=True)
class Cholesky:
    """Â = F·Fᴴ, with F·T = C for the columns J of A.

    A tall F is dear to copy, so it stays in the `blocks` in which it was computed, and all that
    is known of its rows is updated from the newest one.
    """

    A: Operator
    diagonal: Array | None  # of A, if it is cheap
    J: Indices
    T: Array
    blocks: tuple[Array, ...]
    explained: Array  # the diagonal of Â
    mixtures: Array  # T⁻ᴴ·Z, for random Z with rows of the size of the chosen ones ...
    mixed: Array  # ... and F times those, which is C·U⁻¹·Z
    typical: float = 0.0  # the size of a diagonal entry
    settled_norm: float = 0.0  # of fewer columns, if more could hardly raise it

    @classmethod
    def start(cls, A: Operator, diagonal: Array | None) -> Self:
        """Return the factorization with no columns."""
        n, kind = A.shape[0], np.result_type(A.dtype, *[] if diagonal is None else [diagonal])
        typical = 0.0 if diagonal is None or n == 0 else float(abs(diagonal).mean())
        mixtures, mixed = np.zeros((0, _MIXTURES), kind), np.zeros((n, _MIXTURES), kind)
        T = np.zeros((0, 0), kind)
        return cls(A, diagonal, NO_INDICES, T, (), np.zeros(n), mixtures, mixed, typical)

    @property
    def rank(self) -> int:
        return len(self.J)

    def appended(self, J: Indices, C: Array, corner: Array) -> Self:
        """Return it with the columns `C` = A[:, J], whose residual block is cornerᴴ·corner."""
        if len(J) == 0:
            return self
        above, own = self.rows(J).conj().T, C[J, np.arange(len(J))].real
        rest = C - self.times(above) if self.rank else C
        block = solve_upper(corner, rest.T, transposed=True).T
        typical = self.typical or float(own.mean())
        signs = 2 * np.random.default_rng(self.rank).integers(2, size=(len(J), _MIXTURES)) - 1
        drawn = (np.sqrt(np.maximum(own, typical))[:, None] * signs).astype(block.dtype)
        drawn = drawn - above.conj().T @ self.mixtures
        mixtures = solve_upper(corner.conj(), drawn, transposed=True)
        norm = vars(self).get("norm", 0.0)
        settled = self.diagonal is not None and self.unexplained.sum() < _NORM_SHARE * norm
        return replace(
            self,
            J=np.concatenate([self.J, J]),
            T=np.block([[self.T, above], [np.zeros_like(above.T), corner]]),
            blocks=(*self.blocks, block),
            explained=self.explained + squared_row_norms(block),
            mixtures=np.concatenate([self.mixtures, mixtures]),
            mixed=self.mixed + block @ mixtures,
            typical=typical,
            settled_norm=norm if settled else 0.0,
        )

    def part_of(self, wider: Self, rank: int) -> Self:
        """Return it with only the first of the columns that `wider` has appended, up to `rank`."""
        kept = slice(self.rank, rank)
        return self.appended(wider.J[kept], dense(self.A.cols(wider.J[kept])), wider.T[kept, kept])

    def rows(self, I: Indices | slice) -> Array:
        """Return rows of F."""
        parts = [block[I] for block in self.blocks] or [self.mixed[I, :0]]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def times(self, X: Array) -> Array:
        """Return F·X."""
        total, start = np.zeros((len(self.mixed), X.shape[1]), np.result_type(X, self.T)), 0
        for block in self.blocks:
            total += block @ X[start : (start := start + block.shape[1])]
        return total

    @cached_property
    def cross(self) -> SemidefiniteCross:
        """The same columns, as they will be handed out."""
        return SemidefiniteCross(self.A, self.J)

    @cached_property
    def unexplained(self) -> Array:
        """The diagonal of A − Â."""
        assert self.diagonal is not None
        return np.asarray(self.diagonal.real - self.explained)

    @cached_property
    def scales(self) -> Array:
        """For each row, the size of the entries whose rounding reaches its part of A − Â.

        They are its own, and those of the chosen rows, as the weights C·U⁻¹ mix them in.
        """
        least = max(self.typical, float(np.finfo(self.T.dtype).tiny))
        own = least if self.diagonal is None else np.maximum(self.diagonal.real, least)
        return np.asarray(own + squared_row_norms(self.mixed).astype(float) / _MIXTURES)

    @cached_property
    def norm(self) -> float:
        """A lower bound on ‖Â‖_F, which is ‖FᴴF‖_F, from the leading part of that Gram matrix."""
        if self.settled_norm or not self.blocks:
            return self.settled_norm
        F, count, trace = self.blocks[0], _GRAM_ROWS, float(self.explained.sum())
        while True:
            if F.shape[1] < min(count, self.rank):
                F = self.rows(slice(None))
            gram = F[:, :count].conj().T @ F[:, :count]
            norm, rest = frobenius(gram), trace - float(gram.trace().real)
            if count >= self.rank or rest <= _NORM_SHARE * norm:  # the rest adds at most its trace
                return norm
            count *= 2
