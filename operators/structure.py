"""The units of a system, and whether a matrix is symmetric or commutes, in any units.

A test against the norm of a whole matrix lets one large entry hide all the others. So an entry is
judged by the lines that it lies in.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..arrays.basics import (
    Array,
    Block,
    Indices,
    Seed,
    dense,
    epsilon,
    is_sparse,
    real_dtype,
    stored_values,
)
from ..arrays.equilibration import equilibrate, powers_of_two
from ..trouble import NoAdjointError
from .interface import Operator

# In units of ε: how far assembly in a different order leaves an entry from its mirror image.
_ROUNDING = 1000
# So many products give the norm of each of a million lines to within `_NEAR_ONE`.
_PROBES = 16
# A line with a norm this near the others' keeps its unit, so that the probes' noise moves none.
_NEAR_ONE = 6
# A sweep halves the exponents by which lines are off, or passes a change on to their neighbours.
_MOST_SWEEPS = 30
# An entry of an equilibrated matrix that is smaller than this hardly couples its two lines.
_WEAK = 1e-3


def scales_of(
    terms: Sequence[Operator], weights: Any, *, symmetric: bool = False
) -> tuple[Array, Array]:
    """Return the powers of two that balance the rows and the columns of Σ |wₖ|·|Kₖ|.

    Terms that offer only products are probed, in the same way each time. If one of them has no
    adjoint and the system is not `symmetric`, only the rows are scaled.
    """
    sizes = abs(np.asarray(weights))
    if (total := _magnitudes(terms, sizes)) is None:
        return _probed_scales(terms, sizes, symmetric)
    return equilibrate(total, symmetric=symmetric)


def coupled_groups(terms: Sequence[Operator], sizes: Array, rows: Array, cols: Array) -> Indices:
    """Label the unknowns of an equilibrated system; those with one label all act on each other.

    Of terms that offer only products, the unknowns are grouped by their units instead.
    """
    if (total := _magnitudes(terms, sizes)) is None:
        units, positions = np.unique(np.log(rows) + np.log(cols), return_inverse=True)
        return np.cumsum(np.diff(units, prepend=units[0]) > -np.log(_WEAK))[positions]
    total = sp.diags_array(rows) @ total @ sp.diags_array(cols)
    strong = total > _WEAK * np.median(total.sum(axis=1))
    return np.asarray(connected_components(strong, connection="strong")[1], np.intp)


def is_symmetric(
    A: Block | Operator, *, conjugate: bool = False, accuracy: float | None = None
) -> bool:
    """Tell whether A is its transpose, or with `conjugate` its adjoint, which it need not define.

    `accuracy` is the relative error that its entries may have; by default that of assembly.
    """
    if A.shape[0] != A.shape[1]:
        return False
    accuracy = _ROUNDING * epsilon(A.dtype) if accuracy is None else accuracy
    matrix = stored_matrix(A) if isinstance(A, Operator) else A
    if matrix is None:
        return _is_reciprocal(A, conjugate, accuracy)
    matrix = _in_double(matrix)
    return _negligible(matrix - (matrix.conj() if conjugate else matrix).T, abs(matrix), accuracy)


def hermitian_phase(matrix: Block) -> Any:
    """Return a number of which the matrix is a Hermitian multiple (0 if it is zero), or None."""
    largest = abs(stored_values(matrix)).max(initial=0)
    if largest == 0:
        return 0.0
    unit = _in_double(matrix) / largest
    square = (unit * unit.T).sum()
    if square == 0:
        return None
    phase = np.emath.sqrt(square / abs(square))
    accuracy = _ROUNDING * epsilon(matrix.dtype)
    return phase if is_symmetric(unit / phase, conjugate=True, accuracy=accuracy) else None


def commute(A: Block, B: Block, *, accuracy: float | None = None) -> bool:
    """Tell whether A·B = B·A."""
    if accuracy is None:
        accuracy = _ROUNDING * max(epsilon(A.dtype), epsilon(B.dtype))
    A, B = _in_double(A), _in_double(B)
    return _negligible(A @ B - B @ A, abs(A) @ abs(B) + abs(B) @ abs(A), accuracy)


def _negligible(gaps: Block, sizes: Block, accuracy: float) -> bool:
    """Tell whether `gaps` are the rounding errors of a matrix whose entries have these `sizes`."""
    beyond = abs(gaps) - accuracy * sizes
    i, j = (beyond > 0).nonzero()
    if not len(i):
        return True
    # An entry that cancelled in assembly is all error, so it is judged by the rest of its lines.
    sizes = sp.csr_array(sizes + sizes.T)
    scales = equilibrate(sizes, symmetric=True)[0]
    off_diagonal = (sizes - sp.diags_array(sizes.diagonal())) @ sp.diags_array(scales)
    coupling, largest = scales * _row_maxima(off_diagonal), _row_maxima(sizes)
    # The diagonal may be a penalty. It counts only as far as it does in the given units too.
    units = scales[i] * scales[j]
    with_diagonal = np.minimum(1, units * np.minimum(largest[i], largest[j]))
    allowed = np.maximum(np.minimum(coupling[i], coupling[j]), with_diagonal)
    return bool((units * beyond[i, j] <= accuracy * allowed).all())


def _is_reciprocal(A: Operator, conjugate: bool, accuracy: float) -> bool:
    """Test xᵀ·A·y = yᵀ·A·x, on probes in the given units, in balanced ones, and beyond those.

    The last kind is so small at a penalty that its work with the first kind shows the rest.
    """
    scales = _probed_scales([A], np.ones(1), True)[0]
    scales /= scales.max(initial=0)
    kinds = np.repeat(np.arange(3), 3)
    X = _probes(np.random.default_rng(0), len(scales), len(kinds)) * scales[:, None] ** kinds
    X = X.astype(real_dtype(A.dtype))
    images = _in_double(A.matmat(X.copy()))
    images = images / (abs(images).max(initial=0) or 1)
    work, rounding = X.T @ images, np.square(X, dtype=float).T @ abs(images) ** 2
    gaps = abs(work - (work.conj() if conjugate else work).T) ** 2
    gaps, rounding = (each.reshape(3, 3, 3, 3).sum(axis=(1, 3)) for each in (gaps, rounding))
    return bool((gaps <= accuracy**2 * (rounding + rounding.T)).all())


def _probed_scales(terms: Sequence[Operator], sizes: Array, symmetric: bool) -> tuple[Array, Array]:
    """Ruiz's iteration, on norms of lines that are estimated from products."""
    rng, size = np.random.default_rng(0), terms[0].shape[0]
    rows, cols, level = np.ones(size), np.ones(size), 1.0
    for _ in range(_MOST_SWEEPS):
        across = rows * line_sizes(terms, sizes, cols, rng)
        if not (known := np.isfinite(across) & (across > 0)).any():
            break
        level = np.median(across[known])
        try:
            down = across if symmetric else cols * line_sizes(terms, sizes, rows, rng, True)
        except NoAdjointError:
            return powers_of_two(_corrections(across, level) / level), cols
        changes = np.sqrt([_corrections(across, level), _corrections(down, level)])
        if (changes == 1).all():
            break
        rows, cols = rows * changes[0], cols * changes[1]
    common = powers_of_two(np.array(level**-0.5))
    return common * powers_of_two(rows), common * powers_of_two(cols)


