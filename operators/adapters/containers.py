"""Objects that hold a matrix in memory: pandas, xarray, pydata sparse, pyMOR's vector arrays."""

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Array, Block, Indices, working_dtype


def is_instance(candidate: object, module: str, name: str) -> bool:
    """Recognise another library's type without importing the library."""
    return isinstance(candidate, getattr(sys.modules.get(module), name, ()))


def unwrapped(matrix: Any) -> Any:
    """Return the array inside a container, and anything else as it is."""
    if is_instance(matrix, "pandas", "DataFrame"):
        return _from_frame(matrix)
    if is_xarray(matrix):
        return matrix.data
    if is_instance(matrix, "sparse", "SparseArray"):
        return _from_pydata(matrix)
    if is_instance(matrix, "pymor.vectorarrays.interface", "VectorArray"):
        return matrix.to_numpy()
    return matrix


def is_xarray(candidate: object) -> bool:
    """Recognise one of xarray's arrays."""
    return any(is_instance(candidate, "xarray", name) for name in ("DataArray", "Variable"))


def _from_pydata(array: Any) -> Block:
    if array.fill_value != 0:
        raise ValueError(
            f"the sparse array's fill_value is {array.fill_value}, not 0, so it is a dense matrix: "
            "call todense() first"
        )
    listed = array.asformat("coo")
    return sp.coo_array((listed.data, tuple(listed.coords)), shape=listed.shape)


def _from_frame(frame: Any) -> Block:
    kinds = set(frame.dtypes)
    if len(kinds) < 2 and all(isinstance(kind, np.dtype) for kind in kinds):
        return frame.to_numpy()
    for label, kind in frame.dtypes.items():
        if kind.kind not in "biufc":
            raise TypeError(f"a matrix must hold numbers, and column {label!r} has dtype {kind}")
    # Nullable, Arrow and sparse types each name the NumPy type behind them.
    plain = (getattr(kind, "numpy_dtype", getattr(kind, "subtype", kind)) for kind in kinds)
    dtype = working_dtype(np.result_type(*plain))
    if any(map(_omits_zeros, kinds)):
        rows, parts = zip(*(_nonzeros(column, dtype) for _, column in frame.items()), strict=True)
        values, starts = np.concatenate(parts), np.cumsum([0, *map(len, rows)])
        matrix = sp.csc_array((values, np.concatenate(rows), starts), shape=frame.shape)
    else:
        matrix = values = frame.to_numpy(dtype, na_value=np.nan)
    if missing := np.count_nonzero(np.isnan(values)):
        raise ValueError(
            f"the frame lacks {missing} of its values (NaN or NA): call fillna() first"
        )
    return matrix


def _omits_zeros(kind: Any) -> bool:
    fill = getattr(kind, "fill_value", None)
    return isinstance(fill, int | float | complex | np.generic) and bool(fill == 0)


def _nonzeros(column: Any, dtype: np.dtype[Any]) -> tuple[Indices, Array]:
    if _omits_zeros(column.dtype):
        return column.array.sp_index.to_int_index().indices, column.array.sp_values.astype(dtype)
    values = column.to_numpy(dtype, na_value=np.nan)
    rows = np.flatnonzero(values)
    return rows, values[rows]
