"""Families given as a sequence of matrices."""

import operator
from typing import Any

from ..adapters.stored_arrays import StoredSteps, as_stored
from ..convert import as_operator
from ..interface import Operator


class SnapshotFamily:
    """A sequence or 3-D stack of matrices, read lazily; `t` is the position.

    Parameters
    ----------
    matrices : sequence
        A list of matrices, or a 3-D array whose first axis is the parameter: an ndarray, memmap,
        h5py dataset, zarr array, netCDF4 variable, or a Dask, xarray or pydata ``sparse`` array.
        A stack on disk may be far larger than memory. Snapshots that share their chunks are
        read together, so it must not change while the family is in use.
    """

    def __init__(self, matrices: Any) -> None:
        stored = as_stored(matrices)
        if stored is None and not (
            hasattr(matrices, "__len__") and hasattr(matrices, "__getitem__")
        ):
            raise TypeError(f"expected a sequence of matrices, got {type(matrices).__name__}")
        if getattr(matrices, "ndim", 3) != 3 and getattr(matrices, "dtype", None) != "O":
            raise ValueError(f"a stack of matrices must be 3-D, got shape {matrices.shape}")
        if hasattr(matrices, "iloc"):  # a pandas Series would take a position for a label
            matrices = list(matrices)
        self._matrices = matrices if stored is None else StoredSteps(matrices)

    def __copy__(self) -> "SnapshotFamily":
        """Return a family that reads ahead on its own, for a parallel segment."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        if isinstance(self._matrices, StoredSteps):
            twin._matrices = StoredSteps(self._matrices.stack)
        return twin

    def __len__(self) -> int:
        return len(self._matrices)

    def __call__(self, t: int) -> Operator:
        """Return the snapshot at position `t` as an operator.

        Parameters
        ----------
        t : int
            The position in the sequence.
        """
        try:
            position = operator.index(t)
        except TypeError:
            raise TypeError(f"a snapshot's t is its position, an integer; got {t!r}") from None
        if not -len(self) <= position < len(self):
            raise ValueError(f"position {position} is out of range for {len(self)} snapshots")
        return as_operator(self._matrices[position])
