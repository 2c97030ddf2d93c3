"""Families that solve a matrix differential equation."""

import math
import numbers
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from ...arrays.basics import Array, Block, all_finite, dense, epsilon, frobenius, working_dtype
from ...arrays.masks import unmasked
from ...machine.floating import errstate
from ..convert import as_operator

_EXPLICIT = ("RK23", "RK45", "DOP853")
_STIFF = ("Radau", "BDF", "LSODA")
_REAL_ONLY = ("Radau", "LSODA")
_INSTANT = 100  # roundings of the time; LSODA refuses an interval this short, and Euler is exact
_LEAST_ATOL = 1e-100  # of the state, since scipy divides by zero at atol=0 and a zero entry
_MOST_STALLS = 1000  # steps in a row that leave the time as it is, which LSODA takes for ever


class _TurnedComplex(Exception):
    """The right-hand side of a real state was complex."""


class ODEFamily:
    """The solution of A′ = rhs(t, A), from a scipy integrator on the whole, dense state.

    It integrates on demand, and holds only the latest state.
    A later `t` continues from that state, and any other starts again from `initial`. The
    state is kept in double precision, and turns complex when the right-hand side does. The
    integrator stops at every `t` that is asked for, so within its tolerances an answer depends on
    the times asked for before. `matfree_cur.integrate` solves the same equation without forming A.

    Parameters
    ----------
    rhs : callable
        ``rhs(t, A)`` returns the derivative, a matrix of A's shape.
    initial : matrix
        The matrix at `t0`. A `CUR`, or any other operator, is formed.
    t0 : float
        The initial time.
    method : {"DOP853", "RK45", "RK23", "Radau", "BDF", "LSODA"}
        A scipy integrator; the last three are for stiff equations.
    rtol, atol : float
        The integrator's tolerances.
    jac : matrix or callable, optional
        For stiff methods, the Jacobian with respect to ``A.ravel()`` (row-major), or
        ``jac(t, A)``. It may be sparse, except with LSODA. For ``L @ A @ M`` it is
        ``kron(L, M.T)``.
    jac_sparsity : sparse matrix, optional
        For Radau and BDF, the pattern of a Jacobian that is left to finite differences.
    max_step : float
        The longest step that the integrator may take.
    """

    def __init__(
        self,
        rhs: Callable[[float, Array], Any],
        initial: Any,
        t0: float = 0.0,
        *,
        method: str = "DOP853",
        rtol: float = 1e-10,
        atol: float = 1e-12,
        jac: Any = None,
        jac_sparsity: Any = None,
        max_step: float = math.inf,
    ) -> None:
        if not callable(rhs):
            raise TypeError(f"rhs must be a callable rhs(t, A), got {type(rhs).__name__}")
        if method not in _EXPLICIT + _STIFF:
            raise ValueError(f"method must be one of {_EXPLICIT + _STIFF}, got {method!r}")
        if method in _EXPLICIT and not (jac is None and jac_sparsity is None):
            raise ValueError(f"{method} is explicit and uses no Jacobian: choose from {_STIFF}")
        if method == "LSODA" and (sp.issparse(jac) or jac_sparsity is not None):
            raise ValueError("LSODA takes no sparse Jacobian: choose Radau or BDF")
        if not (np.all(np.greater_equal(rtol, 0)) and np.all(np.greater_equal(atol, 0))):
            raise ValueError(f"rtol and atol must not be negative or NaN, got {rtol} and {atol}")
        if not max_step > 0:
            raise ValueError(f"max_step must be positive, got {max_step}")
        start = _formed(initial, "initial")
        if start.ndim != 2:
            raise ValueError(f"initial must be 2-D, got shape {start.shape}")
        self._initial = start.astype(np.result_type(working_dtype(start.dtype), float), order="C")
        if not all_finite(self._initial):
            raise ValueError("initial holds NaN or inf")
        self._rhs, self._t0, self._method = rhs, as_time(t0), method
        self._jac, self._jac_sparsity = jac, jac_sparsity
        self._accuracy = {"rtol": rtol, "atol": atol, "max_step": max_step}
        self._latest = (self._t0, self._initial)

    def __call__(self, t: float) -> Array:
        """Return A(t), as a new array.

        Parameters
        ----------
        t : float
            The time, on either side of `t0`.
        """
        t = as_time(t)
        now, state = self._latest
        if not min(self._t0, t) <= now <= max(self._t0, t):
            now, state = self._t0, self._initial
        if t != now:
            try:
                state = self._integrate(now, state, t)
            except _TurnedComplex:
                state = self._integrate(now, state.astype(complex), t)
        self._latest = (t, state)
        return state.copy()

    def __copy__(self) -> Self:
        """Return a family that advances independently; states are never written to."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _latest=(self._t0, self._initial))
        return twin

    @errstate(under="ignore")  # scipy's steps underflow on purpose
    def _integrate(self, start: float, state: Array, end: float) -> Array:
        import scipy.integrate

        # BDF takes complex states, but its sparse finite differences drop the imaginary part.
        real_only = self._method in _REAL_ONLY or self._jac_sparsity is not None
        as_pairs = state.dtype.kind == "c" and real_only

        def unpack(y: Array) -> Array:
            return np.array(y).view(state.dtype).reshape(state.shape)

        def pack(matrix: Array) -> Array:
            flat = np.array(matrix, state.dtype, order="C").reshape(-1)
            return flat.view(float) if as_pairs else flat

        def derivative(t: float, y: Array) -> Array:
            if math.isnan(t):  # scipy would retry this step for ever
                raise ValueError(f"the integration from {start} to {end} failed: the step is NaN")
            with errstate(users=True):
                value = _formed(self._rhs(t, unpack(y)), "rhs")
            if value.shape != state.shape:
                raise ValueError(f"rhs must return shape {state.shape}, got {value.shape}")
            if value.dtype.kind == "c" and state.dtype.kind != "c":
                raise _TurnedComplex
            if t == start and not all_finite(value):  # scipy would loop for ever on a NaN step
                raise ValueError(f"the integration failed at time {t}: rhs holds NaN or inf")
            return pack(value)

        if abs(end - start) <= _INSTANT * epsilon(float) * max(abs(start), abs(end)):
            rate = derivative(start, pack(state))
            if abs(end - start) * frobenius(rate) <= epsilon(float) ** 0.5 * frobenius(state):
                return unpack(pack(state) + (end - start) * rate)
        options = {**self._accuracy, **self._jacobian_options(unpack, as_pairs)}
        least = max(_LEAST_ATOL * (frobenius(state) or 1), np.finfo(float).tiny)
        options["atol"] = np.where(np.equal(options["atol"], 0), least, options["atol"])
        method = getattr(scipy.integrate, self._method)
        solver = method(derivative, start, pack(state), end, **options)
        if hasattr(solver, "D"):  # BDF subtracts rows that it never set, and may warn of them
            solver.D[2:] = 0
        try:
            if cause := _run(solver):
                raise ValueError(
                    f"the integration from {start} to {end} failed at time {solver.t}: {cause}"
                )
            return unpack(solver.y)
        finally:
            # scipy's solvers refer to themselves, so their stages would pile up until collected.
            vars(solver).clear()

    def _jacobian_options(self, unpack: Callable[[Array], Array], as_pairs: bool) -> dict[str, Any]:
        def convert(jacobian: Block) -> Block:
            return _real_form(jacobian) if as_pairs else jacobian

        if callable(self._jac):
            return {"jac": errstate(users=True)(lambda t, y: convert(self._jac(t, unpack(y))))}
        if self._jac is not None:
            constant = convert(self._jac)
            return {"jac": (lambda t, y: constant) if self._method == "LSODA" else constant}
        if self._jac_sparsity is not None:
            pattern = sp.csc_array(self._jac_sparsity != 0, dtype=float)
            return {"jac_sparsity": sp.kron(pattern, np.ones((2, 2))) if as_pairs else pattern}
        return {}


def _run(solver: Any) -> str | None:
    """Step a scipy solver to its end, or return why it cannot get there."""
    stalls = 0
    while solver.status == "running":
        before, message = solver.t, solver.step()
        if solver.status == "failed" or not all_finite(solver.y):
            return message or "the state holds NaN or inf"
        stalls = stalls + 1 if solver.t == before else 0
        if stalls == _MOST_STALLS:
            return "the step is too short to advance the time, as at a blow-up"
    return None


def _formed(matrix: Any, name: str) -> Array:
    """Return any kind of matrix as an array."""
    if hasattr(matrix, "toarray"):
        return dense(matrix.toarray())
    if hasattr(matrix, "matvec"):
        return as_operator(matrix).toarray()
    return unmasked(matrix, name)


def _real_form(jacobian: Block) -> Block:
    """Return a complex Jacobian as it acts on interleaved real and imaginary parts."""
    kron = sp.kron if sp.issparse(jacobian) else np.kron
    return kron(np.real(jacobian), np.eye(2)) + kron(np.imag(jacobian), [[0.0, -1.0], [1.0, 0.0]])


def as_time(t: Any) -> float:
    """Check a time."""
    if not isinstance(t, numbers.Real) or not math.isfinite(t):
        raise ValueError(f"a time must be a finite real number, got {t!r}")
    return float(t)
