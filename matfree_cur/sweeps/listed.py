"""A list or a stack of matrices in the place of a family."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any

from ..operators import Operator, SnapshotFamily
from ..operators.families.family import Family, as_family
from ..results.identity import identity


class LabelledSnapshots:
    """Snapshots that go by the caller's `ts`, one for each, and not by their positions."""

    def __init__(self, snapshots: SnapshotFamily, ts: list[Any]) -> None:
        if len(ts) != len(snapshots):
            raise ValueError(
                f"there are {len(snapshots)} matrices and {len(ts)} ts: give one t for each, or "
                "leave ts out"
            )
        self._snapshots = snapshots
        self._positions = {_key(t): position for position, t in enumerate(ts)}
        if len(self._positions) < len(ts):
            raise ValueError("two of the matrices have the same t: make ts distinct, or omit it")

    def __copy__(self) -> "LabelledSnapshots":
        twin = object.__new__(type(self))
        twin._snapshots, twin._positions = copy.copy(self._snapshots), self._positions
        return twin

    def __call__(self, t: Any) -> Operator:
        if (key := _key(t)) not in self._positions:
            raise ValueError("the list holds no matrix for this t")
        return self._snapshots(self._positions[key])


def family_and_ts(family: Any, ts: Iterable[Any] | None) -> tuple[Family, Iterable[Any]]:
    """Check a caller's `family`, and supply the `ts` of a list or a stack."""
    if not callable(family) and _holds_matrices(family):
        family = SnapshotFamily(family)
        if isinstance(ts, Iterable) and not isinstance(ts, str):
            ts = list(ts)
            return LabelledSnapshots(family, ts), ts
    family = as_family(family)
    if ts is not None:
        return family, ts
    if not isinstance(family, SnapshotFamily):
        raise TypeError("ts is missing: only a list or a stack of matrices needs none")
    return family, range(len(family))


def _holds_matrices(candidate: Any) -> bool:
    if isinstance(candidate, Sequence):
        return not isinstance(candidate, str | bytes)
    axes = len(getattr(candidate, "shape", ()))
    return axes == 3 or (axes == 1 and getattr(candidate, "dtype", None) == "O")


def _key(t: Any) -> Any:
    return identity(t) or repr(t)
