"""Threshold pivoting: among nearly equal rows or columns, those that are cheaper to read win."""

import numpy as np

from ...arrays.basics import Array, Indices, real_dtype
from ...operators import Operator
from . import sizing

_RUN = 16  # neighbouring entries, which memory delivers together
_NEIGHBOUR_WEIGHT = 2.0  # gathering scattered columns costs more than a pass over all of them
_MIRROR_WEIGHT = 100.0  # such a row is free, and the extra rows make up for a poorer pivot


def column_weights(A: Operator, J: Indices) -> Array:
    """Return a column of weights, which favour the neighbours of J in a large stored matrix."""
    weights = np.ones((A.shape[1], 1), real_dtype(A.dtype))
    if sizing.is_large(A) and A.cheap >= {"entries", "products"}:
        weights[np.isin(np.arange(A.shape[1]) // _RUN, J // _RUN)] = _NEIGHBOUR_WEIGHT
    return weights


def mirrors_columns(A: Operator) -> bool:
    """Tell whether the solve that gives a column also gives the row of that index."""
    return "symmetric" in A.claims and sizing.by_products(A)


def row_weights(A: Operator, J: Indices) -> Array:
    """Return a column of weights, which favour the rows that came with the columns J."""
    weights = np.ones((A.shape[0], 1), real_dtype(A.dtype))
    if mirrors_columns(A):
        weights[J] = _MIRROR_WEIGHT
    return weights
