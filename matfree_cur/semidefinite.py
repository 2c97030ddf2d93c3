"""The approximation of a Hermitian semidefinite matrix, which is one itself."""

from .approximation import CUR
from .arrays.basics import Array, Block, dense
from .kernels.hermitian import HermitianCore
from .kernels.scaling import shifted
from .operators.indexing import require_room


class SemidefiniteCUR(CUR):
    """C·U⁺·Cᴴ = F·Fᴴ. Its rows are its columns, and only C is stored."""

    _core_type = HermitianCore
    _stored = "C", "U"

    @property
    def R(self) -> Block:
        return self.C.conj().T if self.dtype.kind == "c" else self.C.T

    @R.setter
    def R(self, rows: Block) -> None:
        """Ignore the rows that `CUR` is given, since they follow from C."""

    def toarray(self) -> Array:
        """Return the approximation as a dense array, which is Hermitian to the last bit."""
        require_room(self.shape, 2 * self.dtype.itemsize)
        C, core, _, _ = self._safe
        F = core.left(C)
        half = F @ F.conj().T / 2
        return self._restored(half + half.conj().T)

    def factors(self) -> tuple[Array, Array]:
        """Return ``(F, Fᴴ)`` with a thin, dense F, whose product is the approximation."""
        require_room((self.shape[0], self.rank), 2 * self.dtype.itemsize)
        C, core, _, exponent = self._safe
        F = dense(shifted(core.left(C), exponent // 2))
        return F, F.conj().T
