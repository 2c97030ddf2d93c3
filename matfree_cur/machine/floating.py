"""Floating-point warnings: we silence our own, and leave a user's functions the user's settings."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

_callers: ContextVar[Any] = ContextVar("callers_errstate", default=None)


@contextmanager
def errstate(*, users: bool = False, **kinds: Any) -> Iterator[None]:
    """Do as `np.errstate`; or with `users`, undo all such calls that this one is within."""
    outer = _callers.get() or np.geterr()
    token = _callers.set(None if users else outer)
    try:
        with np.errstate(**outer if users else kinds):
            yield
    finally:
        _callers.reset(token)
