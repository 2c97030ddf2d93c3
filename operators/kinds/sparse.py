"""Sparse matrices."""

from ...arrays.basics import Array, Block, Indices, accurate_norm, canonical, dense
from ...arrays.sparse_products import SparseProduct
from ..interface import EVERYTHING, Operator

_SAMPLED_LINES = 32


class SparseOperator(Operator):
    """A scipy sparse matrix of any format, held as CSR. Its rows and columns stay sparse."""

    claims = frozenset({"consistent", "unshared"})

    def __init__(self, matrix: Block) -> None:
        super().__init__(matrix.dtype, matrix.shape)
        self._matrix = canonical(matrix, ordered=False).tocsr()
        self._forward = SparseProduct(self._matrix)
        self._backward = SparseProduct(self._matrix.T)

    @property
    def cheap(self) -> frozenset[str]:
        # A product with a very sparse matrix costs no more than a sample, and misses nothing.
        very_sparse = self._matrix.nnz <= _SAMPLED_LINES * sum(self.shape)
        return EVERYTHING - {"entries"} if very_sparse else EVERYTHING

    def _matmat(self, X: Array) -> Array:
        return self._forward(X)

    def _rmatmat(self, X: Array) -> Array:
        return self._backward(X.conj()).conj()

    def _frobenius_norm(self) -> float:
        return accurate_norm(self._matrix.data)

    def _held_numbers(self) -> int:
        return int(self._matrix.nnz)

    def _rows(self, I: Indices) -> Block:
        return self._matrix[I].sorted_indices()

    def _cols(self, J: Indices) -> Block:
        return self._matrix[:, J].tocsc()

    def _block(self, I: Indices, J: Indices) -> Block:
        return self._matrix[I][:, J]

    def _entries(self, i: Indices, j: Indices) -> Array:
        return dense(self._matrix[i, j])
