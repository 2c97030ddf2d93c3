"""Notices when the steps will never reach the end."""

from collections import deque

from .failure import DeadEnd

STALLED = 1000  # resolutions of the time; steps below this are going nowhere
_WINDOW, _SOARING = 20, 3.0  # in a blow-up, so many steps change norm and step by over this factor
_STRETCH = 50  # steps over which progress is judged; a jump of rhs is crossed in fewer
_STEADY = 1.5  # two stretches within this factor are taken to show the rest
_HOPELESS = 2e5  # further steps of a stiff or noisy equation, which would take hours
_ENDLESS = 1e7  # further steps for any reason, which would take days


class Watch:
    """Follows the accepted steps."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, float]] = deque(maxlen=_WINDOW)
        self._stretch: list[tuple[float, bool]] = []
        self._peak = self._last_mean = 0.0

    def record(self, h: float, size: float, resolution: float, left: float, strained: bool) -> None:
        """Note a step, the state's norm and the time left; raise at a dead end."""
        self._recent.append((h, size))
        self._peak = max(self._peak, size)
        earlier_h, earlier_size = self._recent[0]
        soaring = 0 < _SOARING * earlier_size < size == self._peak
        if soaring and h <= min(STALLED * resolution, earlier_h / _SOARING):
            raise DeadEnd(f"the solution blows up: its norm is {size:.1e}, and the step {h:.1e}")
        self._stretch.append((h, strained))
        if len(self._stretch) == _STRETCH:
            self._judge_stretch(resolution, left)

    def _judge_stretch(self, resolution: float, left: float) -> None:
        mean, strained = (sum(each) / _STRETCH for each in zip(*self._stretch, strict=True))
        before, self._last_mean, self._stretch = self._last_mean, mean, []
        # Towards a blow-up the steps keep shrinking, and after a transient they grow.
        steady = before / _STEADY < mean < before * _STEADY
        stalled = before > 0 and max(before, mean) <= STALLED * resolution
        most = _HOPELESS if stalled or strained > 1 / 2 else _ENDLESS
        if (stalled or steady) and left / mean > most:
            raise DeadEnd(
                f"the step has collapsed to {mean:.1e}, and {left / mean:.0e} more would be "
                "needed: rhs is stiff, noisy or singular; pass a stiff part as linear=(L, M), "
                "or a stiff B·A·C as linear_terms=[(B, C)]"
            )
