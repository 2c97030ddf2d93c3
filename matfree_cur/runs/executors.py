"""Tasks on a caller's executor."""

import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager
from typing import Any, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")


def require_executor(executor: Any) -> None:
    """Check a caller's `executor`."""
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, got {type(executor).__name__}; "
            "for a Dask client, pass client.get_executor()"
        )


@contextmanager
def submitted(
    executor: Executor, function: Callable[[Task], Result], tasks: Iterable[Task]
) -> Iterator[list[Future[Result]]]:
    """Start `function` on each task afresh, and leave none running after an error."""
    futures: list[Future[Result]] = []
    try:
        for task in tasks:
            futures.append(executor.submit(run_once, function, task, uuid.uuid4().hex))
        yield futures
    except Exception:
        # A task that is still writing would race with the caller's resume.
        wait([future for future in futures if not future.cancel()])
        raise
    finally:
        for future in futures:
            future.cancel()


def run_once(function: Callable[[Task], Result], task: Task, token: str) -> Result:
    """Run a task. Without a unique `token`, Dask would answer with an equal task's result."""
    return function(task)
