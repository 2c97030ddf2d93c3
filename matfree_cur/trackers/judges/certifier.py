"""The judge of certified AdaCUR. It carries out the check that it is given, and saves nothing."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays.basics import Array, Block, Indices, frobenius
from ...arrays.sparse_products import left_product
from ...blocks.cross import Cross
from ...blocks.sketching import gaussian_probes, row_sketch
from ...certificate.outright import outright_error
from ...certificate.probing import Certificate, Ledger, Probes, in_doubt
from ...operators import Operator
from ..economy import sizing
from ..protocol import Check, Sketch, Verdict


class _Kept(NamedTuple):
    """Probes, with the only indices for which they prove anything."""

    probes: Probes
    I: Indices
    J: Indices


class Certifier:
    """Accepts a cross when a bound on its error is at most `tol`.

    With `slack`, the estimate must be at most `tol` and the bound at most that multiple.
    """

    def __init__(self, ledger: Ledger, tol: float | None, slack: float = 1.0) -> None:
        self._ledger, self._tol, self._slack = ledger, tol or 0.0, slack

    def first_sketch(self, A: Operator) -> Sketch:
        vectors = gaussian_probes(A, sizing.first_sketch_rows(A), self._ledger.rng)
        return self._sketch(A, vectors, row_sketch(A, vectors))

    def check(self, cross: Cross, how: Check, witness: Any = None) -> Verdict:
        A, limit = cross.A, self._slack * self._tol
        norm = A.known_norm() if how.norm == "stated" else None
        if how.is_outright and norm and "consistent" in A.claims:
            error, bound = outright_error(cross, norm)
            passed = bound <= limit and error <= self._tol
            return Verdict(passed, error, bound, None, lambda: self.first_sketch(A))
        probes = self._probes(cross, how.probes or sizing.WIDE_SKETCH, witness)
        certificate = Certificate(cross, probes, norm)
        bound = certificate.bound(limit, from_factors=how.norm != "sketch")
        estimate = certificate.estimate
        return Verdict(
            bound <= limit and estimate <= self._tol,
            estimate,
            bound,
            _Kept(probes, cross.I, cross.J),
            lambda: self._sketch(A, probes.vectors, certificate.sketch)._replace(
                mismatch=certificate.mismatch, cancellation=certificate.cancellation
            ),
            certificate.residual[:, : A.shape[1]],
            (probes.vectors, certificate.sketch),
        )

    def _probes(self, cross: Cross, count: int, kept: Any) -> Probes:
        """Return probes that had no part in the choice of these indices."""
        if (
            isinstance(kept, _Kept)
            and len(kept.probes.vectors) == count
            and np.array_equal(kept.I, cross.I)
            and np.array_equal(kept.J, cross.J)
            and bool(kept.probes.signs.size) >= in_doubt(cross.A)
        ):
            return kept.probes
        return self._ledger.draw(cross.A, count)

    def _sketch(self, A: Operator, vectors: Array, product: Array) -> Sketch:
        def more(count: int) -> Array:
            return row_sketch(A, gaussian_probes(A, count, self._ledger.rng)) / math.sqrt(count)

        def apply(columns: Block) -> Array:
            return left_product(vectors, columns) / math.sqrt(len(vectors))

        vectors = vectors[: sizing.WIDE_SKETCH]
        values = product[: sizing.WIDE_SKETCH] / math.sqrt(len(vectors))
        affordable = not sizing.by_products(A) and sizing.most_probes(A) >= sizing.WIDE_SKETCH
        norm = None if sizing.is_large(A) else A.known_norm()
        return Sketch(values, norm or frobenius(values), apply, more if affordable else None)
