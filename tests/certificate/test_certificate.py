"""The bounds hold at their stated probability, and are not much looser than they must be."""

import numpy as np
import pytest
from scipy.stats import binom, chi2

from matfree_cur.blocks.cross import Cross
from matfree_cur.certificate import bounds
from matfree_cur.certificate.probing import Ledger
from matfree_cur.certificate.tolerance import Tolerance
from matfree_cur.operators import as_operator
from matfree_cur.trackers.judges.certifier import Certifier
from matfree_cur.trackers.protocol import Check

from ..support import gaussian, with_spectrum

TRIALS, TOL, DELTA = 2000, 1e-3, 0.05
ALLOWED = binom.ppf(0.999, TRIALS, DELTA)


def accepted(residual_rank, dtype, error, trials=TRIALS):
    """Count how often a tracker's first check passes a cross of this true relative error."""
    A = np.zeros((42, 42), dtype)
    A[:2, :2] = gaussian((2, 2), dtype)
    size = error / np.sqrt(1 - error**2) * np.linalg.norm(A) / residual_rank**0.5
    A[2:, 2:] = with_spectrum(40, 40, np.full(residual_rank, size), dtype)
    cross = Cross(as_operator(A), np.arange(2), np.arange(2))
    rng, how = np.random.default_rng(0), Check(32, "factors")
    return sum(
        Certifier(Ledger(DELTA, rng), Tolerance(TOL)).check(cross, how).passed
        for _ in range(trials)
    )


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("residual_rank", [1, 40])
class TestCalibration:
    def test_an_error_just_above_tol_is_rarely_accepted(self, residual_rank, dtype):
        assert accepted(residual_rank, dtype, 1.001 * TOL) <= ALLOWED

    def test_it_would_be_without_the_safety_factor(self, residual_rank, dtype, monkeypatch):
        monkeypatch.setattr(bounds, "safety_factor", lambda *_: 1.0)
        assert accepted(residual_rank, dtype, 1.001 * TOL, trials=800) > ALLOWED

    def test_half_of_tol_is_mostly_accepted(self, residual_rank, dtype):
        assert accepted(residual_rank, dtype, 0.5 * TOL, trials=100) >= 75


@pytest.mark.parametrize("probes", [1, 8, 64])
@pytest.mark.parametrize("values", [[1], [1, 1], [1, 0.3, 0.1], [1] * 30, [5] + [1] * 29])
def test_both_bounds_fail_no_more_often_than_stated(probes, values):
    sketches = gaussian((500, probes, len(values))) * values
    norm, delta = np.linalg.norm(values), 0.2
    assert np.mean([bounds.upper_bound(sketch, delta) < norm for sketch in sketches]) <= delta
    assert np.mean([bounds.lower_bound(sketch, delta) > norm for sketch in sketches]) <= delta


@pytest.mark.parametrize("probes", [8, 16, 256])
@pytest.mark.parametrize("delta", [0.3, 1e-6, 1e-15])
def test_tail_means_lie_just_beyond_the_quantiles(probes, delta):
    assert delta / 3 < chi2.cdf(bounds.lower_tail_mean(probes, delta), probes) < delta
    assert delta / 3 < chi2.sf(bounds.upper_tail_mean(probes, delta), probes) < delta


def test_the_flat_factor_solves_the_chernoff_equation_from_above():
    probes, delta, concentration = 64, 3e-8, 0.05
    u = bounds.safety_factor(probes, delta, concentration) ** 2
    excess = 2 * np.log(1e8) * concentration / bounds.lower_tail_mean(probes, 1e-8)
    assert excess * (1 - 1e-12) <= u * np.log(u) - u + 1 <= excess * 1.001
    assert u < bounds.safety_factor(probes, delta) ** 2 / 2


def test_all_draws_together_stay_within_the_budget():
    ledger, A = Ledger(1.0, np.random.default_rng(0)), as_operator(np.eye(2))
    assert 0.99 < sum(ledger.draw(A, 1).delta for _ in range(2000)) <= 1


def test_probes_are_kept_only_for_the_indices_that_they_were_drawn_for():
    A, how = as_operator(gaussian((20, 20))), Check(8)
    judge, first = Certifier(Ledger(DELTA, np.random.default_rng(0)), Tolerance(TOL)), np.arange(3)
    verdict = judge.check(Cross(A, first, first), how)
    for I, J, same in (first, first, True), (first + 1, first, False), (first, first + 1, False):
        again = judge.check(Cross(A, I, J), how, verdict.witness)
        assert np.array_equal(again.probed[0], verdict.probed[0]) == same
