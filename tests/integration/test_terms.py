"""Stiff products with diagonal right factors, against the eigenvectors of each column's matrix."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from matfree_cur import integrate
from matfree_cur.integration import terms as flow
from matfree_cur.integration.decoupling import Decoupling
from matfree_cur.integration.exponential import moments
from matfree_cur.integration.matrices import Mass
from matfree_cur.integration.resolvents import ends_and_means
from matfree_cur.lowrank.frame import Frame
from matfree_cur.operators import lazy

from ..support import gaussian

SIZE = 48
STEPS = (SIZE + 1) * sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(SIZE + 1, SIZE))
BLOCKS = [
    -STEPS.T @ sp.diags_array(1.0 * (4 * np.arange(SIZE + 1) // (SIZE + 1) == k)) @ STEPS
    for k in range(4)
]
BUMP = np.sin(np.pi * np.arange(1, SIZE + 1) / (SIZE + 1))


def errors(matrices, values, start, load, end, tol, frequency=0.0):
    """Return the true and the estimated error, for a load times cos(frequency·t)."""
    ones = np.ones(values.shape[1])
    path = integrate(
        lambda t, A: lazy(load[:, None]) * (np.cos(frequency * t) * ones),
        np.outer(start, ones),
        [0, end],
        tol=tol,
        linear_terms=[(B, sp.diags_array(c)) for B, c in zip(matrices, values, strict=True)],
        rng=0,
    )
    rates, modes = np.linalg.eigh(np.tensordot(values.T, [B.toarray() for B in matrices], 1))
    driven = (np.exp(rates * end) - np.exp(1j * frequency * end)) / (rates - 1j * frequency)
    weights = np.exp(rates * end) * (start @ modes) + driven.real * (load @ modes)
    exact = np.einsum("jik,jk->ij", modes, weights)
    assert path.converged
    error = np.linalg.norm(path[-1].toarray() - exact) / np.linalg.norm(exact)
    return error, path.error_estimates[-1]


@settings(max_examples=10)
@given(
    dtype=st.sampled_from([float, complex]),
    count=st.integers(1, 10),
    digits=st.integers(3, 12),
    seed=st.integers(0, 99),
)
def test_the_series_knows_its_error(dtype, count, digits, seed):
    roots = gaussian((2, 6, 6), dtype, seed)
    terms = np.array([*(-roots @ roots.conj().transpose(0, 2, 1)), np.eye(6)])
    values = np.array([[0, 0.1, 1, 100], [0, 1, 0, 5], [0.9, 0, 0.5, 0]])
    data = gaussian((count + 1, 6, 4), float, seed + 1)
    (ends, _, means), estimate = ends_and_means(terms, values, data, 10.0**-digits)
    rates, modes = np.linalg.eigh(np.tensordot(values.T, terms, 1))
    parts, weights = np.einsum("lij,jik->ljk", data, modes.conj()), moments(rates, count + 1)
    exact = np.einsum("jik,ljk->ij", modes, parts * weights[:-1])
    parts[1:] /= np.arange(1, count + 1)[:, None, None]
    assert np.linalg.norm(ends - exact) <= estimate + 1e-12 <= 10.0 ** (2 - digits)
    assert np.linalg.norm(means - np.einsum("jik,ljk->ij", modes, parts * weights[1:])) <= (
        10.0 ** (2 - digits)
    )


@pytest.mark.parametrize(("columns", "frequency"), [(40, 0), (40, 50), (400, 0)])
def test_four_conductivities(columns, frequency):
    values = 10 ** np.random.default_rng(0).uniform(-2, 0, (4, columns))
    error, estimate = errors(BLOCKS, values, 0 * BUMP, np.ones(SIZE), 0.1, 1e-4, frequency)
    assert error <= 1.2 * estimate <= 1e-4


@pytest.mark.parametrize("h", [1e-3, 1e-1, 10])
def test_the_response_to_a_slope_is_about_right(h):
    values = 10 ** np.random.default_rng(0).uniform(-2, 0, (4, 30))
    frame, slope = Frame(np.eye(SIZE), np.eye(30)), np.outer(BUMP, np.ones(30))
    solver = flow.TermsFlow(BLOCKS, Decoupling(values), Mass("E", None, SIZE))
    rates, modes = np.linalg.eigh(np.tensordot(values.T, [B.toarray() for B in BLOCKS], 1))
    exact = np.linalg.norm(np.expm1(h * rates) / rates * (BUMP @ modes))
    assert 1 / 2 < solver.responses(frame, h, slope[None])[0] / exact < 2


def test_of_many_columns_few_are_solved(monkeypatch):
    counts = []

    def counted(terms, values, *rest):
        counts.append(values.shape[1])
        return ends_and_means(terms, values, *rest)

    monkeypatch.setattr(flow, "ends_and_means", counted)
    values = np.array([np.ones(500), np.linspace(0, 100, 500)])
    error, _ = errors([sum(BLOCKS), BLOCKS[1]], values, BUMP, BUMP, 0.1, 1e-4)
    assert error <= 1e-4
    assert max(counts) < 30


def test_a_term_that_acts_on_one_column_and_out_of_the_basis():
    first, second = np.eye(SIZE)[:2]
    coupling = sp.csr_array(np.outer(first, second) + np.outer(second, first))
    values = np.array([np.ones(300), np.arange(300) == 177])
    error, _ = errors([-2 * sp.eye_array(SIZE), coupling], values, first, 0 * first, 1, 1e-4)
    assert error <= 1e-4


@pytest.mark.parametrize(
    ("shift", "end", "tol"),
    [(40, 0.5, 1e-5), (-800, 0.1, 1e-5), (0, -2e-4, 1e-5), (0, 0.05, 1e-11)],
    ids=["growth", "decay by 35 digits", "backward", "near rounding"],
)
def test_any_sign_and_size(shift, end, tol):
    values = np.array([np.linspace(0.5, 1, 9), np.full(9, shift)])
    start = BUMP + np.linspace(0, 0.1, SIZE)
    error, _ = errors([sum(BLOCKS), sp.eye_array(SIZE)], values, start, 0 * start, end, tol)
    assert error <= tol
