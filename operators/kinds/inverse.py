"""The inverse of a sparse matrix, by an equilibrated LU factorization in double precision."""

from functools import partial
from itertools import islice, pairwise, takewhile
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import structural_rank

from ...arrays.basics import (
    Array,
    Block,
    all_finite,
    by_parts,
    canonical,
    epsilon,
    frobenius,
    is_sparse,
    working_dtype,
)
from ...arrays.equilibration import equilibrate
from ...arrays.masks import unmasked
from ...arrays.residual import Residual
from ...machine.locks import cached_property
from ...trouble import SingularSystemError as SingularSystemError
from ..interface import Operator, TwoWay
from ..structure import is_symmetric
from .refinement import refined, refinements, require_regularity
from .superlu import LU, superlu

# A diagonal pivot is kept down to this share of its column, since any other spoils the ordering.
_PIVOT_THRESHOLD = 0.01
# In units of ε: the backward error beyond which those pivots give way to partial pivoting.
_STABLE = 10_000
# A solve with a larger error is refined. That doubles its cost, so it is not done for less.
_ACCURATE = 1e-11
# Each step costs a solve, and gains as many digits as the first solve had right.
_MOST_REFINEMENTS = 3
# The limit of LAPACK's condition estimator, which nearly always stops after two.
_MOST_ESTIMATES = 5


class Inverse(TwoWay):
    """K⁻¹. It is pickled without its factors, and computes them again when they are needed."""

    claims = frozenset({"unshared"})

    def __init__(self, K: Any, *, symmetric: bool = False) -> None:
        K = system_matrix(K)
        self.given_dtype = K.dtype
        super().__init__(np.result_type(K.dtype, np.float64), K.shape)
        if symmetric:
            require_symmetry(K)
            self.claims = self.claims | {"symmetric"}
        self._row_scales, self._col_scales = equilibrate(K)
        self._scaled = scaled(K, self._row_scales, self._col_scales)
        self._refinements = 0
        if K.shape[0]:
            self._require_regularity()
            self._refinements = self._needed_refinements()

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return {name: state[name] for name in state.keys() - {"_lu", "_residuals"}}

    @cached_property
    def _lu(self) -> LU:
        return _factor(self._scaled)

    @cached_property
    def _residuals(self) -> dict[str, Residual]:
        return {"N": Residual(self._scaled), "H": Residual(self._scaled.conj().T)}

    def _held_numbers(self) -> int:
        return int(self._lu.nnz)

    def _either_product(self, X: Array, adjoint: bool) -> Array:
        if adjoint and "symmetric" in self.claims:  # SuperLU would take one column at a time
            return self._matmat(X.conj()).conj()
        way, scales = "H" if adjoint else "N", (self._row_scales, self._col_scales)
        before, after = scales[adjoint], scales[not adjoint]

        def residual(load: Array, solution: Array) -> Array:
            return self._residuals[way](load, solution)

        def solve(load: Array) -> Array:
            load = np.multiply(before[:, None], load, order="F")
            solution = refined(partial(self._lu.solve, way=way), residual, load, self._refinements)
            solution *= after[:, None]
            return solution

        return solve(X) if self.dtype.kind == "c" else by_parts(solve, X)

    def _needed_refinements(self) -> int:
        # The factors are those of a slightly different K, which no later check could notice.
        solutions = refinements(self._lu.solve, Residual(self._scaled), _random_load(self._scaled))
        pairs = pairwise(islice(solutions, _MOST_REFINEMENTS + 1))
        wrong = takewhile(lambda x: frobenius(x[1] - x[0]) > _ACCURATE * frobenius(x[0]), pairs)
        return sum(1 for _ in wrong)

    def _require_regularity(self) -> None:
        norm = abs(self._scaled).sum(axis=0).max()
        with np.errstate(all="ignore"):
            condition = float(norm * _inverse_norm(self._lu, _random_load(self._scaled)))
        require_regularity(condition, self.given_dtype)


def require_symmetry(K: Block | Operator, name: str = "K") -> None:
    """Test the claim ``symmetric=True``."""
    if not is_symmetric(K):
        raise ValueError(
            f"symmetric=True, but {name} differs from its transpose; a Hermitian matrix is not "
            "symmetric, nor is one whose boundary rows were replaced, nor a CUR whose core is not "
            '"semidefinite"'
        )


def system_matrix(K: Any) -> Block:
    """Return K as a CSC matrix, unless it plainly cannot be factored."""
    K = K if is_sparse(K) else unmasked(K, "K")
    if len(K.shape) != 2 or K.shape[0] != K.shape[1]:
        raise ValueError(f"K must be square, got shape {K.shape}")
    K = canonical(K if is_sparse(K) else sp.csc_array(K.astype(working_dtype(K.dtype)))).tocsc()
    if not all_finite(K):
        raise ValueError("K holds NaN or inf")
    if not K.data.all():
        K = K.copy()
        K.eliminate_zeros()
    if not K.diagonal().all() and structural_rank(K) < K.shape[0]:  # SuperLU may crash on it
        raise SingularSystemError("K is singular by its pattern of zeros, such as an empty row")
    return K


def scaled(K: Block, rows: Array, cols: Array) -> Block:
    """Return diag(rows)·K·diag(cols) in double precision, as a new CSC matrix like K."""
    K = K.astype(np.result_type(K.dtype, float))
    K.data *= rows[K.indices]
    K.data *= np.repeat(cols, np.diff(K.indptr))
    return K


def _factor(K: Block) -> LU:
    if _suits_diagonal_pivots(K):
        options = {"SymmetricMode": True}
        lu = superlu(K, "MMD_AT_PLUS_A", diag_pivot_thresh=_PIVOT_THRESHOLD, options=options)
        load = _random_load(K)
        solution = lu.solve(load)
        if abs(load - K @ solution).max() <= _STABLE * epsilon(K.dtype) * abs(solution).max():
            return lu
    return superlu(K)


def _suits_diagonal_pivots(K: Block) -> bool:
    """Tell a nearly symmetric pattern with a usable diagonal, which a saddle point lacks."""
    pattern = sp.csc_array((np.ones(K.nnz, bool), K.indices, K.indptr), K.shape)
    mirrored = pattern.multiply(pattern.T).nnz
    return bool(mirrored >= 0.9 * K.nnz and (abs(K.diagonal()) >= _PIVOT_THRESHOLD).all())


def _random_load(K: Block) -> Array:
    return np.asarray(np.random.default_rng(0).standard_normal(K.shape[0]), K.dtype)


def _inverse_norm(lu: LU, load: Array) -> float:
    """Estimate ‖K⁻¹‖₁ from below by Hager's method, as LAPACK does.

    scipy's `onenormest` draws from NumPy's global generator or starts from a constant vector,
    which misses the antisymmetric null vectors of a symmetric domain.
    """
    estimate = 0.0
    for _ in range(_MOST_ESTIMATES):
        solution = lu.solve(load)
        slopes = abs(lu.solve(np.where(solution == 0, 1, np.sign(solution)), "H"))
        previous, estimate = estimate, float(np.maximum(estimate, slopes.max()))
        if not estimate > 2 * previous:
            break
        load = (np.arange(len(load)) == slopes.argmax()).astype(load.dtype)
    return estimate
