"""`integrate` on transports, against two integrators that are made for them."""

import itertools
import math

import numpy as np

from matfree_cur.operators import lazy

from ..report import timed
from . import transport_peers as peers
from .cost import relative_error

TOL = 1e-4
REFERENCE_STEPS = 24  # of the fourth-order splitting; the smallest size checks that they suffice


def ours(transport):
    return transport.equation.integrate(tol=TOL, rng=0)[0][1:]


SETTINGS = {
    ours: [()],
    peers.split_step: [(4, steps) for steps in (1, 2, 3, 4, 5, 6, 8)]
    + [(2, steps) for steps in (16, 24, 32, 48, 64)],
    peers.bug: [*itertools.product((4, 2.8, 2, 1.4), (1, 0.1, 0.01), (2, 6))],
}


def attempt(method, transport, setting, exact):
    """Return the time, and the worst error in units of tol."""
    with np.errstate(all="ignore"):
        seconds, states = timed(lambda: [*method(transport, *setting)])
        if len(states) < len(exact):
            return seconds, math.inf
        pairs = zip(states, exact, strict=True)
        return seconds, max(relative_error(lazy(A).toarray(), B) for A, B in pairs) / TOL


def fastest_first(method, transport, exact):
    """Return the settings that meet tol."""
    runs = {setting: attempt(method, transport, setting, exact) for setting in SETTINGS[method]}
    return sorted((setting for setting in runs if runs[setting][1] <= 1), key=runs.get)


def run(report):
    rows = []
    for name, make in ("Landau damping", peers.landau), ("Rotation", peers.rotation):
        settings = {ours: SETTINGS[ours]}
        for n in report.size((256, 1024, 2048), (160,)):
            transport, cells = make(n), []
            steps = REFERENCE_STEPS // (len(transport.equation.ts) - 1)
            exact = [*peers.split_step(transport, 4, steps)]
            if len(settings) == 1:
                *_, last = transport.equation.dense(rtol=1e-9)
                assert relative_error(exact[-1], last) < TOL / 100
            for method in SETTINGS:
                if method not in settings:  # the smallest size ranks them
                    settings[method] = fastest_first(method, transport, exact)
                runs = (attempt(method, transport, each, exact) for each in settings[method])
                met = ([f"{time:.3g}", f"{error:.2f}"] for time, error in runs if error <= 1)
                cells += next(met, ["", "above 1"])
            rows.append([name, f"{n}²", *cells])
    times = "`integrate`, s", "Split-step, s", "BUG, s"
    header = itertools.chain(*((each, "Error / tol") for each in times))
    report.table("ode-transport-race", ["Equation", "Size", *header], rows)
