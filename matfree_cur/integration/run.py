"""From the equation to a kept `CUR` at each wanted time."""

from collections.abc import Callable, Iterator

from ..results.folder import Folder
from ..results.manifest import Manifest
from ..results.steps import HeldStep, Step
from ..trouble import require_memory
from .equation import Equation
from .leg import Leg


class Run:
    """One call's work. `t` is the time that it has reached."""

    def __init__(self, equation: Equation, manifest: Manifest, folder: Folder | None) -> None:
        self._equation, self._manifest, self._folder = equation, manifest, folder
        self.t = equation.t0

    def results(self, show: Callable[[float, int], None]) -> Iterator[Step]:
        """Yield each result once it is safe, and `show` the time and the rank on the way."""
        equation, manifest, folder = self._equation, self._manifest, self._folder
        saved = {} if folder is None else folder.finished(manifest)
        leg = None
        for position, t in enumerate(equation.ts):
            if position in saved:
                leg, self.t = None, t
                yield saved[position]
                continue
            if leg is None:
                initial, error = equation.initial, 0.0
                if position:
                    record, initial = saved[position - 1].read()
                    error = record.error_estimate or 0.0
                seed = manifest.stream(1, position)
                leg = Leg(equation, manifest.options, seed, self.t, initial, error)
            for self.t, rank in leg.steps_to(t):
                show(self.t, rank)
            if folder is None:
                held, left = HeldStep(*leg.result(t)), len(equation.ts) - position - 1
                yield held
                size = held.record.stored * held.approximation.dtype.itemsize
                require_memory(left * size, f"{left} more results", ": use a folder as the store")
            else:
                step = folder.step(manifest, position)
                step.write(*leg.result(t))
                yield step
