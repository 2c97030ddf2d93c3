"""Interrupted runs of each kind, as released formats hold them. They are never regenerated."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

import matfree_cur as mc
from benchmarks.reference import true_error
from matfree_cur.operators import AffineFamily, SolutionFamily

from .kinds import PORTS, SMOOTH, STIFFNESS, X

FIXTURES = Path(__file__).parents[1] / "fixtures"
K, I, TS = STIFFNESS.toarray(), np.eye(10), [1, 1.5, 2]
UNITS = np.where(X < 0.5, 1e6, 1)[:, None]
OPTIONS = {"tol": 1e-5, "rng": 0, "resume": True}


def affine(size):
    return AffineFamily([size * SMOOTH, np.outer(X, X)], lambda t: (1, 1 / t))


def summed(t):
    return SMOOTH + np.outer(X, X) / t


def system(size):
    """Its units are mixed, and its load depends on t."""
    terms = AffineFamily([UNITS * K * UNITS.T, np.diagflat(UNITS**2)], lambda t: (1, t))
    loads = AffineFamily([UNITS * PORTS, UNITS * X[:, None]], lambda t: (size, t))
    return SolutionFamily(terms, loads, (UNITS * PORTS).T)


def response(t):
    return PORTS.T @ np.linalg.solve(K + t * I, PORTS + t * X[:, None])


def heat(size, **options):
    stiff = {"linear": (-size * K, None), "mass": (2 * I, None), "linear_terms": [(-I, None)]}
    return mc.integrate(lambda t, A: -A, SMOOTH, TS, **stiff, **options)


def cooled(t):
    return scipy.linalg.expm((1 - t) * (K / 2 + I)) @ SMOOTH


def with_atol(function, family, ts):
    return lambda size, **options: function(family(size), ts, atol=1e-9, **options)


RUNS = {
    "integration-3": (heat, cooled),
    "format-4/integration": (heat, cooled),
    "format-4/sweep": (with_atol(mc.adacur, affine, TS), summed),
    "format-4/system": (with_atol(mc.fast_adacur, system, TS), response),
    "surrogate-3/sampled": (with_atol(mc.surrogate, affine, (1, 2)), summed),
    "surrogate-3/projected": (with_atol(mc.surrogate, system, (1, 2)), response),
}


def value(result, t):
    return result(t) if callable(result) else result.at(t)


@pytest.mark.parametrize("name", RUNS)
def test_an_interrupted_run_opens_and_resumes_with_its_own_input_only(tmp_path, name):
    (run, exact), folder = RUNS[name], shutil.copytree(FIXTURES / name, tmp_path / "run")
    finished = {file: file.read_bytes() for file in folder.glob("*.npz")}
    assert len(mc.load(folder).ts) == len(finished) == 2
    with pytest.raises(ValueError, match="cannot resume"):
        run(1.001 if name == "integration-3" else 1 + 1e-7, store=folder, **OPTIONS)
    run(1, store=folder, **OPTIONS)
    assert max(true_error(exact(t), value(mc.load(folder), t)) for t in TS) <= 1e-5
    assert all(file.read_bytes() == content for file, content in finished.items())
    (manifest,) = folder.glob("*.json")
    assert json.loads(manifest.read_text())["version"] == (3 if "surrogate" in name else 4)


@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("format-4/one", lambda t: SMOOTH),
        ("surrogate-3/sampled-model", summed),
        ("surrogate-3/projected-model", response),
    ],
)
def test_a_saved_result_opens_whole(name, exact):
    result = mc.load(FIXTURES / name)
    assert result.converged
    assert true_error(exact(1.3), result if isinstance(result, mc.CUR) else result(1.3)) <= 1e-5
