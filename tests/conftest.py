import os

import pytest
from hypothesis import settings

from benchmarks.families import data_folder

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    if data_folder() is None:
        pytest.skip("MATFREE_CUR_DATA does not name the folder of third-party data")
    return data_folder()
