"""The tall bases, and the projection of the system on them."""

from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array, all_finite, by_parts, frobenius
from ...kernels.scaling import row_norms
from ...lowrank.basis import GrowingBasis, new_directions, padded
from ...operators.kinds.solution import has_adjoint
from ...trouble import NonFiniteError, require_memory
from .equilibrated import Balanced

_LOCAL = 1 / 4  # a term that touches fewer of the unknowns is projected on those alone
_WORKING_VECTORS = 150  # the blocks of a step, and the directions of a test
_ADVICE = "; to sample it without bases, pass lambda t: family(t)"


class Border(NamedTuple):
    """What one step appends to the small system. `left` and `right` have orthonormal rows.

    `loads` and `readings` have a first axis for their terms if they depend on t.
    """

    cols: Array  # of each term, down to the new corner
    rows: Array  # of each term, up to the new corner
    loads: Array  # rows, in the coordinates of `right`
    readings: Array  # transposed columns, in the coordinates of `left`
    left: Array
    right: Array


class SmallSystem(NamedTuple):
    """The projected terms, inputs and outputs; all that is not of the system's size."""

    terms: Array
    loads: Array
    readings: Array
    left: GrowingBasis
    right: GrowingBasis

    @classmethod
    def empty(cls, terms: int, shape: tuple[int, int], ports: tuple[int, int]) -> "SmallSystem":
        """`ports` counts the terms of the outputs and the inputs, or is 0 for constant ones."""
        readings, loads = (np.zeros((count, 0, 0) if count else (0, 0)) for count in ports)
        return cls(np.zeros((terms, 0, 0)), loads, readings, *map(GrowingBasis, shape))

    def extended(self, border: Border) -> "SmallSystem":
        """Return the larger system. This one stays valid, as its bases only gain rows."""
        upper = np.concatenate([self.terms, border.rows], axis=1)
        self.left.append(border.left)
        self.right.append(border.right)
        return self._replace(
            terms=np.concatenate([upper, border.cols], axis=2),
            loads=_stacked(self.loads, border.loads),
            readings=_stacked(self.readings.mT, border.readings).mT,
        )


class Bases:
    """Rows V that span solutions, and rows W that test equations: a term becomes W·K·Vᵀ.

    W is a basis of its own, or is V where the system is symmetric, or is the conjugate of V
    where there is no adjoint.
    """

    def __init__(self, system: Balanced, *, own_tests: bool) -> None:
        self._system, given, size = system, system.given, system.size
        self.trial = GrowingBasis(size)
        self.test = GrowingBasis(size) if own_tests else self.trial
        self._conjugate = not own_tests and not system.symmetric
        above = given.port_terms[0] if given.output_coefficients else 0
        beside = given.port_terms[1] if given.input_coefficients else 0
        self.small = SmallSystem.empty(len(given.terms), system.shape, (above, beside))
        # Without its adjoint, a term's products with all the rows are needed again at each step.
        self._images = {
            k: GrowingBasis(size)
            for k, term in enumerate(given.terms)
            if not given.symmetric and not has_adjoint(term)
        }

    def __len__(self) -> int:
        return len(self.trial)

    def tested(self, X: Array, rows: Array | None = None) -> Array:
        """Return W·X, or the same for other `rows` of the test basis."""
        rows = self.test.rows if rows is None else rows
        return _times(rows, X.conj()).conj() if self._conjugate else _times(rows, X)

    def new_rows(self, solutions: Array, duals: Array | None) -> tuple[Array, Array]:
        """Return as many rows for V as for W, from columns that they should span."""
        if self.test is self.trial:
            both = solutions if duals is None else np.hstack([solutions, duals])
            new = _directions(self.trial, both)
            return new, new[:0]
        assert duals is not None
        trial, test = _directions(self.trial, solutions), _directions(self.test, duals)
        count = min(len(trial), len(test))
        return trial[:count], test[:count]

    def append(self, trial: Array, test: Array, border: Border | None) -> Border:
        """Append what `new_rows` gave, and project the system on it unless the result is given."""
        old = len(self)
        self.trial.append(trial)
        if self.test is not self.trial:
            self.test.append(test)
        for k, images in self._images.items():
            images.append(self._system.apply(self._system.given.terms[k], trial.T).T)
        border = border or self.border(old, len(self))
        self.small = self.small.extended(border)
        return border

    def border(self, old: int, new: int) -> Border:
        """Project the system on the rows from `old` to `new`, and on those before them."""
        system, trial, test = self._system, self.trial.rows[:new], self.test.rows[:new]
        V = np.ascontiguousarray(trial[old:].T)
        adjoints = V if self._conjugate else np.ascontiguousarray(test[old:].T.conj())
        cols, rows = [], []
        for k, term in enumerate(system.given.terms):
            kept = self._images.get(k)
            image = system.apply(term, V) if kept is None else kept.rows[old:new].T
            cols.append(self.tested(image, test))
            if kept is not None:
                rows.append(self.tested(kept.rows[:old].T, test[old:]))
            elif system.symmetric and self.test is self.trial:
                rows.append(cols[-1][:old].T)
            else:
                rows.append(_times(trial[:old], system.apply(term, adjoints, True).conj()).T)
        small = self.small
        left, readings = _coordinates(small.left, system.each_reading(V), small.readings)
        right, loads = _coordinates(
            small.right, system.each_dual_reading(adjoints).conj(), small.loads
        )
        border = Border(np.array(cols), np.array(rows), loads, readings, left, right)
        if not all(map(all_finite, border)):
            raise NonFiniteError("a product with a term of the system holds NaN or inf")
        return border


