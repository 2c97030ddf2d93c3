from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

import matfree_cur as mc
from benchmarks.reference import true_error, true_errors
from matfree_cur.operators import SnapshotFamily

from ..support import assert_identical_paths, cauchy

STACK = np.array([cauchy(t) for t in (0, 0.5, 1)])


@pytest.mark.parametrize("sweep", [mc.adacur, mc.fast_adacur])
@pytest.mark.parametrize("form", [np.asarray, list, tuple, SnapshotFamily])
def test_a_list_or_a_stack_needs_no_ts(sweep, form):
    path = sweep(form(STACK), tol=1e-6, rng=0)
    assert path.ts == [0, 1, 2]
    assert_identical_paths(path, sweep(STACK.__getitem__, range(3), tol=1e-6, rng=0))


@pytest.mark.parametrize("ts", [[2, 1, 0], np.linspace(0, 1, 3), ["a", ("b", 1), {"c": 2.0}]])
def test_ts_label_the_matrices_of_a_list(ts):
    matrices = [STACK[0], sp.csr_array(STACK[1]), STACK[2]]
    with ThreadPoolExecutor(1) as pool:
        path = mc.adacur(matrices, iter(ts), tol=1e-6, rng=0, store="indices", executor=pool)
    assert true_errors(STACK, path).max() <= 1e-6
    assert true_error(STACK[0], path.at(ts[0])) <= 1e-6


def test_a_list_resumes_only_with_its_own_matrices(tmp_path):
    options = {"tol": 1e-6, "rng": 0, "store": tmp_path, "resume": True}
    mc.adacur(STACK, [0.0, 0.5, 1.0], **options)
    with pytest.raises(ValueError, match="other data"):
        mc.adacur(2 * STACK, [0.0, 0.5, 1.0], **options)


def test_ts_that_do_not_fit_are_named():
    with pytest.raises(ValueError, match="3 matrices and 2 ts"):
        mc.adacur(STACK, [0, 2], tol=1e-6)
    with pytest.raises(ValueError, match="the same t"):
        mc.adacur(STACK, [0, 1, 1], tol=1e-6)
    with pytest.raises(TypeError, match="ts is missing"):
        mc.adacur(cauchy, tol=1e-6)
    with pytest.raises(TypeError, match=r"a single one to cur\(\)"):
        mc.adacur(STACK[0], tol=1e-6)
    with pytest.raises(ValueError, match=r"t=0\.7: the list holds no matrix"):
        mc.adacur(STACK, [0.0, 0.5, 1.0], tol=1e-6).at(0.7)


def test_a_series_of_matrices_goes_by_position():
    series = pytest.importorskip("pandas").Series(list(STACK), index=[2, 0, 1])
    path = mc.adacur(series, series.index, tol=1e-6, rng=0)
    assert true_errors(STACK, path).max() <= 1e-6


def test_an_xarray_stack_goes_by_position_and_says_so_or_by_its_coordinate(tmp_path):
    times = [0.0, 2.0, 1.0]
    stack = pytest.importorskip("xarray").DataArray(STACK, {"t": times}, ("t", "x", "y"))
    with pytest.warns(UserWarning, match=r"swept by position.*ts=stack\['t'\]") as caught:
        assert true_error(STACK[2], mc.adacur(stack, tol=1e-6, rng=0).at(2.0)) <= 1e-6
    assert caught[0].filename == __file__
    mc.adacur(stack, stack.t, tol=1e-6, rng=0, store=tmp_path)
    path = mc.load(tmp_path)
    assert path.ts == times
    assert true_errors(STACK[[1, 1]], [path.at(2.0), path.at(stack.t[1])]).max() <= 1e-6
