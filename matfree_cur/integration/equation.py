"""The equation that a caller describes, checked once."""

import math
import numbers
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays.basics import Block, all_finite, dense, is_sparse, working_dtype
from ..arrays.masks import unmasked
from ..operators import Operator, as_operator
from ..operators.families.ode import as_time
from .control import resolution

_SIGNED_ROWS = 8  # read to recognise a matrix whose products are dear


class Equation(NamedTuple):
    """A′ = L·A + A·M + rhs(t, A) from A(t0) = `initial`, wanted at `ts`."""

    rhs: Callable[..., Any]
    initial: Operator
    ts: list[float]
    t0: float
    linear: tuple[Block, Block] | None
    max_step: float

    @classmethod
    def checked(
        cls, rhs: Any, initial: Any, ts: Any, t0: Any, linear: Any, max_step: Any
    ) -> "Equation":
        """Return the equation of a caller's arguments, or say which of them is wrong."""
        if not callable(rhs):
            raise TypeError(f"rhs must be a callable rhs(t, A), got {type(rhs).__name__}")
        if isinstance(ts, str) or not isinstance(ts, Iterable):
            raise TypeError(f"ts must be an iterable of times, got {ts!r}")
        ts = [as_time(t) for t in ts]
        if not ts:
            raise ValueError("ts must hold at least one time")
        t0 = ts[0] if t0 is None else as_time(t0)
        gaps = [after - before for before, after in pairwise([t0, *ts])]
        if min(gaps) < 0 < max(gaps):
            raise ValueError(f"ts must lead away from t0={t0}, all increasing or all decreasing")
        if isinstance(max_step, bool) or not isinstance(max_step, numbers.Real):
            raise TypeError(f"max_step must be a number, got {max_step!r}")
        if not float(max_step) > resolution(max(abs(t0), abs(ts[-1])), abs(ts[-1] - t0)):
            raise ValueError(f"max_step must be positive, and advance the time; got {max_step}")
        initial = as_operator(initial)
        return cls(rhs, initial, ts, t0, _linear(linear, initial.shape), float(max_step))

    @property
    def longest_step(self) -> float:
        """No step spans more than the widest gap in `ts`, so it sees what they were set to show."""
        return min(self.max_step, float(np.abs(np.diff([self.t0, *self.ts])).max()))

    def settings(self) -> dict[str, Any]:
        """Return, as JSON data, what a resumed run must have in common with the first."""
        parts = self.linear and [_signature(as_operator(part)) for part in self.linear]
        return {
            "name": "integrate",
            "t0": self.t0,
            "max_step": self.max_step if math.isfinite(self.max_step) else None,
            "initial": _signature(self.initial),
            "linear": parts,
        }


def _linear(linear: Any, shape: tuple[int, int]) -> tuple[Block, Block] | None:
    if linear is None:
        return None
    if not isinstance(linear, tuple | list) or len(linear) != 2:
        raise TypeError("linear must be a pair (L, M), either of which may be None")
    L, M = linear
    if L is None and M is None:
        return None
    return _square("L", L, shape[0]), _square("M", M, shape[1])


def _square(name: str, matrix: Any, size: int) -> Block:
    if matrix is None:
        return sp.csr_array((size, size))
    if not is_sparse(matrix):
        given, matrix = type(matrix).__name__, None if hasattr(matrix, "matvec") else matrix
        if matrix is None or (matrix := unmasked(matrix, f"linear's {name}")).ndim == 0:
            raise TypeError(
                f"linear's {name} is factorized, so it must be an array or a sparse matrix; "
                f"got {given}"
            )
    if matrix.shape != (size, size):
        raise ValueError(f"linear's {name} must have shape {(size, size)}, got {matrix.shape}")
    dtype = np.result_type(working_dtype(matrix.dtype), float)
    matrix = (sp.csr_array(matrix) if is_sparse(matrix) else matrix).astype(dtype)
    if is_sparse(matrix):
        matrix.sum_duplicates()
    if not all_finite(matrix):
        raise ValueError(f"linear's {name} holds NaN or inf")
    return matrix


def _signature(matrix: Operator) -> str:
    """Return the shape and a weighted sum of entries, to the digits that machines agree on."""
    m, n = matrix.shape
    weights = np.cos(np.arange(max(m, n)) ** 2.0)
    with np.errstate(all="ignore"):
        if "products" in matrix.cheap:
            mixed = matrix.matvec(weights[:n])
        else:
            rows = np.arange(m)[m // (2 * _SIGNED_ROWS) :: max(m // _SIGNED_ROWS, 1)]
            mixed = dense(matrix.rows(rows)) @ weights[:n]
        total = complex(mixed @ (2 + weights[: len(mixed)]))
    return f"{m}x{n}, checksum {total.real + total.imag / math.e:.5g}"
