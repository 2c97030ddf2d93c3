import importlib
import pickle
from pathlib import Path

import numpy as np
import pytest

from benchmarks.reference import true_error
from matfree_cur.moved import MOVED

from .released import kernel, response

PICKLES = sorted((Path(__file__).parent / "fixtures" / "pickles-0.3.0").glob("*.pickle"))


@pytest.mark.parametrize("file", PICKLES, ids=lambda file: file.stem)
def test_a_pickle_of_a_release_still_works(file):
    loaded, kind = pickle.loads(file.read_bytes()), file.stem.split("-")[0]
    if kind == "tracker":
        loaded = loaded.update(kernel(1.5))
    elif kind == "path":
        loaded = loaded[1]
    elif kind in ("sampled", "projected", "system"):
        loaded = loaded((0.7, 0.8) if file.stem.endswith("box") else 1.5)
    exact = response if kind in ("projected", "system", "solution") else kernel
    assert true_error(exact(1.5), loaded) <= 1e-6
    assert np.shape(pickle.loads(pickle.dumps(loaded))) == exact(1.5).shape


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_a_moved_module_keeps_its_old_path(old, new):
    found = importlib.import_module(f"matfree_cur.{old}")
    assert found is importlib.import_module(f"matfree_cur.{new}")


def test_the_module_that_became_a_package_keeps_its_names():
    from matfree_cur.surrogates.sampling import Sample, read_sample, reading

    assert (Sample, read_sample) == (reading.Sample, reading.read_sample)
