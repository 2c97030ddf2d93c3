import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from matfree_cur.operators import as_operator
from matfree_cur.operators.structure import commute, hermitian_phase, is_symmetric, scales_of

N = 40
ENDS = np.isin(np.arange(N), [0, N - 1])


def band(*weights):
    offsets = np.arange(len(weights)) - len(weights) // 2
    return sp.diags_array(weights, offsets=offsets, shape=(N, N), format="csr", dtype=float)


DIFFUSION, WIND = band(-1, 2, -1), band(-1, 0, 1)
CANCELLED = band(2e-17, 0, 0, 0, -5e-17)  # what assembly leaves of entries that are zero
TIE = sp.csr_array(([1.0, -1], ([0, 0], [3, 30])), shape=(1, N))
SADDLE = sp.block_array([[DIFFUSION, TIE.T], [TIE, None]], format="csr")
FORMS = {
    "sparse": lambda A: A,
    "dense": lambda A: A.toarray(),
    "operator": as_operator,
    "products": lambda A: as_operator(LinearOperator(A.shape, A.__matmul__, dtype=A.dtype)),
}
forms = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
seeds = st.integers(0, 10**6)


def units(seed, size=N):
    return sp.diags_array(10 ** np.random.default_rng(seed).uniform(-8, 8, size))


@forms
@settings(max_examples=5)
@given(seeds)
def test_units_neither_hide_nor_fake_an_asymmetry(form, seed):
    D, S = units(seed), units(seed, N + 1)
    assert is_symmetric(form(D @ (DIFFUSION + CANCELLED) @ D))
    assert is_symmetric(form(S @ SADDLE @ S))
    assert not is_symmetric(form(D @ (DIFFUSION + 1e-8 * WIND) @ D))
    assert not is_symmetric(form(D @ (DIFFUSION + 1j * WIND) @ D))
    assert is_symmetric(form(D @ (DIFFUSION + 1j * WIND) @ D), conjugate=True)


@forms
@pytest.mark.parametrize("penalty", [1e8, 1e18, 1e30])
def test_a_penalty_hides_nothing(form, penalty):
    held = sp.diags_array(penalty * ENDS)
    assert is_symmetric(form(DIFFUSION + CANCELLED + held))
    assert not is_symmetric(form(DIFFUSION + 1e-6 * WIND + held))
    assert not is_symmetric(form(sp.diags_array(1.0 * ~ENDS) @ DIFFUSION + held))


@forms
def test_rounding_is_no_asymmetry(form):
    part = sp.diags_array(1.0 * (np.arange(N) < 9))
    assert is_symmetric(form(band(1) + CANCELLED))
    assert is_symmetric(form(part @ (DIFFUSION + CANCELLED) @ part))
    assert is_symmetric(form(0 * DIFFUSION))
    assert is_symmetric(form((DIFFUSION + 1e-7 * WIND).astype("f")))
    assert not is_symmetric(form(DIFFUSION[1:]))


def test_the_phase_of_a_hermitian_multiple():
    held = sp.diags_array(1e30 * ENDS)
    assert hermitian_phase(DIFFUSION + held) == 1
    assert hermitian_phase(WIND) == 1j
    assert hermitian_phase((3 + 4j) * (DIFFUSION + held)) == pytest.approx(0.6 + 0.8j)
    assert hermitian_phase(0 * WIND) == 0
    assert hermitian_phase(DIFFUSION + WIND + held) is None
    assert hermitian_phase(1j * DIFFUSION + held) is None


def test_commuting_is_judged_entry_by_entry():
    graded = sp.diags_array(np.linspace(1, 2, N))
    assert commute(DIFFUSION + CANCELLED, (DIFFUSION @ DIFFUSION / 3).toarray())
    assert not commute(DIFFUSION + sp.diags_array(1e30 * ENDS), graded)


@pytest.mark.parametrize("form", [lambda A: A, aslinearoperator], ids=["stored", "products"])
@pytest.mark.parametrize("symmetric", [True, False])
@settings(max_examples=5)
@given(seeds)
def test_scales_undo_any_units(form, symmetric, seed):
    left, right = units(seed), units(seed + (not symmetric))
    terms = [left @ DIFFUSION @ right, left @ band(1, 4, 1) @ right]
    rows, cols = scales_of([as_operator(form(K)) for K in terms], [1, 0.1j], symmetric=symmetric)
    balanced = rows[:, None] * (abs(terms[0]) + 0.1 * abs(terms[1])).toarray() * cols
    for sums in balanced.sum(axis=0), balanced.sum(axis=1):
        assert 1 / 16 < sums.min() <= sums.max() < 32
    assert (np.frexp([rows, cols])[0] == 0.5).all()
    assert not symmetric or (rows == cols).all()


def test_without_an_adjoint_the_rows_are_scaled():
    K = units(0) @ DIFFUSION
    rows, cols = scales_of([FORMS["products"](K)], [1])
    assert (cols == 1).all()
    assert np.ptp(np.log10(rows * K.diagonal())) < 2
