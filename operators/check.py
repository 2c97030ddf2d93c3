"""A consistency check for operators that users write."""

import math
from collections.abc import Callable
from numbers import Integral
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
    stored_values,
)
from .convert import as_operator
from .interface import CLAIMS, Operator

# A stated norm is compared with every entry if there are no more, which takes about a second,
_MOST_ENTRIES = 1 << 27
# and if that needs no more products than this.
_MOST_PRODUCTS = 1000
# Otherwise these probes estimate it. They miss by this factor with a probability below 1e-7.
_NORM_PROBES, _NORM_FACTOR = 48, 2
# The epsilons by which consistent accesses may differ: a constant, and a factor on √length.
_ROUNDING = (64, 4)


def check_operator(matrix: Any, *, rtol: float | None = None, rng: Seed = None) -> None:
    """Check that a matrix's adjoint, rows, columns, blocks and entries agree with its `matvec`.

    The check is random and costs a few dozen products. A norm that the operator states with
    ``_frobenius_norm`` is compared with the sum over all entries. Beyond about 10⁸ entries, or
    1000 columns that are not cheap, it is compared with a random estimate, which exposes only an
    error of a factor of two or more. Each of the operator's `claims` is tested too, and
    ``"consistent"`` must hold to rounding, whatever `rtol` is.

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
    if isinstance(A.claims, str) or not CLAIMS.issuperset(A.claims):
        raise ValueError(f"claims must be a set of some of {sorted(CLAIMS)}, got {A.claims!r}")
    if "symmetric" in A.claims and m != n:
        raise ValueError(f"the operator claims to be symmetric, and its shape is {A.shape}")
    if not isinstance(held := A.held_numbers(), Integral) or held < 0:
        raise ValueError(f"_held_numbers must return a count, got {held!r}")
    if m == 0 or n == 0:
        return
    random = np.random.default_rng(rng)
    real = real_dtype(A.dtype)

    def draw(size: int) -> Array:
        block = random.standard_normal((size, 3)).astype(real)
        return block + 1j * random.permutation(block) if A.dtype.kind == "c" else block

    def by_matvec(block: Array) -> Array:
        return np.column_stack([A.matvec(column.copy()).copy() for column in block.T])

    X, Y = draw(n), draw(m)
    I, J = random.permutation(m)[:4], random.permutation(n)[:5]
    AX, columns = by_matvec(X), by_matvec((np.arange(n)[:, None] == J).astype(real))
    if not all_finite(AX):
        raise ValueError("the operator's matvec gives NaN or inf")
    norm = frobenius(AX) / 3**0.5  # about ‖A‖_F
    paired = np.arange(len(J)) % len(I)
    shared = []

    def read(name: str, access: Callable[..., Block], *arguments: Array) -> Array:
        answer, is_shared = _asked_twice(access, arguments, "unshared" in A.claims)
        shared.extend([name] * is_shared)
        return answer

    rows, adjoint = read("rows", A.rows, I), read("rmatmat", A.rmatmat, Y)
    mixture = X[:, 0] + 2 * X[:, 1]
    comparisons: dict[str, tuple[Block, Array]] = {
        "linearity": (read("matvec", A.matvec, mixture), AX[:, 0] + 2 * AX[:, 1]),
        "matmat": (read("matmat", A.matmat, X), AX),
        "adjoint": (adjoint.conj().T @ X, Y.conj().T @ AX),
        "rmatvec": (read("rmatvec", A.rmatvec, Y[:, 0]), adjoint[:, 0]),
        "rows": (rows @ X, AX[I]) if rows.shape == (len(I), n) else (rows, np.empty((len(I), n))),
        "cols": (read("cols", A.cols, J), columns),
        "block": (read("block", A.block, I, J), columns[I]),
        "entries": (
            read("entries", A.entries, I[paired], J),
            columns[I[paired], np.arange(len(J))],
        ),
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
    if "consistent" in A.claims and not faults:
        rounding = epsilon(AX.dtype) * (_ROUNDING[0] + _ROUNDING[1] * math.sqrt(max(m, n)))
        allowed = min(allowed, rounding)
        faults += [
            f"the claim consistent ({name} is {fault}, which is more than rounding)"
            for name, (got, expected) in comparisons.items()
            if (fault := _disagreement(got, expected, norm, rounding))
        ][:1]
    if shared:
        faults.append(f"the claim unshared ({', '.join(shared)}: input changed, or memory kept)")
    if fault := _wrong_norm(A, random, allowed):
        faults.append(f"_frobenius_norm ({fault})")
    if faults:
        raise ValueError("the operator disagrees with its own matvec in: " + "; ".join(faults))


def _asked_twice(
    access: Callable[..., Block], arguments: tuple[Array, ...], twice: bool
) -> tuple[Array, bool]:
    """Return a copy of an answer; if asked `twice`, also whether any memory was shared."""
    given = [argument.copy() for argument in arguments]
    first = access(*given)
    answer = dense(first).copy()
    if not twice:
        return answer, False
    changed = not all(map(np.array_equal, given, arguments))
    second = access(*(argument.copy() for argument in arguments))
    return answer, changed or np.shares_memory(stored_values(first), stored_values(second))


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
