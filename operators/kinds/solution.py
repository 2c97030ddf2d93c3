"""Input-to-output maps of linear solvers."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from ...arrays.basics import (
    Array,
    Block,
    Indices,
    all_finite,
    concatenate,
    dense,
    epsilon,
    frobenius,
    real_dtype,
    spans,
)
from ...arrays.slice_cache import SliceCache
from ...machine.locks import LockPerProcess
from ...trouble import NoAdjointError, NonFiniteError
from ..convert import as_operator, as_vector, as_vectors
from ..interface import Operator, TwoWay
from .factorization import Factorize, inverse_of, require_factorize
from .solver import Solver, SymmetricSolver, function_of, solver_as_operator

_RIGHT_HAND_SIDE_ENTRIES = 1 << 22
# The most memory for columns that are kept to serve as rows.
_KEPT_BYTES = 1 << 28
# In units of ε: how far the products of one matrix, stored in two ways, may differ.
_SAME_PRODUCT = 100


class SolutionOperator(TwoWay):
    """The matrix ``outputs @ inv(K) @ inputs``, never formed; `K` is factored once.

    Each product, row or column costs one solve. `K` is equilibrated, so its units do not
    matter, and factored in double precision. The operator can be pickled, and then factors
    `K` again where it is used. For a solver of your own, use `factorize` or `from_solver`.
    See docs/how-to/pde-solver.md.

    It is an `Operator`, so it has ``shape``, ``dtype``, ``claims``, ``.T`` and ``.H``.

    Parameters
    ----------
    K : sparse matrix, array, or a sum of operators
        The square system matrix, real or complex. One that is singular to the precision of its
        entries raises `numpy.linalg.LinAlgError`, which is a `ValueError`. A sum of stored
        matrices and low-rank ones, such as ``as_operator(noise) + approx``, is never formed.
    inputs, outputs : matrix, vector or list of vectors, optional
        A matrix is anything that `as_operator` takes. A vector is one column of `inputs`, or one
        row of `outputs`. The default is the identity.
    symmetric : bool
        Whether Kᵀ = K, without a conjugate. If `outputs` is also the transpose of `inputs`,
        one solve gives both a row and a column. A false claim raises `ValueError`.
    factorize : callable, optional
        ``factorize(K)`` returns a solver, of any kind that `from_solver` takes; by default SuperLU
        is used. It gets the equilibrated matrix, as a SciPy CSC array, or as a PETSc ``Mat`` if
        `K` is one. Its answers are refined against `K`, so it may be inexact.
    """

    def __init__(
        self,
        K: Any,
        inputs: Any = None,
        outputs: Any = None,
        *,
        symmetric: bool = False,
        factorize: Factorize | None = None,
    ) -> None:
        require_factorize(factorize)
        inverse = inverse_of(K, symmetric=symmetric, factorize=factorize)
        self._connect(inverse, inputs, outputs, getattr(inverse, "given_dtype", inverse.dtype))

    @classmethod
    def from_solver(
        cls,
        solve: Any,
        solve_adjoint: Any = None,
        size: int | None = None,
        *,
        inputs: Any = None,
        outputs: Any = None,
        dtype: DTypeLike = float,
        blocks: bool = False,
        symmetric: bool = False,
    ) -> Self:
        """Wrap a direct or iterative solver of your own.

        Parameters
        ----------
        solve, solve_adjoint : solver
            What gives ``inv(K) @ b`` and ``inv(K)ᴴ @ b``: a function of b, an object with
            ``solve``, a PETSc ``KSP``, or a matrix or an operator that is the inverse. A function
            may return ``(x, info)``, as scipy's iterative solvers do; a nonzero `info` raises
            `ValueError`. An adjoint that `solve` has is used. Without any there are no rows:
            `surrogate` then reads columns, and `cur` refuses.
        size : int, optional
            The number of unknowns; by default that of the solver, `inputs` or `outputs`.
        inputs, outputs : matrix, optional
            As in the constructor.
        dtype : dtype
            The type of `K`, if the solver does not tell it. A real solver is only ever given real
            right-hand sides, and one in single precision makes a matrix in single precision.
        blocks : bool
            Whether the functions take a 2-D block of right-hand sides, and not one vector.
        symmetric : bool
            As in the constructor; `solve_adjoint` is then not needed, and never called. The
            solves are compared with each other as they are made, which exposes a false claim.
        """
        if isinstance(solve_adjoint, int | np.integer):
            raise TypeError("solve_adjoint must be a solver; without one, give size by keyword")
        known = solver_as_operator(solve)
        if known is not None:
            size, dtype = known.shape[0] if size is None else size, known.dtype
        if solve_adjoint is None and known is not None:
            solve_adjoint = known.H
        backward = None if solve_adjoint is None else solver_as_operator(solve_adjoint)
        blocks = blocks or (known is not None and backward is not None)
        solve = function_of(solve) if known is None else known.dot
        solve_adjoint = function_of(solve_adjoint) if backward is None else backward.dot
        if size is None:
            if inputs is None and outputs is None:
                raise TypeError("give size, the number of unknowns, or inputs or outputs")
            inputs, outputs = fitted(inputs, "inputs", None), fitted(outputs, "outputs", None)
            size = outputs.shape[1] if inputs is None else inputs.shape[0]
        inverse = (
            SymmetricSolver(solve, size, dtype, blocks)
            if symmetric
            else Solver(solve, solve_adjoint, size, dtype, blocks)
        )
        return cls._around(inverse, inputs, outputs)

    @classmethod
    def _around(cls, inverse: Operator, inputs: Any, outputs: Any) -> Self:
        operator: Self = cls.__new__(cls)
        operator._connect(inverse, inputs, outputs, inverse.dtype)
        return operator

    @property
    def cheap(self) -> frozenset[str]:
        return frozenset({"products"})

    def _connect(self, inverse: Operator, inputs: Any, outputs: Any, given: DTypeLike) -> None:
        self._inverse = inverse
        size = inverse.shape[0]
        inputs, outputs = fitted(inputs, "inputs", size), fitted(outputs, "outputs", size)
        self._stages = [stage for stage in (inputs, inverse, outputs) if stage is not None]
        dtype = np.result_type(given, *(each.dtype for each in self._stages if each is not inverse))
        shape = self._stages[-1].shape[0], self._stages[0].shape[1]
        super().__init__(_no_finer(dtype, inverse.dtype), shape)
        if "symmetric" in inverse.claims and is_collocated(inputs, outputs, size):
            self.claims = self.claims | {"symmetric"}
        self._kept = _KeptColumns()

    def _rows(self, I: Indices) -> Block:
        return self._cols(I).T if "symmetric" in self.claims else super()._rows(I)

    def _cols(self, J: Indices) -> Block:
        return self._kept.get(J, super()._cols) if "symmetric" in self.claims else super()._cols(J)

    def _either_product(self, X: Array, adjoint: bool) -> Array:
        stages, results = self._stages[::-1] if adjoint else self._stages, []
        for span in spans(X.shape[1], self._inverse.shape[0], _RIGHT_HAND_SIDE_ENTRIES):
            # K⁻¹ would magnify a rounding of the load, so that is formed in the solver's precision.
            block = X[:, span].astype(np.result_type(X, real_dtype(self._inverse.dtype)))
            precision = np.result_type(X, self.dtype)
            for stage in stages:
                block = stage.rmatmat(block) if adjoint else stage.matmat(block)
                if stage is self._inverse:  # its answer tells the precision that it really has
                    precision = _no_finer(precision, block.dtype)
            results.append(block.astype(_no_finer(block.dtype, precision)))
        result = dense(concatenate(results, 1))
        if all_finite(X) and not all_finite(result):
            raise NonFiniteError("a solve failed: its solution holds NaN or inf")
        return result


class _KeptColumns:
    """Columns that were solved for. Threads may share them; a pickle leaves them out."""

    def __init__(self) -> None:
        self._cache, self._lock = SliceCache(1, _KEPT_BYTES), LockPerProcess()

    def __reduce__(self) -> tuple[Any, ...]:
        return _KeptColumns, ()

    def get(self, J: Indices, solve: Callable[[Indices], Block]) -> Block:
        with self._lock():
            return self._cache.get(J, solve).copy()


def fitted(given: Any, name: str, size: int | None) -> Operator | None:
    """Return the "inputs" or the "outputs" of a system with `size` unknowns as an operator."""
    if given is None:
        return None
    axis = ("inputs", "outputs").index(name)
    if (vector := as_vector(given)) is not None:
        given = np.expand_dims(vector, 1 - axis)
    elif (rows := as_vectors(given)) is not None:
        # A list that fits as the rows of a matrix is one. With no size, a tall one is taken to.
        fits = len(rows) >= rows.shape[1] if size is None else len(rows) == size
        given = rows if axis or fits else rows.T
    stage = as_operator(given)
    if size not in (None, stage.shape[axis]):
        lines = ("rows", "columns")[axis]
        raise ValueError(f"{name} must have {size} {lines}, got shape {stage.shape}")
    return stage


def is_collocated(inputs: Operator | None, outputs: Operator | None, size: int) -> bool:
    """Tell whether the outputs are the transposed inputs."""
    ports = size if inputs is None else inputs.shape[1]
    if ports != (size if outputs is None else outputs.shape[0]):
        return False
    loads = readings = np.random.default_rng(0).standard_normal(ports)
    if inputs is not None:
        loads = inputs.matvec(loads.copy()).copy()
    if outputs is not None:
        if not has_adjoint(outputs):
            return False
        readings = outputs.T.matvec(readings.copy())
    return frobenius(loads - readings) <= _SAME_PRODUCT * epsilon(float) * frobenius(loads)


def has_adjoint(operator: Operator) -> bool:
    """Try one product with the adjoint."""
    try:
        operator.rmatvec(np.random.default_rng(0).standard_normal(operator.shape[0]))
    except NoAdjointError:
        return False
    return True


def _no_finer(dtype: np.dtype[Any], limit: np.dtype[Any]) -> np.dtype[Any]:
    """Return a real or complex type in single precision if `limit` is."""
    if real_dtype(limit) == np.float64:
        return dtype
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)
