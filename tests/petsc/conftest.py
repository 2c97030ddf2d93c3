"""For `make test-petsc`. These pass on any number of ranks, in real and complex builds."""

import pytest


@pytest.fixture
def shared_path(tmp_path):
    """A folder that is the same on all ranks."""
    from mpi4py import MPI

    return MPI.COMM_WORLD.bcast(tmp_path)
