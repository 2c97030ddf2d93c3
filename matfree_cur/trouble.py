"""Warnings, refusals, and errors that name the parameter."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .machine.memory import available_memory

_ALWAYS_FITS = 1 << 26


class ToleranceWarning(UserWarning):
    """The tolerance was not reached.

    The result is still returned, with ``converged=False`` and the error that it did reach. For the
    causes and their remedies, see docs/choosing.md.
    """


class TooLargeError(MemoryError, ValueError):
    """A refusal to start on something that memory cannot hold."""


class SingularSystemError(np.linalg.LinAlgError):
    """A system has no solution that could be computed."""


class NoAdjointError(TypeError):
    """An operator was asked for a product with its adjoint, and has none."""


class NonFiniteError(ValueError):
    """A matrix or a product holds NaN or inf."""


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called the library, from any depth within it."""
    # Python 3.11 has no `skip_file_prefixes`, and so no other way than to count the frames.
    frame, level, home = sys._getframe(), 1, os.path.dirname(__file__) + os.sep
    while frame.f_back and frame.f_code.co_filename.startswith(home):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def require_memory(needed: float, what: str, advice: str = "") -> None:
    """Refuse at once what would otherwise end in swapping or a kill."""
    if needed > _ALWAYS_FITS and needed > (free := available_memory()):
        raise TooLargeError(
            f"{what} would take {needed / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is "
            f"available{advice}"
        )


@contextmanager
def naming_parameter(t: Any) -> Iterator[None]:
    """Put `t` into the message of a plain error, and into a note on any other."""
    try:
        yield
    except Exception as error:
        if type(error) in (ValueError, TypeError) or type(error).__module__ == __name__:
            raise type(error)(f"at t={t}: {error}") from error
        error.add_note(f"raised at t={t}")
        raise


def first_regular(attempt: Callable[[Any], Any], points: Iterable[Any], name: str) -> Any:
    """Return the result at the first point where `attempt` does not fail as if singular."""
    errors = []
    for point in points:
        try:
            return attempt(point)
        except (TooLargeError, NotImplementedError, RecursionError):
            raise
        except (ValueError, RuntimeError, ArithmeticError) as error:  # LinAlgError is a ValueError
            errors.append(error)
    errors[0].add_note(f"{name} also failed at {len(errors) - 1} values of t close by")
    raise errors[0]
