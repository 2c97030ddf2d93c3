"""The judge of certified AdaCUR: how many probes to spend, and when."""

import math

import numpy as np

from ..blocks.cross import Cross
from ..blocks.sketching import gaussian_probes, row_sketch
from ..certificate.bounds import rounding_floor
from ..certificate.probing import Certificate, Probes, draw_budget, expected_margin, stable_rank
from ..operators import Operator
from ..operators.arrays import Array, epsilon, frobenius
from .options import Options
from .protocol import Memory, Sketch, Verdict

_MOST_PROBES = 256
_PROBE_ENTRIES = 1 << 25  # probes are kept, so their memory is bounded
_LARGE_ENTRIES = 1 << 24  # beyond this, a pass over the matrix dominates a step

# Fewer probes need a wider margin, and so more columns: this share of the rank may go to that.
_RANK_PREMIUM_IF_PROBES_ARE_DEAR = 0.2
_RANK_PREMIUM = 0.03


class Certifier:
    """Accepts a cross when a confidence bound on its error is below the tolerance."""

    def __init__(self, options: Options, rng: np.random.Generator) -> None:
        self._options, self._rng = options, rng
        self._tol = options.tol or 0.0
        self._draws = 0
        self._planned: int | None = None

    def recheck(self, cross: Cross, memory: Memory) -> Verdict:
        probes = memory.witness if isinstance(memory.witness, Probes) else self._draw(cross.A)
        certificate = Certificate(cross, probes, read_columns=not memory.consistent)
        return self._decide(certificate, final=False)

    def check(self, cross: Cross, *, final: bool = False) -> Verdict:
        certificate = Certificate(cross, self._draw(cross.A), read_columns=cross.rank > 0)
        return self._decide(certificate, final=final)

    def target(self, cross: Cross, decay: float, residual: Array) -> float:
        A, spread = cross.A, stable_rank(residual)
        delta = draw_budget(self._options.failure_probability, self._draws + 1)
        dear = _by_products(A) or A.shape[0] * A.shape[1] > _LARGE_ENTRIES
        counts = self._probe_counts(A)
        plans = [(counts[0], False)] * dear + [(count, True) for count in counts]
        margins = [
            # The last factor allows for the scatter of the estimates themselves.
            expected_margin(count, delta, spread, exact_norm=exact) * (1 + (count * spread) ** -0.5)
            for count, exact in plans
        ]
        spare = 0.5 + cross.rank * (_RANK_PREMIUM_IF_PROBES_ARE_DEAR if dear else _RANK_PREMIUM)
        affordable = margins[-1] * math.exp(min(decay * spare, 5))
        choice = next(k for k, margin in enumerate(margins) if margin <= affordable)
        self._planned = plans[choice][0]
        room = self._tol - rounding_floor(cross.rank, epsilon(residual.dtype))
        # ‖A‖ is bounded by ‖Â‖ less the error, which matters at loose tolerances.
        return max(room, 0.0) / (1 + self._tol) / margins[choice]

    def _probe_counts(self, A: Operator) -> list[int]:
        # In a pass over a large matrix 16 probes cost what one does; a solver pays for each.
        counts = [self._options.probes or (8 if _by_products(A) else 16)]
        while 2 * counts[-1] <= min(_MOST_PROBES, max(32, _PROBE_ENTRIES // max(*A.shape, 1))):
            counts.append(2 * counts[-1])
        return counts

    def _draw(self, A: Operator) -> Probes:
        self._draws += 1
        vectors = gaussian_probes(A, self._planned or self._probe_counts(A)[0], self._rng)
        return Probes(vectors, draw_budget(self._options.failure_probability, self._draws))

    def _decide(self, certificate: Certificate, *, final: bool) -> Verdict:
        hopeless = certificate.estimate > self._tol and not final
        bound = certificate.quick_bound() if hopeless else certificate.bound(self._tol)
        while bound > self._tol and self._undecided(certificate, final=final):
            certificate.look_again(self._rng)
            bound = certificate.bound(self._tol)
        return Verdict(
            bound <= self._tol,
            certificate.estimate,
            bound,
            certificate.probes,
            lambda: self._sketch(certificate),
        )

    def _undecided(self, certificate: Certificate, *, final: bool) -> bool:
        A, (vectors, delta) = certificate.cross.A, certificate.probes
        most = self._probe_counts(A)[-1]
        room = self._tol - rounding_floor(certificate.cross.rank, epsilon(certificate.sketch.dtype))
        if len(vectors) >= most or certificate.estimate >= room:
            return False
        # More probes are paid for at every later step too; for a solver, more indices cost less.
        if not final and (_by_products(A) or len(vectors) > (self._planned or most)):
            return False
        count, spread = most if final else 2 * len(vectors), stable_rank(certificate.residual)
        margin = expected_margin(count, delta / 2, spread, exact_norm=True)
        return certificate.estimate * margin <= room

    def _sketch(self, certificate: Certificate) -> Sketch:
        A, vectors = certificate.cross.A, certificate.probes.vectors
        values = certificate.sketch / math.sqrt(len(vectors))

        def more(count: int) -> Array:
            return row_sketch(A, gaussian_probes(A, count, self._rng)) / math.sqrt(count)

        affordable = not _by_products(A) and self._probe_counts(A)[-1] >= 64
        return Sketch(values, frobenius(values), vectors, more if affordable else None)


def _by_products(A: Operator) -> bool:
    return not A.cheap >= {"rows", "cols"}
