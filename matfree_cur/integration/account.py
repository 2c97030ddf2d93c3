"""The sum of the errors that the steps have made."""


class Account:
    """Errors are taken to grow with the state, but to shrink only as far as they are damped."""

    def __init__(self, error: float, scale: float) -> None:
        self.relative, self._absolute, self._rounding = error / scale, error, 0.0

    def book(
        self, error: float, excess: float, rounding: float, scale: float, damping: float
    ) -> None:
        """Add a step that ends in a state of this `scale`, and leaves `damping` of older errors.

        The `excess` is what a step could not avoid. It is as large as a state that has just left
        zero, so it does not grow with that.
        """
        self.relative += error / scale
        self._absolute = damping * self._absolute + error + excess
        self._rounding += rounding / scale

    def errors(self, scale: float) -> tuple[float, float]:
        """Return the absolute errors of the steps and of rounding, in a state of this `scale`."""
        return max(self.relative * scale, self._absolute), self._rounding * scale
