"""Runs that cannot go on as they would like: memory runs out, or the samples are another's."""

import numpy as np
import pytest

import matfree_cur as mc
from matfree_cur.surrogates.sampling.interval import Interval

from .examples import plate, smooth, worst_error


def exhausting(family, after):
    calls = iter(range(after))

    def limited(t):
        if next(calls, None) is None:
            raise MemoryError("no room for 3 GB")
        return family(t)

    return limited


@pytest.mark.parametrize(
    ("family", "domain", "after", "error"),
    [(smooth, (0, 1), 3, 0.05), (smooth, (0, 1), 7, 1e-6), (plate, [(0, 1)] * 2, 20, 1e-2)],
)
def test_running_out_of_memory_gives_the_model_so_far(family, domain, after, error):
    with pytest.warns(mc.ToleranceWarning, match=r"memory ran out \(no room for 3 GB\)"):
        model = mc.surrogate(exhausting(family, after), domain, tol=1e-12, rng=0)
    assert (len(model.ts), model.converged) == (after, False)
    assert worst_error(model, family) <= error


def test_without_room_for_one_sample_there_is_no_model():
    with pytest.raises(MemoryError, match="3 GB"):
        mc.surrogate(exhausting(smooth, 0), (0, 1), tol=1e-6, rng=0)


def test_a_saved_sample_that_this_release_would_not_take_is_used(tmp_path, monkeypatch):
    """The earlier run took one more test, on a peak that leaves no other trace."""

    def family(t):
        return smooth(t)[:4, :4] + 1e-10 / (t - 0.6 + 3e-7j)

    def build(**options):
        return mc.surrogate(family, (0, 1), tol=1e-5, rng=0, **options)

    blind, tests = build(), Interval.tests
    assert worst_error(blind, family, [0.6]) > 1e-4
    monkeypatch.setattr(Interval, "tests", lambda *given: np.vstack([tests(*given), [0.6]]))
    with pytest.warns(mc.ToleranceWarning):
        earlier = build(store=tmp_path, max_samples=len(blind.ts) + 1)
    assert earlier.ts == [*blind.ts, 0.6]
    monkeypatch.undo()
    model = build(store=tmp_path, resume=True)
    assert model.ts[: len(earlier.ts)] == earlier.ts
    assert worst_error(model, family, 0.6 + np.linspace(-2e-6, 2e-6, 21)) <= 1e-5
