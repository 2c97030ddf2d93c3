"""Matrix differential equations for the benchmarks and, at small sizes, the tests."""

from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp

import matfree_cur as mc
from matfree_cur import problems
from matfree_cur.operators import ODEFamily, lazy


class Equation(NamedTuple):
    """E·A′·E = L·A·E + E·A·M + Σ B·A·C + rest(t, A); `linear` is (L, M), and `mass` (E, E).

    The second mass may be None.
    """

    rest: Any
    initial: Any
    ts: Any
    linear: Any = (None, None)
    mass: Any = (None, None)
    terms: Any = ()
    solution: Any = None  # gives it at any times, if no explicit method could

    def rhs(self, t, A):
        """The whole right-hand side."""
        (L, M), (E, F) = self.linear, self.mass
        value = self.rest(t, A)
        terms = [(L, F)] * (L is not None) + [(E, M)] * (M is not None) + [*self.terms]
        for B, C in terms:
            product = A if B is None else B @ A
            value = value + (product if C is None else product @ C)
        return value

    def dense(self, method="DOP853", rtol=1e-12, atol=1e-14):
        """Yield the solution at `ts`, with the whole state formed."""
        if self.solution is not None:
            return self.solution(self.ts)
        left, right = (None if E is None else np.linalg.inv(E.toarray()) for E in self.mass)

        def slope(t, A):
            value = lazy(self.rhs(t, A)).toarray() if left is not None else self.rhs(t, A)
            value = value if left is None else left @ value
            return value if right is None else value @ right

        options = {"method": method, "rtol": rtol, "atol": atol}
        return map(ODEFamily(slope, self.initial, self.ts[0], **options), self.ts)

    def integrate(self, library=mc, **options):
        """Return the path of `integrate`, and the times at which it called `rest`."""
        times = []
        options |= {"mass": self.mass} if self.mass[0] is not None else {}
        options |= {"linear_terms": self.terms} if self.terms else {}
        path = library.integrate(
            lambda t, A: times.append(t) or self.rest(t, A),
            self.initial,
            self.ts,
            linear=self.linear,
            progress=False,
            **options,
        )
        return path, times

    def explicit(self):
        """The same equation, with all of it in `rest`."""
        return Equation(self.rhs, self.initial, self.ts)


def second_difference(n, length, periodic=False):
    """Return the nodes inside (0, length), and the Laplacian on them."""
    width = length / (n if periodic else n + 1)
    offsets = [-1, 0, 1, 1 - n, n - 1][: 5 if periodic else 3]
    values = [1.0, -2.0, 1.0, 1.0, 1.0][: len(offsets)]
    matrix = sp.diags_array(values, offsets=offsets, shape=(n, n), format="csr")
    return width * np.arange(1, n + 1), matrix / width**2


def first_difference(n, length):
    """Return the nodes of a period (0, length), and the central difference on them."""
    offsets = [-1, 1, 1 - n, n - 1]
    D = sp.diags_array([-1.0, 1.0, 1.0, -1.0], offsets=offsets, shape=(n, n), format="csr")
    return length * np.arange(n) / n, D * n / (2 * length)


def outer(left, right):
    """Σ leftₖ·rightₖᵀ, never formed."""
    return lazy(np.transpose(left)) @ lazy(np.array(right))


def cookie(folder, conductivities, end=0.9, outputs=11):
    """The paper's cookie problem on its own data, from a zero state."""
    data = scipy.io.loadmat(folder / "parametric_cookie_2x2_1580.mat", spmatrix=False)
    B0, *discs = (sp.csr_array(term) for term in data["A"].ravel())
    B1, load = sum(discs), data["b"]

    def rest(t, A):
        return load - B0 @ A - (B1 @ A) * conductivities

    return Equation(rest, np.zeros((1580, len(conductivities))), np.linspace(-0.01, end, outputs))


