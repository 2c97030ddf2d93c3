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
from ..convert import as_operator
from ..interface import Operator
from .solver import Solve, Solver, SymmetricSolver
from .updated_inverse import inverse_of

_RIGHT_HAND_SIDE_ENTRIES = 1 << 22
# The most memory for columns that are kept to serve as rows.
_KEPT_BYTES = 1 << 28
# In units of ε: how far the products of one matrix, stored in two ways, may differ.
_SAME_PRODUCT = 100


class SolutionOperator(Operator):
    """The matrix ``outputs @ inv(K) @ inputs``, never formed; `K` is factored once.

    Each product, row or column costs one solve. `K` is equilibrated, so its units do not
    matter, and factored in double precision. The operator can be pickled, and then factors
    `K` again where it is used. Use `from_solver` for a solver of your own.
    See docs/how-to/pde-solver.md.

    It is an `Operator`, so it has ``shape``, ``dtype``, ``claims``, ``.T`` and ``.H``.

    Parameters
    ----------
    K : sparse matrix, array, or a sum of operators
        The square system matrix, real or complex. One that is singular to the precision of its
        entries raises `numpy.linalg.LinAlgError`, which is a `ValueError`. A sum of stored
        matrices and low-rank ones, such as ``as_operator(noise) + approx``, is never formed.
    inputs, outputs : matrix, optional
        Anything that `as_operator` takes. The default is the identity.
    symmetric : bool
        Whether Kᵀ = K, without a conjugate. If `outputs` is also the transpose of `inputs`,
        one solve gives both a row and a column. A false claim raises `ValueError`.
    """

    def __init__(
        self, K: Any, inputs: Any = None, outputs: Any = None, *, symmetric: bool = False
    ) -> None:
        inverse = inverse_of(K, symmetric=symmetric)
        self._connect(inverse, inputs, outputs, inverse.given_dtype)

    @classmethod
    def from_solver(
        cls,
        solve: Solve,
        solve_adjoint: Solve | None = None,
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
        solve, solve_adjoint : callable
            Return ``inv(K) @ b`` and ``inv(K)ᴴ @ b``. They may return ``(x, info)``, as
            scipy's iterative solvers do; a nonzero `info` raises `ValueError`. Without
            `solve_adjoint` there are no rows: `surrogate` then reads columns, and `cur` refuses.
        size : int, optional
            The number of unknowns; by default that of `inputs` or `outputs`.
        inputs, outputs : matrix, optional
            As in the constructor.
        dtype : dtype
            The type of `K`. A real solver is only ever given real right-hand sides, and one in
            single precision makes a matrix in single precision.
        blocks : bool
            Whether the solvers take a 2-D block of right-hand sides, and not one vector.
        symmetric : bool
            As in the constructor; `solve_adjoint` is then not needed, and never called. The
            solves are compared with each other as they are made, which exposes a false claim.
        """
        if not callable(solve) or not (solve_adjoint is None or callable(solve_adjoint)):
            raise TypeError(
                "solve and solve_adjoint must both be callables b -> x; without solve_adjoint, "
                "give size by keyword"
            )
        inputs, outputs = (
            each if each is None else as_operator(each) for each in (inputs, outputs)
        )
        if size is None:
            if inputs is None and outputs is None:
                raise TypeError("give size, the number of unknowns, or inputs or outputs")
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
        inputs, outputs = fitted(inputs, "inputs", 0, size), fitted(outputs, "outputs", 1, size)
        self._stages = [stage for stage in (inputs, inverse, outputs) if stage is not None]
        dtype = np.result_type(given, *(each.dtype for each in self._stages if each is not inverse))
        shape = self._stages[-1].shape[0], self._stages[0].shape[1]
        super().__init__(_no_finer(dtype, inverse.dtype), shape)
        if "symmetric" in inverse.claims and is_collocated(inputs, outputs, size):
            self.claims = self.claims | {"symmetric"}
        self._kept = _KeptColumns()

    def _matmat(self, X: Array) -> Array:
        return self._through(self._stages, X, adjoint=False)

    def _rmatmat(self, X: Array) -> Array:
        return self._through(self._stages[::-1], X, adjoint=True)

    def _rows(self, I: Indices) -> Block:
        return self._cols(I).T if "symmetric" in self.claims else super()._rows(I)

    def _cols(self, J: Indices) -> Block:
        return self._kept.get(J, super()._cols) if "symmetric" in self.claims else super()._cols(J)

    def _through(self, stages: list[Operator], X: Array, *, adjoint: bool) -> Array:
        results = []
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


def fitted(matrix: Any, name: str, axis: int, size: int) -> Operator | None:
    """Return inputs or outputs as an operator, which has `size` unknowns along `axis`."""
    if matrix is None:
        return None
    stage = as_operator(matrix)
    if stage.shape[axis] != size:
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
