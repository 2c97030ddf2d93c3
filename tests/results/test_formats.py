"""Folders that each format version wrote, which are never regenerated, open and resume."""

import dataclasses
import json
import shutil
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

import matfree_cur as mc
from benchmarks.reference import true_errors

from ..support import assert_identical
from .test_storage import MIXED_TS, contents, mixed

FIXTURES = Path(__file__).parents[1] / "fixtures"


@dataclasses.dataclass
class Setting:
    value: float


OBJECT_TS = [
    (0, Setting(0.5)),
    (1, Fraction(1, 3)),
    (2, np.array([0.25], np.longdouble)),
    (3, np.timedelta64(5, "s")),
]


def copied(name, tmp_path):
    return shutil.copytree(FIXTURES / name, tmp_path / name)


@pytest.mark.parametrize("lost", [[], [5], [0, 2, 3]])
def test_version_1_resumes_and_keeps_its_finished_steps(tmp_path, lost):
    folder, asked = copied("format-1", tmp_path), []
    for position in lost:
        (folder / f"step-{position:06d}.npz").unlink()
    before = contents(folder)
    if lost:
        del before["manifest.json"]

    def family(t):
        asked.append(t[0])
        return mixed(t)

    mc.adacur(family, MIXED_TS, tol=1e-4, rng=0, store=folder, resume=True)
    path = mc.load(folder)
    assert (asked[1:], path.ts, path.complete) == (lost, MIXED_TS, True)
    assert before.items() <= contents(folder).items()
    assert true_errors(map(mixed, MIXED_TS), path).max() <= 1e-4


@pytest.mark.parametrize("saved_again", [False, True])
def test_an_interrupted_version_1_sweep_over_objects_opens_and_resumes(tmp_path, saved_again):
    folder = copied("format-1-objects", tmp_path)
    if saved_again:
        mc.load(folder).save(folder := tmp_path / "again")
    path = mc.load(folder)
    assert path.ts == [(0, "Setting(value=0.5)"), (1, "Fraction(1, 3)")]
    assert_identical(path.at(OBJECT_TS[1]), path[1])
    with pytest.warns(UserWarning, match="prints like step 0"):
        assert_identical(path.at(OBJECT_TS[0]), path[0])
    options = {"tol": 1e-4, "rng": 0, "store": folder, "resume": True}
    with pytest.raises(ValueError, match="other ts"):
        mc.fast_adacur(mixed, [(0, Setting(0.6)), *OBJECT_TS[1:]], **options)
    mc.fast_adacur(mixed, OBJECT_TS, **options)
    resumed = mc.load(folder)
    assert true_errors(map(mixed, OBJECT_TS), map(resumed.at, OBJECT_TS)).max() <= 1e-4


VERSION_2_TS = [*OBJECT_TS, (4, {"file": Path("a.npy")}), (5, SimpleNamespace(mu=[1, 2j]))]


def test_version_2_opens_whole_and_resumes(tmp_path):
    folder = copied("format-2", tmp_path)
    path = mc.load(folder)
    assert (path.tol, path.complete, list(path.ranks)) == (1e-4, False, [2, 2, 2, 0, 0])
    assert "optimal core" in repr(path)
    assert [sp.issparse(each.C) for each in path] == [False, True, False, False, True]
    found = [path.at(t) for t in VERSION_2_TS[:5]]
    assert (true_errors(map(mixed, VERSION_2_TS[:5]), found) <= path.error_bounds).all()
    mc.adacur(mixed, VERSION_2_TS, tol=1e-4, rng=0, core="optimal", store=folder, resume=True)
    assert true_errors(map(mixed, VERSION_2_TS), mc.load(folder)).max() <= 1e-4
    manifest = json.loads((folder / "manifest.json").read_text())
    assert (manifest["runs"], manifest["source"]) == (2, {"input": "a fixture"})


def growing_covariance(day):
    x = np.arange(4 + 2 * day) / 10
    A = np.exp(-((x[:, None] - x) ** 2) + 1j * day * (x[:, None] - x))
    return sp.csr_array(A) if day == 1 else A


def test_version_3_opens_whole_and_resumes(tmp_path):
    folder = copied("format-3", tmp_path)
    path, one = mc.load(folder / "growing"), mc.load(folder / "one")
    assert (path.complete, [each.shape[0] for each in path]) == (False, [4, 6, 8])
    assert (true_errors(map(growing_covariance, range(3)), path) <= path.error_bounds).all()
    left, right = path[2].factors()
    assert np.array_equal(left.conj().T, right)
    assert isinstance(one, mc.CUR)
    assert true_errors([mixed((1,))], [one]) <= one.error_bound <= 1e-4
    options = {"tol": 1e-4, "rng": 0, "core": "semidefinite", "growing": True, "resume": True}
    mc.adacur(growing_covariance, range(5), store=folder / "growing", **options)
    assert true_errors(map(growing_covariance, range(5)), mc.load(folder / "growing")).max() <= 1e-4
