"""Objects that hold a matrix in memory: frames, xarray, pydata sparse, pyMOR's vector arrays."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Array, Block, Indices, working_dtype
from .conventions import coding_of


def is_instance(candidate: object, module: str, *names: str) -> bool:
    """Recognise another library's type without importing the library."""
    library = sys.modules.get(module)
    return bool(library) and any(isinstance(candidate, getattr(library, x, ())) for x in names)


def unwrapped(matrix: Any) -> Any:
    """Return the array inside a container, and anything else as it is."""
    if is_instance(matrix, "pandas", "DataFrame"):
        return _from_pandas(matrix)
    if is_instance(matrix, "polars", "DataFrame"):
        return _from_polars(matrix)
    if is_xarray(matrix):
        return _from_xarray(matrix)
    if is_instance(matrix, "sparse", "SparseArray"):
        return _from_pydata(matrix)
    if is_instance(matrix, "pymor.vectorarrays.interface", "VectorArray"):
        return matrix.to_numpy()
    return matrix


def is_xarray(candidate: object) -> bool:
    """Recognise one of xarray's arrays."""
    return is_instance(candidate, "xarray", "DataArray", "Variable")


def plain_label(t: Any) -> Any:
    """Return the value in an item of an xarray coordinate, and any other `t` as it is."""
    return t.values[()] if is_xarray(t) and t.ndim == 0 else t


def label_doubt(stack: Any, ts: list[Any] | None) -> str | None:
    """Return a warning if a stack has labels of its own, and `ts` would give them other matrices.

    None stands for the positions. Given `ts` are in doubt only if they are those labels, reordered.
    """
    if is_instance(stack, "xarray", "DataArray") and (axis := stack.dims[0]) in stack.coords:
        name, source, own = f"coordinate {axis!r}", f"stack[{axis!r}]", list(stack[axis].values)
    elif is_instance(stack, "pandas", "Series"):
        name, source, own = "index", "stack.index", list(stack.index)
    else:
        return None
    positions = list(range(len(own)))
    if ts is not None:
        given = list(map(str, ts))
        if sorted(given) != sorted(map(str, own)) or given == list(map(str, positions)):
            return None
    for t, label in zip(positions if ts is None else ts, own, strict=True):
        if str(t) != str(label) and not (isinstance(label, float | np.floating) and t == label):
            return (
                f"the stack is swept by position, so t={t} is the matrix whose {name} is {label}: "
                f"pass ts={source} to go by that, or ts=range({len(own)}) for the positions"
            )
    return None


def refuse_times(frame: Any) -> None:
    """Refuse a frame with dates or durations, which NumPy would turn into counts of days or so."""
    if is_instance(frame, "polars", "DataFrame"):
        _refuse_columns(frame.schema, lambda kind: kind.is_temporal())
    elif is_instance(frame, "pandas", "DataFrame"):
        _refuse_columns(frame.dtypes, lambda kind: kind.kind in "mM")


def _refuse_columns(kinds: Any, unfit: Callable[[Any], bool]) -> None:
    for label, kind in kinds.items():
        if unfit(kind):
            raise TypeError(f"a matrix must hold numbers, and column {label!r} has dtype {kind}")


def _from_xarray(array: Any) -> Any:
    """Return the array in memory or in Dask, masked where its file had no value."""
    values, coding = array.data, coding_of(array)
    if coding and hasattr(values, "map_blocks"):
        return values.map_blocks(coding.checked, meta=np.empty((0,) * array.ndim, array.dtype))
    return coding.checked(values) if coding and isinstance(values, np.ndarray) else values


def _from_polars(frame: Any) -> Array:
    def unfit(kind: Any) -> bool:
        return not (kind.is_numeric() or kind.is_nested() or kind.to_python() is bool)

    _refuse_columns(frame.schema, unfit)
    if missing := sum(column.null_count() for column in frame):
        raise ValueError(f"the frame lacks {missing} of its values (null): call fill_null() first")
    return np.asarray(frame)


def _from_pydata(array: Any) -> Block:
    if array.fill_value != 0:
        raise ValueError(
            f"the sparse array's fill_value is {array.fill_value}, not 0, so it is a dense matrix: "
            "call todense() first"
        )
    listed = array.asformat("coo")
    return sp.coo_array((listed.data, tuple(listed.coords)), shape=listed.shape)


def _from_pandas(frame: Any) -> Block:
    kinds = set(frame.dtypes)
    if len(kinds) < 2 and all(isinstance(kind, np.dtype) for kind in kinds):
        return frame.to_numpy()
    _refuse_columns(frame.dtypes, lambda kind: kind.kind not in "biufc")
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
