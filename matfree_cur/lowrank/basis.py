"""An orthonormal basis, held as rows, that grows by appending. Old coordinates stay valid."""

import numpy as np

from ..arrays.basics import Array, frobenius

_GRAM_RANGE = 1e-6  # a Gram matrix resolves directions down to this share of the strongest
_ROUNDING = 2e-15  # the share of a vector that is left after projecting it onto itself
_FIRST_ROWS, _FIRST_ENTRIES = 512, 1 << 25  # the first room of a growing basis, at most


def widened(
    basis: Array, vectors: Array, allowed: float, weights: Array | None = None
) -> tuple[Array, Array, float]:
    """Append to `basis` until it holds the rows of ``weights @ vectors`` to the `allowed` error.

    Returns the basis, the coordinates of `vectors` in it, and the error that is left.
    """
    new, coordinates, error = new_directions(basis, vectors, allowed, weights)
    return np.concatenate([basis, new]) if len(new) else basis, coordinates, error


def new_directions(
    basis: Array, vectors: Array, allowed: float, weights: Array | None = None
) -> tuple[Array, Array, float]:
    """Do as `widened`, but return only the rows to append, and never copy `basis`."""
    coordinates = _along(vectors, basis)
    inside = coordinates if weights is None else weights @ coordinates
    rest = (vectors if weights is None else weights @ vectors).astype(inside.dtype)
    rest -= inside @ basis
    allowed = max(allowed, _ROUNDING * frobenius(inside))
    found = rest[:0]
    while (error := frobenius(rest)) > allowed and len(basis) + len(found) < basis.shape[1]:
        unit = rest / error
        squares, mixtures = np.linalg.eigh(_along(unit, unit))
        wanted = np.cumsum(squares) > (allowed / error) ** 2
        wanted &= squares > _GRAM_RANGE**2 * squares[-1]
        rows = (mixtures[:, wanted] / np.sqrt(squares[wanted])).conj().T @ unit
        new = _orthonormal(rows, [basis, found])
        if len(new) == 0:  # the rest is rounding
            break
        rest -= _along(rest, new) @ new
        found = np.concatenate([found, new])
    if len(found):
        coordinates = np.concatenate([coordinates, _along(vectors, found)], axis=1)
    return found, coordinates, error


class GrowingBasis:
    """Rows so long that a copy at each step would cost more than the step."""

    def __init__(self, length: int) -> None:
        self._room, self._count = np.empty((0, length)), 0

    def __len__(self) -> int:
        return self._count

    @property
    def rows(self) -> Array:
        return self._room[: self._count]

    def append(self, new: Array) -> None:
        """Append rows. The room is doubled when it is full, and is not touched until it is used."""
        end, dtype = self._count + len(new), np.result_type(self._room, new)
        if end > len(self._room) or dtype != self._room.dtype:
            length = self._room.shape[1]
            first = min(length, _FIRST_ROWS, _FIRST_ENTRIES // max(length, 1))
            room = np.empty((max(2 * end, first), length), dtype)
            room[: self._count] = self.rows
            self._room = room
        self._room[self._count : end] = new
        self._count = end


def _along(vectors: Array, basis: Array) -> Array:
    return np.asarray((vectors.conj() @ basis.T).conj())


def _orthonormal(rows: Array, bases: list[Array]) -> Array:
    """Make nearly orthonormal rows exactly so, and orthogonal to `bases`; drop those inside."""
    for basis in filter(len, bases):
        rows = rows - _along(rows, basis) @ basis
    squares, mixtures = np.linalg.eigh(_along(rows, rows))
    outside = squares > 1 / 4
    return np.asarray((mixtures[:, outside] / np.sqrt(squares[outside])).conj().T @ rows)


def padded(array: Array, shape: tuple[int, ...]) -> Array:
    """Return `array` with zeros appended along each axis, up to `shape`."""
    if array.shape == shape:
        return array
    result = np.zeros(shape, array.dtype)
    result[tuple(map(slice, array.shape))] = array
    return result
