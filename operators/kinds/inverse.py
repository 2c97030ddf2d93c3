"""The inverse of a sparse matrix, by an equilibrated LU factorization in double precision."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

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
from ...arrays.masks import unmasked
from ...arrays.residual import Residual
from ...machine.locks import cached_property
from ...trouble import SingularSystemError as SingularSystemError
from ..interface import Operator

# Row sums this close to one are balanced; a badly scaled saddle point stalls well above it.
_BALANCED = 1.25
# A sweep costs two sparse products, and moves the blocks of a saddle point by a bit or more.
_MOST_SWEEPS = 300
# A diagonal pivot is kept down to this share of its column, since any other spoils the ordering.
_PIVOT_THRESHOLD = 0.01
# In units of ε: the backward error beyond which those pivots give way to partial pivoting.
_STABLE = 10_000
# In units of ε: how far assembly in a different order leaves an entry from its mirror image.
_SYMMETRIC = 1000
# In units of 1/ε: a matrix that is singular up to rounding has a condition number of 2 or more.
_SINGULAR = 0.5
# A solve with a larger error is refined. That doubles its cost, so it is not done for less.
_ACCURATE = 1e-11
# Each step costs a solve, and gains as many digits as the first solve had right.
_MOST_REFINEMENTS = 3
# The limit of LAPACK's condition estimator, which nearly always stops after two.
_MOST_ESTIMATES = 5


class Inverse(Operator):
    """K⁻¹. It is pickled without its factors, and computes them again when they are needed."""

    claims = frozenset({"unshared"})

    def __init__(self, K: Any, *, symmetric: bool = False) -> None:
        K = _system_matrix(K)
        self.given_dtype = K.dtype
        super().__init__(np.result_type(K.dtype, np.float64), K.shape)
        if symmetric:
            self.claims = self.claims | {"symmetric"}
        self._scaled, self._row_scales, self._col_scales = _equilibrated(K.astype(self.dtype))
        if symmetric:
            self._require_symmetry(K)
        self._refinements = 0
        if K.shape[0]:
            self._require_regularity()
            self._refinements = self._needed_refinements()

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return {name: state[name] for name in state.keys() - {"_lu", "_residuals"}}

    @cached_property
    def _lu(self) -> Any:
        try:
            return _factor(self._scaled)
        except RuntimeError as error:
            if "singular" not in str(error):
                raise
            raise SingularSystemError(f"K is singular ({error})") from error

    @cached_property
    def _residuals(self) -> dict[str, Residual]:
        return {"N": Residual(self._scaled), "H": Residual(self._scaled.conj().T)}

    def _held_numbers(self) -> int:
        return int(self._lu.nnz)

    def _matmat(self, X: Array) -> Array:
        return self._solve(X, self._row_scales, "N", self._col_scales)

    def _rmatmat(self, X: Array) -> Array:
        if "symmetric" in self.claims:  # SuperLU's transposed solve takes one column at a time
            return self._matmat(X.conj()).conj()
        return self._solve(X, self._col_scales, "H", self._row_scales)

    def _solve(self, X: Array, before: Array, way: str, after: Array) -> Array:
        def solve(load: Array) -> Array:
            load = np.multiply(before[:, None], load, order="F")
            solution: Array = self._lu.solve(load, way)
            for _ in range(self._refinements):
                solution += self._lu.solve(self._residuals[way](load, solution), way)
            solution *= after[:, None]
            return solution

        return solve(X) if self.dtype.kind == "c" else by_parts(solve, X)

    def _needed_refinements(self) -> int:
        # The factors are those of a slightly different K, which no later check could notice.
        load = _random_load(self._scaled)
        solution, residual = self._lu.solve(load), Residual(self._scaled)
        for steps in range(_MOST_REFINEMENTS):
            correction = self._lu.solve(residual(load, solution))
            if frobenius(correction) <= _ACCURATE * frobenius(solution):
                return steps
            solution += correction
        return _MOST_REFINEMENTS

    def _require_symmetry(self, K: Block) -> None:
        scales = sp.diags_array(np.sqrt(self._row_scales) * np.sqrt(self._col_scales))
        balanced = scales @ K @ scales
        gap = np.abs((balanced - balanced.T).data).max(initial=0)
        gap /= np.abs(balanced.data).max(initial=0) or 1
        if gap > _SYMMETRIC * epsilon(self.given_dtype):
            raise ValueError(
                f"symmetric=True, but K differs from its transpose by {gap:.1e} of its entries; "
                "a Hermitian matrix is not symmetric, nor is one whose boundary rows were replaced"
            )

    def _require_regularity(self) -> None:
        norm = abs(self._scaled).sum(axis=0).max()
        with np.errstate(all="ignore"):
            self.condition = float(norm * _inverse_norm(self._lu, _random_load(self._scaled)))
        if not self.condition * epsilon(self.given_dtype) < _SINGULAR:
            single = self.given_dtype != self.dtype
            raise SingularSystemError(
                f"K is singular to working precision: its condition number is {self.condition:.0e}"
                " after equilibration" + single * "; if it is regular, give it in double precision"
            )


def _system_matrix(K: Any) -> Block:
    if hasattr(K, "matvec"):
        raise TypeError("K must be a matrix to be factored: use SolutionOperator.from_solver")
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


def _equilibrated(K: Block) -> tuple[Block, Array, Array]:
    """Scale the rows and columns of a CSC matrix, in place, by powers of two.

    Sinkhorn's iteration brings the sums of their magnitudes near one. Unlike a scaling of their
    maxima, it has one limit whatever the units of the equations and the unknowns.
    """
    sizes, diagonal = abs(K), abs(K.diagonal())
    transposed = sizes.T

    def sweep(sums: Array) -> Array:
        return np.array([1 / sums, 1 / (transposed @ (1 / sums))])

    with np.errstate(all="ignore"):
        # Units that change smoothly would take many sweeps. The diagonal tells those of the
        # equations, of both or of the unknowns; the best guess gives the largest determinant.
        units = np.where(diagonal > 0, diagonal, 1)
        starts = [sweep(sizes @ units**-share) for share in (0, 0.5, 1)]
        scales = np.ones((2, len(units)))
        better = max(
            starts,
            key=lambda start: np.nan_to_num(np.log(start).sum(), nan=-np.inf, posinf=-np.inf),
        )
        for _ in range(_MOST_SWEEPS):
            sums = sizes @ better[1]
            imbalance = abs(np.log(better[0] * sums)).max(initial=0)
            if not np.isfinite(imbalance):
                break
            scales, better = better, sweep(sums)
            if imbalance <= np.log(_BALANCED):
                break
    rows, cols = np.exp2(np.rint(np.log2(scales)).clip(max=np.finfo(float).maxexp - 1))
    K.data *= rows[K.indices]
    K.data *= np.repeat(cols, np.diff(K.indptr))
    return K, rows, cols


def _factor(K: Block) -> Any:
    if _suits_diagonal_pivots(K):
        options = {"SymmetricMode": True}
        lu = splu(K, "MMD_AT_PLUS_A", diag_pivot_thresh=_PIVOT_THRESHOLD, options=options)
        load = _random_load(K)
        solution = lu.solve(load)
        if abs(load - K @ solution).max() <= _STABLE * epsilon(K.dtype) * abs(solution).max():
            return lu
    return splu(K)


def _suits_diagonal_pivots(K: Block) -> bool:
    """Tell a nearly symmetric pattern with a usable diagonal, which a saddle point lacks."""
    pattern = sp.csc_array((np.ones(K.nnz, bool), K.indices, K.indptr), K.shape)
    mirrored = pattern.multiply(pattern.T).nnz
    return bool(mirrored >= 0.9 * K.nnz and (abs(K.diagonal()) >= _PIVOT_THRESHOLD).all())


def _random_load(K: Block) -> Array:
    return np.asarray(np.random.default_rng(0).standard_normal(K.shape[0]), K.dtype)


def _inverse_norm(lu: Any, load: Array) -> float:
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
