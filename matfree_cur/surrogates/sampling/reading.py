"""Reading one matrix to a given accuracy, in as few products as possible."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays.basics import Array, dense, epsilon, frobenius, real_dtype
from ...arrays.spectrum import rank_within
from ...blocks.metered import Cost, MeteredOperator
from ...kernels.scaling import in_double
from ...operators import Operator
from ...operators.kinds.low_rank import LowRank
from ...trouble import NoAdjointError, require_memory
from ..fields import FieldShape, as_matrix

SPARE = 1e-5  # a formed matrix is kept this much better than asked, which takes no more products
_HELD_OUT = 3  # probes; they underestimate an error tenfold with probability 1.4e-3 at most
_WIDE_BLOCK = 16  # where a product is a pass over the entries, this many cost little more than one
_FEW_LINES = 12  # a sketch of rank 3 already costs as many products
_SKETCH_ROUNDING = 8  # the noise of a sketch, in machine epsilons
_ABOVE_NOISE = 2  # a sketch of pure noise seems about √2 times its size


class Sample(NamedTuple):
    """A(t) at one point. The errors are relative to its norm, or to the floor of the run."""

    point: Array
    matrix: LowRank
    error: float  # the estimated distance from A(t)
    noise: float  # how far the operator's own answers contradict each other
    cost: Cost
    field: FieldShape = None  # the shape of a value that is no matrix
    lacks_adjoint: bool = False  # and so took more products; this is not saved


def read_sample(
    matrix: Any,
    point: Array,
    guess: LowRank | None,
    accuracy: float,
    rng: np.random.Generator,
    *,
    floor: float = 0.0,
    adjoint: bool = True,
) -> Sample:
    """Return `matrix` in factors. A good `guess` leaves only a small correction to be found.

    `accuracy` is relative to the norm of the matrix, or to `floor` if that is larger.
    """
    source, field = as_matrix(matrix)
    if guess is not None and source.shape != guess.shape:
        raise ValueError(f"the matrix changed shape: expected {guess.shape}, got {source.shape}")
    A = MeteredOperator(source)
    reader = _Reader(A, accuracy, floor, rng, exact="consistent" in source.claims)
    sketched = None
    if adjoint:
        try:
            sketched = reader.sketched(guess)
            found, error = sketched or (reader.formed(), 0.0)
        except NoAdjointError:
            adjoint = False
    if not adjoint:
        found, error = reader.formed(by_columns=True), 0.0
    loss = accuracy / 2 * (1 if sketched else SPARE)
    kept = found.truncated(max(loss, reader.noise))
    return Sample(point, kept, max(error, loss), reader.noise, A.cost, field, not adjoint)


class _Reader:
    """A randomized range finder that learns the noise of the products as it goes."""

    def __init__(
        self, A: Operator, accuracy: float, floor: float, rng: np.random.Generator, *, exact: bool
    ) -> None:
        self._A, self._accuracy, self._rng, self._exact = A, accuracy, rng, exact
        self._floor, self.noise = floor, epsilon(A.dtype)

    def sketched(self, guess: LowRank | None) -> tuple[LowRank, float] | None:
        """Return A and its error, or None once forming A is the cheaper way."""
        A, (m, n) = self._A, self._A.shape
        if min(m, n) <= _FEW_LINES:
            return None
        zero = LowRank(np.zeros((m, 0)), np.zeros((0, n)), core=np.zeros((0, 0)))
        probes, images = np.zeros((n, 0), real_dtype(A.dtype)), np.zeros((m, 0))
        next_check = _WIDE_BLOCK
        self.noise *= _SKETCH_ROUNDING
        while (count := self._next_count(probes.shape[1])) < min(m, n):
            require_memory(64 * count * (m + n), f"a sample of rank {count}", "; loosen tol")
            fresh = self._rng.standard_normal((n, count - probes.shape[1]), dtype=probes.dtype)
            probes, images = np.hstack([probes, fresh]), np.hstack([images, A.matmat(fresh)])
            norm = max(frobenius(images) / math.sqrt(count), self._floor)
            # A poor guess leaves a residual of higher rank than A itself.
            bases = [zero] if guess is None else [guess, zero]
            sketches = [images - base.matmat(probes) for base in bases]
            errors = [_held_out_error(sketch) for sketch in sketches]
            best = int(np.argmin(errors))
            if errors[best] > self._target * norm and count >= next_check:
                self._check_linearity(probes, images, norm * math.sqrt(count))
                next_check = 2 * count
            if errors[best] <= self._target * norm:
                found = self._corrected(bases[best], probes, sketches[best], norm)
                return found, errors[best] / (max(frobenius(found.core), self._floor) or 1)
        return None

    def formed(self, *, by_columns: bool = False) -> LowRank:
        """Return A from all its columns, or from its rows if they are fewer."""
        A, (m, n) = self._A, self._A.shape
        require_memory(64 * m * n, f"a sample of a {m}x{n} matrix of high rank", "; loosen tol")
        by_columns |= n <= max(m, _FEW_LINES)
        whole = in_double(dense(A.cols(np.arange(n)) if by_columns else A.rows(np.arange(m))))
        self._check_linearity(None, whole, max(frobenius(whole), self._floor))
        u, s, vh = np.linalg.svd(whole, full_matrices=False)
        return LowRank(u, vh, core=np.diag(s))

    @property
    def _target(self) -> float:
        return max(self._accuracy, _ABOVE_NOISE * self.noise)

    def _next_count(self, count: int) -> int:
        if "entries" in self._A.cheap:
            return max(_WIDE_BLOCK, 2 * count)
        return max(_HELD_OUT + 1, count + 1 + count // _WIDE_BLOCK)

    def _corrected(self, base: LowRank, probes: Array, sketch: Array, norm: float) -> LowRank:
        """Return `base` plus the projection of A − `base` on the range of its sketch."""
        A, spread = self._A, math.sqrt(probes.shape[1])
        u, s, _ = np.linalg.svd(sketch, full_matrices=False)
        basis = u[:, : rank_within(s, self._target * norm * spread / 4)]
        if basis.size == 0:
            return base
        narrow = basis.astype(
            np.result_type(A.dtype, np.complex64) if u.dtype.kind == "c" else A.dtype
        )
        rows = (A.rmatmat(narrow) - base.rmatmat(basis)).conj().T
        self._observe(rows @ probes - basis.conj().T @ sketch, norm * spread)
        tall, wide = np.hstack([base.left, basis]), np.vstack([base.core @ base.right, rows])
        return LowRank(tall, wide).orthonormalized()

    def _check_linearity(self, probes: Array | None, images: Array, size: float) -> None:
        """Compare the product with a mixture of the probes with that mixture of their images."""
        if self._exact or images.size == 0:
            return
        mixture = self._rng.standard_normal((images.shape[1], 1), dtype=real_dtype(self._A.dtype))
        image = self._A.matmat(mixture if probes is None else probes @ mixture)
        self._observe(image - images @ mixture, size)

    def _observe(self, contradiction: Array, size: float) -> None:
        if gap := frobenius(contradiction):
            self.noise = max(self.noise, gap / max(size, gap))


def _held_out_error(sketch: Array) -> float:
    """Estimate the error of projecting on a sketch: how far its last columns are from the rest.

    Leaving out one at a time would not do: all those distances rest on one singular value.
    """
    triangle = np.linalg.qr(sketch, mode="r")
    return frobenius(np.asarray(triangle)[-_HELD_OUT:, -_HELD_OUT:]) / math.sqrt(_HELD_OUT)
