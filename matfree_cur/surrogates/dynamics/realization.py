"""The fewest states with which given poles match a response.

A pole takes one state for each singular value of its residue, and a pair takes two. These *modes*
are ranked by the error that leaving one out would make, and the outputs are fitted again to as
few as will do.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from ...arrays.basics import Array, spans
from ...kernels.scaling import row_norms
from .response import Response
from .vector_fitting import coefficients, in_parts, least_squares

_FAINT = 0.01  # of the error aimed at: a mode that never adds as much is no candidate
_REAL = 1e-4  # of a pole: rounding splits a double one by less
_EQUATIONS = 8  # for each state, when the outputs are fitted again


class RealSystem(NamedTuple):
    """A system between the bases of a response, and its error at each point of that."""

    A: Array
    B: Array
    C: Array
    D: Array
    errors: Array  # in units of the allowed error


class _StateModes(NamedTuple):
    """Each is ``output·input/(s − pole)``, plus the conjugate of that system if it is complex."""

    poles: Array
    outputs: Array
    inputs: Array

    def first(self, count: int) -> "_StateModes":
        return _StateModes(*(part[:count] for part in self))

    @property
    def paired(self) -> Array:
        return np.asarray(self.poles.imag > 0)

    def states(self, ts: Array) -> Array:
        """Return inv(s − A)·B at each t, with the inputs themselves below it."""
        s, paired = 1j * ts[:, None, None], self.paired
        above = self.inputs / (s - self.poles[:, None])
        below = self.inputs.conj() / (s - self.poles.conj()[:, None])
        through = np.broadcast_to(np.eye(above.shape[2]), (len(ts), *2 * above.shape[2:]))
        return np.hstack([(above + below) / 2, (above - below)[:, paired] / 2j, through])

    def matrices(self) -> tuple[Array, Array, Array]:
        """Return A, B and C. A state is the real or the imaginary part of a mode's amplitude."""
        poles, outputs, inputs = self
        paired = np.flatnonzero(self.paired)
        A, second = np.diag(np.append(poles.real, poles[paired].real)), slice(len(poles), None)
        partners = np.arange(len(A))[second]
        A[paired, partners], A[partners, paired] = -poles[paired].imag, poles[paired].imag
        outputs = outputs * np.where(self.paired, 2, 1)[:, None]
        C = np.vstack([outputs.real, -outputs[paired].imag]).T
        return A, np.vstack([inputs.real, inputs[paired].imag]), C


def smallest(response: Response, poles: Array, aim: float) -> RealSystem:
    """Return a system within `aim` times the allowed error, if these poles can come so close."""
    # A pair on the real axis may stand for one pole, or for a double one.
    single = np.where(poles.imag < _REAL * abs(poles), poles.real, poles)
    if (single != poles).any() and (system := _cut(response, single, aim)).errors.max() <= aim:
        return system
    return _cut(response, poles, aim)


def _cut(response: Response, poles: Array, aim: float) -> RealSystem:
    ts, allowed, cores = response.ts, response.allowed, response.cores
    found = coefficients(poles, ts, response.rows, 1 / allowed).reshape(-1, *cores.shape[1:])
    modes, effects = _ranked(poles, found[1:], ts, allowed)

    def judged(kept: _StateModes, readings: Array) -> RealSystem:
        A, B, _ = kept.matrices()
        errors = np.zeros(len(ts))
        for run in spans(len(ts), readings.shape[1] * cores.shape[2]):
            gaps = readings @ kept.states(ts[run]) - cores[run]
            errors[run] = row_norms(gaps) / allowed[run]
        return RealSystem(A, B, readings[:, : len(A)], readings[:, len(A) :], errors)

    def leading(count: int) -> RealSystem:
        kept = modes.first(count)
        plain = judged(kept, np.hstack([kept.matrices()[2], found[0]]))
        if plain.errors.max() <= aim:
            return plain
        stride = max(1, len(ts) * cores.shape[2] // (_EQUATIONS * (2 * count + len(poles) + 25)))
        weights = 1 / allowed[::stride, None, None]
        columns, targets = (
            in_parts((each * weights).swapaxes(1, 2).reshape(-1, each.shape[1]))
            for each in (kept.states(ts[::stride]), cores[::stride])
        )
        again = judged(kept, least_squares(columns, targets).T)
        return min(plain, again, key=lambda each: each.errors.max())

    most = int(np.count_nonzero(effects > _FAINT * aim))
    count = bisect_left(
        range(most), True, key=lambda count: bool(leading(count).errors.max() <= aim)
    )
    if (system := leading(count)).errors.max() <= aim:
        return system
    return min(system, leading(len(effects)), key=lambda each: each.errors.max())


def _ranked(poles: Array, factors: Array, ts: Array, allowed: Array) -> tuple[_StateModes, Array]:
    """Split the residues into modes, and return them by their largest effect, with that."""
    real, pairs = poles[poles.imag == 0], poles[poles.imag > 0]
    alone, first, second = np.split(factors, [len(real), len(real) + len(pairs)])
    svds = [np.linalg.svd(each, full_matrices=False) for each in (alone, first + 1j * second)]
    u, s, vh = map(np.concatenate, zip(*svds, strict=True))
    poles = np.append(real, pairs)
    reach = (1 / abs(1j * abs(ts[:, None]) - poles) / allowed[:, None]).max(axis=0)
    effects = (s * reach[:, None]).ravel()
    order, root = np.argsort(-effects), np.sqrt(s)[:, :, None]
    outputs, inputs = ((root * each).reshape(-1, each.shape[2]) for each in (u.swapaxes(1, 2), vh))
    poles = np.repeat(poles, s.shape[1])
    return _StateModes(poles[order], outputs[order], inputs[order]), effects[order]
