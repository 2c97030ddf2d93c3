"""Orthonormal bases of chosen columns, and the core that projects onto two of them."""

import numpy as np

from ..arrays.basics import Array, Block, Indices, dense, epsilon, frobenius, is_sparse, take
from ..arrays.sparse_products import left_product
from .lapack import QR, invert_upper
from .scaling import normalized, squared_row_norms

_GRAM_SHARE = 1e-4  # of the squared error, which rounding in a Gram matrix may blur


class Span:
    """An orthonormal basis P of the columns of a block, with ``block[:, kept] = P @ T``.

    Columns that depend on the others to within rounding are not `kept`. If the relative `error`
    of the approximation at hand is large enough to hide the rounding of a Gram matrix, P is
    never formed, and a sparse block stays sparse.
    """

    T: Array
    kept: Indices

    def __init__(self, block: Block, error: float = 0.0) -> None:
        self.length, self.width = block.shape
        self.dtype: np.dtype[np.generic] = block.dtype
        self.noise = 2 * epsilon(block.dtype) * (4 + self.width**0.5)
        self.blur = 0.0  # how far PᴴP may be from the identity, beyond plain rounding
        self._support: Indices | None = None
        block, scale = normalized(block)
        if not (error and self._from_gram(block, error)):
            self._from_reflections(block)
        self.T = self.T * scale
        self.rank = len(self.kept)

    def expand(self, X: Array) -> Array:
        """Return P·X."""
        product = dense(self._tall @ (self._mix @ X))
        if self._support is None:
            return product
        whole = np.zeros((self.length, X.shape[1]), product.dtype)
        whole[self._support] = product
        return whole

    def coordinates(self, Y: Array) -> Array:
        """Return Pᴴ·Y."""
        Y = Y if self._support is None else Y[self._support]
        return dense(left_product(Y.conj().T, self._tall) @ self._mix).conj().T

    def gram_of_rest(self, block: Block) -> Array:
        """Return the Gram matrix of what the span leaves of a block, by a subtraction."""
        rows = block if self._support is None else take(block, self._support, 0)
        inside = self._mix.conj().T @ dense(self._tall.conj().T @ rows)
        return np.asarray(dense(block.conj().T @ block) - inside.conj().T @ inside)

    def hides_blur(self, error: float) -> bool:
        """Tell whether the Gram matrix is known to serve an approximation of this error."""
        return 0 < self.blur <= _GRAM_SHARE * error**2

    def _from_gram(self, block: Block, error: float) -> bool:
        gram = dense(block.conj().T @ block)
        kept = np.flatnonzero(gram.diagonal())
        gram = gram[np.ix_(kept, kept)]
        try:
            T = np.linalg.cholesky(gram, upper=True)
        except np.linalg.LinAlgError:
            return False
        inverse, squares = invert_upper(T), gram.diagonal().real
        with np.errstate(over="ignore"):
            duals = squared_row_norms(inverse)
            blur = epsilon(float) * float(squares @ duals)
            independent = self.noise**2 * squares.max(initial=0) * duals.sum() < 1
        if not (independent and blur <= _GRAM_SHARE * error**2):
            return False
        self.T, self.kept, self.blur, self._tall = T, kept, blur, block
        self._mix = np.zeros((self.width, len(kept)), T.dtype)
        self._mix[kept] = inverse
        return True

    def _from_reflections(self, block: Block) -> None:
        if is_sparse(block):
            block = block.tocsr()
            self._support = np.flatnonzero(np.diff(block.indptr))
            block = block[self._support]
        plain = QR(dense(block), np.arange(self.width))  # pivoting is slow on a tall block
        pivoted = QR(plain.T)
        pivots = np.abs(pivoted.T.diagonal())
        rank = np.count_nonzero(pivots > self.noise * pivots[:1])
        self.T, self.kept = pivoted.T[:rank, :rank], pivoted.permutation[:rank]
        self._tall, self._mix = plain.Q, pivoted.Q[:, :rank]


def inverse_core(columns: Span, middle: Array, rows: Span) -> Array:
    """Return U with C·U⁺·R = P·M·Qᴴ, for the spans P of C and Q of Rᴴ, and M = `middle`.

    C⁺·A·R⁺ is as large as 1/tol, and a product with it loses half the digits. Its inverse is of
    the size of A, like an intersection, and `Core` applies that stably. That holds for a square
    U only, so the longer span is cut to the length of the shorter.
    """
    U = np.zeros((rows.width, columns.width), np.result_type(columns.dtype, rows.dtype))
    rank = min(columns.rank, rows.rank)
    if rank == 0:
        return U
    scale = frobenius(rows.T)
    u, s, vh = np.linalg.svd(middle[:rank, :rank] / scale)
    left, right = (
        u.conj().T @ (columns.T[:rank, :rank] / scale),
        vh @ (rows.T[:rank, :rank] / scale),
    )
    # A singular M has no such U. Its null directions are no larger than the error in either
    # factor, so lifting them this far changes the error by a rounding error.
    sizes = (squared_row_norms(left) * squared_row_norms(right)) ** 0.25
    s = np.maximum(s, epsilon(U.dtype) ** 0.5 * sizes)
    U[np.ix_(rows.kept[:rank], columns.kept[:rank])] = scale * ((right.conj().T / s) @ left)
    return U
