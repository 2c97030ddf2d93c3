"""What a long `cur` tells its caller while it works."""

import inspect
import warnings
from typing import Any

from ..operators import Operator
from ..progress import progress_bar
from .options import Options
from .reporting import no_saving
from .steps.outlook import Prospect


class Commentary:
    """Shows the columns gathered so far, and warns once the factors can save nothing.

    It must be made in the function that the user called, so that a warning names the user's line.
    """

    def __init__(self, A: Operator, options: Options, progress: bool | None) -> None:
        self._A, self._options, self._depth = A, options, _depth()
        self._bar: Any = progress_bar(None, progress, unit=" columns")
        self.warned = False

    def __call__(self, prospect: Prospect) -> None:
        self._bar.set_postfix_str(f"error ~ {prospect.error:.2g}", refresh=False)
        self._bar.update(prospect.rank - self._bar.n)
        tol, held = self._options.tol, self._A.held_numbers()
        if tol and 0 < held <= prospect.least_stored and not self.warned:
            self.warned, rank = True, f"rank {prospect.least_rank} or more"
            message = no_saving(rank, self._A.shape, held, tol, self._options)
            warnings.warn(message, stacklevel=_depth() - self._depth + 3)

    def close(self) -> None:
        self._bar.close()


def _depth() -> int:
    # The warning comes from a varying depth, and Python 3.11 has no other way to skip our frames.
    frame, depth = inspect.currentframe(), 0
    while frame is not None:
        frame, depth = frame.f_back, depth + 1
    return depth
