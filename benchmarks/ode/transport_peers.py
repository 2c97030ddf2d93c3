"""Two integrators that know the form of a transport: dense splitting, and rank-adaptive BUG.

Both solve the same central differences as `integrate`, so all three have one solution. The times
of the equation must be evenly spaced.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg

from matfree_cur.arrays.spectrum import rank_within
from matfree_cur.operators import as_operator, lazy

from . import equations


class Transport(NamedTuple):
    """A′ = (Dx·A)·diag(across) + diag(down)·A·Dyᵀ, where `down` follows from A's row means."""

    equation: equations.Equation
    Dx: Any
    Dy: Any
    across: Any
    down: Any

    def start(self):
        return as_operator(self.equation.initial).known_factors()

    def fastest_rate(self):
        left, right = self.start()
        down = self.down(left @ right.mean(axis=1))
        return 2 * (self.Dx.max() * abs(self.across).max() + self.Dy.max() * abs(down).max())


def landau(n):
    (_, Dx), (v, Dv) = equations.first_difference(n, 4 * np.pi), equations.first_difference(n, 12)
    return Transport(
        equations.landau(n), Dx, Dv, 6 - v, lambda means: equations.field(means[:, None], 0.5, 6)
    )


def rotation(n):
    x, D = equations.first_difference(n, 2)
    return Transport(equations.rotation(n), D, D, x - 1, lambda _: 1 - x)


def _palindrome(half, middle):
    return [*half, *middle(1 - 2 * sum(half)), *half[::-1]]


# The shares of a step for each shear in turn. The second is Blanes and Moan's S6, of order 4.
SPLITTINGS = {
    2: ([0.5, 0.5], [1.0]),
    4: (
        _palindrome([0.0792036964311957, 0.353172906049774, -0.0420650803577195], lambda r: [r]),
        _palindrome([0.209515106613362, -0.143851773179818], lambda r: [r / 2, r / 2]),
    ),
}


def split_step(transport, order, steps):
    """Yield the state at the later times, with so many `steps` between two.

    Each of the two shears is exact, by the FFT.
    """
    h, (outer, inner) = transport.equation.ts[1] / steps, SPLITTINGS[order]
    x_rates, y_rates = (scipy.fft.rfft(D[:, [0]].toarray()[:, 0]) for D in transport[1:3])
    kept = {}

    def shear(A, axis, share, speeds):
        known, phases = kept.get((axis, share), (None, None))
        if not np.array_equal(speeds, known):
            pair = (speeds, y_rates.imag) if axis else (x_rates.imag, speeds)
            angles = np.outer(share * h * pair[0], pair[1])
            phases = np.empty(angles.shape, complex)
            phases.real, phases.imag = np.cos(angles), np.sin(angles)
            kept[axis, share] = speeds, phases
        waves = scipy.fft.rfft(A, axis=axis, workers=-1)
        waves *= phases
        return scipy.fft.irfft(waves, A.shape[axis], axis, overwrite_x=True, workers=-1)

    A, owed = np.matmul(*transport.start()), 0.0  # a step's last shear joins the next one's first
    for step in range(1, steps * (len(transport.equation.ts) - 1) + 1):
        for first, second in zip(outer, inner, strict=False):
            A, owed = shear(A, 0, owed + first, transport.across), 0.0
            A = shear(A, 1, second, transport.down(A.mean(axis=1)))
        owed = outer[-1]
        if step % steps == 0:
            A, owed = shear(A, 0, owed, transport.across), 0.0
            yield A


def _runge_kutta(slope, Y, h):
    k1 = slope(Y)
    k2 = slope(Y + h / 2 * k1)
    k3 = slope(Y + h / 2 * k2)
    return Y + h / 6 * (k1 + 2 * (k2 + k3) + slope(Y + h * k3))


def bug(transport, courant, budget, spare, most_rank=100):
    """Yield the state at the later times, by the augmented basis-update and Galerkin integrator.

    Its three equations each take one step of RK4, and each truncation its share of `budget`.
    It keeps `spare` further directions, and gives up if the rank runs away.
    """
    (_, Dx, Dy, across, down), ts = transport, transport.equation.ts
    between = int(np.ceil(ts[1] * transport.fastest_rate() / courant))
    steps, advance = between * (len(ts) - 1), partial(_runge_kutta, h=ts[1] / between)
    left, right = transport.start()
    U, V, speeds = left, right.T, down(left @ right.mean(axis=1))
    for _ in range(3):  # from rank one, it would not see where the state is going
        U = scipy.linalg.orth(np.hstack([U, Dx @ U, speeds[:, None] * U]), 1e-8)
        V = scipy.linalg.orth(np.hstack([V, Dy @ V, across[:, None] * V]), 1e-8)
    S = (U.T @ left) @ (right @ V)

    def projected(U, V):
        """Return the slopes of U·S, of V·Sᵀ and of S, with the other factors held."""
        Ux, Va, Vy, means = U.T @ (Dx @ U), (V.T * across) @ V, (Dy @ V).T @ V, V.mean(axis=0)

        def Ud(small_means):
            return (U.T * down(U @ small_means)) @ U

        return (
            lambda K: Dx @ (K @ Va) + down(K @ means)[:, None] * (K @ Vy),
            lambda L: across[:, None] * (L @ Ux.T) + Dy @ (L @ Ud(L.mean(axis=0))),
            lambda S: Ux @ S @ Va + Ud(S @ means) @ S @ Vy,
        )

    for step in range(1, steps + 1):
        of_K, of_L, _ = projected(U, V)
        wide_U = np.linalg.qr(np.hstack([U, advance(of_K, U @ S)]))[0]
        wide_V = np.linalg.qr(np.hstack([V, advance(of_L, V @ S.T)]))[0]
        S = advance(projected(wide_U, wide_V)[2], (wide_U.T @ U) @ S @ (V.T @ wide_V))
        if not np.isfinite(S).all():
            return
        u, values, vh = np.linalg.svd(S)
        rank = min(
            rank_within(values, budget / steps * np.linalg.norm(values)) + spare, len(values)
        )
        if rank > most_rank:
            return
        U, S, V = wide_U @ u[:, :rank], np.diag(values[:rank]), wide_V @ vh[:rank].T
        if step % between == 0:
            yield lazy(U @ S) @ lazy(V.T)
