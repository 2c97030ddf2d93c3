"""Mass matrices and stiff products, against the exponential of the Kronecker form."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import matfree_cur as mc
from benchmarks.ode.equations import Equation, outer
from matfree_cur import IntegrationError, integrate

from ..support import gaussian
from .support import worst_error


def elements(widths, conductivity=1.0):
    """The mass and the stiffness of linear elements on an interval, with fixed ends."""
    n = len(widths) - 1
    ends = sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(n + 1, n))
    E = abs(ends).T @ sp.diags_array(widths / 6) @ abs(ends)
    return E + sp.diags_array(E.diagonal()), ends.T @ sp.diags_array(conductivity / widths) @ ends


def exactly(E, F, terms, load, start, t):
    """Solve E·A′·F = Σ B·A·C + load."""
    E, F, *_ = (sp.csr_array(matrix).toarray() for matrix in (E, F))
    whole = sum(sp.kron(B, C.T).toarray() for B, C in terms)
    top = np.linalg.solve(np.kron(E, F.T), np.column_stack([whole, load.ravel()]))
    return (expm(t * np.vstack([top, 0 * top[0]]))[:-1] @ np.append(start, 1)).reshape(load.shape)


def definite(size, dtype, seed):
    B = gaussian((size, size), dtype, seed)
    return B @ B.conj().T / size + np.eye(size)


@settings(max_examples=8)
@given(
    kind=st.sampled_from(["definite", "indefinite", "general"]),
    dtype=st.sampled_from([float, complex]),
    symmetric=st.booleans(),
    seed=st.integers(0, 99),
)
def test_any_regular_mass(kind, dtype, symmetric, seed):
    E, F, L, M = (definite(size, dtype, seed + k) for k, size in enumerate([7, 5, 7, 5]))
    if kind == "indefinite":
        E = np.fliplr(np.eye(7))
    elif kind == "general":
        E, F = E + np.triu(E, 1) / 2, F + np.tril(F, -1) / 2
    L, M = (-L, -M) if symmetric else (-np.triu(L), -np.triu(M))
    start, load = np.outer(np.eye(7)[0], np.eye(5)[1]), gaussian((7, 5), seed=seed)
    path = integrate(
        lambda t, A: load, start, [0, 0.3], tol=1e-5, linear=(L, M), mass=(E, F), rng=0
    )
    assert worst_error(path[1:], [exactly(E, F, [(L, F), (E, M)], load, start, 0.3)]) <= 1e-5


def test_a_sampled_load_on_a_graded_mesh():
    widths = np.geomspace(1e-7, 0.2, 61)
    E, x = elements(widths)[0], np.cumsum(widths)[:-1]
    start = 1 / (1 + np.arange(60)[:, None] / 9 + x)
    path = integrate(lambda t, A: -(E @ A**2 @ E), start, [0, 1], tol=1e-4, mass=(E, E), rng=0)
    assert path.costs.entries.sum() > 0
    assert worst_error(path[1:], [start / (1 + start)]) <= 1e-4


def test_a_riccati_equation():
    E, K = elements(np.full(13, 1 / 13))
    b, c = E @ np.linspace(0, 30, 12), E @ np.ones(12)

    def rest(t, X):
        return outer([c, -(E @ (X @ b))], [c, (b @ X) @ E])

    equation = Equation(rest, np.zeros((12, 12)), [0, 0.1], (-K, -K), (E, E))
    assert worst_error(equation.integrate(tol=1e-7, rng=0)[0], equation.dense(rtol=1e-10)) <= 1e-7


WIDTHS = np.full(25, 1 / 25)
E, K = elements(WIDTHS)
PATCHES = [elements(WIDTHS, 1.0 * (np.arange(25) // 5 == k))[1] for k in (1, 3)]
F, M = elements(np.linspace(0.05, 0.15, 13))
COEFFICIENTS = [sp.diags_array(np.linspace(0, 100, 12)), sp.diags_array(np.arange(12) % 3 * 9.0)]
TWIST = sp.diags_array(np.exp(1j * np.arange(24)))


@pytest.mark.parametrize(
    ("terms", "right"),
    [
        ([(-PATCHES[0], COEFFICIENTS[0])], {}),
        ([(-B, C) for B, C in zip(PATCHES, COEFFICIENTS, strict=True)], {}),
        ([(-TWIST @ PATCHES[0] @ TWIST.conj(), None), (None, -COEFFICIENTS[0])], {}),
        ([(-PATCHES[0], M / 10)], {"F": F, "M": -M}),
    ],
    ids=["one coefficient", "two", "complex, with identities", "not diagonal"],
)
def test_stiff_products_take_few_steps(terms, right):
    start, load = np.outer(np.arange(24) < 9, np.ones(12)), np.outer(WIDTHS[1:], np.arange(12))
    linear, mass = (-K, right.get("M")), (E, right.get("F"))
    equation = Equation(lambda t, A: load, start, [0, 0.003, 0.1], linear, mass, terms)
    path, times = equation.integrate(tol=1e-5, rng=0)
    F, M = right.get("F", sp.eye_array(12)), right.get("M", sp.csr_array((12, 12)))
    whole = [(sp.eye_array(24) if B is None else B, F if C is None else C) for B, C in terms]
    exact = [exactly(E, F, [*whole, (-K, F), (E, M)], load, start, t) for t in equation.ts]
    assert worst_error(path, exact) <= 1e-5
    assert len(times) < 25


def test_a_changed_mass_or_term_is_not_resumed(tmp_path):
    options = {"mass": (E, None), "linear_terms": [(-K, None)], "store": tmp_path, "resume": True}
    arguments = (lambda t, A: 0 * A, np.ones((24, 12)), [0, 1e-3])
    integrate(*arguments, tol=1e-2, **options)
    assert mc.load(tmp_path).complete
    for other in {"mass": (2 * E, None)}, {"linear_terms": [(-K, F)]}:
        with pytest.raises(ValueError, match=f"cannot resume.*{next(iter(other))}="):
            integrate(*arguments, tol=1e-2, **{**options, **other})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mass": E}, r"mass must be a pair \(E, F\)"),
        ({"mass": (None, E)}, r"mass's F must have shape \(12, 12\)"),
        ({"mass": (PATCHES[0], None)}, "mass matrix E is singular"),
        ({"mass": (None, np.ones((12, 12)))}, "mass matrix F is singular"),
        ({"linear_terms": (K, F)}, "list of pairs"),
        ({"linear_terms": [(K, K)]}, r"linear_terms\[0\]'s C must have shape"),
        ({"linear_terms": [(sp.triu(K), F)]}, r"Hermitian, and linear_terms\[0\]'s B is not"),
        ({"linear_terms": [(K, F)], "linear": (1j * K, None)}, "linear's L is not"),
        ({"linear_terms": [(K, M), (E, COEFFICIENTS[0])]}, "must commute"),
        ({"linear_terms": [(K, M)], "mass": (None, -F)}, "F must be positive definite"),
        ({"linear_terms": [(K, M)], "mass": (-E, None)}, "E must be positive definite"),
    ],
)
def test_what_cannot_be_taken_is_refused_with_the_reason(options, message):
    with pytest.raises((TypeError, ValueError, IntegrationError), match=message):
        integrate(lambda t, A: 0 * A, np.ones((24, 12)), [0, 1], tol=1e-3, **options)
