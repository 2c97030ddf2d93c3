"""Taking a heuristic away, for the scoreboards."""

from contextlib import ExitStack, contextmanager
from unittest import mock


@contextmanager
def without(values, package):
    """Give these names of a package other values. A name that is gone raises AttributeError."""
    with ExitStack() as stack:
        for name, value in values.items():
            stack.enter_context(mock.patch(f"matfree_cur.{package}.{name}", value))
        yield
