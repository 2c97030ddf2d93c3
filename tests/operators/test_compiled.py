"""The `fast` extra gives what numpy gives, and nothing needs it.

The thresholds are lowered, so that small matrices reach the compiled loops and span many tiles.
"""

import errno
import multiprocessing
import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

import matfree_cur as mc
from benchmarks.reference import true_errors
from matfree_cur.arrays import compiled, sparse_products, thin_products
from matfree_cur.arrays.basics import epsilon
from matfree_cur.machine import threads
from matfree_cur.operators import as_operator

from ..support import assert_identical_paths, cauchy, gaussian

needs_numba = pytest.mark.skipif(not compiled.available(), reason="numba is missing or off")


@pytest.fixture(scope="module", autouse=True)
def _small_matrices_qualify():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in ("LEAST_BYTES", 0), ("LEAST_SIDE", 1), ("TILE_COLS", 50):
            patch.setattr(thin_products, f"_{name}", value)
        patch.setattr(thin_products, "_EVEN_SHARE", 3)
        patch.setattr(thin_products, "blas_pools", lambda: [None])
        patch.setattr(sparse_products, "_LEAST_TERMS", 0)
        before = compiled.available()
        yield
        assert compiled.available() == before, "a loop did not compile, so numpy was tested"


@pytest.fixture(params=[pytest.param("numba", marks=needs_numba), "numpy"])
def _either_way(request, monkeypatch):
    if request.param == "numpy":
        monkeypatch.setattr(compiled, "available", lambda: False)


def assert_product(result, A, X):
    assert result.dtype == np.result_type(A, X)
    bound = 8 * epsilon(result.dtype) * (np.abs(A) @ np.abs(X))
    assert (np.abs(result - A.astype(complex) @ X) <= bound).all()


@settings(max_examples=150)
@given(
    st.sampled_from([np.asarray, np.asfortranarray, sp.csr_array, sp.csc_array]),
    st.tuples(st.sampled_from("fdFD"), st.sampled_from("fdFD")),
    st.tuples(st.integers(1, 130), st.integers(1, 130), st.integers(1, 36)),
)
def test_products_are_right_for_every_form_type_and_size(form, dtypes, sizes):
    (m, n, k), A = sizes, gaussian(sizes[:2], dtypes[0])
    A[gaussian((m, n), seed=3) > 0.3] = 0
    operator, X, Y = (
        as_operator(form(A)),
        gaussian((n, k), dtypes[1]),
        gaussian((k, m), dtypes[1]).T,
    )
    assert_product(operator.matmat(X), A, X)
    assert_product(operator.rmatmat(Y), A.conj().T, Y)


@needs_numba
@given(st.sampled_from("fdFD"), st.integers(1, 130), st.lists(st.integers(-120, 119)))
def test_one_pass_gives_the_very_same_product_and_columns_as_two(dtype, m, J):
    A, X = gaussian((m, 120), dtype), gaussian((m, 9), dtype.lower())
    A.flags.writeable = False
    product, C = as_operator(A)._rmatmat_with_cols(X, np.array(J, np.intp))
    assert_array_equal(product, as_operator(A).rmatmat(X))
    assert_array_equal(C, A[:, J], strict=True)
    assert_array_equal(as_operator(A).cols(J), A[:, J], strict=True)


@pytest.mark.parametrize("dtype", "dF")
def test_rows_may_be_longer_than_a_panel(dtype):
    A, X = gaussian((27, 4500), dtype), gaussian((4500, 17), dtype)
    assert_product(as_operator(A).matmat(X), A, X)


@pytest.mark.parametrize("dtype", "fD")
def test_rows_may_be_a_power_of_two_apart(dtype):
    A, X = gaussian((60, 8192), dtype), gaussian((60, 3), dtype)
    assert_product(as_operator(A).rmatmat(X), A.conj().T, X)


@pytest.mark.parametrize(
    "value", [np.float32(1e-42), np.float32(0.1), np.complex64(3e38j), np.float32("nan")]
)
def test_the_norm_of_single_precision_has_double_precision(value):
    norm = as_operator(np.full((100, 2500), value)).known_norm()
    assert_allclose(norm, 500 * abs(complex(value)), rtol=4 * epsilon(float))


