"""The tall bases, and the projection of the system on them."""

from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array, all_finite, by_parts
from ...kernels.scaling import in_double, row_norms
from ...lowrank.basis import GrowingBasis, new_directions, padded
from ...operators import Operator, as_operator
from ...operators.families.solution import LinearSystem
from ...operators.kinds.solution import has_adjoint
from ...trouble import require_memory

_LOCAL = 1 / 4  # a term that touches fewer of the unknowns is projected on those alone
_WORKING_VECTORS = 150  # the blocks of a step, and the directions of a test
_ADVICE = "; to sample it without bases, pass lambda t: family(t)"


class Border(NamedTuple):
    """What one step appends to the small system. `left` and `right` have orthonormal rows."""

    cols: Array  # of each term, down to the new corner
    rows: Array  # of each term, up to the new corner
    loads: Array  # rows, in the coordinates of `right`
    readings: Array  # transposed columns, in the coordinates of `left`
    left: Array
    right: Array


class SmallSystem:
    """The projected terms, inputs and outputs; all that is not of the system's size."""

    def __init__(self, terms: int, shape: tuple[int, int]) -> None:
        self.terms = np.zeros((terms, 0, 0))
        self.loads, self.readings = np.zeros((0, 0)), np.zeros((0, 0))
        self.left, self.right = GrowingBasis(shape[0]), GrowingBasis(shape[1])

    def append(self, border: Border) -> None:
        upper = np.concatenate([self.terms, border.rows], axis=1)
        self.terms = np.concatenate([upper, border.cols], axis=2)
        self.left.append(border.left)
        self.right.append(border.right)
        self.loads = _stacked(self.loads, border.loads)
        self.readings = _stacked(self.readings.T, border.readings).T


class Bases:
    """Rows V that span solutions, and rows W that test equations: a term becomes W·K·Vᵀ.

    W is a basis of its own, or is V where the system is symmetric, or is the conjugate of V
    where there is no adjoint.
    """

    def __init__(self, system: LinearSystem, *, own_tests: bool) -> None:
        self._system, size = system, system.size
        self.trial = GrowingBasis(size)
        self.test = GrowingBasis(size) if own_tests else self.trial
        self._conjugate = not own_tests and not system.symmetric
        self.small = SmallSystem(len(system.terms), system.shape)
        # Without its adjoint, a term's products with all the rows are needed again at each step.
        self._images = {
            k: GrowingBasis(size)
            for k, term in enumerate(system.terms)
            if not system.symmetric and not has_adjoint(term)
        }
        self._inputs = system.inputs
        if self._inputs is not None and not has_adjoint(self._inputs):
            self._inputs = as_operator(self._inputs.toarray())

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
            images.append(self._system.apply(self._system.terms[k], trial.T).T)
        border = border or self.border(old, len(self))
        self.small.append(border)
        return border

    def border(self, old: int, new: int) -> Border:
        """Project the system on the rows from `old` to `new`, and on those before them."""
        system, trial, test = self._system, self.trial.rows[:new], self.test.rows[:new]
        V = np.ascontiguousarray(trial[old:].T)
        adjoints = V if self._conjugate else np.ascontiguousarray(test[old:].T.conj())
        cols, rows = [], []
        for k, term in enumerate(system.terms):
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
        left, readings, _ = new_directions(small.left.rows, through(system.outputs, V).T, 0)
        loads = through(self._inputs, adjoints, adjoint=True).conj().T
        right, loads, _ = new_directions(small.right.rows, loads, 0)
        border = Border(np.array(cols), np.array(rows), loads, readings, left, right)
        if not all(map(all_finite, border)):
            raise ValueError("a product with a term of the system holds NaN or inf")
        return border


def require_room(size: int, order: int, itemsize: int) -> None:
    """Refuse a step that could not hold its blocks, and move one basis into more room."""
    what = f"growing bases of {order} vectors with {size} unknowns"
    require_memory((order + _WORKING_VECTORS) * size * itemsize, what, _ADVICE)


def through(ports: Operator | None, X: Array, *, adjoint: bool = False) -> Array:
    """Multiply by the inputs or the outputs, for which None is the identity."""
    if ports is None:
        return X
    product = in_double(ports.rmatmat(X.copy()) if adjoint else ports.matmat(X.copy()))
    if not all_finite(product):
        raise ValueError("a product with the inputs or the outputs holds NaN or inf")
    return np.array(product)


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


def _stacked(old: Array, new: Array) -> Array:
    return np.concatenate([padded(old, (len(old), new.shape[1])), new])
