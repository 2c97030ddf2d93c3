"""Linear systems Σ θₖ(t)·Kₖ with inputs and outputs, for the benchmarks and the tests."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from matfree_cur.operators import AffineFamily, SolutionFamily, SolutionOperator

from ..reference import as_array


class System(NamedTuple):
    terms: list
    coefficients: Any
    inputs: Any
    outputs: Any
    domain: Any
    symmetric: bool = False
    scale: Any = "linear"

    def matrix(self, t):
        return sum(a * K for a, K in zip(self.coefficients(t), self.terms, strict=True))

    def factored(self, t):
        """SciPy's LU, at the settings that suit the system."""
        K = sp.csc_array(self.matrix(t))
        options = {"diag_pivot_thresh": 0.01, "options": {"SymmetricMode": True}}
        return splu(K, "MMD_AT_PLUS_A", **options) if self.symmetric else splu(K)

    def dense(self, t):
        """The matrix at `t`, by SciPy alone, from whichever side has fewer ports."""
        factors, dtype = self.factored(t), np.result_type(np.asarray(self.coefficients(t)), float)
        if self.symmetric and self.outputs.shape[0] < self.inputs.shape[1]:
            return (self.inputs.T @ factors.solve(as_array(self.outputs.T).astype(dtype))).T
        return self.outputs @ factors.solve(as_array(self.inputs).astype(dtype))

    def black_box(self, t):
        """The same family, with its structure hidden."""
        return SolutionOperator(self.matrix(t), self.inputs, self.outputs, symmetric=self.symmetric)

    def family(self, **options):
        system = AffineFamily(self.terms, self.coefficients)
        options = {"symmetric": self.symmetric, **options}
        return SolutionFamily(system, self.inputs, self.outputs, **options)

    def unseen(self, count, corners=32):
        """Values of t at the corners of the domain, or some of them, and `count` at random."""
        low, high = np.reshape(self.domain, (-1, 2)).T
        random = np.random.default_rng(12345)
        ends = np.array(list(itertools.product((0, 1), repeat=len(low))))
        units = np.vstack([random.permutation(ends)[:corners], random.random((count, len(low)))])
        ts = low * (high / low) ** units if self.scale == "log" else low + units * (high - low)
        return ts.clip(low, high).reshape(-1, *np.shape(self.domain)[:-1])


def _basis(cells, dimension):
    import skfem

    axes = dimension * [np.linspace(0, 1, cells + 1)]
    if dimension == 2:
        return skfem.Basis(skfem.MeshTri.init_tensor(*axes), skfem.ElementTriP1())
    return skfem.Basis(skfem.MeshTet.init_tensor(*axes), skfem.ElementTetP1())


def _assembled(basis, form):
    import skfem

    return sp.csr_array(skfem.BilinearForm(form).assemble(basis))


def _stiffness(u, v, w):
    return (u.grad * v.grad).sum(axis=0)


def _mass(u, v, w):
    return u * v


def _ports(ports, sources, receivers):
    """Unit loads and readings at random nodes, among those that two masks allow."""
    random, identity = np.random.default_rng(0), sp.eye_array(len(sources), format="csr")
    inputs, outputs = (
        identity[random.choice(np.flatnonzero(allowed), count, replace=False)]
        for allowed, count in zip((sources, receivers), ports[::-1], strict=True)
    )
    return inputs.T, outputs


def helmholtz(cells, ports, band, dimension=2):
    """A square or a cube with an absorbing boundary, from its left fifth to its right fifth."""
    basis = _basis(cells, dimension)
    S, M = _assembled(basis, _stiffness), _assembled(basis, _mass)
    terms, x = [S, M, _assembled(basis.boundary(), _mass)], basis.doflocs[0]
    sides = _ports(ports, x < 0.2, x > 0.8)
    return System(terms, lambda k: (1, -(k**2), -1j * k), *sides, band, True)


