import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import matfree_cur as mc
from benchmarks.reference import true_errors
from matfree_cur.results import parameters

from ..support import assert_identical_paths, cauchy, every_sweep

TS = np.linspace(0, 2, 8)


def mixed(t):
    """The family of the saved fixture: dense, sparse, complex, rank 0 and single precision."""
    A = np.add.outer(np.arange(7.0), np.arange(5.0) ** 2)
    return [A, sp.csr_array(A), 1j * A, 0 * A, sp.csr_array(0 * A), A.astype(np.float32)][t[0]]


MIXED_TS = [(k, name) for k, name in enumerate(["a", 0.5, 2j, None, [1], {"mu": 1}])]


def into(folder, family=cauchy, ts=TS, **options):
    return mc.adacur(family, ts, **{"tol": 1e-8, "rng": 0, "store": folder, **options})


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_saving_and_loading_changes_nothing(tmp_path):
    path = mc.adacur(mixed, MIXED_TS, tol=1e-4, rng=0)
    path.save(tmp_path / "saved")
    into(tmp_path / "swept", mixed, MIXED_TS, tol=1e-4)
    mc.adacur(mixed, MIXED_TS, tol=1e-4, rng=0, store="indices").save(str(tmp_path / "indices"))
    for name in "saved", "swept", "indices":
        loaded = mc.load(tmp_path / name)
        assert_identical_paths(loaded, path)
        assert (loaded.ts, loaded.complete, repr(loaded)) == (MIXED_TS, True, repr(path))
    assert np.array_equal(mc.load(tmp_path / "saved").costs, path.costs)


def test_the_fixture_of_format_version_1_opens_whole():
    path = mc.load(Path(__file__).parents[1] / "fixtures" / "format-1")
    assert (path.ts, path.tol, list(path.ranks)) == (MIXED_TS, 1e-4, [2, 2, 2, 0, 0, 2])
    assert (true_errors(map(mixed, MIXED_TS), path) <= path.error_bounds).all()
    assert [sp.issparse(each.C) for each in path] == [False, True, False, False, True, False]
    assert [each.dtype.char for each in path] == list("ddDddf")
    assert path.actions[:2] == ["build", "reuse"]


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.complex_numbers(),
        lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text(), inner),
        max_leaves=6,
    )
)
def test_parameters_survive_strict_json(t):
    text = json.dumps(parameters.encode(t), allow_nan=False)
    assert repr(parameters.decode(json.loads(text))) == repr(t)


def test_a_sweep_into_a_folder_holds_a_step_or_so(tmp_path):
    A = np.tile(cauchy(1), (20, 1))
    tracemalloc.start()
    path = into(tmp_path, lambda t: A, range(60))
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 2 * path[0].C.nbytes
    assert peak < 20 * path[0].C.nbytes


@every_sweep
@pytest.mark.parametrize("trouble", [KeyboardInterrupt, RuntimeError])
def test_an_interrupted_sweep_loads_and_resumes_without_redoing_steps(tmp_path, sweep, trouble):
    def failing(t):
        if t == TS[5]:
            raise trouble
        return cauchy(t)

    options, asked = {"tol": 1e-8, "rng": 0, "store": tmp_path, "resume": True}, []
    with pytest.raises(trouble):
        sweep(failing, TS, **options)
    partial = mc.load(tmp_path)
    assert (partial.ts, partial.complete) == (list(TS[:5]), False)
    assert "5 of 8" in repr(partial)
    path = sweep(lambda t: asked.append(t) or cauchy(t), TS, **options)
    assert asked == list(TS[4:])  # the first is only compared
    assert true_errors(map(cauchy, TS), path).max() <= 5e-8
    assert mc.load(tmp_path).complete


@pytest.mark.parametrize(
    ("change", "named"),
    [({"ts": TS[1:]}, "other ts"), ({"tol": 1e-6}, "tol=1e-08"), ({"rng": 1}, "rng=0")],
)
def test_resuming_another_sweep_is_refused(tmp_path, change, named):
    into(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=named):
        into(tmp_path, resume=True, **change)
    assert contents(tmp_path) == before


def test_nothing_is_overwritten_unless_asked(tmp_path):
    path = into(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    for write in lambda: into(tmp_path), lambda: path.save(tmp_path):
        with pytest.raises(FileExistsError):
            write()
    with pytest.raises(ValueError, match="read from"):
        path.save(tmp_path, overwrite=True)
    assert contents(tmp_path) == before
    into(tmp_path, ts=TS[:2], overwrite=True)
    assert len(mc.load(tmp_path)) == 2
    assert {*contents(tmp_path)} == {
        "manifest.json",
        "notes.txt",
        "step-000000.npz",
        "step-000001.npz",
    }


@pytest.mark.parametrize("name", ["manifest.json", "step-000000.npz"])
def test_a_folder_of_other_things_is_never_written_to(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises((FileExistsError, ValueError)):
        into(tmp_path, overwrite=True)
    assert contents(tmp_path) == {name: b"{}"}


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:5000] + bytes([data[5000] ^ 1]) + data[5001:],
    ],
    ids=["empty", "cut", "flipped bit"],
)
def test_a_damaged_step_is_named_and_spares_the_others(tmp_path, damage):
    into(tmp_path)
    file = tmp_path / "step-000002.npz"
    file.write_bytes(damage(file.read_bytes()))
    path = mc.load(tmp_path)
    with pytest.raises(ValueError, match=r"step-000002\.npz is damaged"):
        path[2]
    assert true_errors([cauchy(TS[3])], path[3:4]) <= 1e-8
    file.unlink()
    with pytest.raises(FileNotFoundError, match=r"step-000002\.npz"):
        mc.load(tmp_path)
    assert true_errors(map(cauchy, TS), into(tmp_path, resume=True)).max() <= 1e-8


def test_a_newer_or_damaged_manifest_is_named(tmp_path):
    into(tmp_path)
    file = tmp_path / "manifest.json"
    file.write_text(file.read_text().replace('"version": 4', '"version": 5'))
    with pytest.raises(ValueError, match=r"manifest\.json has format version 5"):
        mc.load(tmp_path)
    file.write_text(file.read_text()[:50])
    with pytest.raises(ValueError, match=r"manifest\.json is damaged"):
        mc.load(tmp_path)
