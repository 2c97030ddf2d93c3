import numpy as np
import pytest

import matfree_cur as mc

from ..support import cauchy, every_sweep

NOISE = 1e-12 * np.random.default_rng(0).standard_normal(cauchy(0).shape)


def through_zero(t):
    return t * cauchy(1) + NOISE


@every_sweep
def test_a_sweep_obeys_atol_and_keeps_it(tmp_path, sweep):
    options = {"tol": 1e-6, "max_rank": 20, "rng": 0, "store": tmp_path, "resume": True}
    sweep(through_zero, [-1, 0, 1], atol=1e-8, **options)
    path = mc.load(tmp_path)
    assert (path.atol, path.converged) == (1e-8, True)
    assert np.linalg.norm(path[1].toarray() - NOISE) <= 1e-8
    assert "atol 1e-08" in repr(path)
    with pytest.raises(ValueError, match=r"atol=1e-08, not 0\.0"):
        sweep(through_zero, [-1, 0, 1], **options)
