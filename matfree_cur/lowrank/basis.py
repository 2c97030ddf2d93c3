"""An orthonormal basis, held as rows, that grows by appending. Old coordinates stay valid."""

import numpy as np

from ..arrays.basics import Array, frobenius

_GRAM_RANGE = 1e-6  # a Gram matrix resolves directions down to this share of the strongest
_ROUNDING = 2e-15  # the share of a vector that is left after projecting it onto itself


def widened(
    basis: Array, vectors: Array, allowed: float, weights: Array | None = None
) -> tuple[Array, Array, float]:
    """Append to `basis` until it holds the rows of ``weights @ vectors`` to the `allowed` error.

    Returns the basis, the coordinates of `vectors` in it, and the error that is left.
    """
    coordinates = vectors @ basis.conj().T
    inside = coordinates if weights is None else weights @ coordinates
    rest = (vectors if weights is None else weights @ vectors).astype(inside.dtype)
    rest -= inside @ basis
    allowed = max(allowed, _ROUNDING * frobenius(inside))
    while (error := frobenius(rest)) > allowed and len(basis) < basis.shape[1]:
        unit = rest / error
        squares, mixtures = np.linalg.eigh(unit @ unit.conj().T)
        wanted = np.cumsum(squares) > (allowed / error) ** 2
        wanted &= squares > _GRAM_RANGE**2 * squares[-1]
        new = _orthonormal(
            mixtures[:, wanted].conj().T @ unit / np.sqrt(squares[wanted, None]), basis
        )
        if len(new) == 0:  # the rest is rounding
            break
        rest = rest - (rest @ new.conj().T) @ new
        basis = np.concatenate([basis, new])
        coordinates = np.concatenate([coordinates, vectors @ new.conj().T], axis=1)
    return basis, coordinates, error


def _orthonormal(rows: Array, basis: Array) -> Array:
    """Make nearly orthonormal rows exactly so, and orthogonal to `basis`; drop those inside it."""
    rows = rows - (rows @ basis.conj().T) @ basis
    squares, mixtures = np.linalg.eigh(rows @ rows.conj().T)
    outside = squares > 1 / 4
    return np.asarray((mixtures[:, outside] / np.sqrt(squares[outside])).conj().T @ rows)


def padded(array: Array, shape: tuple[int, ...]) -> Array:
    """Return `array` with zeros appended along each axis, up to `shape`."""
    if array.shape == shape:
        return array
    result = np.zeros(shape, array.dtype)
    result[tuple(map(slice, array.shape))] = array
    return result
