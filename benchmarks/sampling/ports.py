"""Resonances seen through several ports: our samples, and the fewest that other fits need."""

import time
import warnings

import numpy as np
import scipy.io

import matfree_cur as mc

from .. import families
from .honesty import outcome
from .responses import Response, structure

TOL = 1e-3
MORE = 2 ** (np.arange(1, 7) / 2)  # the peers try these multiples of our samples


def cd_player(folder):
    """The SLICOT benchmark as a sum over its modes, which makes the true values cheap."""
    data = scipy.io.loadmat(folder / "CDplayer.mat", spmatrix=False)
    rates, shapes = np.linalg.eig(data["A"].toarray())
    readings, loads = data["C"] @ shapes, np.linalg.solve(shapes, data["B"])

    def formula(omega):
        return readings / (1j * omega[:, None, None] - rates) @ loads

    return Response(formula, (0.1, 1e5), rates.imag[rates.imag > 0], "log")


def by_aaa(response, ts):
    from pymor.core.logger import set_log_levels
    from pymor.reductors.aaa import PAAAReductor

    set_log_levels({"pymor": "ERROR"})
    reductor = PAAAReductor(1j * ts, response.formula(ts), conjugate=False, post_process=False)
    reduced = reductor.reduce(tol=1e-12)
    return lambda unseen: np.array([reduced.eval_tf(1j * t) for t in unseen])


def by_vector_fitting(response, ts):
    """It is told the true number of modes."""
    from skrf import Network
    from skrf.vectorFitting import VectorFitting

    values = response.formula(ts)
    fit = VectorFitting(Network(f=ts / (2 * np.pi), s=values, f_unit="Hz"))
    fit.max_iterations = 12
    spacing = response.scale[:3]
    fit.vector_fit(0, len(response.features), spacing, fit_constant=False, enforce_dc=False)
    ports = range(values.shape[1])
    return lambda unseen: np.transpose(
        [[fit.get_model_response(i, j, unseen / (2 * np.pi)) for i in ports] for j in ports]
    )


def fewest_samples(fit, response, ours, unseen, truth):
    """Try ever more samples, spread as `ours` are, until a peer meets TOL."""
    best = np.inf
    for count in np.rint(MORE * len(ours)).astype(int):
        logs = np.quantile(np.log(ours), np.linspace(0, 1, count))
        try:
            with warnings.catch_warnings(action="ignore"):
                missed = fit(response, np.exp(logs))(unseen) - truth
        except np.linalg.LinAlgError:  # vector fitting breaks down on too few samples
            continue
        errors = np.linalg.norm(missed, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))
        if (best := min(best, errors.max())) <= TOL:
            return count
    return f"over {count} ({best / TOL:.2g}·`tol`)"


def run(report):
    seeds, size = report.size((10, 1), (1, 5))
    responses = {
        f"{modes // size} modes, {ports}×{ports}": structure(modes // size, ports)
        for modes, ports in [(110, 3), (80, 8), (80, 30)]
    }
    if (folder := families.data_folder()) and not report.quick:
        responses["CDplayer, 60 modes, 2×2"] = cd_player(folder)
    rows = []
    for name, response in responses.items():
        spaced = np.geomspace if response.scale == "log" else np.linspace
        unseen = np.append(spaced(*response.domain, 2002)[1:-1], response.features)
        truth, start = response.formula(unseen), time.process_time()
        options = {"tol": TOL, "scale": response.scale}
        models = [mc.surrogate(response, response.domain, rng=k, **options) for k in range(seeds)]
        runs = [outcome(model, unseen[:, None], truth) for model in models]
        samples = [run.samples for run in runs]
        print(name, samples, f"{(time.process_time() - start) / seeds:.1f} s each", flush=True)
        ours = [
            f"{min(samples)} to {max(samples)}",
            f"{max(run.error for run in runs):.2f}",
            f"{sum(run.converged for run in runs)} of {seeds}",
        ]
        peers = [
            fewest_samples(fit, response, models[0].ts, unseen, truth) if len(truth[0]) < 10 else ""
            for fit in (by_aaa, by_vector_fitting)
        ]
        rows.append([name, *ours, *peers])
    header = ["Family", "Our samples", "Worst error / `tol`", "Converged"]
    report.table("surrogate-ports", [*header, "pyMOR `PAAAReductor`", "scikit-rf"], rows)
