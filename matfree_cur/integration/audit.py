"""An occasional look at every entry of the right-hand side, where that is affordable."""

import numpy as np

from ..approximation import CUR
from ..arrays.basics import frobenius
from ..operators import Operator

_AFFORDABLE = 1 << 25  # entries, which take about a second to evaluate
_SPACING = 4  # between the numbers of audited samples, so that a run has only a handful
_PROBES = 4
_ALARM = 10.0  # times the error that the guard accepted; neither estimate scatters so far


class Audit:
    """Finds what samples miss, such as a point source. `missed` is the error that did so far."""

    def __init__(self, seed: int, t0: float, end: float) -> None:
        self._rng, self._end = np.random.default_rng(seed), end
        self._due, self._clean_at, self.missed = 1, t0, 0.0

    def is_due(self, matrix: Operator, t: float, samples: int) -> bool:
        """Tell whether to audit the latest of so many samples: early ones often, and the last."""
        affordable = "products" in matrix.cheap or matrix.shape[0] * matrix.shape[1] <= _AFFORDABLE
        return affordable and (samples >= self._due or t == self._end != self._clean_at)

    def unexplained(self, matrix: Operator, approximation: CUR, accepted: float) -> float:
        """Return the error of an approximation if it is far above the relative `accepted`, or 0."""
        probes = self._rng.standard_normal((matrix.shape[1], _PROBES)) / _PROBES**0.5
        product = matrix.matmat(probes)
        error = frobenius(product - approximation.matmat(probes))
        return 0.0 if error <= _ALARM * accepted * frobenius(product) else error

    def close(self, t: float, samples: int, unexplained: float) -> None:
        """Note an audit; what it found may have been missing since the one before."""
        self.missed += unexplained * abs(t - self._clean_at)
        self._due, self._clean_at = _SPACING * samples, t
