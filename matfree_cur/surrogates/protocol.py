"""What a caller and a `Surrogate` ask of a model, be that sampled or projected."""

from concurrent.futures import Executor
from typing import Any, NamedTuple, Protocol

from ..arrays.basics import Array
from ..operators.families.family import Family
from ..operators.kinds.low_rank import LowRank
from .domain import Domain
from .fields import FieldShape


class Request(NamedTuple):
    """The checked arguments of `surrogate`."""

    family: Family
    domain: Domain
    tol: float
    atol: float
    include: Array
    max_samples: int
    batch: int
    executor: Executor | None = None


class Description(NamedTuple):
    """A model in the words of `print`."""

    kind: str
    held: str
    counted: str  # what each of its points stands for, in the plural
    cost: str


class Model(Protocol):
    """A(t) on a domain, and the record of how it was built.

    A point is a row of `domain`, and has been checked. A method that takes many of them works in
    runs, so that it needs little memory beside its result.
    """

    @property
    def domain(self) -> Domain: ...
    @property
    def tol(self) -> float: ...
    @property
    def atol(self) -> float: ...
    @property
    def field(self) -> FieldShape: ...
    @property
    def points(self) -> Array: ...
    @property
    def errors(self) -> Array: ...
    @property
    def costs(self) -> Array: ...
    @property
    def error_estimate(self) -> float: ...
    @property
    def shortfall(self) -> str | None: ...

    @property
    def shape(self) -> tuple[int, int]:
        """That of the matrix; a field is one column."""

    @property
    def size(self) -> int:
        """The numbers that evaluation needs."""

    @property
    def plotted_points(self) -> int:
        """At how many points `norms` takes a few seconds at most."""

    def matrix(self, point: Array) -> LowRank:
        """Return A(t), as a core between orthonormal bases."""

    def derivatives(self, point: Array) -> list[LowRank]:
        """Return ∂A/∂tₖ for each parameter, whatever its scale."""

    def values(self, points: Array) -> Array:
        """Return the dense matrices at the points, along the first axis."""

    def entries(self, i: Array, j: Array, points: Array) -> Array:
        """Return a row of the paired entries for each point."""

    def norms(self, points: Array) -> Array:
        """Return ‖A(t)‖_F at each point."""

    def poles(self) -> Array:
        """Return the poles that a model over one parameter pins down, in any order."""

    def description(self) -> Description:
        """Return what to print."""

    def arrays(self) -> dict[str, Any]:
        """Return what its file holds, beside the record that all models share."""
