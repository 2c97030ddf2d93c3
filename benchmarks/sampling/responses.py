"""Small closed-form families of the kinds that engineers sweep, with the places to judge them."""

from typing import Any, NamedTuple

import numpy as np
from scipy import signal

NEAREST_TO_POLE = 1e-6  # of the domain: the documented limit beside an undamped resonance


class Response(NamedTuple):
    """`formula` takes an array for each parameter, and gives a matrix for each t, stacked."""

    formula: Any
    domain: Any
    features: Any = ()  # resonances, zeros and kinks; for a box, rows of t
    scale: str = "linear"
    nearest: float = 1e-9  # the share of the domain within which a feature is not judged
    computed: Any = None  # an inexact way to evaluate `formula`, which is then what is sampled

    def __call__(self, t):
        return (self.computed or self.formula)(*np.reshape(t, (-1, 1)))[0]


def matrices(*rows):
    """Stack rows of entries, each an array over t."""
    return np.moveaxis(np.array(rows), -1, 0)


def line(f, length=0.5, skin=0.0):
    """The S-matrix of a 60 ohm line between 50 ohm ports."""
    s = 2j * np.pi * f
    series, shunt = 2 + skin * np.sqrt(s) + 3e-7 * s, 1e-10 + 8.3e-11 * s
    phase, z = length * np.sqrt(series * shunt), np.sqrt(series / shunt) / 50
    total = 2 * np.cosh(phase) + (z + 1 / z) * np.sinh(phase)
    reflected = (z - 1 / z) * np.sinh(phase) / total
    return matrices([reflected, 2 / total], [2 / total, reflected])


def cavity(loss, band=(4, 12), dtype=complex):
    """Three sources and three probes in a rectangle, summed over its modes."""
    across, along = np.mgrid[1:13, 1:13].reshape(2, -1)
    x, y = np.random.default_rng(1).uniform(0.1, 0.9, (2, 6, 1))
    modes = np.pi * np.hypot(across, along / 1.29)
    shapes = np.sin(np.pi * across * x) * np.sin(np.pi * along * y)

    def formula(k, dtype=complex):
        squares = (k[:, None, None] ** 2 * (1 - 1j * loss)).astype(dtype)
        response = (shapes[:3] / ((modes**2).astype(dtype) - squares)) @ shapes[3:].T
        return response.astype(dtype) if loss else response.real

    computed = None if dtype is complex else lambda k: formula(k, dtype)
    return Response(formula, band, modes, "linear", 1e-9 if loss else NEAREST_TO_POLE, computed)


def distant_ports(k):
    """Forty sources and forty probes in opposite corners of an undamped cavity: a low rank."""
    across, along = np.mgrid[1:13, 1:13].reshape(2, -1)
    x, y = np.random.default_rng(1).uniform(0.1, 0.3, (2, 2, 40, 1)) + np.array([[[0]], [[0.6]]])
    modes = np.pi * np.hypot(across, along / 1.29)
    shapes = np.sin(np.pi * across * x) * np.sin(np.pi * along * y) * np.exp(-((modes / 20) ** 2))
    return (shapes[0] / (modes**2 - k[:, None, None] ** 2)) @ shapes[1].T


def structure(modes, ports, damping=0.01):
    """The compliance of a structure with modes at random frequencies, and with random shapes."""
    random = np.random.default_rng(0)
    peaks = np.sort(random.uniform(1, 50, modes))
    loads, readings = random.standard_normal((modes, ports)), random.standard_normal((ports, modes))

    def formula(omega):
        omega = omega[:, None, None]
        response = readings / (peaks**2 + 1j * damping * peaks * omega - omega**2) @ loads
        return response if damping else response.real

    return Response(formula, (0.5, 55), peaks, "linear", 1e-9 if damping else NEAREST_TO_POLE)


def altered(response, change):
    """A response whose matrices A become ``change(t, A)``."""
    return response._replace(formula=lambda t: change(t[:, None, None], response.formula(t)))


def analog_filter(design, band, scale="linear"):
    """A filter's transmission, with a little loss in each element."""
    zeros, poles, gain = design

    def formula(omega):
        s = (1j + 1e-4) * omega[:, None]
        return matrices([gain * np.prod(s - zeros, axis=1) / np.prod(s - poles, axis=1)])

    return Response(formula, band, np.append(zeros, poles).imag, scale)


def ring(through, kept, drop=1.0):
    """A ring resonator beside one waveguide, or two, over six free spectral ranges."""

    def formula(phase):
        trip = kept * np.exp(1j * phase)
        dropped = np.sqrt((1 - through**2) * (1 - drop**2) * kept) * np.exp(0.5j * phase)
        return matrices([through - drop * trip, dropped] / (1 - through * drop * trip))

    return Response(formula, (2, 40), 2 * np.pi * np.arange(1, 7))


def notch(f, quality, centre=2.37):
    """A delay with a dip of 20 dB."""
    return matrices([np.exp(-1.5j * f) * (1 - 0.9 / (1 + 2j * quality * (f / centre - 1)))])


def mirror(f):
    """The reflection and transmission of six pairs of quarter-wave layers."""
    cos, sin, product = np.cos(np.pi * f / 2), 1j * np.sin(np.pi * f / 2), np.eye(2)
    for index in 6 * (2.3, 1.4):
        product = product @ matrices([cos, sin / index], [sin * index, cos])
    electric, magnetic = product.sum(axis=2).T
    return matrices([electric - magnetic, 2 + 0 * f] / (electric + magnetic))


