"""Protection for computations that square their input."""

import math

import numpy as np

from ..arrays.basics import Array, Block, frobenius, is_sparse, stored_values


def in_double(block: Block) -> Block:
    """Return a block in double precision."""
    return block.astype(np.result_type(block.dtype, np.float64), copy=False)


def normalized(block: Block) -> tuple[Block, float]:
    """Return a block in double precision at a safe scale, and the factor that restores it."""
    block = in_double(block)
    norm = frobenius(block)
    return (block, 1.0) if norm == 0 or 1e-30 < norm < 1e30 else (block / norm, norm)


def shifted(block: Block, exponent: int) -> Block:
    """Return ``block · 2**exponent``, rounded once at most, for any exponent."""
    if exponent == 0:
        return block
    result = block.copy() if is_sparse(block) else block.copy("K")
    values = result.data if is_sparse(result) else result
    with np.errstate(over="ignore", under="ignore"):
        for part in (values.real, values.imag) if values.dtype.kind == "c" else (values,):
            np.ldexp(part, exponent, out=part)
    return result


def peak_exponent(block: Block) -> int:
    """Return the power of two that the block's largest real or imaginary part lies just below."""
    values = stored_values(block)
    return int(np.frexp(max(np.abs(part).max(initial=0) for part in (values.real, values.imag)))[1])


def squared_row_norms(M: Array) -> Array:
    """Return the squared Euclidean norm of each row."""
    return np.asarray(np.einsum("ij,ij->i", M, M.conj()).real)


def row_norms(M: Array) -> Array:
    """Return the Euclidean norm of each row, or of each matrix in a stack, at any scales."""
    sizes = abs(M).reshape(len(M), math.prod(M.shape[1:]))
    largest = sizes.max(axis=1, initial=np.finfo(float).tiny)
    return np.asarray(largest * np.linalg.norm(sizes / largest[:, None], axis=1))
