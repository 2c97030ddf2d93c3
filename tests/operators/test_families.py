"""AffineFamily, SnapshotFamily, EntryOperator, pyMOR families and matrices on disk."""

import pickle
import tracemalloc
from collections import Counter

import h5py
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pymor.operators.constructions import InverseOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ProjectionParameterFunctional

import matfree_cur as mc
from benchmarks import families
from benchmarks.reference import true_error, true_errors
from matfree_cur.operators import AffineFamily, EntryOperator, SnapshotFamily, as_operator

from ..support import cauchy, gaussian, products_only, with_spectrum

TERMS = [with_spectrum(90, 70, 0.2 ** np.arange(15), seed=seed) for seed in (0, 2, 4)]


def weights(t):
    return [1, t, np.cos(t)]


def assembled(t):
    return sum(weight * term for weight, term in zip(weights(t), TERMS, strict=True))


def peak_bytes(run):
    tracemalloc.start()
    try:
        return run(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", [mc.AdaCUR, mc.FastAdaCUR])
@pytest.mark.parametrize("seed", range(3))
def test_a_reuse_step_makes_no_product_with_any_term(kind, seed):
    calls, reused = Counter(), 0
    family = AffineFamily([products_only(term, calls) for term in TERMS], weights)
    tracker = kind(tol=1e-6, rng=seed)
    for t in np.linspace(0, 3, 40):
        before = calls.total()
        assert true_error(assembled(t), tracker.update(family(t))) <= 2e-6
        reused += tracker.action == "reuse"
        assert (calls.total() == before) == (tracker.action == "reuse")
    assert reused >= 25


def test_the_affine_cache_is_bounded():
    family = AffineFamily(TERMS, weights, cache_bytes=60_000)

    def ask_for_much():
        for k in range(70):
            assert_allclose(family(1).cols([k, 0]), assembled(1)[:, [k, 0]])
            family(1).rows(np.arange(k, k + 5))
            family(1).rmatmat(gaussian((90, 4), seed=k))
        return tracemalloc.get_traced_memory()[0]

    assert peak_bytes(ask_for_much)[0] < 120_000  # unbounded, the slices alone take 900 kB


def test_the_affine_cache_is_not_fooled_by_arrays_that_change():
    operator, Y = AffineFamily(TERMS, weights)(1.0), gaussian((90, 2))
    operator.rmatmat(Y)[:] = 0
    operator.rows([3])[:] = 0
    Y[-1] += 1
    assert_allclose(operator.rmatmat(Y), assembled(1.0).T @ Y)
    assert_allclose(operator.rows([3]), assembled(1.0)[[3]])


def test_sparse_single_precision_terms_give_such_factors_also_after_pickling():
    terms = [sp.csr_array(term, dtype=np.float32) for term in TERMS]
    family = pickle.loads(pickle.dumps(AffineFamily(terms, weights)))
    approximation = mc.cur(family(0.5), tol=1e-3, rng=0)
    assert sp.issparse(approximation.C)
    assert approximation.dtype == np.float32


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("sweep", [mc.adacur, mc.fast_adacur])
@pytest.mark.parametrize("unit", [1, 1j])
def test_single_precision_terms_are_rounded_only_after_they_cancel(form, sweep, unit):
    B, D = (np.round(1000 * term).astype(np.float32) for term in TERMS[:2])
    family = AffineFamily(map(form, [B + D, D, B]), lambda t: unit * np.array([1, t - 1, -1]))
    path = sweep(family, [1e-3, 1e-8], tol=1e-4, rng=0)
    assert path.converged
    assert path[1].dtype == np.result_type(np.float32, unit)
    assert true_errors([unit * t * D.astype(float) for t in path.ts], path).max() <= 2e-4


@pytest.mark.parametrize("nested", [False, True])
def test_terms_that_cancel_cannot_hide_an_entry(nested):
    A = np.random.default_rng(0).standard_normal((3000, 20))
    A[7, 3] = 1e-6
    B = A.copy()
    B[7, 3] *= 1 + 1e-12
    difference = AffineFamily([B, A], lambda t: [t, -t])(1)
    if nested:
        difference = AffineFamily([difference, A], lambda t: [t, 0])(1)
    approximation = mc.cur(difference, tol=1e-2, rng=0)
    assert approximation.converged
    assert true_error(B - A, approximation) <= 1e-2


@given(
    st.sampled_from(["dd", "dD", "DD"]),
    st.sampled_from([np.asarray, np.asfortranarray]),
    st.sampled_from([1, 1j, 1e-140, 1e140]),
    st.floats(-12, 0),
    st.sampled_from([0.3, 1e-3, 1e-9]),
    st.sampled_from(["intersection", "optimal"]),
)
@settings(max_examples=40)
@pytest.mark.filterwarnings("ignore::matfree_cur.ToleranceWarning", "ignore:the factors are no")
def test_terms_that_nearly_cancel_keep_their_bound(dtypes, order, unit, gap, tol, core):
    B, D = (
        gaussian((45, 6), dtype, k) @ gaussian((6, 31), dtype) for k, dtype in enumerate(dtypes)
    )
    operator = AffineFamily([order(B + 10**gap * D), order(B)], lambda t: [t, -t])(unit)
    formed, norm = operator.toarray(), operator.known_norm()
    assert ("consistent" in operator.claims) == (norm is not None)
    if norm is not None:
        assert gap > -1
        assert norm == pytest.approx(abs(unit) * np.linalg.norm(formed / unit), rel=1e-14, abs=0)
    approximation = mc.cur(operator, tol=tol, core=core, rng=0)
    assert true_error(formed, approximation) <= approximation.error_bound
    assert approximation.converged or 10**gap * tol < 1e-13


@pytest.mark.parametrize("tol", [0.1, 1e-6])
def test_dense_terms_know_their_norm_and_are_not_read_again(tol, monkeypatch):
    terms = [gaussian((700, 3), "D", k) @ gaussian((3, 401), seed=k + 5) for k in range(3)]
    family, tracker = AffineFamily(terms, lambda t: [1, t, 2j]), mc.AdaCUR(tol=tol, rng=0)
    formed = terms[0] + 1.01 * terms[1] + 2j * terms[2]
    assert family(1.01).known_norm() == pytest.approx(np.linalg.norm(formed), rel=1e-14)
    tracker.update(family(1))
    monkeypatch.setattr(type(family.terms[0]), "_rmatmat", None)
    assert true_error(formed, tracker.update(family(1.01))) <= tol


def test_coefficients_may_lie_outside_the_range_of_single_precision_terms():
    term = (1e-25 * TERMS[0]).astype(np.float32)
    approximation = mc.cur(AffineFamily([term], lambda t: [t])(1e40), tol=1e-4, rng=0)
    assert true_error(1e15 * TERMS[0], approximation) <= 1e-4


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: AffineFamily([], weights), "at least one"),
        (lambda: AffineFamily([TERMS[0], TERMS[0].T], weights), "one shape"),
        (lambda: AffineFamily(TERMS[:2], weights)(0), "2 numbers"),
        (lambda: AffineFamily(TERMS, weights)(np.nan), "NaN"),
        (lambda: SnapshotFamily(TERMS[0]), "3-D"),
        (lambda: SnapshotFamily(TERMS)(3), "out of range"),
        (lambda: EntryOperator(lambda i, j: np.ones(3), (4, 3)).rows([0, 1]), "wrong shape"),
    ],
)
def test_misuse_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_a_huge_sparse_family_is_never_densified():
    family = families.sparse_low_rank(60_000, 20_000, rank=20, density=0.001)
    path, peak = peak_bytes(lambda: mc.adacur(family, [0, 0.1], tol=1e-8, rng=0))
    assert peak < 200e6  # of 9600e6
    A, approximation = family(0.1), path[1]
    assert sp.issparse(approximation.C)
    I, J = map(np.unique, A.nonzero())
    assert np.linalg.norm(A[I][:, J] - approximation.block(I, J)) <= 1e-8 * np.linalg.norm(A.data)


