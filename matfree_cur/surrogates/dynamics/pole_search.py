"""More poles where the error peaks, until the fit is close enough or gets no closer."""

import math

import numpy as np

from ...arrays.basics import Array
from ...arrays.spectrum import principal_rows
from ...kernels.scaling import row_norms
from .response import Response
from .vector_fitting import coefficients, fractions, in_parts, pairs_at, relocated, stable

AIM = 0.7  # of the allowed error; the rest is for what the bases and the points leave out

_GROWTH = 1 / 6  # of the poles, added in a round
_MOVES = 3  # of all poles in a round
_POINTS_PER_POLE, _LEAST_POINTS = 8, 200  # that the poles are fitted to; all test the fit
_MOST_ENTRIES = 12  # mixtures of entries, which show any pole that the others have
_PATIENCE, _PROGRESS = 8, 0.8  # rounds in which the mean error must fall to this share
_MOST_POLES = 300  # pairs; a round then takes several seconds


class PoleSearch:
    """Fits of rising order to a response or, if `mirrored`, to its conjugate."""

    def __init__(self, response: Response, *, mirrored: bool = False) -> None:
        self._response, self._mirrored = response, mirrored
        self._poles, self._peaks = np.zeros(0, complex), np.zeros(0)
        self._means: list[float] = []
        self.best = self._poles
        self._judge()

    @property
    def passed(self) -> bool:
        return bool(self._errors.max() <= AIM)

    @property
    def mean_error(self) -> float:
        """The least geometric mean so far. It falls with each peak that is found."""
        return min(self._means)

    @property
    def finished(self) -> bool:
        earlier = min(self._means[:-_PATIENCE], default=math.inf)
        return (
            self.passed or self.mean_error > _PROGRESS * earlier or len(self._poles) > _MOST_POLES
        )

    def grow(self) -> None:
        """Add poles at the highest peaks of the error, and move them all."""
        ts, errors = self._response.ts, self._errors
        around = np.pad(errors, 1)
        tops = np.flatnonzero((errors >= around[:-2]) & (errors > around[2:]))
        peaks = self._judged[tops[np.argsort(-errors[tops])]]
        self._peaks = np.union1d(self._peaks, peaks[: len(self._poles) + 1])
        new = peaks[: 1 + int(_GROWTH * len(self._poles))]
        poles = np.append(self._poles, pairs_at(np.where(new == 0, abs(ts[ts != 0]).min(), new)))
        if len(self._means) == 1 and len(known := self._response.poles):
            # Among many resonances the error would not fall until most were found.
            poles = stable(known.real + 1j * abs(known.imag))
        ts, values, weights = self._training(len(poles))
        mixtures = principal_rows(in_parts(values * weights[:, None]), AIM / 10)[1]
        for _ in range(_MOVES):
            poles = relocated(poles, ts, values @ mixtures[:_MOST_ENTRIES].T, weights)
        self._poles = poles
        self._response.add_peaks(poles)  # a narrow one may lie between the points
        self._judge()

    def _training(self, poles: int) -> tuple[Array, Array, Array]:
        response = self._response
        stride = max(1, len(response.ts) // max(_LEAST_POINTS, _POINTS_PER_POLE * poles))
        chosen = np.isin(response.ts, self._peaks)
        chosen[::stride] = chosen[-1] = True
        return response.ts[chosen], self._values[chosen], 1 / response.allowed[chosen]

    @property
    def _values(self) -> Array:
        return self._response.rows.conj() if self._mirrored else self._response.rows

    def _judge(self) -> None:
        ts, allowed = self._response.ts, self._response.allowed
        found = coefficients(self._poles, ts, self._values, 1 / allowed)
        fitted = fractions(self._poles, ts) @ found
        self._judged, self._errors = ts, row_norms(fitted - self._values) / allowed
        self._means.append(float(np.exp(np.log(np.maximum(self._errors, AIM / 10)).mean())))
        # The largest error cannot rank fits that fail: at an undamped peak it is 1 in them all.
        if self.passed or self._means[-1] == self.mean_error:
            self.best = self._poles