def require_room(size: int, order: int, itemsize: int) -> None:
    """Refuse a step that could not hold its blocks, and move one basis into more room."""
    what = f"growing bases of {order} vectors with {size} unknowns"
    require_memory((order + _WORKING_VECTORS) * size * itemsize, what, _ADVICE)


def spanned(basis: GrowingBasis, coordinates: Array) -> Array:
    """Return the columns that have these coordinates in a basis."""
    if basis.rows.dtype.kind == "c":
        return np.ascontiguousarray((coordinates.T @ basis.rows).T)
    return by_parts(lambda part: np.ascontiguousarray((part.T @ basis.rows).T), coordinates)


def _times(rows: Array, X: Array) -> Array:
    """Return ``rows @ X``, without a complex copy of `rows` or a pass over zeros of X."""
    if np.count_nonzero(X[:, :1]) < _LOCAL * len(X):
        support = np.flatnonzero(X.any(axis=1))
        if len(support) < _LOCAL * len(X):
            rows, X = rows.take(support, axis=1), X[support]
    return np.asarray(rows @ X) if rows.dtype.kind == "c" else by_parts(rows.__matmul__, X)


def _directions(basis: GrowingBasis, columns: Array) -> Array:
    sizes = row_norms(columns.T)
    rows = np.divide(columns.T[sizes > 0], sizes[sizes > 0, None], order="C")
    return new_directions(basis.rows, rows, 1e-13)[0]


def _coordinates(basis: GrowingBasis, blocks: Array, like: Array) -> tuple[Array, Array]:
    """Return the rows that a basis lacks for the columns of the blocks, and their coordinates."""
    rows = blocks.mT.reshape(-1, blocks.shape[1])
    # The terms may differ by many orders, which their coefficients make up for.
    sizes = np.repeat([frobenius(block) or 1 for block in blocks], blocks.shape[2])[:, None]
    new, coordinates, _ = new_directions(basis.rows, rows / sizes, 0)
    shape = *like.shape[:-2], blocks.shape[2], coordinates.shape[1]
    return new, (coordinates * sizes).reshape(shape)


def _stacked(old: Array, new: Array) -> Array:
    return np.concatenate([padded(old, (*old.shape[:-1], new.shape[-1])), new], axis=-2)