def line_sizes(
    terms: Sequence[Operator], sizes: Array, units: Array, rng: Seed = 0, adjoint: bool = False
) -> Array:
    """Estimate the norms of the rows of Σ sizesₖ·|Kₖ|·diag(units), or of the adjoint's."""
    X = _probes(np.random.default_rng(rng), len(units), _PROBES) * units[:, None]
    total = np.zeros(len(units))
    for size, term in zip(sizes, terms, strict=True):
        product = term.rmatmat if adjoint else term.matmat
        total += size * abs(product(X.astype(real_dtype(term.dtype)))).mean(axis=1)
    return total


def _magnitudes(terms: Sequence[Operator], sizes: Array) -> Block | None:
    """Return Σ sizesₖ·|Kₖ|, if all the terms are stored."""
    stored = [stored_matrix(term) for term in terms]
    if any(matrix is None for matrix in stored):
        return None
    return sum(size * abs(sp.csr_array(each)) for size, each in zip(sizes, stored, strict=True))


def _corrections(norms: Array, level: float) -> Array:
    far = (norms > _NEAR_ONE * level) | (norms < level / _NEAR_ONE)
    return level / np.where(far & np.isfinite(norms) & (norms > 0), norms, level)


def _probes(rng: np.random.Generator, size: int, count: int) -> Array:
    """Random entries, none of which is small: a line's norm may rest on one of them."""
    values = rng.uniform(-1, 1, (size, count))
    return np.asarray(values + np.copysign(0.5, values))


def stored_matrix(A: Operator) -> Block | None:
    """Return the entries of an operator, unless they are many more than it holds."""
    if "rows" not in A.cheap:
        return None
    whole = "consistent" in A.claims and A.held_numbers() >= A.shape[0] * A.shape[1]
    everything = np.arange(A.shape[0])
    return A.rows(everything) if whole or is_sparse(A.rows(everything[:1])) else None


def _in_double(matrix: Block) -> Block:
    matrix = sp.csr_array(matrix) if is_sparse(matrix) else np.asarray(matrix)
    return matrix.astype(np.result_type(matrix.dtype, float), copy=False)


def _row_maxima(matrix: Block) -> Array:
    return dense(matrix.max(axis=1)).ravel()
