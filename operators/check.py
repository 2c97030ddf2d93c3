"""A consistency check for operators that users write."""

import math
from typing import Any

import numpy as np

from ..arrays.basics import (
    Array,
    Block,
    Seed,
    all_finite,
    canonical,
    dense,
    epsilon,
    frobenius,
    real_dtype,
    spans,
)
from .convert import as_operator
from .interface import Operator

# A stated norm is compared with every entry if there are no more, which takes about a second,
_MOST_ENTRIES = 1 << 27
# and if that needs no more products than this.
_MOST_PRODUCTS = 1000
# Otherwise these probes estimate it. They miss by this factor with a probability below 1e-7.
_NORM_PROBES, _NORM_FACTOR = 48, 2


def check_operator(matrix: Any, *, rtol: float | None = None, rng: Seed = None) -> None:
    """Check that a matrix's adjoint, rows, columns, blocks and entries agree with its `matvec`.

    The check is random and costs a few dozen products. A norm that the operator states with
    ``_frobenius_norm`` is compared with all its entries, or for a large matrix, with an
    estimate that exposes an error of a factor of two or so.

    Parameters
    ----------
    matrix
        Anything that `as_operator` takes.
    rtol : float, optional
        The relative disagreement allowed; by default ε^(2/3), which is 4e-11 in double
        precision. Raise it for an iterative solver.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Raises
    ------
    ValueError
        Naming each access that disagrees, and by how much.
    TypeError
        If there is no adjoint.
    """
    A = as_operator(matrix)
    m, n = A.shape
    if m == 0 or n == 0:
        return
    random = np.random.default_rng(rng)
    real = real_dtype(A.dtype)

    def draw(size: int) -> Array:
        block = random.standard_normal((size, 3)).astype(real)
        return block + 1j * random.permutation(block) if A.dtype.kind == "c" else block

    def by_matvec(block: Array) -> Array:
        return np.column_stack([A.matvec(column) for column in block.T])

    X, Y = draw(n), draw(m)
    I, J = random.permutation(m)[:4], random.permutation(n)[:5]
    AX, columns = by_matvec(X), by_matvec((np.arange(n)[:, None] == J).astype(real))
    if not all_finite(AX):
        raise ValueError("the operator's matvec gives NaN or inf")
    norm = frobenius(AX) / 3**0.5  # about ‖A‖_F
    paired = np.arange(len(J)) % len(I)
    rows = dense(A.rows(I))
    comparisons: dict[str, tuple[Block, Array]] = {
        "linearity": (A.matvec(X[:, 0] + 2 * X[:, 1]), AX[:, 0] + 2 * AX[:, 1]),
        "matmat": (A.matmat(X), AX),
        "adjoint": (A.rmatmat(Y).conj().T @ X, Y.conj().T @ AX),
        "rmatvec": (A.rmatvec(Y[:, 0]), A.rmatmat(Y)[:, 0]),
        "rows": (rows @ X, AX[I]) if rows.shape == (len(I), n) else (rows, np.empty((len(I), n))),
        "cols": (A.cols(J), columns),
        "block": (A.block(I, J), columns[I]),
        "entries": (A.entries(I[paired], J), columns[I[paired], np.arange(len(J))]),
    }
    if "symmetric" in A.claims:
        comparisons["symmetry"] = Y.T @ AX, by_matvec(Y).T @ X
    if (factors := A.known_factors()) is not None:
        comparisons["factors"] = factors[0] @ (factors[1] @ X), AX
    allowed = epsilon(AX.dtype) ** (2 / 3) if rtol is None else rtol
    faults = [
        f"{name} ({fault})"
        for name, (got, expected) in comparisons.items()
        if (fault := _disagreement(got, expected, norm, allowed))
    ]
    if fault := _wrong_norm(A, random, allowed):
        faults.append(f"_frobenius_norm ({fault})")
    if faults:
        raise ValueError("the operator disagrees with its own matvec in: " + "; ".join(faults))


def _wrong_norm(A: Operator, random: np.random.Generator, allowed: float) -> str | None:
    stated = A.known_norm()
    if stated is None:
        return None
    m, n = A.shape
    if m * n <= _MOST_ENTRIES and ("cols" in A.cheap or n <= _MOST_PRODUCTS):
        strips = (A.cols(np.arange(span.start, span.stop)) for span in spans(n, m))
        norm = math.hypot(*(frobenius(canonical(strip)) for strip in strips))
        agrees = abs(stated - norm) <= allowed * norm
    else:
        norm = frobenius(A.matmat(random.standard_normal((n, _NORM_PROBES)))) / _NORM_PROBES**0.5
        agrees = norm / _NORM_FACTOR <= stated <= norm * _NORM_FACTOR
    return None if agrees else f"it gives {stated:.12g}, and the norm is about {norm:.12g}"


def _disagreement(got: Block, expected: Array, norm: float, allowed: float) -> str | None:
    if got.shape != expected.shape:
        return f"expected shape {expected.shape}, got {got.shape}"
    scale = max(norm, frobenius(expected))
    difference = frobenius(dense(got) - expected)
    if difference <= allowed * scale:
        return None
    return f"off by {difference / (scale or difference):.1e} of the matrix's norm"
