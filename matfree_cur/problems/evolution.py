"""The paper's problems that are given by a differential equation."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from ..arrays.basics import Array, Block, Seed
from ..operators import ODEFamily
from .common import Problem, with_spectrum


def cookie(*, cells: int = 40, samples: int = 101, steps: int = 101, rng: Seed = 0) -> Problem:
    """The heat equation in a square with four discs, for `samples` conductivities at once.

    A′ = −B₀·A − B₁·A·C + b·1ᵀ on [0, 0.9] from A(−0.01) = 0, where C = diag(0, …, 100), B₀ is
    the stiffness matrix of the square and B₁ that of the discs. Linear elements on a randomly
    perturbed grid of `cells` × `cells` give (cells − 1)² rows. It needs the ``fem`` extra.

    Parameters
    ----------
    cells : int
        The number of cells along each side of the square.
    samples : int
        The number of conductivities, and so of columns.
    steps : int
        The number of values in `ts`.
    rng : int or numpy.random.Generator
        The source of the grid's perturbation.

    Returns
    -------
    (callable, array)
        ``(family, ts)``, with dense matrices. The default sizes are the paper's.
    """
    try:
        import skfem
        from skfem.helpers import dot, grad
        from skfem.models.poisson import laplace, unit_load
    except ImportError as error:
        raise ImportError("the cookie problem needs scikit-fem: install the 'fem' extra") from error

    def in_discs(x: Array) -> Array:  # of radius 1/2, centred at 1 and 3 in each direction
        return np.asarray(np.hypot(x[0] % 2 - 1, x[1] % 2 - 1) < 0.5)

    grid = np.linspace(0, 4, cells + 1)
    regular = skfem.MeshTri.init_tensor(grid, grid)
    # On a regular grid the load is uniform, and the rank half that on an unstructured mesh.
    shifts = np.random.default_rng(rng).uniform(-0.6, 0.6, regular.p.shape) / cells
    shifts[:, regular.boundary_nodes()] = 0
    basis = skfem.Basis(skfem.MeshTri(regular.p + shifts, regular.t), skfem.ElementTriP1())
    discs = skfem.BilinearForm(lambda u, v, w: in_discs(w.x) * dot(grad(u), grad(v)))
    inner = basis.complement_dofs(basis.get_dofs())
    B0, B1 = (sp.csr_array(form.assemble(basis))[inner][:, inner] for form in (laplace, discs))
    rhs = partial(_heat, B0, B1, np.linspace(0, 100, samples), unit_load.assemble(basis)[inner])
    family = ODEFamily(rhs, np.zeros((len(inner), samples)), -0.01, rtol=1e-12, atol=1e-12)
    return Problem(family, np.linspace(0, 0.9, steps))


def _heat(B0: Block, B1: Block, conductivities: Array, load: Array, t: float, A: Array) -> Array:
    return np.asarray(load[:, None] - B0 @ A - (B1 @ A) * conductivities)


def schrodinger(*, n: int = 512, steps: int = 101, rng: Seed = 0) -> Problem:
    """The discrete Schrödinger equation in imaginary time.

    A′ = (D·A + A·D)/2 − V·A·V on [0, 0.1], where
    D = tridiag(−1, 2, −1), V = diag(1 − cos(2πj/n)) for j from −n/2, and A(0) is random with
    singular values 10⁻ⁱ.

    Parameters
    ----------
    n : int
        The number of rows, and of columns.
    steps : int
        The number of values in `ts`.
    rng : int or numpy.random.Generator
        The source of the random matrices.

    Returns
    -------
    (callable, array)
        ``(family, ts)``, with dense matrices. The default sizes are the paper's.
    """
    count = min(n, 20)  # later singular values are below rounding
    start = with_spectrum(n, n, 0.1 ** np.arange(1, count + 1), np.random.default_rng(rng))
    laplacian = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    potential = 1 - np.cos(2 * np.pi * (np.arange(n) - n // 2) / n)
    rhs = partial(_imaginary_time, laplacian / 2, np.outer(potential, potential))
    return Problem(ODEFamily(rhs, start, rtol=1e-12, atol=1e-12), np.linspace(0, 0.1, steps))


def _imaginary_time(half_laplacian: Block, potential: Array, t: float, A: Array) -> Array:
    return np.asarray(half_laplacian @ A + A @ half_laplacian - potential * A)
