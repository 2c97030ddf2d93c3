"""A small system whose modes are known."""

import numpy as np
import scipy.sparse as sp

from benchmarks.projection.systems import System


def vibration(omega):
    return 1, -(omega**2), 1j * omega


def string(damping=0.05, size=60, ports=([6, 24], [10, 36, 52])):
    """A string with fixed ends, pushed and read at a few points, over six of its modes."""
    stiffness = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size, size))
    identity = sp.eye_array(size, format="csr")
    terms = [(size + 1) ** 2 * stiffness.tocsr(), identity, damping * identity]
    return System(terms, vibration, identity[ports[0]].T, identity[ports[1]], (1, 20), True)


def string_poles(damping=0.05, size=60):
    undamped = 2 * (size + 1) * np.sin(np.pi * np.arange(1, 7) / (2 * size + 2))
    return np.sqrt(undamped**2 - damping**2 / 4) + 0.5j * damping
