"""The ways in which an integration ends early."""

from typing import Any

from ..results.path import CURPath


class IntegrationError(ValueError):
    """The integration cannot go on.

    Parameters
    ----------
    message : str
        The time and the cause.
    t : float
        The time that was reached; kept as an attribute.
    path : CURPath
        The results that were finished by then; kept as an attribute.
    """

    def __init__(self, message: str, t: float, path: CURPath) -> None:
        super().__init__(message)
        self.t, self.path = t, path

    def __reduce__(self) -> tuple[Any, ...]:  # so that it can come back from another process
        return type(self), (str(self), self.t, self.path)


class DeadEnd(Exception):
    """The cause of an `IntegrationError`, as the method sees it."""


class StepFailed(DeadEnd):
    """A step gave no result, though a shorter one may."""


def rank_exceeded(name: str, max_rank: int) -> DeadEnd:
    """Return the dead end of a matrix that `max_rank` cannot hold."""
    return DeadEnd(f"{name} needs a rank above max_rank={max_rank}: raise it or loosen tol")
