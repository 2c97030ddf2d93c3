"""PETSc's matrices, vectors and solvers, recognised without importing petsc4py."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Array, Block, by_parts
from ...machine import ranks
from ...machine.locks import cached_property
from ...trouble import NoAdjointError, SingularSystemError
from ..interface import Operator
from ..kinds.distributed import Distributed
from .containers import is_instance

_MODULE = "petsc4py.PETSc"
_NOT_SUPPORTED = 56  # PETSC_ERR_SUP, which petsc4py does not name


def is_petsc(candidate: object, name: str) -> bool:
    """Recognise a "Mat", a "Vec" or a "KSP"."""
    return is_instance(candidate, _MODULE, name)


def may_be_distributed() -> bool:
    """Tell whether this program runs PETSc or FEniCSx on several ranks."""
    if (PETSc := sys.modules.get(_MODULE)) and PETSc.Sys.isInitialized():
        return bool(PETSc.COMM_WORLD.size > 1)
    return "dolfinx" in sys.modules and bool(sys.modules["mpi4py.MPI"].COMM_WORLD.size > 1)


def from_mat(mat: Any) -> Operator:
    """Wrap a matrix of any type, without a copy."""
    if not mat or not mat.getType():
        raise ValueError("the PETSc matrix is empty, or was destroyed")
    if not _is_stored(mat):
        return PetscProducts(mat)
    if not all(part.assembled for part in _blocks(mat)):
        raise ValueError("the PETSc matrix is not assembled: call its assemble() first")
    return PetscMatrix(mat)


def from_vec(vec: Any) -> Array:
    """Return a copy of the whole vector, on each rank."""
    with vec.getBuffer(readonly=True) as own:
        return np.asarray(ranks.stacked(_communicator(vec), own.copy()))


class PetscProducts(Operator):
    """A shell matrix, or any other whose entries PETSc does not store."""

    claims = frozenset({"unshared"})

    def __init__(self, mat: Any) -> None:
        Operator.__init__(self, sys.modules[_MODULE].ScalarType, mat.getSize())
        self._mat = mat

    def _matmat(self, X: Array) -> Array:
        return _applied(self._mat.mult, self._mat, X, transposed=False)

    def _rmatmat(self, X: Array) -> Array:
        if not self._transposes:
            raise NoAdjointError("the PETSc matrix has no adjoint: define multTranspose")
        return _applied(self._mat.multTranspose, self._mat, X.conj(), transposed=True).conj()

    @cached_property
    def _transposes(self) -> bool:
        return _supports(self._mat, "multTranspose", self._mat)


class PetscMatrix(PetscProducts, Distributed):
    """An assembled matrix, or a nest of such. PETSc multiplies, and its rows can be read."""

    claims = Distributed.claims

    def __init__(self, mat: Any) -> None:
        super().__init__(mat)
        self._span, self._comm = slice(*mat.getOwnershipRange()), _communicator(mat)
        self._count = sum(int(part.getInfo()["nz_used"]) for part in _blocks(mat))

    def _rmatmat(self, X: Array) -> Array:
        # Symmetric storage of a Hermitian matrix has no transposed product.
        return super()._rmatmat(X) if self._transposes else Distributed._rmatmat(self, X)

    def _held_numbers(self) -> int:
        return self._count

    def _own_rows(self) -> Block:
        plain = self._mat.getType() in ("seqaij", "mpiaij")
        mat = self._mat if plain else self._mat.convert("aij", sys.modules[_MODULE].Mat())
        shape = self._span.stop - self._span.start, self.shape[1]
        rows = sp.csr_array(mat.getValuesCSR()[::-1], shape)
        if not plain:
            mat.destroy()
        return rows

    def in_own_format(self, K: Block) -> Any:
        """Return a whole SciPy matrix as a ``Mat``, distributed like this one if that fits."""
        if self.dtype.kind != "c" and K.data.imag.any():
            raise TypeError(
                "K is complex, and this build of PETSc is real: use a complex build, leave out "
                "factorize, or give a real solver, which then serves as a preconditioner"
            )
        PETSc, like, fits = sys.modules[_MODULE], self._mat, K.shape == self.shape
        layout = like.createVecLeft() if fits else PETSc.Vec().createMPI(K.shape[0], comm=like.comm)
        own = sp.csr_array(K)[slice(*layout.getOwnershipRange())]
        layout.destroy()
        values = (own.data if self.dtype.kind == "c" else own.data.real).astype(self.dtype)
        csr = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), values
        blocks = like.getBlockSize() if fits else 1
        mat = PETSc.Mat().createAIJ(2 * [own.shape], blocks, csr=csr, comm=like.comm)
        if fits and (modes := like.getNearNullSpace()):  # the rigid motions, which multigrid needs
            mat.setNearNullSpace(modes)
        return mat


class KrylovSolves:
    """The solves of a ``KSP``. One that did not converge is an error."""

    def __init__(self, ksp: Any) -> None:
        if not ksp or not ksp.getOperators()[0].getType():
            raise ValueError("the KSP has no matrix: call its setOperators first")
        self._ksp, self._mat = ksp, ksp.getOperators()[0]
        self.size, self.dtype = self._mat.getSize()[0], np.dtype(sys.modules[_MODULE].ScalarType)
        if (comm := _communicator(ksp)) is not None:
            # On several ranks, petsc4py frees the solvers that were dropped only when told to.
            ranks.jointly(partial(sys.modules[_MODULE].garbage_cleanup, ksp.comm), comm)

    def forward(self, loads: Array) -> Array:
        return _applied(partial(self._checked, self._ksp.solve), self._mat, loads, transposed=False)

    def adjoint(self, loads: Array) -> Array:
        if not self._transposes:
            raise NoAdjointError("the KSP has no adjoint solve: pass symmetric=True if Kᵀ = K")
        solve = partial(self._checked, self._ksp.solveTranspose)
        return _applied(solve, self._mat, loads.conj(), transposed=True).conj()

    @cached_property
    def _transposes(self) -> bool:
        """Try the parts, since an error in the middle of a solve would leave the KSP unusable."""
        ranks.jointly(self._ksp.setUp, _communicator(self._mat))
        if not _supports(self._ksp.getPC(), "applyTranspose", self._mat):
            return False
        return self._ksp.getType() == "preonly" or _supports(self._mat, "multTranspose", self._mat)

    def _checked(self, solve: Callable[[Any, Any], None], load: Any, solution: Any) -> None:
        solution.set(0)  # it may be taken for a first guess
        solve(load, solution)
        reason, reasons = self._ksp.getConvergedReason(), self._ksp.ConvergedReason
        if reason < 0:
            name = next((name for name, code in vars(reasons).items() if code == reason), reason)
            singular = reason in (reasons.DIVERGED_PCSETUP_FAILED, reasons.DIVERGED_NANORINF)
            error = SingularSystemError if singular else ValueError
            raise error(f"a solve failed: the KSP did not converge ({name})")


def _applied(apply: Callable[[Any, Any], None], mat: Any, X: Array, *, transposed: bool) -> Array:
    """Call ``apply(x, y)`` on vectors that fit `mat`, for each whole column of X."""
    comm, dtype = _communicator(mat), np.dtype(sys.modules[_MODULE].ScalarType)

    def own_part(block: Array) -> Array:
        x, y = mat.createVecs()[:: -1 if transposed else 1]
        results = np.empty((block.shape[1], y.getLocalSize()), dtype)
        for column, result in zip(block[slice(*x.getOwnershipRange())].T, results, strict=True):
            with x.getBuffer() as values:
                values[:] = column
            apply(x, y)
            with y.getBuffer(readonly=True) as values:
                result[:] = values
        x.destroy(), y.destroy()  # on several ranks, the garbage collector would only list them
        return results.T

    def whole(block: Array) -> Array:
        return np.asarray(ranks.stacked(comm, ranks.jointly(partial(own_part, block), comm, block)))

    return whole(X) if dtype.kind == "c" else by_parts(whole, X)


def _supports(held: Any, method: str, mat: Any) -> bool:
    """Tell whether a matrix or a preconditioner has a transposed product."""
    for part in _blocks(held):
        # petsc4py does not recover from an error inside an object that is written in Python.
        if part.getType() == "python" and not hasattr(part.getPythonContext(), method):
            return False
    try:
        _applied(getattr(held, method), mat, np.ones((mat.getSize()[0], 1)), transposed=True)
    except sys.modules[_MODULE].Error as error:
        if error.ierr != _NOT_SUPPORTED:
            raise
        return False
    return True


def _blocks(mat: Any) -> list[Any]:
    """Return the matrix, or all the blocks of a nest."""
    if mat.getType() != "nest":
        return [mat]
    blocks = (mat.getNestSubMatrix(i, j) for i, j in np.ndindex(mat.getNestSize()))
    return [part for block in blocks if block for part in _blocks(block)]


def _is_stored(mat: Any) -> bool:
    return all("aij" in part.getType() or "dense" in part.getType() for part in _blocks(mat))


def _communicator(held: Any) -> Any:
    return held.comm.tompi4py() if held.comm.size > 1 else None
