"""CURSelector, judged on samples that it has not seen."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import matfree_cur as mc

pd = pytest.importorskip("pandas")
pytest.importorskip("sklearn")

from sklearn.linear_model import Ridge  # noqa: E402
from sklearn.pipeline import make_pipeline  # noqa: E402
from sklearn.utils.estimator_checks import check_estimator  # noqa: E402

from matfree_cur.sklearn import CURSelector  # noqa: E402

from .support import gaussian  # noqa: E402


def ratings(users=400, items=1500):
    """A few users rate nearly everything, and most items are rated by them alone."""
    random = np.random.default_rng(1)
    chance = 6 * random.lognormal(0, 1.3, (users, 1)) / (5 + np.arange(items))
    return sp.csr_array((random.random(chance.shape) < chance) * random.uniform(1, 5, chance.shape))


def error(selector, X):
    formed = X.toarray() if sp.issparse(X) else X
    missed = np.linalg.norm(formed - selector.reconstruct(selector.transform(X)))
    return missed / (np.linalg.norm(formed - selector.mean_) or 1)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_it_follows_the_conventions_of_scikit_learn():
    check_estimator(CURSelector())


def test_new_users_are_completed_better_than_from_the_largest_items():
    X = ratings()
    old, new = X[:300].toarray(), X[300:].toarray()
    J = np.argsort(-(old**2).sum(axis=0))[:25]
    largest = new[:, J] @ np.linalg.lstsq(old[:, J], old)[0]
    selector = CURSelector(25, random_state=0).fit(X[:300])
    assert error(selector, X[300:]) < np.linalg.norm(new - largest) / np.linalg.norm(new) < 1


def test_small_features_that_nothing_else_explains_beat_large_repeated_ones():
    signals = gaussian((200, 4))
    X = np.hstack([3 * signals[:, [0] * 30] + 0.1 * gaussian((200, 30), seed=1), signals[:, 1:]])
    selector = CURSelector(4, random_state=0).fit(X[:150])
    assert list(selector.get_support(indices=True)[1:]) == [30, 31, 32]
    assert error(selector, X[150:]) < 0.06


@settings(max_examples=25)
@given(
    shape=st.tuples(st.integers(1, 25), st.integers(1, 20)),
    density=st.sampled_from([0.1, 0.5, 1.0]),
    kind=st.sampled_from([np.asarray, sp.csr_array, sp.coo_matrix]),
    tol=st.sampled_from([0.9, 0.5, 0.05, 1e-9]),
    center=st.booleans(),
    seed=st.integers(0, 99),
)
def test_tol_is_met_with_repeated_and_empty_features(shape, density, kind, tol, center, seed):
    random = np.random.default_rng(seed)
    X = sp.random_array(shape, density=density, rng=random).toarray()
    X = X[:, random.integers(shape[1], size=shape[1] + 3)]
    selector = CURSelector(tol=tol, center=center, random_state=seed).fit(kind(X))
    assert error(selector, X) <= tol
    assert selector.error_ == pytest.approx(error(selector, X), abs=1e-6)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_a_table_of_low_rank_still_gives_as_many_features_as_were_asked_for(scale):
    X = np.hstack([gaussian((30, 2)) @ gaussian((2, 5)), np.zeros((30, 2))]) * scale
    selector = CURSelector(6, random_state=0).fit(X)
    assert selector.get_support().sum() == 6
    assert_allclose(selector.reconstruct(selector.transform(X)) / scale, X / scale, atol=1e-12)


def test_centred_sparse_input_stays_sparse():
    X = sp.random_array((5000, 5000), density=0.001, format="csr", rng=0)
    tracemalloc.start()
    selector = CURSelector(5, center=True, random_state=0).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000**2 / 3
    assert sp.issparse(selector.transform(X))
    assert_allclose(selector.mean_, X.mean(axis=0))


def test_names_pass_through_a_pipeline():
    signals = gaussian((80, 2))
    frame = pd.DataFrame(signals @ [[1, 2, 0], [0, 0, 1]], columns=["inch", "double", "other"])
    pipeline = make_pipeline(CURSelector(2, random_state=0), Ridge(1e-9)).set_output(
        transform="pandas"
    )
    assert pipeline.fit(frame, signals.sum(axis=1)).score(frame, signals.sum(axis=1)) > 0.999
    assert pipeline[0].get_feature_names_out()[1] == "other"
    assert_allclose(pipeline[0].reconstruct(pipeline[0].transform(frame)), frame, atol=1e-12)


def test_a_warm_start_keeps_more_features_as_the_table_grows():
    X, kept = ratings(), {}
    for warm in False, True:
        selector = CURSelector(25, warm_start=warm, random_state=0).fit(X[:200, :1000])
        before = selector.get_support(indices=True)
        kept[warm] = selector.fit(X[:300]).get_support()[before].sum(), error(selector, X[300:])
    assert kept[True][0] > kept[False][0]
    assert kept[True][1] <= 1.01 * kept[False][1]
    before = selector.get_support()
    with pytest.raises(ValueError, match="begin with the 1500 features"):
        selector.fit(X[:, :1000])
    assert_array_equal(selector.get_support(), before)


def test_bad_requests_are_named():
    X = gaussian((20, 6))
    for options, cause in [({"n_features_to_select": 7}, "6 feature"), ({"tol": 2}, "tol must")]:
        with pytest.raises(ValueError, match=cause):
            CURSelector(**options).fit(X)
    with pytest.warns(mc.ToleranceWarning, match="2 features leave"):
        selector = CURSelector(2, tol=0.1, random_state=0).fit(X)
    with pytest.raises(ValueError, match="the 2 selected features, got 6"):
        selector.reconstruct(X)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_reconstruct_goes_by_the_names_of_the_columns(library):
    X = gaussian((40, 3)) @ gaussian((3, 6), seed=1)
    frame = pytest.importorskip(library).DataFrame(dict(zip("abcdef", X.T, strict=True)))
    for table in frame, X:
        selector = CURSelector(3, random_state=0).set_output(transform=library).fit(table)
        kept = selector.transform(table)
        assert_allclose(selector.reconstruct(kept), X, atol=1e-8)
        assert_allclose(selector.reconstruct(kept.to_numpy()), X, atol=1e-8)
        with pytest.raises(ValueError, match=f"column 0 is '{kept.columns[-1]}'"):
            selector.reconstruct(kept[list(kept.columns)[::-1]])


@pytest.mark.parametrize("name", ["center", "warm_start"])
def test_a_switch_that_is_text_is_refused(name):
    with pytest.raises(TypeError, match=f"{name} must be True or False"):
        CURSelector(**{name: "False"}).fit(np.eye(3))


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_dates_and_masked_entries_are_no_features(library):
    days = np.arange(3).astype("datetime64[D]")
    with pytest.raises(TypeError, match="column 'day'"):
        CURSelector(1).fit(pytest.importorskip(library).DataFrame({"day": days, "x": [1.0, 2, 4]}))
    with pytest.raises(ValueError, match="3 masked entries"):
        CURSelector(1).fit(np.ma.masked_equal(np.eye(3), 1))
