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
from .sizing import WIDE_SKETCH, sampling_margin

_MOST_PROBES = 256
_PROBE_ENTRIES = 1 << 25  # probes are kept, so their memory is bounded
_LARGE_ENTRIES = 1 << 24  # beyond this, a pass over the matrix dominates a step

# Fewer probes need a wider margin, and so more columns. A sharper test is taken if it saves
# this share of the rank: a fixed one where probes are dear, and else (probes / this)².
_SAVING_IF_PROBES_ARE_DEAR = 0.08
_PROBES_WORTH_THE_WHOLE_RANK = 260


class Certifier:
    """Accepts a cross when a confidence bound on its error is below the tolerance.

    With `slack`, the estimate must be below the tolerance and the bound below that multiple.
    """

    def __init__(self, options: Options, rng: np.random.Generator, slack: float = 1.0) -> None:
        self._options, self._rng = options, rng
        self._asked = options.tol or 0.0
        self._tol = slack * self._asked
        self._draws = 0
        self._margins: list[tuple[int, float]] = []  # for each number of probes worth using

    def recheck(self, cross: Cross, memory: Memory) -> Verdict:
        probes = (
            memory.witness
            if isinstance(memory.witness, Probes)
            else self._draw(cross.A, memory.peak_error)
        )
        certificate = Certificate(cross, probes, read_columns=not memory.consistent)
        return self._decide(certificate, final=False)

    def check(self, cross: Cross, expected: float = 0.0, *, final: bool = False) -> Verdict:
        certificate = Certificate(cross, self._draw(cross.A, expected), read_columns=cross.rank > 0)
        return self._decide(certificate, final=final)

    def target(self, cross: Cross, decay: float, residual: Array) -> float:
        A, spread = cross.A, stable_rank(residual)
        delta = draw_budget(self._options.failure_probability, self._draws + 1)
        least_saving = _SAVING_IF_PROBES_ARE_DEAR if _by_products(A) or _is_large(A) else 0.0
        margins: list[tuple[int, float]] = []
        for count in self._probe_counts(A):
            margin = expected_margin(count, delta, spread, exact_norm=_affords_norm(cross, count))
            margin *= 1 + 0.5 * (count * spread) ** -0.5  # the estimates themselves scatter
            if margins:
                fewer, wider = margins[-1]
                saving = max((fewer / _PROBES_WORTH_THE_WHOLE_RANK) ** 2, least_saving)
                if wider < margin * math.exp(min(decay * saving * cross.rank, 3)):
                    break
            margins.append((count, margin))
        self._margins, chosen = margins, margins[-1][1]
        room = self._tol - rounding_floor(cross.rank, epsilon(residual.dtype))
        # ‖A‖ is bounded by ‖Â‖ less the error, which matters at loose tolerances.
        target = max(room, 0.0) / (1 + self._tol) / chosen
        if self._tol > self._asked:
            return min(target, self._asked / sampling_margin(cross.rank, decay))
        return target

    def _probe_counts(self, A: Operator) -> list[int]:
        # In a pass over a large matrix 16 probes cost what one does; a solver pays for each.
        counts = [self._options.probes or (8 if _by_products(A) else 16)]
        while 2 * counts[-1] <= min(_MOST_PROBES, max(32, _PROBE_ENTRIES // max(*A.shape, 1))):
            counts.append(2 * counts[-1])
        return counts

    def _draw(self, A: Operator, expected: float) -> Probes:
        """Draw the fewest probes that should certify the `expected` error with a little room."""
        count = self._probe_counts(A)[0]
        for count, margin in self._margins:  # noqa: B007
            if 1.3 * expected * margin <= self._tol:
                break
        self._draws += 1
        vectors = gaussian_probes(A, count, self._rng)
        return Probes(vectors, draw_budget(self._options.failure_probability, self._draws))

    def _decide(self, certificate: Certificate, *, final: bool) -> Verdict:
        while True:
            hopeless = certificate.estimate > self._tol and not final
            exact_norm = final or _affords_norm(certificate.cross, len(certificate.sketch))
            bound = certificate.bound(math.inf if hopeless else self._tol, exact_norm=exact_norm)
            if bound <= self._tol or not self._undecided(certificate, final=final):
                break
            certificate.look_again(self._rng)
        return Verdict(
            bound <= self._tol and certificate.estimate <= self._asked,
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
        planned = self._margins[-1][0] if self._margins else 64
        if not final and (
            _by_products(A) or len(vectors) > planned or len(vectors) == planned > 32
        ):
            return False
        count, spread = most if final else 2 * len(vectors), stable_rank(certificate.residual)
        margin = expected_margin(
            count, delta / 2, spread, exact_norm=final or _affords_norm(certificate.cross, count)
        )
        return certificate.estimate * margin <= room

    def _sketch(self, certificate: Certificate) -> Sketch:
        A, vectors = certificate.cross.A, certificate.probes.vectors[:WIDE_SKETCH]
        values = certificate.sketch[:WIDE_SKETCH] / math.sqrt(len(vectors))

        def more(count: int) -> Array:
            return row_sketch(A, gaussian_probes(A, count, self._rng)) / math.sqrt(count)

        affordable = not _by_products(A) and self._probe_counts(A)[-1] >= WIDE_SKETCH
        return Sketch(values, frobenius(values), vectors, more if affordable else None)


def _by_products(A: Operator) -> bool:
    return not A.cheap >= {"rows", "cols"}


def _is_large(A: Operator) -> bool:
    return A.shape[0] * A.shape[1] > _LARGE_ENTRIES


def _affords_norm(cross: Cross, probes: int) -> bool:
    """Tell whether ‖Â‖_F, from Gram matrices, is cheap beside applying the probes."""
    (m, n), A = cross.A.shape, cross.A
    return _by_products(A) or not _is_large(A) or (m + 3 * n) * cross.rank**2 <= probes * m * n
