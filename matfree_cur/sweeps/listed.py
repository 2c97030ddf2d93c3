"""A list or a stack of matrices in the place of a family."""

from collections.abc import Iterable, Sequence
from typing import Any

from ..operators import Operator, SnapshotFamily
from ..operators.adapters.containers import label_doubt, plain_label
from ..operators.families.family import Family, as_family
from ..results.identity import identity
from ..results.parameters import snapshot
from ..trouble import warn_caller


class LabelledSnapshots(SnapshotFamily):
    """Snapshots that go by the caller's `ts`, one for each, and not by their positions."""

    def __init__(self, matrices: Any, ts: list[Any]) -> None:
        super().__init__(matrices)
        if len(ts) != len(self):
            raise ValueError(
                f"there are {len(self)} matrices and {len(ts)} ts: give one t for each, or "
                "leave ts out"
            )
        self._positions = {_key(t): position for position, t in enumerate(ts)}
        if len(self._positions) < len(ts):
            raise ValueError("two of the matrices have the same t: make ts distinct, or omit it")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_snapshots" in state:  # pickled by an earlier release
            vars(self).update(vars(state["_snapshots"]))

    def __call__(self, t: Any) -> Operator:
        if (key := _key(t)) not in self._positions:
            raise ValueError("the list holds no matrix for this t")
        return super().__call__(self._positions[key])


def family_and_ts(family: Any, ts: Iterable[Any] | None) -> tuple[Family, list[Any]]:
    """Check a caller's `family` and `ts`, and supply the `ts` of a list or a stack."""
    if isinstance(ts, str) or not isinstance(ts, Iterable | None):
        raise TypeError(f"ts must be an iterable of parameter values, got {ts!r}")
    listed = None if ts is None else [snapshot(plain_label(t)) for t in ts]
    if not callable(family) and _holds_matrices(family):
        if doubt := label_doubt(family, listed):
            warn_caller(doubt)
        family = SnapshotFamily(family) if listed is None else LabelledSnapshots(family, listed)
    family = as_family(family)
    if listed is not None:
        return family, listed
    if not isinstance(family, SnapshotFamily):
        raise TypeError("ts is missing: only a list or a stack of matrices needs none")
    return family, list(range(len(family)))


def _holds_matrices(candidate: Any) -> bool:
    if isinstance(candidate, Sequence):
        return not isinstance(candidate, str | bytes)
    axes = len(getattr(candidate, "shape", ()))
    return axes == 3 or (axes == 1 and getattr(candidate, "dtype", None) == "O")


def _key(t: Any) -> Any:
    return identity(t) or repr(t)
