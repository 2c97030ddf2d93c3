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
from ...certificate.tolerance import Error, Tolerance
from ...operators import Operator
from ..economy import sizing
from ..protocol import Check, Ruling, Sketch


class _Kept(NamedTuple):
    """Probes, with the only indices for which they prove anything."""

    probes: Probes
    I: Indices
    J: Indices


class Certifier:
    """Accepts a cross when a bound on its error is within the tolerance.

    With `slack`, the estimate must be within it, and the bound within that multiple.
    """

    def __init__(self, ledger: Ledger, tolerance: Tolerance, slack: float = 1.0) -> None:
        self._ledger, self._tolerance, self._slack = ledger, tolerance, slack

    def first_sketch(self, A: Operator) -> Sketch:
        vectors = gaussian_probes(A, sizing.first_sketch_rows(A), self._ledger.rng)
        return self._sketch(A, vectors, row_sketch(A, vectors))

    def check(self, cross: Cross, how: Check, witness: Any = None) -> Ruling:
        A, tolerance = cross.A, self._tolerance
        norm = A.known_norm() if how.norm == "stated" else None
        if how.is_outright and norm and "consistent" in A.claims:
            tolerance.expect(norm)
            error, most = outright_error(cross, norm)
            passed = self._passes(Error(error, error * norm), Error(most, most * norm))
            return Ruling(passed, error, most, None, lambda: self.first_sketch(A))
        probes = self._probes(cross, how.probes or sizing.WIDE_SKETCH, witness)
        certificate = Certificate(cross, probes, norm)
        tolerance.expect(certificate.likely_norm)
        bound = certificate.bound(
            self._slack * tolerance.relative, from_factors=how.norm != "sketch"
        )
        estimate = certificate.estimate
        return Ruling(
            self._passes(estimate, bound),
            estimate.relative,
            bound.relative,
            _Kept(probes, cross.I, cross.J),
            lambda: self._sketch(A, probes.vectors, certificate.sketch)._replace(
                mismatch=certificate.mismatch, cancellation=certificate.cancellation
            ),
            certificate.residual[:, : A.shape[1]],
            (probes.vectors, certificate.sketch),
        )

    def _passes(self, estimate: Error, bound: Error) -> bool:
        return self._tolerance.admits(bound, self._slack) and self._tolerance.admits(estimate)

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
        norm = (None if sizing.is_large(A) else A.known_norm()) or frobenius(values)
        self._tolerance.expect(norm)
        return Sketch(values, norm, apply, more if affordable else None)
