"""What the process's BLAS libraries allow in the way of threads."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the libraries are listed)
from threadpoolctl import ThreadpoolController


@functools.cache
def blas_pools() -> list[Any]:
    """Return a controller for each BLAS library; listing them takes milliseconds."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def in_parallel(work: Callable[[slice], object], count: int, *, worthwhile: bool) -> None:
    """Run `work` on parts of ``range(count)``, with as many threads as BLAS may use."""
    threads = max((pool.num_threads or 1 for pool in blas_pools()), default=1) if worthwhile else 1
    if threads == 1:
        work(slice(0, count))
        return
    parts = [slice(count * k // threads, count * (k + 1) // threads) for k in range(threads)]
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, parts))
