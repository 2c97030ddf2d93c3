"""From whatever a user holds to an `Operator`."""

from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np

from ..arrays.basics import Array, is_sparse, working_dtype
from ..arrays.masks import unmasked
from .adapters import fenicsx, petsc, pymor_adapter
from .adapters.containers import unwrapped
from .adapters.dask_array import DaskOperator, is_dask
from .adapters.products import ProductOperator
from .adapters.stored_arrays import as_stored
from .interface import Operator
from .kinds.blockwise import BlockwiseOperator
from .kinds.chunked import ChunkedOperator
from .kinds.dense import DenseOperator
from .kinds.sparse import SparseOperator

_WHAT_TO_PASS = {
    "AnnData": "pass its matrix, .X, or one of its .layers",
    "Dataset": "pass one of its variables",
    "Form": "assemble it first",
    "KSP": "pass SolutionOperator.from_solver(ksp)",
    "Network": "pass .s[k] for one frequency, or the stack .s to adacur",
    **dict.fromkeys(["_CSRDataset", "_CSCDataset"], "load it with .to_memory()"),
}


def as_operator(matrix: Any) -> Operator:
    """Wrap a matrix as an `Operator`, without copying or densifying it.

    Every function that asks for a matrix passes it through this one. Entries are float32, float64,
    complex64 or complex128; integers and booleans are promoted to float64.

    Parameters
    ----------
    matrix
        One of these. Masked entries, and NaN or NA in a frame, are refused with their count.

        - An array-like, a memmap, a pandas frame, an xarray ``DataArray``, or a pyMOR
          ``VectorArray``, whose vectors are the columns.
        - A scipy sparse matrix, a pydata ``sparse`` array, or a frame with sparse columns.
          Formats other than CSR and CSC are converted once.
        - An h5py dataset, a zarr array or a netCDF4 variable, which is read along its chunks
          and decoded by its CF attributes.
          A small one is loaded, and so is a compressed h5py dataset that fits in memory.
          See docs/files.md.
        - A Dask array with dense or sparse chunks, which is computed on its scheduler.
        - A scipy, pylops or pyMOR operator. If it offers only products, each row or column takes
          one.
        - A PETSc ``Mat`` of any type, or a dolfinx ``MatrixCSR``. On several MPI ranks, every
          access to it is collective. See docs/how-to/fenicsx.md.
        - A `lazy` matrix. An `Operator`, such as a `CUR`, is returned as it is.
    """
    if isinstance(matrix, Operator):
        return matrix
    if hasattr(type(matrix), "_as_operator"):  # a lazy matrix
        evaluated: Operator = matrix._as_operator()
        return evaluated
    if isinstance(matrix, np.ndarray):
        return _from_array(matrix)
    if is_sparse(matrix):
        _require_two_axes(matrix.shape)
        return SparseOperator(matrix.T).T if matrix.format == "csc" else SparseOperator(matrix)
    if pymor_adapter.is_pymor(matrix):
        return as_operator(pymor_adapter.assemble(matrix))
    if petsc.is_petsc(matrix, "Mat"):
        return petsc.from_mat(matrix)
    if fenicsx.is_matrix(matrix):
        return fenicsx.DolfinxMatrix(matrix)
    if (stored := as_stored(matrix)) is not None:
        _require_two_axes(stored.shape)
        if stored.nbytes <= stored.room():
            return _from_array(stored.read((slice(None), slice(None))))
        return ChunkedOperator(stored.read, stored.shape, stored.dtype, stored.chunks)
    if (inner := unwrapped(matrix)) is not matrix:
        return as_operator(inner)
    if hasattr(matrix, "matvec") and hasattr(matrix, "shape"):
        return ProductOperator(matrix)
    if is_dask(matrix):
        _require_two_axes(matrix.shape)
        return DaskOperator(matrix, as_operator)
    if not _holds_numbers(matrix) or (array := unmasked(matrix)).ndim == 0:
        name = type(matrix).__name__
        advice = "pass the array, sparse matrix or linear operator that it holds"
        raise TypeError(
            f"expected a matrix or an operator, got {name}: {_WHAT_TO_PASS.get(name, advice)}"
        )
    return _from_array(array)


def as_term(given: Any) -> Operator:
    """Wrap a matrix as `as_operator` does, a vector as one column, and a list of them as rows."""
    if (vector := as_vector(given)) is not None:
        return as_operator(vector[:, None])
    rows = as_vectors(given)
    return as_operator(given if rows is None else rows)


def distributed_among(given: Any) -> list[Operator]:
    """Return PETSc's and dolfinx's matrices in nested lists, or that one matrix, as operators."""
    if isinstance(given, list | tuple):
        return [found for each in given for found in distributed_among(each)]
    return [as_operator(given)] if petsc.is_petsc(given, "Mat") or fenicsx.is_matrix(given) else []


def as_vector(given: Any) -> Array | None:
    """Return a vector as a 1-D array. For anything else, return None."""
    if isinstance(given, list | tuple):
        numbers = len(given) > 0 and all(isinstance(each, Number | np.generic) for each in given)
        return np.asarray(given) if numbers else None
    if petsc.is_petsc(given, "Vec"):
        return petsc.from_vec(given)
    if getattr(given, "ndim", None) != 1:
        return fenicsx.vector_of(given)
    return unmasked(given.toarray() if is_sparse(given) else given, "a vector")


def as_vectors(given: Any) -> Array | None:
    """Return a list of vectors as the rows of an array. For anything else, return None."""
    vectors = [as_vector(each) for each in given] if isinstance(given, list | tuple) else []
    if not vectors or any(each is None for each in vectors):
        return None
    if len(lengths := {np.size(each) for each in vectors}) > 1:  # type: ignore[arg-type]
        raise ValueError(f"the vectors of a list differ in their lengths: {sorted(lengths)}")
    return np.array(vectors)


def _holds_numbers(candidate: Any) -> bool:
    """Tell an array-like from a container whose items are containers again, without end."""
    protocols = "__array__", "__array_interface__", "__array_struct__"
    if isinstance(candidate, Sequence) or any(hasattr(candidate, name) for name in protocols):
        return True
    try:
        return len(candidate) == 0 or isinstance(candidate[0][0], Number | np.generic)
    except (TypeError, LookupError, ValueError):
        return False


def _from_array(array: Any) -> Operator:
    _require_two_axes(array.shape)
    in_memory = not isinstance(array, np.memmap)
    array = unmasked(array)
    by_columns = abs(array.strides[0]) < abs(array.strides[1]) and not array.flags.c_contiguous
    stored = array.T if by_columns else array
    native = in_memory and stored.flags.c_contiguous and stored.dtype == working_dtype(stored.dtype)
    operator: Operator = DenseOperator(stored) if native else BlockwiseOperator(stored)
    return operator.T if by_columns else operator


def _require_two_axes(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(f"a matrix must be 2-D, got shape {shape}")
