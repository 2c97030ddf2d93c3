"""Empty lines, flat spectra, light columns, and what a long call says on its way."""

import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import matfree_cur as mc
from benchmarks import datasets
from benchmarks.reference import true_error, true_errors
from matfree_cur.arrays.basics import NO_INDICES
from matfree_cur.blocks.proposing import propose_many
from matfree_cur.kernels.span import Span
from matfree_cur.operators import as_operator

from ..support import decaying, gaussian, products_only

both_cores = pytest.mark.parametrize("core", ["intersection", "optimal"])
no_saving_is_fine = pytest.mark.filterwarnings("ignore:the factors are no smaller")


def spread(A, down, across):
    """The entries of A, with empty rows and columns between them."""
    A = A.tocoo()
    shape = down * A.shape[0], across * A.shape[1]
    return sp.csr_array((A.data, (down * A.row, across * A.col)), shape=shape)


@pytest.fixture(scope="module")
def counts():
    return datasets.noisy_counts(300, 60, steps=3)


@both_cores
@pytest.mark.parametrize("gaps", [(1, 4000), (500, 1), (300, 2000)])
def test_empty_lines_change_nothing_and_take_no_memory(counts, core, gaps):
    A = counts[-1][counts[-1].sum(axis=1) > 0]
    plain, wide = mc.cur(A, rank=12, core=core, rng=0), spread(A, *gaps)
    tracemalloc.start()
    result = mc.cur(wide, rank=12, core=core, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 8 * max(wide.shape)  # not even eight vectors
    assert_array_equal(result.row_indices, gaps[0] * plain.row_indices)
    assert_array_equal(result.col_indices, gaps[1] * plain.col_indices)
    assert (wide[:, result.col_indices] != result.C).nnz == 0
    assert (wide[result.row_indices] != result.R).nnz == 0
    assert_allclose(result[:: gaps[0], :: gaps[1]], plain.toarray(), atol=1e-9)


@both_cores
@no_saving_is_fine
@pytest.mark.parametrize("store", ["factors", "indices"])
def test_a_sweep_follows_lines_that_fill_and_empty(counts, core, store):
    kept = [np.arange(60) < 40, np.arange(60) < 40, np.arange(60) >= 20]
    stack = [spread(sp.csr_array(counts[-1] * mask), 1, 100) for mask in kept]
    for A in stack:
        A.eliminate_zeros()
    path = mc.adacur(stack, tol=0.4, core=core, store=store, rng=0)
    assert path.actions[1] == "reuse"
    assert (true_errors(stack, path) <= path.error_bounds).all()
    assert path.converged


@no_saving_is_fine
@pytest.mark.parametrize("kind", [sp.csr_array, products_only])
def test_a_flat_table_with_repeated_columns_needs_no_more_than_its_heaviest_lines(kind):
    weights = 1j * np.linspace(1, 2, 400)
    A = sp.hstack([sp.diags_array(weights)] * 2).tocsr()
    result = mc.cur(kind(A), rank=100, core="optimal", rng=0)
    best = np.linalg.norm(weights[:-100]) / np.linalg.norm(weights)
    assert true_error(A, result) <= 1.02 * best


@pytest.mark.parametrize(("topics", "taken"), [(10, 0), (400, 80)])
def test_columns_are_taken_in_bulk_unless_the_best_repeat_each_other(topics, taken):
    signals = np.tile(gaussian((600, topics)) / np.arange(1, topics + 1) ** 0.2, 400 // topics)
    A = as_operator(signals + 0.3 * gaussian((600, 400), seed=1))
    span, rng = Span(A.cols([])), np.random.default_rng(0)
    assert len(propose_many(A, span, NO_INDICES, A @ gaussian((400, 32), seed=2), 80, rng)) == taken


def test_of_columns_that_explain_nearly_the_same_the_heavy_one_is_taken():
    topics, noise = gaussian((200, 5)), gaussian((200, 60), seed=1)
    heavy = np.tile(topics, 12) + 0.3 * noise
    light = 0.01 * (heavy - 0.003 * noise)  # a little cleaner
    result = mc.cur(np.hstack([heavy, light]), rank=5, core="optimal", rng=0)
    assert (result.col_indices < 60).all()


@both_cores
def test_factors_that_will_save_nothing_are_announced_early_and_once(core):
    A = sp.random_array((2100, 2100), density=0.002, rng=0)
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="or more"):
        mc.cur(A, tol=1e-3, core=core, rng=0)  # it would take a minute
    with pytest.warns(UserWarning, match=r"no smaller.*or more") as caught:
        mc.cur(sp.eye_array(2100), tol=0.96, core=core, rng=0)
    assert [each.filename for each in caught] == [__file__]


@both_cores
def test_rounding_noise_is_not_taken_for_a_high_rank(core):
    A = (gaussian((4200, 3)) @ gaussian((3, 1000))).astype(np.float32)
    with pytest.warns(mc.ToleranceWarning) as caught:
        mc.cur(A, tol=1e-9, core=core, rng=0)
    assert len(caught) == 1


@both_cores
def test_one_call_shows_its_progress_only_when_asked(core, capsys):
    mc.cur(decaying(), tol=1e-8, core=core, rng=0)
    assert not capsys.readouterr().err
    mc.cur(decaying(), tol=1e-8, core=core, rng=0, progress=True)
    assert "error ~" in capsys.readouterr().err
