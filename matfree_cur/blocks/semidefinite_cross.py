"""A choice of columns of a semidefinite operator, which are also its rows."""

from ..arrays.basics import Array, Block, Indices, dense, take
from ..kernels.hermitian import HermitianCore
from ..machine.locks import cached_property
from ..operators import Operator
from .cross import Cross


class SemidefiniteCross(Cross):
    """The columns J of A, which define Â = C·U⁺·Cᴴ."""

    def __init__(self, A: Operator, J: Indices) -> None:
        super().__init__(A, J, J)

    @property
    def R(self) -> Block:
        return self.C.conj().T if self.C.dtype.kind == "c" else self.C.T

    @cached_property
    def U(self) -> Array:
        return dense(take(self.C, self.J, 0))

    @cached_property
    def core(self) -> HermitianCore:
        return HermitianCore(self.U)