def waveguide(k):
    return matrices([np.exp(1j * length * np.sqrt(k**2 - 16 + 0j)) for length in (0.4, 1.1)])


def echoes(omega):
    paths = [size * np.exp(-1j * omega * delay) for size, delay in [(1, 1), (0.5, 2.3), (0.2, 4.1)]]
    return matrices([sum(paths)])


def feedback(omega):
    return matrices([1 / (1 + 1j * omega + 1.5 * np.exp(-1.1j * omega))])


def dielectric(f):
    """Cole and Cole's permittivity, which has a branch point at DC."""
    return matrices([3 + 20 / (1 + (1j * f) ** 0.7)])


def electrode(omega):
    """Randles' circuit: charge transfer and diffusion beside a double layer."""
    return matrices([10 + 1 / (2e-5j * omega + 1 / (100 + 300 / np.sqrt(1j * omega)))])


def tabulated(temperature):
    """A conductivity that is interpolated linearly between measurements."""
    conductivity = np.interp(temperature, [250, 331, 400], [1.0, 1.3, 1.35])
    return matrices([1 / (conductivity + load) for load in (0.2, 1, 5)])


def ladder(*conductances):
    """The resistances between the nodes of a chain, each of which also leaks to the ground."""
    size = len(conductances) + 1
    steps = np.diff(np.eye(size), axis=0)
    return np.linalg.inv(np.einsum("kt,ki,kj->tij", conductances, steps, steps) + np.eye(size) / 2)


def oscillator(omega, stiffness, damping):
    return matrices([1 / (stiffness - omega**2 + 1j * damping * omega)])


INTERVALS = {
    "Cavity, undamped": cavity(0),
    "Cavity, Q = 10,000": cavity(1e-4),
    "Cavity, Q = 50": cavity(2e-2),
    "Cavity, single precision": cavity(5e-3, (4, 9), np.complex64),
    "Line from DC": Response(lambda f: line(f), (0, 1e9)),
    "Line from DC, skin effect": Response(lambda f: line(f, skin=1e-3), (0, 6e8)),
    "Dielectric from DC": Response(dielectric, (0, 30)),
    "Electrode, six decades": Response(electrode, (0.1, 1e5), scale="log"),
    "Echoes": Response(echoes, (0, 10)),
    "Echoes, to five decimals": Response(echoes, (0, 6), computed=lambda w: echoes(w).round(5)),
    "Delay in a feedback loop": Response(feedback, (0, 20), [2.0]),
    "Chebyshev band-pass": analog_filter(
        signal.cheby1(5, 0.5, (0.95, 1.05), "bandpass", True, "zpk"), (0.8, 1.2)
    ),
    "Elliptic low-pass": analog_filter(signal.ellip(7, 0.1, 60, 1, "low", True, "zpk"), (0, 3)),
    "Butterworth, four decades": analog_filter(
        signal.butter(4, 1, "low", True, "zpk"), (0.01, 100), "log"
    ),
    "Notch, Q = 100": Response(lambda f: notch(f, 100), (1, 3), [2.37]),
    "Ring, all-pass": ring(0.985, 0.993),
    "Ring, add-drop": ring(0.95, 0.99, 0.95),
    "Bragg mirror": Response(mirror, (0.5, 1.5), [0.8, 1.2]),
    "Waveguide through cutoff": Response(waveguide, (2, 9), [4.0]),
    "Tabulated material": Response(tabulated, (250, 400), [331.0]),
}

_SMALL = structure(24, 4)
STRUCTURES = {
    "24 modes, 4×4": _SMALL,
    "The same, undamped": structure(24, 4, 0),
    "The same with a delay": altered(_SMALL, lambda t, A: A * np.exp(-0.5j * t)),
    "The same with a branch point": altered(_SMALL, lambda t, A: A + 0.01 * np.sqrt(t - 0.5)),
    "The same with a kink": altered(_SMALL, lambda t, A: A + 1e-4 * abs(t - 31) * np.eye(4)),
    "The same to seven decimals": _SMALL._replace(computed=lambda t: _SMALL.formula(t).round(7)),
}
MANY_PORTS = cavity(0, (4, 9))._replace(formula=distant_ports)
_FILLINGS = np.linspace(1, 1.4, 5)
BOXES = {
    "Two conductances": Response(ladder, 2 * [(0.1, 1)], scale="log"),
    "Three conductances": Response(ladder, 3 * [(0.7, 1)]),
    "Line: frequency × length": Response(line, [(1e7, 1e8), (0.3, 0.5)]),
    "The same from DC, skin effect": Response(
        lambda f, length: line(f, length, 1e-3), [(0, 1e8), (0.3, 0.5)]
    ),
    "Root beside a corner": Response(
        lambda a, b: matrices([1 + np.sqrt(a + b + 0.02)]), 2 * [(0, 1)]
    ),
    "Oscillator, broad": Response(lambda w, k: oscillator(w, k, 1), [(0.5, 1.5), (0.9, 1.1)]),
    "Oscillator, Q = 100": Response(
        lambda w, k: oscillator(w, k, 0.01), [(0.5, 1.5), (0.9, 1.1)], [(1, 1)]
    ),
    "Notch, Q = 1000: frequency × permittivity": Response(
        lambda f, filling: notch(f * np.sqrt(filling), 1000),
        [(1, 3), (1, 1.4)],
        np.column_stack([2.37 / np.sqrt(_FILLINGS), _FILLINGS]),
    ),
}
