from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import matfree_cur as mc
from benchmarks.reference import true_error
from matfree_cur.operators import as_operator

from ..support import cauchy, every_sweep, products_only


@every_sweep
@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array, products_only])
@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning:tests.support")  # the user's own
def test_values_that_are_not_finite_are_named_with_t(sweep, value, wrap):
    def family(t):
        A = cauchy(t)
        A[:, :] = np.where((t > 0) & (np.arange(150)[:, None] % 2 == 0), value, A)
        return wrap(A)

    with pytest.raises(ValueError, match=r"t=0\.25.*NaN or inf"):
        sweep(family, np.array([0, 0.25]), tol=1e-6, rng=0)


@every_sweep
def test_a_change_of_shape_is_named_with_t(sweep):
    with pytest.raises(ValueError, match=r"t=1.*expected \(150, 90\), got \(149, 90\)"):
        sweep(lambda t: cauchy(0)[t:], [0, 1], tol=1e-6)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("tol", tol) for tol in (0, 1, -1e-3, np.nan, None, "1e-6", True)],
        ("max_rank", -1),
        ("max_rank", 2.5),
        ("oversampling", -1),
        ("probes", 0),
        ("buffer", -1),
        ("audit_every", 0),
        ("failure_probability", 0),
        ("variant", "certified"),
        ("start", "random"),
        ("store", 4),
        ("resume", True),
        ("rng", "seed"),
        ("rng", -1),
        ("progress", "yes"),
        ("executor", 4),
        ("segments", 0),
    ],
)
def test_nonsense_options_are_named_before_any_work(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        mc.fast_adacur(lambda t: pytest.fail("called"), [0], **{"tol": 1e-6, name: value})


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mc.cur(cauchy(0)), "one of tol and rank"),
        (lambda: mc.cur(cauchy(0), tol=0.1, rank=3), "one of tol and rank"),
        (lambda: mc.cur(np.ones(3), tol=0.1), "2-D"),
        (lambda: mc.cur(None, tol=0.1), "got NoneType"),
        (lambda: mc.cur([["a"]], tol=0.1), "numbers"),
        (lambda: mc.cur(np.ma.masked_equal(np.eye(3), 1), tol=0.1), "masked"),
        (lambda: mc.adacur(cauchy(0), [0], tol=0.1), "SnapshotFamily"),
        (lambda: mc.adacur(as_operator(cauchy(0)), [0], tol=0.1), "callable t -> matrix"),
        (lambda: mc.adacur(cauchy, 5, tol=0.1), "ts must be"),
        (
            lambda: mc.adacur(cauchy, [0], tol=0.1, store=Path(), resume=True, overwrite=True),
            "exclude",
        ),
    ],
)
def test_wrong_arguments_are_named(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()


def test_a_users_own_exception_keeps_its_type_and_learns_t():
    with pytest.raises(KeyError) as caught:
        mc.adacur({0: cauchy(0)}.__getitem__, [0, 1], tol=1e-6)
    assert caught.value.__notes__ == ["raised at t=1"]


@pytest.mark.parametrize("kind", [mc.AdaCUR, mc.FastAdaCUR])
def test_a_tracker_stays_usable_after_an_update_that_raised(kind):
    tracker = kind(tol=1e-6, rng=0)
    with pytest.raises(ValueError, match="NaN"):
        tracker.update(np.full((3, 3), np.nan))
    tracker.update(cauchy(0))
    for bad in cauchy(0).T, cauchy(0) * np.nan:
        with pytest.raises(ValueError, match=r"shape|NaN"):
            tracker.update(bad)
    assert true_error(cauchy(0), tracker.update(cauchy(0))) <= 1e-6
    assert tracker.action == "reuse"