@pytest.mark.parametrize("holder", ["C", "F", "float32", "memmap", "hdf5", "entries"])
def test_a_large_matrix_is_never_copied(holder, tmp_path):
    x, y = np.linspace(0, 1, 4000), np.linspace(0, 1, 3000)
    A = 1 / (1 + x[:, None] + y)
    if holder == "memmap":
        np.save(tmp_path / "A.npy", A)
        matrix = np.load(tmp_path / "A.npy", mmap_mode="r")
    elif holder == "hdf5":
        dataset = h5py.File(tmp_path / "A.h5", "w").create_dataset("A", data=A[None])
        matrix = SnapshotFamily(dataset)(0)
    elif holder == "entries":
        matrix = EntryOperator(lambda i, j: 1 / (1 + x[i] + y[j]), A.shape)
    else:
        matrix = A.astype(np.float32) if holder == "float32" else np.asarray(A, order=holder)
    approximation, peak = peak_bytes(lambda: mc.cur(matrix, tol=1e-4, rng=0))
    assert peak < 0.4 * A.nbytes
    assert true_error(A, approximation) <= 1e-4


def test_entries_are_not_cast_down_to_the_declared_type():
    operator = EntryOperator(lambda i, j: 1j * i + j, (3, 2))
    assert_allclose(operator.cols([1])[:, 0], [1, 1 + 1j, 1 + 2j])
    assert_allclose(operator @ np.ones(2), [1, 1 + 2j, 1 + 4j])


def test_snapshots_are_read_one_at_a_time_and_in_order():
    asked = []

    class Lazy:
        def __len__(self):
            return 4

        def __getitem__(self, position):
            asked.append(position)
            return cauchy(position)

    mc.adacur(SnapshotFamily(Lazy()), range(4), tol=1e-6, rng=0)
    assert asked == [0, 1, 2, 3]


def test_parametric_pymor_operators_are_families():
    theta, shift = ProjectionParameterFunctional("theta"), np.eye(90)
    affine = NumpyMatrixOperator(TERMS[0]) + theta * NumpyMatrixOperator(TERMS[1])
    system = NumpyMatrixOperator(TERMS[0] @ TERMS[0].T) + theta * NumpyMatrixOperator(shift)
    ts = [1.0, 1.5, 2.0]
    matrices = [TERMS[0] + t * TERMS[1] for t in ts]
    assert true_errors(matrices, mc.adacur(affine, ts, tol=1e-6, rng=0)).max() <= 1e-6
    solved = [
        np.linalg.solve(TERMS[0] @ TERMS[0].T + t * shift, A)
        for t, A in zip(ts, matrices, strict=True)
    ]
    path = mc.adacur(InverseOperator(system) @ affine, [{"theta": t} for t in ts], tol=1e-6, rng=0)
    assert true_errors(solved, path).max() <= 1e-6
    with pytest.raises(ValueError, match="parametric"):
        as_operator(affine)
