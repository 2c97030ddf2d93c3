"""scipy's SuperLU, so that any thread may make, use and drop a factorization.

scipy lists SuperLU's memory by thread, and never frees what another thread has allocated.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from typing import Any

from scipy.sparse.linalg import splu

from ...arrays.basics import Array, Block
from ...trouble import SingularSystemError, TooLargeError

_left_for_main: list[Any] = []  # what it made and others dropped; its next factorization frees them


class LU:
    """An LU factorization, which goes back to the thread that made it when it is dropped."""

    def __init__(self, held: list[Any], release: Callable[[], None]) -> None:
        self._held, self._release = held, release
        self.nnz: int = held[0].nnz

    def solve(self, loads: Array, way: str = "N") -> Array:
        solutions: Array = self._held[0].solve(loads, way)
        return solutions

    def __del__(self) -> None:
        self._release()


def superlu(K: Block, *arguments: Any, **options: Any) -> LU:
    """Factor a CSC matrix, with the arguments of `splu`."""
    held: list[Any] = []

    def factor() -> None:
        try:
            held.append(splu(K, *arguments, **options))
        except RuntimeError as error:  # its one type for both
            raise SingularSystemError(f"K is singular, or memory ran out ({error})") from error
        except MemoryError as error:
            raise TooLargeError(
                f"the LU factors of {K.shape[0]} unknowns and {K.nnz} nonzeros do not fit in "
                "memory: give factorize, with a Cholesky factorization or multigrid"
            ) from error

    if threading.current_thread() is not threading.main_thread():
        # This thread may be busy or gone when the time comes, so another one keeps the factors.
        made: Future[None] = Future()
        dropped: SimpleQueue[None] = SimpleQueue()
        try:
            threading.Thread(
                target=_keep, args=([factor], held, made, dropped), daemon=True
            ).start()
        except RuntimeError:  # no thread can start
            factor()
            return LU(held, held.clear)
        made.result()
        return LU(held, partial(dropped.put, None))
    _left_for_main.clear()
    factor()
    return LU(held, partial(_hand_to_main, held, threading.get_ident()))


def _keep(
    job: list[Callable[[], None]], held: list[Any], made: Future[None], dropped: SimpleQueue[None]
) -> None:
    try:
        job.pop()()  # which lets go of the matrix
    except BaseException as error:
        made.set_exception(error)
        return
    made.set_result(None)
    dropped.get()
    held.clear()


def _hand_to_main(
    held: list[Any], main: int, this: Callable[[], int] = threading.get_ident
) -> None:
    if this() != main:  # bound early, as the module's names may be gone when Python ends
        _left_for_main.append(held.pop())
