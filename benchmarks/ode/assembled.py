"""Equations as real codes assemble them: in mixed units, and with penalised boundaries."""

import functools

import numpy as np
import scipy.sparse as sp

from matfree_cur.operators import lazy

from . import equations
from .equations import Equation, outer


def in_units(equation, rows, cols, left, right):
    """Multiply the equations by `rows` and `cols`, and the unknowns by `left` and `right`."""
    (L, M), (E, F) = equation.linear, equation.mass
    unit = [sp.eye_array(len(each)) for each in (left, right)]

    def down(B):
        return sp.diags_array(rows) @ (unit[0] if B is None else B) @ sp.diags_array(1 / left)

    def across(C):
        return sp.diags_array(1 / right) @ (unit[1] if C is None else C) @ sp.diags_array(cols)

    def rest(t, A):
        return rows[:, None] * lazy(equation.rest(t, A * (1 / left[:, None]) * (1 / right))) * cols

    def solution(ts):
        return (left[:, None] * A * right for A in equation._replace(ts=ts).dense(rtol=1e-11))

    return Equation(
        rest,
        left[:, None] * lazy(equation.initial) * right,
        equation.ts,
        (None if L is None else down(L), None if M is None else across(M)),
        (down(E), across(F)),
        [(down(B), across(C)) for B, C in equation.terms],
        solution,
    )


def in_random_units(equation, seed=0, unknowns=True):
    """Give each equation, and each unknown, a unit of its own between 1e-8 and 1e8."""
    rng, shape = np.random.default_rng(seed), equation.initial.shape
    scales = [10 ** rng.uniform(-8, 8, size) for size in 2 * shape]
    return in_units(equation, *scales[:2], *(each**unknowns for each in scales[2:]))


def two_species(n=30, unit=1e8, end=0.5):
    """One species drifts and decays into another, which starts at zero and has a small `unit`."""
    x, laplacian = equations.second_difference(n, 1)
    drift = sp.diags_array([0.5, -0.5], offsets=[-1, 1], shape=(n, n)) * (n + 1)
    reaction = sp.kron([[-2.0, 0.0], [2.0, -0.1]], sp.eye_array(n))
    L = sp.block_diag([0.02 * laplacian + 0.5 * drift, 0.05 * laplacian]) + reaction
    bump, first = np.exp(-60 * (x - 0.3) ** 2), np.repeat([1.0, 0.0], n)
    plain = Equation(
        lambda t, A: -first[:, None] * A**2,
        outer([np.append(bump, 0 * x)], [bump]),
        [0, end],
        (sp.csr_array(L), 0.02 * laplacian),
    )
    sizes, ones = np.repeat([1.0, unit], n), np.ones(n)
    return in_units(plain, sizes, ones, sizes, ones)._replace(mass=(None, None))


def propagator(E, L, t, steps=512):
    """Return exp(t·E⁻¹·L) by steps of Radau's method of order 5, which no penalty disturbs."""
    E, L = E.toarray(), L.toarray()
    above, below = np.poly1d([1 / 20, 2 / 5, 1]), np.poly1d([-1 / 60, 3 / 20, -3 / 5, 1])
    step = 0
    for pole in below.roots:
        system = t / steps * L - pole * E
        sizes = abs(system).max(axis=1)[:, None]
        step += above(pole) / below.deriv()(pole) * np.linalg.solve(system / sizes, E / sizes)
    return np.linalg.matrix_power(step if np.iscomplexobj(L) else step.real, steps)


def penalised(penalty, n=40, mass=False, wind=0.0, edge=1.0, reaction=0.0, end=0.2):
    """A plate whose edges a penalty holds at moving values of the size `edge`.

    The load is made for a known solution. Without a `reaction`, a bump is added to the initial
    state, which violates the boundary values.
    """
    x = np.linspace(0, 1, n)

    def band(*values):
        return sp.diags_array(values, offsets=[-1, 0, 1], shape=(n, n), format="csr")

    E = band(1 / 6, 4 / 6, 1 / 6) if mass else sp.eye_array(n, format="csr")
    L = 0.02 * n**2 * band(1.0, -2.0, 1.0) + wind * n * band(0.5, 0.0, -0.5)
    L -= sp.diags_array(penalty * np.isin(x, [0, 1]))
    u, v = edge * np.cos(2 * x) + x * (1 - x), edge * (1 + x) + x * (1 - x) ** 2
    bump = np.exp(-10 * (x - 0.3) ** 2) * (not reaction)

    def rest(t, A):
        size, slope = np.cos(5 * t), -5 * np.sin(5 * t)
        load = outer([slope * E @ u, -size * L @ u, -size * E @ u], [E @ v, E @ v, L @ v])
        if reaction:
            load = load - reaction * (E @ (A**3 - outer([(size * u) ** 3], [v**3])) @ E)
        return load

    @functools.cache
    def at(t):
        spread = propagator(E, L, t) @ bump if t else bump
        return np.cos(5 * t) * np.outer(u, v) + np.outer(spread, spread)

    masses = (E, E) if mass else (None, None)
    initial = outer([u, bump], [v, bump])
    return Equation(rest, initial, [0, end], (L, L.T), masses, (), lambda ts: map(at, ts))


def penalised_cookie(penalty, cells=10, columns=12, end=0.05, in_term=False):
    """The cookie problem on all nodes of its mesh, with a penalty that holds the edge at 1.

    With `in_term`, the stiffness of the disc has that penalty too.
    """
    import skfem
    from skfem.helpers import dot, grad
    from skfem.models.poisson import laplace, mass

    basis, inner, *_ = equations.heat_elements(cells)
    disc = skfem.BilinearForm(
        lambda u, v, w: (np.hypot(*(w.x - 0.5)) < 0.25) * dot(grad(u), grad(v))
    )
    E, K, B = (sp.csr_array(form.assemble(basis)) for form in (mass, laplace, disc))
    held, ones = penalty * ~np.isin(np.arange(basis.N), inner), np.ones(basis.N)
    L, values = -K - sp.diags_array(held), np.linspace(0, 20, columns)
    B, load = B + in_term * sp.diags_array(held), outer([held], [1 + in_term * values])

    def at(t):
        return np.transpose([1 - propagator(E, L - c * B, t) @ ones for c in values]) * (t > 0)

    terms = [(-B, sp.diags_array(values))]
    return Equation(
        lambda t, A: load, 0 * load, [0, end], (L, None), (E, None), terms, lambda ts: map(at, ts)
    )