@needs_numba
def test_the_loops_are_never_given_what_is_out_of_range():
    operator, X = as_operator(np.ones((20, 30))), np.ones((20, 8))
    with pytest.raises(ValueError, match="out of range"):
        operator._rmatmat_with_cols(X, np.array([30]))
    with pytest.raises(ValueError, match="shape"):
        operator._rmatmat_with_cols(X[1:], np.array([0]))
    with pytest.raises(ValueError, match="shape"):
        sparse_products.left_product(X.T, sp.csr_array(np.ones((30, 30))))


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_step_that_would_reuse_its_indices_notices_what_is_not_finite(form, value):
    A, tracker = cauchy(1), mc.AdaCUR(tol=1e-6, rng=0)
    first = tracker.update(form(A))
    i = np.setdiff1d(range(len(A)), first.row_indices)[-1]
    for j in first.col_indices[0], np.setdiff1d(range(A.shape[1]), first.col_indices)[-1]:
        spoilt = A.copy()
        spoilt[i, j] = value
        with pytest.raises(ValueError, match="NaN or inf"):
            tracker.update(form(spoilt))


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array])
def test_a_sweep_is_accurate_and_the_same_on_any_number_of_threads(form, monkeypatch):
    ts = np.linspace(0, 1, 6)

    def sweep(_=None):
        return mc.adacur(lambda t: form(cauchy(t)), ts, tol=1e-8, rng=0)

    alone = sweep()
    assert true_errors(map(cauchy, ts), alone).max() <= 1e-8
    for module in threads, sparse_products:
        monkeypatch.setattr(module, "blas_threads", lambda: 3)
    with ThreadPoolExecutor(2) as pool:
        for path in pool.map(sweep, range(2)):
            assert_identical_paths(alone, path)


@pytest.mark.skipif(sys.platform != "linux", reason="forking is unsafe elsewhere")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_can_multiply_too(monkeypatch):
    monkeypatch.setattr(threads, "blas_threads", lambda: 2)
    operator, X = as_operator(cauchy(0)), gaussian((150, 8))
    expected = operator.rmatmat(X)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: assert_allclose(operator.rmatmat(X), expected), daemon=True
    )
    child.start()
    child.join(60)
    assert child.exitcode == 0


def in_new_python(preparation, check, **environment):
    code = f"""
        import sys
        {preparation}
        import numpy as np, matfree_cur as mc
        from matfree_cur.arrays import compiled
        from matfree_cur.arrays import thin_products
        A = np.arange(90_000.0).reshape(300, 300)
        mc.cur(A, tol=1e-6)
        assert {bool(preparation)} or "numba" not in sys.modules, "loaded for a small matrix"
        thin_products._LEAST_BYTES = thin_products._LEAST_SIDE = 1
        assert (mc.operators.as_operator(A).cols([7, 3]) == A[:, [7, 3]]).all()
        assert {check}
    """
    command = [sys.executable, "-W", "error::UserWarning", "-c", textwrap.dedent(code)]
    subprocess.run(command, env=os.environ | environment, check=True)


def test_numba_may_be_missing_or_switched_off():
    in_new_python("sys.modules['numba'] = None", "not compiled.available()")
    in_new_python("", "not compiled.available()", NUMBA_DISABLE_JIT="1")


@needs_numba
def test_compiled_code_is_kept_for_the_next_process():
    as_operator(cauchy(0)).cols([0])
    in_new_python("", "compiled.loops().gather.stats.cache_hits")


@needs_numba
def test_the_loops_work_where_no_cache_can_be_written():
    nowhere = "from numba.core import caching; caching.CacheImpl._locator_classes = []"
    in_new_python(nowhere, "compiled.loops().gather.stats.cache_misses")


@needs_numba
def test_a_cache_that_is_full_or_damaged_costs_only_a_compilation(tmp_path, monkeypatch):
    import numba

    def fresh_loop():
        loop, out = compiled.loops()._compiled(_set_first), np.zeros(1)
        loop(out)
        assert out[0] == 7
        return loop

    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full_disk)
        fresh_loop()
    assert fresh_loop().stats.cache_misses
    for ending in "nbi", "nbc":
        (file,) = tmp_path.rglob(f"*.{ending}")
        file.write_bytes(file.read_bytes()[:40])
        assert fresh_loop().stats.cache_misses
        assert fresh_loop().stats.cache_hits


def _set_first(out):
    out[0] = 7


@needs_numba
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_numpy_takes_over_from_a_loop_that_does_not_compile(form, monkeypatch):
    broken = compiled.loops()._compiled(lambda *arrays: arrays.no_such_attribute)
    for name in "gather", "product", "transposed_product", "squared_norms", "sparse_product":
        monkeypatch.setattr(compiled.loops(), name, broken)
    A, X = gaussian((40, 40), "f"), gaussian((40, 8), "f")
    operator = as_operator(form(A))
    accesses = [(lambda: operator.matmat(X), A @ X), (lambda: operator.rmatmat(X), A.T @ X)]
    if form is np.asarray:
        accesses += [(lambda: operator.cols([3]), A[:, [3]]), (operator.known_norm, norm(A))]
        accesses += [(lambda: operator._rmatmat_with_cols(X, np.array([3])) is None, True)]
    for access, expected in accesses:
        monkeypatch.setattr(compiled, "_failures", [])
        assert_allclose(access(), expected, atol=1e-4)
        assert not compiled.available()
