"""A partial Cholesky factorization of an operator, which grows by blocks of columns."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays.basics import CACHED_ENTRIES, NO_INDICES, Array, Indices, frobenius, spans
from ..kernels.lapack import solve_upper, substitute
from ..kernels.scaling import squared_row_norms
from ..machine.locks import cached_property
from ..operators import Operator
from .semidefinite_cross import SemidefiniteCross

_MIXTURES = 8  # give the size of a row's weights to a quarter, which is enough for an allowance
_GRAM_ROWS = 16  # of FᴴF, then twice as many, until they hold all but this share of its norm:
_NORM_SHARE = 0.05


@functools.cache
def _signs(bits: int) -> Array:
    return 2 * np.random.default_rng(0).integers(2, size=(1 << bits, _MIXTURES)) - 1


@dataclass(frozen=True)
class Cholesky:
    """Â = F·Fᴴ, with F·T = C for the columns J of A.

    F is computed in place, in `room` that a wider factorization takes over. So of those that were
    made from one, only the last may be used.
    """

    A: Operator
    diagonal: Array | None  # of A, if it is cheap
    J: Indices
    T: Array
    room: Array  # its leading rows are the columns of F
    explained: Array  # the diagonal of Â
    mixtures: Array  # T⁻ᴴ·Z, for random Z with rows of the size of the chosen ones ...
    mixed: Array  # ... and the transpose of F times those, which is C·U⁻¹·Z
    typical: float = 0.0  # the size of a diagonal entry
    settled_norm: float = 0.0  # of fewer columns, if more could hardly raise it

    @classmethod
    def start(cls, A: Operator, diagonal: Array | None, room: Array | None = None) -> Self:
        """Return the factorization with no columns, perhaps in the `room` of an earlier one."""
        n, kind = A.shape[0], np.result_type(A.dtype, *[] if diagonal is None else [diagonal])
        typical = 0.0 if diagonal is None or n == 0 else float(abs(diagonal).mean())
        mixtures, mixed = np.zeros((0, _MIXTURES), kind), np.zeros((_MIXTURES, n), kind)
        T, room = np.zeros((0, 0), kind), mixed[:0] if room is None else room
        return cls(A, diagonal, NO_INDICES, T, room, np.zeros(n), mixtures, mixed, typical)

    @property
    def rank(self) -> int:
        return len(self.J)

    @property
    def F(self) -> Array:
        return self.room[: self.rank].T

    def appended(self, J: Indices, C: Array, corner: Array, most: float = np.inf) -> Self:
        """Return it with the columns `C` = A[:, J], whose residual block is cornerᴴ·corner.

        They end before the first whose residual is over `most` times its pivot.
        """
        if len(J) == 0:
            return self
        start, end, room, n = self.rank, self.rank + len(J), self.room, len(C)
        if end > len(room) or not np.can_cast(C.dtype, room.dtype):
            room = np.empty((min(2 * end, n), n), np.result_type(room, C))  # free until it is used
            room[:start] = self.room[:start]
        new, above = room[start:end], self.F[J].conj().T
        for run in spans(n, len(J), CACHED_ENTRIES // 2):
            new[:, run] = C[run].T
        if start:
            new -= above.T @ room[:start]
        substitute(corner, new)
        own, count = C[J, np.arange(len(J))].real, len(J)
        if most < np.inf:
            weak = abs(new[1:]).max(axis=1) > most * corner.diagonal().real[1:]
            count = 1 + int(weak.argmax()) if weak.any() else count
        typical = self.typical or float(own.mean())
        signs = _signs(end.bit_length())[start:end]
        drawn = (np.sqrt(np.maximum(own, typical))[:, None] * signs).astype(room.dtype)
        drawn -= above.conj().T @ self.mixtures
        mixtures = [self.mixtures, solve_upper(corner.conj(), drawn, transposed=True)]
        T = np.zeros((end, end), room.dtype)
        T[:start, :start], T[:start, start:], T[start:, start:] = self.T, above, corner
        parts = np.concatenate([self.J, J]), T, room, np.concatenate(mixtures)
        return self._up_to(start + count, *parts, typical)

    def part_of(self, wider: Self, rank: int) -> Self:
        """Return it with only the first of the columns that `wider` has appended, up to `rank`."""
        return self._up_to(rank, wider.J, wider.T, wider.room, wider.mixtures, wider.typical)

    def _up_to(
        self, rank: int, J: Indices, T: Array, room: Array, mixtures: Array, typical: float
    ) -> Self:
        new, norm = slice(self.rank, rank), vars(self).get("norm", 0.0)
        settled = self.diagonal is not None and self.unexplained.sum() < _NORM_SHARE * norm
        return type(self)(
            *(self.A, self.diagonal, J[:rank], T[:rank, :rank], room),
            self.explained + squared_row_norms(room[new].T),
            mixtures[:rank],
            self.mixed + mixtures[new].T @ room[new],
            typical,
            norm if settled else 0.0,
        )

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
        return np.asarray(own + squared_row_norms(self.mixed.T).astype(float) / _MIXTURES)

    @cached_property
    def norm(self) -> float:
        """A lower bound on ‖Â‖_F, which is ‖FᴴF‖_F, from the leading part of that Gram matrix."""
        if self.settled_norm or not self.rank:
            return self.settled_norm
        F, count, trace = self.F, _GRAM_ROWS, float(self.explained.sum())
        while True:
            gram = F[:, :count].conj().T @ F[:, :count]
            norm, rest = frobenius(gram), trace - float(gram.trace().real)
            if count >= self.rank or rest <= _NORM_SHARE * norm:  # the rest adds at most its trace
                return norm
            count *= 2
