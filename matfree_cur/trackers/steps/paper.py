"""AdaCUR and FastAdaCUR as Park and Nakatsukasa published them, with pivoted QR throughout."""

import math

import numpy as np

from ...arrays.basics import Array, Indices, epsilon, frobenius
from ...blocks.cross import Cross
from ...blocks.estimation import estimate_norm
from ...blocks.oversampling import oversample
from ...blocks.selection import pivot_on_residual, pivot_with_rank_estimate
from ...blocks.sketching import gaussian_probes, row_sketch
from ...kernels.importance import norm_from_below
from ...kernels.rrqr import revealed_rank, strong_rrqr
from ..protocol import Action, Memory, Outcome, Task

_RECOMMENDED = 5  # the paper's s and p
_EXPECTED_OVERSHOOT = 10  # the paper promises tol only within a small factor
_CONFIRMING_PROBES = 16


class PaperStep:
    """One step of either published algorithm. Oversampling rows come last in I."""

    def __init__(self, task: Task) -> None:
        self._A, options, self._tolerance, self._rng, *_ = task
        self._options = options
        self._extra = _RECOMMENDED if options.oversampling is None else options.oversampling
        self._probes = options.probes or _RECOMMENDED

    @property
    def _tol(self) -> float:
        return self._tolerance.relative

    @property
    def _rank_tol(self) -> float:
        return max(self._tol / math.sqrt(max(min(self._A.shape), 1)), epsilon(self._A.dtype) / 2)

    def adacur(self, memory: Memory | None) -> Outcome:
        """Reuse the indices if the estimated error allows, else modify them, else start again."""
        A, sketch = self._A, self._sketch()
        if memory is None:
            return self._built("build", sketch)
        cross = Cross(A, memory.I, memory.J)
        estimate = estimate_norm(cross, sketch)
        if estimate.relative <= self._tol:
            return Outcome(cross, "reuse", memory, estimate.relative)
        union = cross.extended(*pivot_on_residual(cross, estimate.residual, self._probes))
        rank, I, J = self._by_importance(union.U, union.I, union.J)
        cross = Cross(A, I[: rank + self._extra], J[:rank])
        error = estimate_norm(cross, sketch).relative
        if error <= self._tol:
            return Outcome(cross, "repair", Memory(cross.I, cross.J, cross.rank), error)
        return self._built("rebuild", sketch)

    def fast_adacur(self, memory: Memory | None) -> Outcome:
        """Follow the rank of the intersection, which includes a buffer of further indices."""
        A, buffer = self._A, self._options.buffer
        action: Action = "build" if memory is None else "rebuild"
        if memory is None or memory.rank == 0:  # no index survives a zero matrix
            if self._options.atol:
                self._sketch()
            start = self._from_scratch(self._extra + buffer)
            rank, I = start.rank, start.I
            J = np.concatenate([start.J, oversample(A.T, start.J, I[:rank], buffer)])
        else:
            if self._options.atol:
                old = Cross(A, memory.I[: memory.rank + self._extra], memory.J[: memory.rank])
                self._tolerance.expect(norm_from_below(old.C, old.R, old.core))
            rank, I, J = self._by_importance(A.block(memory.I, memory.J), memory.I, memory.J)
            gain = rank - memory.rank
            if gain > 0:
                # Oversampling takes |I| = |J|; the surplus rows would add only rounding noise.
                more_cols = oversample(A.T, J, I[: len(J)], gain)
                more_rows = oversample(A, I, J, gain)
                I, J = np.concatenate([I, more_rows]), np.concatenate([J, more_cols])
            else:
                I, J = I[: rank + buffer + self._extra], J[: rank + buffer]
            rows, before = rank + self._extra, memory.rank + self._extra
            same = {*J[:rank]} == {*memory.J[: memory.rank]} and {*I[:rows]} == {*memory.I[:before]}
            action = "reuse" if same else "repair"
        cross = Cross(A, I[: rank + self._extra], J[:rank])
        return Outcome(cross, action, Memory(I, J, rank), shortfall=self._capped(rank))

    def _sketch(self) -> Array:
        """Return Γ·A, and learn from it what `atol` comes to."""
        sketch = row_sketch(self._A, gaussian_probes(self._A, self._probes, self._rng))
        self._tolerance.expect(frobenius(sketch) / math.sqrt(self._probes))
        return sketch

    def _from_scratch(self, extra: int) -> Cross:
        cross = pivot_with_rank_estimate(self._A, self._rank_tol, self._rng, self._options.max_rank)
        more = oversample(self._A, cross.I, cross.J, extra)
        return cross.moved(np.concatenate([cross.I, more]), cross.J)

    def _by_importance(self, U: Array, I: Indices, J: Indices) -> tuple[int, Indices, Indices]:
        rank, columns = revealed_rank(U, self._rank_tol)
        rank = min(rank, self._options.rank_limit(self._A.shape))
        return rank, I[strong_rrqr(U.T, min(U.shape))[1]], J[columns]

    def _built(self, action: Action, sketch: Array) -> Outcome:
        cross = self._from_scratch(self._extra)
        estimate = estimate_norm(cross, sketch).relative
        shortfall = self._capped(cross.rank) if estimate > self._tol else None
        if not shortfall and estimate > _EXPECTED_OVERSHOOT * self._tol:
            # From one or two probes, the estimate itself is often that far off.
            probes = gaussian_probes(self._A, _CONFIRMING_PROBES, self._rng)
            estimate = estimate_norm(cross, row_sketch(self._A, probes)).relative
            if estimate > _EXPECTED_OVERSHOOT * self._tol:
                shortfall = "the published algorithm's choice of indices missed it"
        memory = Memory(cross.I, cross.J, cross.rank)
        return Outcome(cross, action, memory, estimate, shortfall=shortfall)

    def _capped(self, rank: int) -> str | None:
        capped = rank == self._options.max_rank and rank < min(self._A.shape)
        return f"the rank reached max_rank={rank}" if capped else None
