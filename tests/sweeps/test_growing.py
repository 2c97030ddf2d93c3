from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import matfree_cur as mc
from benchmarks.reference import true_error, true_errors
from matfree_cur.operators import EntryOperator

from ..support import SWEEPS, cauchy, with_spectrum

WHOLE = cauchy(1)
EVERY = {**SWEEPS, "optimal": partial(mc.adacur, core="optimal")}


def table(day):
    return WHOLE[: int(60 + 15 * day), : int(30 + 10 * day)]


@pytest.mark.parametrize("store", ["factors", "indices"])
@pytest.mark.parametrize("name", EVERY)
def test_every_sweep_follows_a_growing_matrix(name, store):
    path = EVERY[name](table, range(6), tol=1e-4, rng=0, growing=True, store=store)
    assert [step.shape for step in path] == [table(day).shape for day in range(6)]
    assert "build" not in path.actions[1:]
    assert "60x30 to 135x80" in repr(path)
    if "paper" not in name:
        assert true_errors(map(table, range(6)), path).max() <= 1e-4 * (1 + (name == "guarded"))


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.integers(0, 12), st.integers(0, 12)), min_size=2, max_size=5),
    st.sampled_from(["intersection", "optimal"]),
    st.sampled_from([np.asarray, sp.csr_array]),
)
def test_the_bound_holds_when_new_lines_bring_new_content(gains, core, form):
    whole = np.tril(with_spectrum(60, 60, 0.6 ** np.arange(20)), 3)
    tracker = mc.AdaCUR(tol=0.05, core=core, growing=True, rng=0)
    for m, n in np.cumsum(gains, axis=0):
        approx = tracker.update(form(whole[:m, :n]))
        assert np.linalg.norm(approx.toarray() - whole[:m, :n]) <= (
            approx.error_bound * np.linalg.norm(whole[:m, :n])
        )
        assert approx.error_bound <= 0.05


@pytest.mark.parametrize("segments", [1, 2])
def test_a_change_of_shape_says_what_is_allowed(segments):
    with pytest.raises(ValueError, match=r"t=1: .*changed shape.*pass growing=True"):
        mc.adacur(table, [0, 1], tol=1e-4, segments=segments)
    with pytest.raises(ValueError, match=r"t=1: the matrix shrank from \(20, 10\) to \(21, 9\)"):
        mc.adacur([WHOLE[:20, :10], WHOLE[:21, :9]], tol=1e-4, growing=True, segments=segments)


def test_a_tracker_goes_on_after_a_table_that_shrank():
    tracker = mc.FastAdaCUR(tol=1e-4, growing=True, rng=0)
    tracker.update(table(1))
    with pytest.raises(ValueError, match="shrank"):
        tracker.update(table(0))
    assert true_error(table(2), tracker.update(table(2))) <= 2e-4


def test_a_folder_resumes_with_the_days_that_have_come_since(tmp_path):
    asked = []

    def counted(day):
        asked.append(day)
        return table(day)

    sweep = partial(mc.adacur, counted, tol=1e-4, rng=0, growing=True, store=tmp_path, resume=True)
    sweep(range(3))
    (tmp_path / "step-000001.npz").unlink()
    sweep(range(5))
    path = mc.load(tmp_path)
    assert (asked, path.ts, path.complete) == ([0, 1, 2, 0, 1, 3, 4], [0, 1, 2, 3, 4], True)
    assert true_errors(map(table, range(5)), path).max() <= 1e-4
    for other in range(4), range(1, 7):
        with pytest.raises(ValueError, match="other ts"):
            sweep(other)
    for day in 0.2, 3.9, -1:
        assert true_error(table(day), path.at(day, family=table)) <= 1e-4


@pytest.mark.parametrize("shape", [(900, 800), (5000, 400)])
@pytest.mark.parametrize("spike", [(-1, -1), (-1, 7), (90, -1)])
def test_a_lone_entry_in_an_appended_line_is_seen_without_reading_all(shape, spike):
    A = np.zeros(shape)
    A[:-2, :-2] = np.outer(*(2 + np.cos(np.arange(size - 2)) for size in shape))
    A[spike] = 30
    steps = [EntryOperator(lambda i, j: A[i, j], (shape[0] - k, shape[1] - k)) for k in (2, 0)]
    path = mc.fast_adacur(steps, tol=1e-6, growing=True, rng=0)
    assert true_error(A, path[1]) <= 1e-6
    assert path.costs.entries[1] < A.size / 2
