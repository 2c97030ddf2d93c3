"""Scalar or matrix weights: an interval takes those that have predicted its last samples better."""

import numpy as np

from ...arrays.basics import Array, epsilon
from ...lowrank.basis import padded
from ..rational import Rational
from .collection import Collection, Data, relative_errors
from .loewner import Realization, block_loewner

_FEWEST_SAMPLES = 16  # a family that needs fewer has little to gain
_MOST_ENTRIES = 2500  # of the cores; the subspace may come to hold the square of this
_MARGIN = 2  # the factor by which matrix weights must be better, since their fit has more poles


class Contest:
    """Matrix weights win at resonances. Scalar ones win where all entries share a delay or a kink.

    Both are judged at samples that neither had seen, and each round counts as much as all before.
    """

    def __init__(self, samples: Collection | None) -> None:
        """Matrix weights widen the space of the `samples`, and are not tried without them."""
        self._samples, self._lead = samples, 0.0
        self._last: tuple[Array, Rational, Realization] | None = None

    @property
    def won(self) -> bool:
        """Whether matrix weights are ahead."""
        return bool(self._lead > np.log(_MARGIN))

    def fits(self, data: Data, scalar: Rational, *, matches: bool) -> list[Rational]:
        """Return the fit with matrix weights and the one before it; none if `scalar` is ahead.

        A scalar fit that `matches` the samples with as many equations to spare as it has unknowns
        is always ahead, since it has fewer spurious poles.
        """
        ts, samples = data.points[:, 0], self._samples
        equations = (len(ts) - len(scalar.nodes)) * data.values.shape[1]
        settled = matches and equations >= 2 * len(scalar.nodes)
        if not samples or settled or len(ts) < _FEWEST_SAMPLES or not _suit_matrix_weights(samples):
            self._lead, self._last = 0.0, None
            return []
        modes, last = _modes(samples, data), self._last
        self._last = ts, scalar, modes
        if last is None:
            return []
        if (new := data.where(~np.isin(ts, last[0]))).points.size:
            self._lead = (self._lead + _advantage(samples, new, *last[1:])) / 2
        return [_held(samples, data, each) for each in (modes, last[2])] if self.won else []

    def winner(self, data: Data) -> Rational | None:
        """Return a fit with matrix weights if they are ahead. It takes no part in the contest."""
        samples = self._samples
        return _held(samples, data, _modes(samples, data)) if samples and self.won else None


def _suit_matrix_weights(samples: Collection) -> bool:
    """They follow noise, and so would never come as near to a noisy family as its tests ask."""
    _, rows, cols = samples.subspace.cores.shape
    return min(rows, cols) > 1 and rows * cols <= _MOST_ENTRIES and not samples.roughness


def _advantage(samples: Collection, new: Data, scalar: Rational, modes: Realization) -> float:
    """Return the logarithm of the factor by which `modes` are nearer to the `new` samples."""
    truth, count = samples.subspace.cores_of(new.values), len(new.points)
    predicted = padded(modes(new.points[:, 0]), truth.shape)
    errors = [
        relative_errors(scalar(new.points), new.values, new.floor),
        relative_errors(predicted.reshape(count, -1), truth.reshape(count, -1), new.floor),
    ]
    with_scalars, with_matrices = np.log(np.clip(errors, epsilon(float), 1)).mean(axis=1)
    return float(with_scalars - with_matrices)


def _modes(samples: Collection, data: Data) -> Realization:
    cores = samples.subspace.cores_of(data.values)
    return block_loewner(data.points[:, 0], cores, data.allowed * data.attainable)


def _held(samples: Collection, data: Data, modes: Realization) -> Rational:
    """Return the modes as a fit like any other, whose values are coordinates."""
    nodes, weights, poles = modes.barycentric(data.points[:, 0], data.allowed)
    return Rational(nodes, weights, samples.hold(modes(nodes))).with_poles(poles)
