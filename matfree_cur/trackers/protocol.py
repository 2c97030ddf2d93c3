"""What the parts of a tracker pass to each other."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from ..arrays.basics import Array, Block, Indices
from ..blocks.cross import Cross
from ..certificate.tolerance import Tolerance
from ..operators import Operator
from .options import Options
from .steps.outlook import Outlook

Action: TypeAlias = Literal["build", "reuse", "repair", "rebuild"]


class Task(NamedTuple):
    """What one step is to do, and what all its parts work with."""

    A: Operator
    options: Options
    tolerance: Tolerance
    rng: np.random.Generator
    outlook: Outlook
    lasting: bool  # whether the indices will serve later steps


class Memory(NamedTuple):
    """What one step hands to the next. A step that raises leaves it as it was."""

    I: Indices
    J: Indices
    rank: int  # less than len(J) where a buffer is carried
    pivot_order: Indices | None = None
    witness: Any = None  # the judge's own: its probes, or the lines that it watches
    history: Any = None  # the step's own: what it has learnt about saving work


class Sketch(NamedTuple):
    """Rows that stand in for A while indices are chosen: ‖values·X‖ ≈ ‖A·X‖ for any X."""

    values: Array
    norm: float  # about ‖A‖_F
    apply: Callable[[Block], Array]  # gives the leading rows of `values`, if it is applied to A
    more: Callable[[int], Array] | None = None  # draws further rows, if that is cheap
    mismatch: float = 0.0  # seen between the forward and the adjoint products
    cancellation: float = 1.0  # how many times larger than the sketch the terms of a sum were


class Check(NamedTuple):
    """A way to judge a cross. Each is equally safe; a dearer one needs less margin."""

    probes: int = 0  # with none, a certifier computes the error outright
    norm: Literal["sketch", "factors", "stated"] = "stated"  # where ‖A‖_F comes from

    @property
    def is_outright(self) -> bool:
        return self.probes == 0 and self.norm == "stated"


class Ruling(NamedTuple):
    """A judge's finding on one cross."""

    passed: bool
    estimate: float
    bound: float | None
    witness: Any
    sketch: Callable[[], Sketch]  # the evidence, to repair from
    residual: Array | None = None  # rows like those of A − Â, if the check made any
    probed: tuple[Array, Array] | None = None  # Γ and Γ·A, if the check made them


class Finding(NamedTuple):
    """A judge's finding on columns of a semidefinite matrix."""

    passed: bool
    error: float  # as this judge measures it
    estimate: float
    bound: float | None
    witness: Any = None


class Outcome(NamedTuple):
    """The result of one step."""

    cross: Cross
    action: Action
    memory: Memory
    estimate: float | None = None
    bound: float | None = None
    shortfall: str | None = None  # why the tolerance was missed
    probed: tuple[Array, Array] | None = None


class Judge(Protocol):
    """Decides whether a cross meets the tolerance, by a certificate or by sampling."""

    def first_sketch(self, A: Operator) -> Sketch:
        """Return what the first indices are chosen from."""

    def check(self, cross: Cross, how: Check, witness: Any = None) -> Ruling:
        """Judge a cross; `witness` is that of the previous step's ruling."""
