"""No wrong answer under a certificate: at any scale, and when an operator goes bad."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, cg

import matfree_cur as mc
from benchmarks.reference import as_array
from matfree_cur.operators import AffineFamily, EntryOperator, SolutionOperator

from ..support import Recording, decaying, gaussian, products_only, with_spectrum

DTYPES = [np.float32, np.float64, np.complex64, np.complex128]
KINDS = {
    "dense": np.asarray,
    "fortran": np.asfortranarray,
    "csr": sp.csr_array,
    "csc": sp.csc_array,
    "products": products_only,
    "entries": lambda A: EntryOperator(lambda i, j: A[i, j], A.shape, A.dtype),
    "slices": Recording,
    "affine": lambda A: AffineFamily([A], lambda t: [t])(1),
}


def scaled(A, exponent):
    """A·2^exponent, exactly as far as the type allows."""
    result = A.copy()
    for part in (result.real, result.imag)[: 1 + (A.dtype.kind == "c")]:
        part[...] = np.ldexp(part, exponent)
    return result


def error_at_any_scale(A, approximation):
    peak = max(abs(A.real).max(), abs(A.imag).max())
    A, B = (
        scaled(each, -np.frexp(peak)[1]).astype(complex) for each in (A, approximation.toarray())
    )
    return np.linalg.norm(A - B) / (np.linalg.norm(A) or 1)


def largest_entry_near(A, exponent):
    """The largest real or imaginary part becomes 0.99·2^exponent."""
    return scaled(A * (0.99 / max(abs(A.real).max(), abs(A.imag).max())), exponent)


def faulty(A, fault, size, seed):
    """An operator whose forward product is that of A, but for noise, and which has this fault."""
    rng, peak = np.random.default_rng(seed), abs(A).max()

    def noisy(y):
        return y + (size * abs(y).max() * rng.standard_normal(y.shape)).astype(y.real.dtype)

    wrong = A.copy()
    if fault == "one column of the adjoint":
        wrong[:, rng.integers(A.shape[1])] *= 1 + size
    elif fault == "adjoint":
        wrong += (size * peak * rng.standard_normal(A.shape)).astype(A.real.dtype)
    elif fault == "columns":
        return type("Lying", (Recording,), {"_cols": lambda self, J: noisy(A[:, J])})(A)
    elif fault == "rows":
        return type("Lying", (Recording,), {"_rows": lambda self, I: noisy(A[I])})(A)
    forward = noisy if fault in ("noise", "forward noise") else np.asarray
    adjoint = noisy if fault == "noise" else np.asarray
    return LinearOperator(
        A.shape, lambda x: forward(A @ x), lambda y: adjoint(wrong.conj().T @ y), dtype=A.dtype
    )


FAULTS = ["noise", "forward noise", "adjoint", "one column of the adjoint", "columns", "rows"]


@settings(max_examples=200)
@given(
    kind=st.sampled_from([*KINDS]),
    dtype=st.sampled_from(DTYPES),
    height=st.floats(0, 1) | st.sampled_from([0.005, 0.02, 0.09, 0.5, 0.99, 1]),
    digits=st.floats(0.1, 1),
    fault=st.sampled_from([None, *FAULTS]),
    fault_digits=st.floats(0.1, 1),
    turns_at=st.integers(0, 2),
    core=st.sampled_from(["intersection", "optimal"]),
    store=st.sampled_from(["factors", "indices"]),
    seed=st.integers(0, 10**6),
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_converged_step_is_within_its_bound_whatever_happens(
    kind, dtype, height, digits, fault, fault_digits, turns_at, core, store, seed
):
    limits = np.finfo(dtype)
    lowest, highest = limits.minexp - limits.nmant, limits.maxexp - 8 * bool(fault)
    exponent, tol = round(lowest + height * (highest - lowest)), float(3e3 * limits.eps) ** digits
    first, second = (with_spectrum(40, 30, 0.2 ** np.arange(25), dtype, seed + k) for k in (0, 2))
    stack = [largest_entry_near(first + k * tol * second, exponent) for k in range(3)]

    def family(k):
        if fault and k >= turns_at:
            return faulty(stack[k], fault, float(limits.eps) ** fault_digits, seed)
        return KINDS[kind](stack[k])

    path = mc.adacur(family, range(3), tol=tol, rng=seed, core=core, store=store)
    for k, approximation in enumerate(path):
        sound = not fault or k < turns_at
        if approximation.converged or sound:
            assert error_at_any_scale(stack[k], approximation) <= approximation.error_bound
        if approximation.converged:
            assert approximation.error_bound <= tol
        elif sound:
            assert exponent <= limits.minexp


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("bits", [4, 6, 12, None])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_optimal_core_is_judged_as_it_is_stored_at_the_ends_of_the_range(dtype, bits):
    limits = np.finfo(dtype)
    exponent = limits.minexp - limits.nmant + bits if bits else limits.maxexp
    for seed, tol in enumerate([0.8, 0.3, 0.02, 0.001]):
        A = largest_entry_near(with_spectrum(40, 30, 0.8 ** np.arange(25), dtype, seed), exponent)
        approximation = mc.cur(A, tol=tol, core="optimal", rng=seed)
        assert np.isfinite(approximation.U).all()
        assert error_at_any_scale(A, approximation) <= approximation.error_bound
        assert approximation.converged or bits


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("kind", ["dense", "csr", "products", "entries"])
@pytest.mark.parametrize("sweep", [mc.adacur, mc.fast_adacur])
def test_every_normal_scale_works_and_the_factors_are_the_matrixs_own(sweep, kind, dtype):
    limits = np.finfo(dtype)
    exponents = [limits.maxexp, 0, limits.minexp + 1, limits.maxexp - 9]
    stack = [largest_entry_near(decaying(60, 50, dtype, k), e) for k, e in enumerate(exponents)]
    own = "ignore" if kind == "products" else "warn"  # the user's function overflows, at first
    with np.errstate(over=own, invalid=own):
        path = sweep(lambda k: KINDS[kind](stack[k]), range(4), tol=1e-3, rng=0)
    assert path.converged
    for A, approximation in zip(stack, path, strict=True):
        assert error_at_any_scale(A, approximation) <= (1e-3 if sweep is mc.adacur else 2e-3)
        assert np.array_equal(as_array(approximation.C), A[:, approximation.col_indices])


@pytest.mark.parametrize("kind", [mc.AdaCUR, mc.FastAdaCUR])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_solution_may_decay_through_the_subnormal_numbers_to_zero(kind):
    tracker, shape = kind(tol=1e-4, rng=0), decaying(50, 40)
    for exponent in range(-120, -156, -3):
        A = scaled(shape, exponent).astype(np.float32)
        approximation = tracker.update(A)
        assert error_at_any_scale(A, approximation) <= (approximation.error_bound or 2e-4)
    assert (approximation.rank, approximation.converged) == (0, True)


def test_an_iterative_solver_that_is_exact_only_at_first_is_not_trusted_later():
    S = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(80, 80))
    loads = 1 / (1 + np.add.outer(np.linspace(0, 9, 80), np.linspace(0, 9, 40)))

    def family(t):
        K = sp.eye_array(80) + t * S
        loose, tight = (lambda b, rtol=rtol: cg(K, b, rtol=rtol) for rtol in (1e-4, 1e-13))
        return SolutionOperator.from_solver(loose, tight, 80, inputs=loads)

    with pytest.warns(mc.ToleranceWarning, match="1 of 2 steps.*noisy"):
        path = mc.adacur(family, [0, 0.1], tol=1e-8, rng=0)
    assert [each.converged for each in path] == [True, False]


def test_a_stated_norm_that_is_wrong_is_refused():
    boasting = type("Boasting", (Recording,), {"_frobenius_norm": lambda self: 1e6})
    with pytest.raises(ValueError, match="_frobenius_norm disagrees"):
        mc.cur(boasting(gaussian((30, 20))), tol=1e-3, rng=0)
