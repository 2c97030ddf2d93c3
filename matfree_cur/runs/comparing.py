"""Whether a function still gives the matrices that were saved, where no marks can tell."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays.basics import dense, frobenius, real_dtype, spans
from ..machine.ranks import RankError
from ..operators import Operator
from ..trouble import warn_caller

_ALWAYS_FORMED = 1 << 24  # entries; a sparse matrix with more is compared by probes
_PROBES = 32  # their estimate exceeds twice the error with probability under 1e-12


def distance(A: Operator, saved: Operator) -> tuple[float, float]:
    """Return ‖A − saved‖_F, or else a little less, and about ‖A‖_F."""
    (m, n), dtype, margin = A.shape, real_dtype(A.dtype), 1
    if "entries" in A.cheap and m * n <= max(A.held_numbers(), _ALWAYS_FORMED):
        blocks = (np.arange(span.start, span.stop) for span in spans(m, n))
        pairs = ((dense(saved.rows(I)), dense(A.rows(I))) for I in blocks)
    else:
        X = np.random.default_rng(0).standard_normal((n, _PROBES), dtype) / math.sqrt(_PROBES)
        X, margin = (np.eye(n, dtype=dtype), 1) if n <= _PROBES else (X, 2)
        pairs = ((saved.matmat(each), A.matmat(each)) for each in [X])
    sizes = np.reshape([(frobenius(now - old), frobenius(now)) for old, now in pairs], (-1, 2))
    return math.hypot(*sizes[:, 0]) / margin, math.hypot(*sizes[:, 1])


def function_changes(
    name: str,
    ts: Sequence[Any],
    same: Callable[[int], bool],
    stuck: Callable[[], bool] = lambda: False,
) -> list[str]:
    """Compare a function at the last of the finished `ts`, by calling `same` with its position.

    The answers of a function with state depend on the calls before. So if that one differs, the
    function may still prove itself at all of them, in their order, or be `stuck` at a later t.
    """
    try:
        if same(len(ts) - 1) or (len(ts) > 1 and all(map(same, range(len(ts))))):
            return []
        if not stuck():
            return [f"other data: at t={ts[-1]}, {name} does not give what was saved"]
        doubt = "it gives one matrix at every finished t"
    except (MemoryError, RankError):
        raise
    except Exception as error:  # its file may be gone
        doubt = f"at a finished t it raised {error!r}"
    warn_caller(f"resuming without knowing that {name} is the same: {doubt}")
    return []