def dielectric(cells, ports, quality=None, domain=((8, 12), (1, 4))):
    """Wavenumber × the permittivity of a disc, in an open square or a lossy closed one."""
    basis = _basis(cells, 2)
    disc = _assembled(basis, lambda u, v, w: u * v * (np.hypot(w.x[0] - 0.5, w.x[1] - 0.45) < 0.2))
    terms, x = [_assembled(basis, _stiffness), _assembled(basis, _mass), disc], basis.doflocs[0]
    if quality is None:
        terms.append(_assembled(basis.boundary(), _mass))

    def coefficients(t):
        k, permittivity = t
        square = k**2 * (1 if quality is None else 1 + 1j / quality)
        return (1, -square, -square * (permittivity - 1), -1j * k)[: len(terms)]

    return System(terms, coefficients, *_ports(ports, x < 0.2, x > 0.8), list(domain), True)


def thermal_blocks(cells, ports, side):
    """A square of side × side blocks with conductivities in [0.1, 1], between random nodes."""
    basis = _basis(cells, 2)
    inner = basis.complement_dofs(basis.get_dofs())

    def block(k):
        def form(u, v, w):
            return (np.floor(w.x[0] * side) + side * np.floor(w.x[1] * side) == k) * _stiffness(
                u, v, w
            )

        matrix = _assembled(basis, form)[inner][:, inner]
        matrix.eliminate_zeros()
        return matrix

    terms, anywhere = [block(k) for k in range(side**2)], np.ones(len(inner), bool)
    sides = _ports(ports, anywhere, anywhere)
    return System(terms, np.asarray, *sides, side**2 * [(0.1, 1)], True, "log")


def grid_blocks(cells):
    """Four blocks by finite differences, for large grids: one heated, each one's mean read."""
    steps = sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(cells + 1, cells))
    line = sp.eye_array(cells)
    gradient = sp.vstack([sp.kron(steps, line), sp.kron(line, steps)], format="csr")
    x, y = np.indices((cells, cells)).reshape(2, -1) >= cells / 2
    members = sp.csr_array(x + 2 * y == np.arange(4)[:, None], dtype=float)
    shares = (members @ abs(gradient).T).toarray()
    terms = [gradient.T @ sp.diags_array(each) @ gradient for each in shares / shares.sum(axis=0)]
    return System(terms, np.asarray, members[:1].T, members, 4 * [(0.1, 1)], True, "log")


def convection(cells, ports):
    """Diffusivity × the speed and the angle of a wind × the rate of decay."""
    basis = _basis(cells, 2)
    inner = basis.complement_dofs(basis.get_dofs())
    forms = _stiffness, lambda u, v, w: u.grad[0] * v, lambda u, v, w: u.grad[1] * v, _mass
    terms, x = [_assembled(basis, form)[inner][:, inner] for form in forms], basis.doflocs[0, inner]

    def coefficients(t):
        diffusivity, speed, angle, decay = t
        return diffusivity, speed * np.cos(angle), speed * np.sin(angle), decay

    domain = [(0.03, 0.3), (0.2, 1), (-0.8, 0.8), (0, 2)]
    return System(terms, coefficients, *_ports(ports, x < 0.4, x > 0.6), domain)


def gun(folder):
    """An accelerator's cavity over √λ, from one waveguide's unknowns to the other's."""
    data = scipy.io.loadmat(folder / "gun.mat", spmatrix=False)
    terms = [sp.csr_array(data[name]) for name in ("K", "M", "W1", "W2")]
    identity = sp.eye_array(terms[0].shape[0], format="csr")
    inputs, outputs = (identity[np.flatnonzero(abs(W).sum(axis=1))] for W in terms[2:])

    def coefficients(root):
        return 1, -(root**2), 1j * root, 1j * (root**2 - 108.8774**2) ** 0.5

    return System(terms, coefficients, inputs.T, outputs, (200, 300), True)


def slicot(file, band):
    """The transfer function of a SLICOT benchmark over ω."""
    data = scipy.io.loadmat(file, spmatrix=False)
    A, B = sp.csr_array(data["A"]), sp.csc_array(data["B"], dtype=float)
    E, C = data.get("E", sp.eye_array(A.shape[0])), data.get("C", B.T)
    return System([E, A], lambda omega: (1j * omega, -1), B, C, band, False, "log")


def references(system, ts):
    """The true matrices at these values of t."""
    return np.array([system.dense(t) for t in ts])
