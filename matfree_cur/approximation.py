"""The CUR approximation of one matrix."""

import os
import uuid
from contextlib import suppress
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays.basics import (
    BLOCK_ENTRIES,
    CACHED_ENTRIES,
    Array,
    Block,
    Indices,
    all_finite,
    dense,
    epsilon,
    spans,
    stored_values,
    take,
    working_dtype,
)
from .arrays.sparse_products import left_product
from .kernels.core import Core
from .kernels.lines import Lines, paired_products
from .kernels.scaling import peak_exponent, shifted
from .machine.locks import cached_property
from .operators import Operator
from .operators.indexing import require_room
from .runs.folder import Folder
from .runs.layout import ONE_CUR, PATHS, numbered, step_arrays

_TABLE_ENTRIES = 1 << 24  # bounds the memory that one read of entries takes
_DERIVED = "_safe", "_lines", "_thin", "_multiplied"  # found again on demand, and so not pickled
_RECORDED = "shape", "row_indices", "col_indices", "error_estimate", "error_bound"


class _Factors(NamedTuple):
    """The factors divided by 2**exponent."""

    C: Block
    core: Core
    R: Block
    exponent: int


class CUR(Operator):
    """The approximation A ≈ C·U⁺·R, as an operator that owns its data.

    U is as ill-conditioned as 1/tol, so do not form ``pinv(U)``: products, slices, `toarray`
    and `svd` all go through one pivoted QR factorization of U, truncated where it is singular.
    After products with `rank` vectors it keeps its `factors`, which at most doubles its memory,
    and multiplies as fast as they do.

    It is an `Operator`, so it has ``shape``, ``dtype``, ``claims``, ``.T`` and ``.H``, multiplies
    by ``@``, and is indexed like an array, as in ``approx[3, 4]``. You get one from `cur`, from a
    tracker or from a `CURPath`. To build one yourself, pass the attributes below as arguments.

    Attributes
    ----------
    C : array or sparse array
        The chosen columns of A; sparse when A is.
    R : array or sparse array
        The chosen rows of A; sparse when A is.
    U : array
        The intersection of C and R. With ``core="optimal"`` it is the inverse of C⁺·A·R⁺, so that
        the formula is the same. It has at least as many rows as columns.
    row_indices : array of int
        The positions of R in A.
    col_indices : array of int
        The positions of C in A.
    error_estimate : float or None
        An estimate of ‖A − C·U⁺·R‖_F / ‖A‖_F; None if the algorithm makes none.
    error_bound : float or None
        A bound on that error, wrong with probability at most `failure_probability`; None if
        not certified. See docs/guarantee.md.
    converged : bool
        False if the algorithm knows that it missed the tolerance.
    held : int
        How many numbers A itself takes: its nonzeros if it is sparse, and by default all its
        entries. The repr compares the size of the factors with this.
    """

    _core_type: ClassVar[type[Core]] = Core
    _stored: ClassVar[tuple[str, ...]] = "C", "U", "R"
    _thin: tuple[Array, Array] | None = None  # the factors, once products have paid for them
    _multiplied = 0  # vectors, until then

    def __init__(
        self,
        C: Block,
        U: Array,
        R: Block,
        row_indices: ArrayLike,
        col_indices: ArrayLike,
        *,
        error_estimate: float | None = None,
        error_bound: float | None = None,
        converged: bool = True,
        held: int | None = None,
    ) -> None:
        self.row_indices: Indices = np.array(row_indices, np.intp)
        self.col_indices: Indices = np.array(col_indices, np.intp)
        if (
            not U.shape
            == (R.shape[0], C.shape[1])
            == self.row_indices.shape + self.col_indices.shape
        ):
            raise ValueError(
                f"C {C.shape}, U {U.shape} and R {R.shape} do not fit "
                f"{self.row_indices.size} row and {self.col_indices.size} column indices"
            )
        super().__init__(np.result_type(C.dtype, U.dtype, R.dtype), (C.shape[0], R.shape[1]))
        self.C, self.U, self.R = C, U, R
        self.error_estimate, self.error_bound = error_estimate, error_bound
        self.converged = converged
        self.held = self.shape[0] * self.shape[1] if held is None else held

    @property
    def rank(self) -> int:
        """The number of columns."""
        return len(self.col_indices)

    def toarray(self) -> Array:
        """Return the approximation as a dense array, unless memory cannot hold it."""
        require_room(self.shape, self.dtype.itemsize)
        C, core, R, _ = self._safe
        return self._restored(core.left(C) @ core.right(R))

    def factors(self) -> tuple[Array, Array]:
        """Return thin, dense arrays ``(left, right)`` whose product is the approximation.

        They are computed stably. They have fewer than `rank` terms if U is singular.
        With ``core="semidefinite"`` they are ``(F, Fᴴ)``.
        """
        require_room((sum(self.shape), self.rank), self.dtype.itemsize)
        C, core, R, exponent = self._safe
        return shifted(core.left(C), exponent // 2), shifted(core.right(R), exponent // 2)

    def complete_rows(self, values: Any) -> Array:
        """Return whole new rows from their entries in the columns `col_indices`.

        They are ``values·U⁺·R``, as the rows of the approximation itself are. ``error_bound``
        does not cover them: they are as good as the new rows resemble those of A. With
        ``core="optimal"`` the given entries are fitted like any others, and do not come back
        exactly.

        Parameters
        ----------
        values : array or sparse array
            A row for each new row, with its entries in the order of `col_indices`; or one vector.
        """
        _, core, R, _ = self._safe
        known = _given_lines(values, self.rank, 1)
        rows = dense(core.solve_left(known) @ R)  # the scales of U and R cancel
        return rows[0] if np.ndim(values) == 1 else rows

    def complete_cols(self, values: Any) -> Array:
        """Return whole new columns, ``C·U⁺·values``, from their entries in `row_indices`.

        For a solver's map from inputs to outputs, readings at the receivers `row_indices` thus
        give those at all the others. The limits of `complete_rows` hold here too.

        Parameters
        ----------
        values : array or sparse array
            A column for each new column, in the order of `row_indices`; or one vector.
        """
        C, core, _, _ = self._safe
        cols = dense(C @ core.solve(_given_lines(values, len(self.row_indices), 0)))
        return cols[:, 0] if np.ndim(values) == 1 else cols

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the approximation to a folder that `load` reads.

        Parameters
        ----------
        folder : str or pathlib.Path
            A new or empty folder.
        overwrite : bool
            Replace a result that the folder holds.
        """
        record = {
            **{name: getattr(self, name) for name in _RECORDED},
            "shortfall": None
            if self.converged
            else "it had missed its tolerance when it was saved",
            "action": "build",
            "cost": {"products": 0, "adjoint_products": 0, "entries": 0},
            "stored": stored_numbers(self),
            "held": int(self.held),
            "semidefinite": "R" not in self._stored,
            "result": uuid.uuid4().hex,
        }
        options = {
            "algorithm": "adacur",
            "variant": "certified",
            "tol": None,
            "max_rank": self.rank,
        }
        manifest = {"ts": [0], "options": options, "seed": 0, "complete": True}
        files = {
            PATHS.manifest: {**manifest, "id": record["result"], "method": ONE_CUR},
            numbered("step", 0): step_arrays(stored_factors(self), position=0, **record),
        }
        Folder.at(folder, PATHS).save(files.items(), overwrite=overwrite)

    def svd(self) -> tuple[Array, Array, Array]:
        """Return the thin SVD ``(u, s, vh)`` of the approximation, without forming it."""
        C, core, R, exponent = self._safe
        basis, triangle = np.linalg.qr(core.left(C))
        u, s, vh = np.linalg.svd(triangle @ core.right(R), full_matrices=False)
        return basis @ u, shifted(s, exponent), vh

    def to_pylops(
        self, *, dims: tuple[int, ...] | None = None, dimsd: tuple[int, ...] | None = None
    ) -> Any:
        """Return the approximation as a pylops operator; see docs/how-to/pylops.md.

        Parameters
        ----------
        dims, dimsd : tuple of int, optional
            The shapes of the arrays that it takes and returns. By default they are those of the
            pylops operator that `cur` or a tracker was given, and a flat vector gives a flat one.
        """
        from .operators.adapters.pylops_view import PylopsView  # importing pylops takes a second

        return PylopsView(self, dims, dimsd)

    # In an iterative solver, a product may take less time than the usual checks of its input.
    def matvec(self, x: Any) -> Array:
        """Return ``A @ x``.

        Parameters
        ----------
        x : array
            One vector.
        """
        if (thin := self._thin) and _is_plain_vector(x, self.shape[1], self.dtype):
            return thin[0].dot(thin[1].dot(x))  # type: ignore[no-any-return]
        return super().matvec(x)

    def rmatvec(self, x: Any) -> Array:
        """Return ``Aᴴ @ x``.

        Parameters
        ----------
        x : array
            One vector.
        """
        if (thin := self._thin) and _is_plain_vector(x, self.shape[0], self.dtype):
            return x.conj().dot(thin[0]).dot(thin[1]).conj()  # type: ignore[no-any-return]
        return super().rmatvec(x)

    def __matmul__(self, x: Any) -> Any:
        if (thin := self._thin) and _is_plain_vector(x, self.shape[1], self.dtype):
            return thin[0].dot(thin[1].dot(x))
        return super().__matmul__(x)

    def __repr__(self) -> str:
        facts = ["{}x{} {}".format(*self.shape, self.dtype), f"rank {self.rank}"]
        if self.error_bound is not None:
            facts.append(f"error <= {self.error_bound:.2g}")
        elif self.error_estimate is not None:
            facts.append(f"error ~ {self.error_estimate:.2g}")
        if not self.converged:
            facts.append("not converged")
        facts.append(describe_size(stored_numbers(self), self.shape[0] * self.shape[1], self.held))
        return f"<CUR {', '.join(facts)}>"

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return {name: value for name, value in state.items() if name not in _DERIVED}

    def __setstate__(self, state: dict[str, Any]) -> None:
        m, n = state["shape"]
        self.__dict__.update({"held": m * n, **state})  # pickles of earlier releases lack it
        super().__init__(self.dtype, self.shape)  # what scipy keeps differs between its versions

    @cached_property
    def _safe(self) -> _Factors:
        """The factors at a scale where their products neither overflow nor underflow."""
        exponent = peak_exponent(self.U) // 2 * 2  # even, so that two factors can share it
        if abs(exponent) <= np.finfo(self.dtype).maxexp // 4:
            exponent = 0
        C, U, R = (shifted(factor, -exponent) for factor in (self.C, self.U, self.R))
        return _Factors(C, self._core_type(U), R, exponent)

    def _restored(self, entries: Block) -> Array:
        """Undo the scaling. An entry of A is finite, so one that overflows is the largest."""
        exponent = self._safe.exponent
        result = dense(shifted(entries, exponent))
        return np.nan_to_num(result, copy=False, nan=np.nan) if exponent > 0 else result

    @cached_property
    def _lines(self) -> tuple[Lines, Lines]:
        """The rows of C·T⁻¹ and the columns of Qᴴ·R; kept unless they dwarf a sparse factor."""
        left, right = (
            Lines(count, keep=count * self.rank <= max(stored_values(factor).size, BLOCK_ENTRIES))
            for count, factor in zip(self.shape, (self.C, self.R), strict=True)
        )
        return left, right

    def _left(self, I: Indices) -> tuple[Array, Indices]:
        C, core, _, _ = self._safe
        return self._lines[0].table(I, lambda new: core.left(take(C, new, 0)))

    def _right(self, J: Indices) -> tuple[Array, Indices]:
        _, core, R, _ = self._safe
        return self._lines[1].table(J, lambda new: core.right(take(R, new, 1)).T)

    def _factors(self) -> tuple[Array, Array] | None:
        affordable = not self._safe.exponent and all(lines.keep for lines in self._lines)
        return self.factors() if affordable else None

    def _thin_for(self, X: Array) -> tuple[Array, Array] | None:
        """Return the factors to multiply by. Forming them costs as much as `rank` products."""
        if self._multiplied < self.rank:
            self._multiplied = min(self._multiplied + X.shape[1], self.rank)
        elif self._multiplied == self.rank:
            self._multiplied, self._thin = self.rank + 1, product_factors(self)
        return self._thin if epsilon(X.dtype) >= epsilon(self.dtype) else None

    def _matmat(self, X: Array) -> Array:
        if thin := self._thin_for(X):
            return np.asarray(thin[0] @ (thin[1] @ X))
        C, core, R, exponent = self._safe
        return dense(shifted(C @ core.solve(left_product(X.T, R.T).T), exponent))

    def _rmatmat(self, X: Array) -> Array:
        if thin := self._thin_for(X):
            return np.asarray(X.conj().T @ thin[0] @ thin[1]).conj().T
        C, core, R, exponent = self._safe
        return dense(shifted(core.solve_left(left_product(X.conj().T, C)) @ R, exponent)).conj().T

    def _rows(self, I: Indices) -> Array:
        C, core, R, _ = self._safe
        return self._restored(core.solve_left(take(C, I, 0)) @ R)

    def _cols(self, J: Indices) -> Array:
        C, core, R, _ = self._safe
        return self._restored(C @ core.solve(take(R, J, 1)))

    def _block(self, I: Indices, J: Indices) -> Array:
        return self._restored(take(*self._left(I), 0) @ take(*self._right(J), 0).T)

    def _entries(self, i: Indices, j: Indices) -> Array:
        runs = [slice(None)]
        if max(self.shape) * self.rank > _TABLE_ENTRIES:
            runs = list(spans(len(i), self.rank, _TABLE_ENTRIES))
        parts = [paired_products(*self._left(i[run]), *self._right(j[run])) for run in runs]
        return self._restored(np.concatenate(parts))


def _is_plain_vector(x: Any, length: int, dtype: np.dtype[Any]) -> bool:
    return type(x) is np.ndarray and x.shape == (length,) and x.dtype == dtype


def _given_lines(values: Any, count: int, axis: int) -> Array:
    """Check a caller's entries of new lines, of which `count` lie along `axis`."""
    given = dense(values)
    block = np.expand_dims(given, 1 - axis) if given.ndim == 1 else given
    if block.ndim != 2 or block.shape[axis] != count:
        line, indices = (("column", "row_indices"), ("row", "col_indices"))[axis]
        raise ValueError(
            f"each new {line} needs its {count} entries in {indices}, got shape {given.shape}"
        )
    block = block.astype(working_dtype(block.dtype), copy=False)
    if not all_finite(block):
        raise ValueError("the given entries hold NaN or inf")
    return block


def product_factors(approximation: CUR) -> tuple[Array, Array] | None:
    """Return thin factors to multiply by, unless they would overflow or dwarf sparse C and R."""
    held = stored_values(approximation.C).size + stored_values(approximation.R).size
    needed = sum(approximation.shape) * approximation.rank
    if not approximation._safe.exponent and needed <= max(held, CACHED_ENTRIES):
        with suppress(MemoryError):
            left, right = approximation.factors()  # BLAS is fastest along the long side
            return np.asfortranarray(left), np.ascontiguousarray(right)
    return None


def stored_factors(approximation: CUR) -> dict[str, Block]:
    """Return C, U and R by name, but for any that follows from the others."""
    return {name: getattr(approximation, name) for name in approximation._stored}


def stored_numbers(approximation: CUR) -> int:
    """Count the numbers in the stored factors."""
    return sum(stored_values(factor).size for factor in stored_factors(approximation).values())


def describe_size(stored: int, entries: int, held: int) -> str:
    """Compare the size of factors with the numbers `held` for a matrix of so many `entries`."""
    if stored >= held:
        return "factors no smaller than the matrix"
    measure = "dense matrix's numbers" if held == entries else "matrix's stored numbers"
    return f"factors {100 * stored / held:.3g}% of the {measure}"