def schrodinger(n=512):
    """The paper's Schrödinger problem."""
    family, ts = problems.schrodinger(n=n, steps=11)
    half = -second_difference(n, n + 1)[1] / 2
    V = 1 - np.cos(2 * np.pi * (np.arange(n) - n // 2) / n)
    return Equation(lambda t, A: -V[:, None] * A * V, family(0), ts, (half, half))


def allen_cahn(n=256, end=5.0):
    """A′ = 0.01·ΔA + A − A³, periodic on (0, 2π)², from small smooth waves."""
    x, laplacian = second_difference(n, 2 * np.pi, periodic=True)
    left = [0.2 * np.sin(x), 0.1 * np.cos(2 * x + 1), 0.05 * np.exp(np.cos(x))]
    right = [np.sin(x), np.sin(x - 0.5), np.cos(2 * x)]
    linear = (0.01 * laplacian, 0.01 * laplacian)
    return Equation(lambda t, A: A - A**3, outer(left, right), np.linspace(0, end, 6), linear)


def cubic_schrodinger(n=256, end=2.0):
    """A′ = i·(ΔA/2 + |A|²·A) on a lattice, from two Gaussian packets that move."""
    x, laplacian = second_difference(n, n + 1)

    def packet(centre, wavenumber):
        return np.exp(-(((x - centre * n) / (n / 10)) ** 2) + 1j * wavenumber * x)

    initial = outer([packet(0.6, -0.5), -packet(0.45, 0.3)], [packet(0.5, 0), packet(0.4, 0.5)])
    linear = (0.5j * laplacian, 0.5j * laplacian)
    return Equation(lambda t, A: 1j * (abs(A) ** 2 * A), initial, np.linspace(0, end, 6), linear)


def burgers(n=400, samples=500, end=0.5):
    """u′ = 0.01·u″ − u·u′, periodic on (0, 1); each column starts from its own random waves."""
    x, laplacian = second_difference(n, 1, periodic=True)
    D = first_difference(n, 1)[1]
    waves = np.array([wave(2 * np.pi * k * x) / k**2 for k in (1, 2) for wave in (np.sin, np.cos)])
    weights = 0.05 * np.random.default_rng(0).standard_normal((len(waves), samples))
    initial = 0.5 * np.sin(2 * np.pi * x)[:, None] + waves.T @ weights
    linear = (0.01 * laplacian, None)
    return Equation(lambda t, A: -A * (D @ A), initial, np.linspace(0, end, 6), linear)


def advection(n=128, end=5.0):
    """A bump that goes round a periodic strip, many times."""
    x, D = first_difference(n, 1)
    bump = np.exp(-200 * (x - 0.5) ** 2)
    return Equation(lambda t, A: 0 * A, outer([bump], [bump]), [0, end], (D, None))


def drifting_front(n=48, end=0.5):
    """A′ = 0.002·ΔA − (1, 0.5)·∇A + 2·A·(1 − A), periodic on the unit square."""
    (x, D), diffusion = first_difference(n, 1), 2e-3 * second_difference(n, 1, periodic=True)[1]
    bump = np.exp(np.cos(2 * np.pi * x) - 1)
    linear = (diffusion - D, (diffusion - D / 2).T)
    return Equation(lambda t, A: 2 * A * (1 - A), outer([bump], [bump / 2]), [0, end], linear)


def wave_packet(n=200, end=0.5, wavenumber=12):
    """A free quantum particle at rest in the plane, with a faint part that is fast."""
    x, laplacian = second_difference(n, 20, periodic=True)
    packet = np.exp(-((x - 10) ** 2)) + 0.01 * np.exp(-((x - 13) ** 2) + 1j * wavenumber * x)
    linear = (0.5j * laplacian, 0.5j * laplacian)
    return Equation(lambda t, A: 0 * A, outer([packet], [packet]), [0, end], linear)


def strings(n=48, samples=30, end=1.0):
    """u″ = Δu − u³ with u′ stacked below u; each column is a string that is plucked harder."""
    x, laplacian = second_difference(n, 1)
    L = sp.block_array([[None, sp.eye_array(n)], [laplacian, None]], format="csr")
    pull = -sp.eye_array(2 * n, k=-n, format="csr")
    pluck = np.append(np.exp(-(((x - 0.4) / 0.12) ** 2)), 0 * x)
    initial = outer([pluck], [np.linspace(0.5, 1, samples)])
    return Equation(lambda t, A: pull @ A**3, initial, [0, end], (L, None))


def shaken(n=40, end=3.0):
    """Cooling, against a source that oscillates ever faster and switches off at t = 1.3."""
    x, laplacian = second_difference(n, 1)
    shape = outer([np.sin(np.pi * x), x * (1 - x)], [x, np.cos(3 * x)])

    def rest(t, A):
        return (t < 1.3) * np.cos(8 * t**2) * shape - A / 10

    return Equation(rest, outer([np.sin(np.pi * x)], [1 - x]), [0, end], (laplacian / 100, None))


def vlasov(n, wavenumber, top_speed, seed, profile, ts):
    """Vlasov–Poisson for f(x, v), from (1 + seed·cos kx)·profile(v)."""
    x, Dx = first_difference(n, 2 * np.pi / wavenumber)
    v, Dv = first_difference(n, 2 * top_speed)
    v = v - top_speed

    def rest(t, f):
        return -(Dx @ f) * v + field(f, wavenumber, top_speed)[:, None] * (f @ Dv.T)

    return Equation(rest, outer([1 + seed * np.cos(wavenumber * x)], [profile(v)]), ts)


def field(f, wavenumber, top_speed):
    """The electric field of the electrons f(x, v) on a uniform background."""
    charge = np.fft.rfft(-2 * top_speed * f.mean(axis=1))
    charge[0] = 0
    charge[1:] /= 1j * wavenumber * np.arange(1, len(charge))
    return np.fft.irfft(charge)


def maxwellian(v):
    return np.exp(-(v**2) / 2) / np.sqrt(2 * np.pi)


def landau(n=256, end=20.0):
    """Linear Landau damping."""
    return vlasov(n, 0.5, 6, 0.01, maxwellian, np.linspace(0, end, 3))


def two_stream(n=64, seed=1e-6, end=60.0):
    """Two beams, between which a wave grows from a relative size of `seed`."""
    return vlasov(
        n, 0.2, 9, seed, lambda v: (maxwellian(v - 2.4) + maxwellian(v + 2.4)) / 2, [0, end]
    )


def rotation(n=512, end=np.pi):
    """An elliptical bump off the centre of (−1, 1)², carried round it as a solid body."""
    x, D = first_difference(n, 2)
    x = x - 1
    initial = outer([np.exp(-(((x - 0.2) / 0.15) ** 2))], [np.exp(-((x / 0.06) ** 2))])
    return Equation(
        lambda t, A: (D @ A) * x - x[:, None] * (A @ D.T), initial, np.linspace(0, end, 5)
    )


def membrane(n=256, end=0.5):
    """The wave equation on the unit square, with u′/20 stacked below u so that both are alike."""
    x, laplacian = second_difference(n, 1)
    bump = np.exp(-(((x - 0.45) / 0.08) ** 2))

    def rest(t, A):
        return np.vstack([20 * A[n:], (laplacian @ A[:n] + A[:n] @ laplacian) / 20])

    return Equation(rest, outer([np.append(bump, 0 * x)], [bump]), np.linspace(0, end, 3))


def heat_elements(cells):
    """Return linear triangles on the unit square, its inner nodes, and their mass and stiffness."""
    import skfem
    from skfem.models.poisson import laplace, mass

    lines = np.linspace(0, 1, cells + 1)
    basis = skfem.Basis(skfem.MeshTri.init_tensor(lines, lines), skfem.ElementTriP1())
    inner = basis.complement_dofs(basis.get_dofs())
    E, K = (sp.csr_array(form.assemble(basis))[inner][:, inner] for form in (mass, laplace))
    return basis, inner, E, K


def ports(basis, inner, E):
    """The loads of a heater and of a sensor."""
    x, y = basis.doflocs[:, inner]
    spots = (np.exp(-50 * ((x - at) ** 2 + (y - 0.4) ** 2)) for at in (0.3, 0.6))
    return (E @ spot for spot in spots)


def lyapunov(cells=64, end=0.1):
    """E·X′·E = −K·X·E − E·X·K + b·bᵀ, the Gramian of a heated plate."""
    basis, inner, E, K = heat_elements(cells)
    b, _ = ports(basis, inner, E)
    load = outer([b], [b])
    return Equation(lambda t, X: load, 0 * load, [0, end], (-K, -K), (E, E))


def riccati(cells=64, end=0.1, gain=1e6):
    """E·X′·E = −K·X·E − E·X·K + c·cᵀ − gain·E·X·b·bᵀ·X·E, for the control of that plate."""
    basis, inner, E, K = heat_elements(cells)
    b, c = ports(basis, inner, E)

    def rest(t, X):
        return outer([c, -gain * (E @ (X @ b))], [c, (b @ X) @ E])

    return Equation(rest, outer([0 * c], [c]), [0, end], (-K, -K), (E, E))


def cookie_elements(cells, conductivities, end=0.1):
    """The cookie problem: four discs conduct better by a column of `conductivities`.

    That has a row for each disc, or one for all.
    """
    import skfem
    from skfem.helpers import dot, grad

    basis, inner, E, K = heat_elements(cells)

    def disc(x, y):
        def form(u, v, w):
            return (np.hypot(w.x[0] - x, w.x[1] - y) < 0.125) * dot(grad(u), grad(v))

        return sp.csr_array(skfem.BilinearForm(form).assemble(basis))[inner][:, inner]

    discs = [disc(x, y) for x in (0.25, 0.75) for y in (0.25, 0.75)]
    rows = np.atleast_2d(conductivities)
    discs = discs if len(rows) > 1 else [sum(discs)]
    terms = [(-B, sp.diags_array(row)) for B, row in zip(discs, rows, strict=True)]
    load = outer([E @ np.ones(len(inner))], [np.ones(rows.shape[1])])
    return Equation(lambda t, A: load, 0 * load, [0, end], (-K, None), (E, None), terms)
