"""The system as a projection sees it: in balanced units, and through products alone."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...arrays.basics import Array, all_finite
from ...kernels.scaling import in_double
from ...operators import Operator, as_operator
from ...operators.families.solution import LinearSystem
from ...operators.kinds.refinement import term_times
from ...operators.kinds.solution import has_adjoint
from ...trouble import NonFiniteError

AS_GIVEN = np.ones((2, 0))


class Balanced:
    """Equations times ``scales[0]``, in unknowns over ``scales[1]``; the outputs stay the same.

    `weights` are the values of the system's `functions`, with a column for each vector.
    """

    def __init__(self, given: LinearSystem, scales: Array = AS_GIVEN) -> None:
        self.given, self.scales = given, scales
        self.size, self.shape = given.size, given.shape
        self.symmetric = given.symmetric and np.array_equal(*scales)
        self._inputs = given.inputs
        if self._inputs is not None and not has_adjoint(self._inputs):
            self._inputs = as_operator(self._inputs.toarray())

    def apply(self, term: Operator, X: Array, adjoint: bool = False) -> Array:
        """Multiply by one of the given terms, or by its adjoint."""
        symmetric = self.given.symmetric
        return self._scaled(lambda Y: term_times(term, Y, adjoint, symmetric), X, adjoint)

    def product(self, weights: Array, X: Array, *, adjoint: bool = False) -> Array:
        """Return K·X or Kᴴ·X."""
        own = weights[: len(self.given.terms)]
        return self._scaled(partial(self.given.product, own, adjoint=adjoint), X, adjoint)

    def solve(self, solve: Callable[[Array], Array], X: Array, adjoint: bool) -> Array:
        """Return K⁻¹·X or its adjoint's, by a function that does so in the given units."""
        if not self.scales.size:
            return solve(X)
        before, after = self.scales[::-1, :, None] if adjoint else self.scales[:, :, None]
        return np.asarray(solve(X / before) / after)

    def loads(self, weights: Array, G: Array) -> Array:
        """Return B·G."""
        return self._by(0, through(self._inputs, _repeated(self._port_weights(weights)[0], G)))

    def readings(self, weights: Array, X: Array) -> Array:
        """Return C·X."""
        mixture = self._port_weights(weights)[1]
        return np.asarray((mixture[:, None] * self.each_reading(X)).sum(axis=0))

    def dual_loads(self, weights: Array, Y: Array) -> Array:
        """Return Cᴴ·Y."""
        Y = _repeated(self._port_weights(weights)[1].conj(), Y)
        return self._by(1, through(self.given.outputs, Y, adjoint=True))

    def each_reading(self, X: Array) -> Array:
        """Return Cⱼ·X for the terms of the outputs, along the first axis."""
        shape = self.given.port_terms[0], self.shape[0], X.shape[1]
        return through(self.given.outputs, self._by(1, X)).reshape(shape)

    def each_dual_reading(self, Y: Array) -> Array:
        """Return Bⱼᴴ·Y for the terms of the inputs, along the first axis."""
        shape = self.given.port_terms[1], self.shape[1], Y.shape[1]
        return through(self._inputs, self._by(0, Y), adjoint=True).reshape(shape)

    def _port_weights(self, weights: Array) -> tuple[Array, Array]:
        given, one = self.given, np.ones((1, 1))
        middle = len(given.terms) + (given.port_terms[1] if given.input_coefficients else 0)
        across, down = weights[len(given.terms) : middle], weights[middle:]
        return across if len(across) else one, down if len(down) else one

    def _scaled(self, times: Callable[[Array], Array], X: Array, adjoint: bool) -> Array:
        return self._by(int(adjoint), times(self._by(1 - adjoint, X)))

    def _by(self, side: int, X: Array) -> Array:
        return self.scales[side][:, None] * X if self.scales.size else X


def through(ports: Operator | None, X: Array, *, adjoint: bool = False) -> Array:
    """Multiply by the inputs or the outputs, for which None is the identity."""
    if ports is None:
        return X
    given = X if "unshared" in ports.claims else X.copy()
    product: Array = in_double(ports.rmatmat(given) if adjoint else ports.matmat(given))
    if not all_finite(product):
        raise NonFiniteError("a product with the inputs or the outputs holds NaN or inf")
    return product if "unshared" in ports.claims else product.copy()


def _repeated(weights: Array, X: Array) -> Array:
    """Return the multiples of X, one above the other."""
    return np.reshape(weights[:, None] * X, (len(weights) * len(X), X.shape[1]))
