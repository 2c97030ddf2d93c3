"""State spaces from surrogates: their size, their error on the band, and their step response."""

import itertools

import numpy as np
import scipy.linalg
import scipy.signal

import matfree_cur as mc

from .. import families
from ..projection import systems
from ..reference import as_array
from ..report import spread, timed

TOL = 1e-3


def response_of(system, omegas):
    """C·inv(iω − A)·B + D, by a triangular solve at each ω."""
    T, Q = scipy.linalg.schur(system.A, "complex") if len(system.A) else (system.A, system.A)
    B, C, identity = Q.conj().T @ system.B, system.C @ Q, np.eye(len(T))
    solved = [scipy.linalg.solve_triangular(1j * omega * identity - T, B) for omega in omegas]
    return C @ np.array(solved) + system.D


def response_error(system, omegas, truth):
    truth = np.array(list(truth))
    gaps = np.linalg.norm(response_of(system, omegas) - truth, axis=(1, 2))
    return (gaps / np.linalg.norm(truth, axis=(1, 2))).max()


def wind(cells):
    """Heat that a wind carries from two sources to three sensors, over ω."""
    box = systems.convection(cells, (3, 2))
    terms = [box.terms[3], -0.03 * box.terms[0] - box.terms[1]]
    band = (0.01, 100)
    return systems.System(
        terms, lambda w: (1j * w, -1), box.inputs, box.outputs, band, False, "log"
    )


def step_error(system, full, end):
    """The largest error of the response to a step at the first input, against the largest value."""
    E, A = map(as_array, full.terms)
    B, C = as_array(full.inputs)[:, :1], as_array(full.outputs)
    times = np.linspace(0, end, 500)
    whole = np.linalg.solve(E, A), np.linalg.solve(E, B), C, np.zeros((len(C), 1))
    exact = scipy.signal.step(whole, T=times)[1]
    ours = scipy.signal.step((system.A, system.B[:, :1], system.C, system.D[:, :1]), T=times)[1]
    return abs(ours - exact).max() / abs(exact).max()


def cases(report):
    """Each system, and how long its step response is followed if its band holds its dynamics."""
    found = {"Convection": (wind(report.size(24, 10)), 5)}
    if (data := families.data_folder()) and not report.quick:
        found["CDplayer"] = systems.slicot(data / "CDplayer.mat", (0.1, 1e5)), 5
        found["MNA_4"] = systems.slicot(data / "MNA_4.mat", (3e4, 3e9)), None
        found["Beam"] = systems.slicot(data / "models/beam.mat", (0.01, 1e3)), 500
    return found


def run(report):
    rows = []
    for (name, (full, end)), route in itertools.product(
        cases(report).items(), ("projected", "sampled")
    ):
        ts, runs = full.unseen(300), []
        truth = systems.references(full, ts)
        family = full.family() if route == "projected" else full.black_box
        for seed in range(report.size(3, 1)):
            model = mc.surrogate(family, full.domain, tol=TOL, scale="log", rng=seed)
            seconds, system = timed(model.to_state_space)
            poles = np.linalg.eigvals(system.A)
            assert system.A.dtype == float
            assert (poles.real < 0).all()
            peaks = np.append(poles.imag, model.poles().real).clip(*full.domain)
            band = np.concatenate([full.unseen(2000), peaks])
            errors = (
                response_error(system, band, model.evaluate(band)) / TOL,
                response_error(system, ts, truth) / TOL,
                step_error(system, full, end) if end else np.nan,
            )
            runs.append((len(poles), seconds, *errors))
        states, *worst = np.transpose(runs)
        seconds, own, true, step = np.max(worst, axis=1)
        figures = f"{seconds:.2g}", f"{own:.2f}", f"{true:.2f}", f"{step:.2%}" if end else ""
        rows.append([f"{name}, {route}", full.terms[0].shape[0], spread(states), *figures])
    header = ["Model", "Unknowns", "States", "Seconds", "From the model / `tol`"]
    report.table("state-spaces", [*header, "True error / `tol`", "Error of a step"], rows)
