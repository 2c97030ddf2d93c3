"""Whether a matrix or a family lives on several MPI ranks, which then share the run."""

from contextlib import AbstractContextManager
from typing import Any

from ..machine.ranks import together


def on_its_ranks(given: Any, t: Any = None) -> AbstractContextManager[None]:
    """Share a run among the ranks behind a matrix, or behind a family that takes this `t`."""
    return together(None)
