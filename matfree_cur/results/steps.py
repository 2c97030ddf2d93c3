"""The three places where a path can keep a step."""

from typing import Any, NamedTuple, TypeAlias

from ..approximation import CUR
from ..blocks.cross import Cross
from ..blocks.metered import MeteredOperator
from ..blocks.semidefinite_cross import SemidefiniteCross
from ..machine.locks import cached_property
from ..operators import as_operator
from ..operators.families.family import Family
from ..runs.atomic import opened
from ..runs.folder import Folder, located
from ..runs.marks import Marks, marks_from
from ..trackers.record import Record
from ..trouble import naming_parameter, warn_caller
from ..verdict import warn_of_shortfall
from .manifest import Manifest, Purpose
from .parameters import snapshot
from .step_file import Address, read_step, step_content


class HeldStep(NamedTuple):
    """A step whose factors are in memory."""

    record: Record
    approximation: CUR

    def read(self) -> tuple[Record, CUR]:
        return self.record, self.approximation


class IndexedStep(NamedTuple):
    """A step whose factors are extracted from the family on each access.

    The record's error holds for the factors that were checked. Any others are checked anew.
    """

    record: Record
    family: Family
    t: Any
    manifest: Manifest

    def read(self) -> tuple[Record, CUR]:
        record, tol = self.record, self.manifest.options.tol
        error = record.error_bound or record.error_estimate or 0.0
        with naming_parameter(self.t):
            matrix = as_operator(self.family(snapshot(self.t)))
            if matrix.shape != record.shape:
                raise ValueError(
                    f"the matrix changed shape: expected {record.shape}, got {matrix.shape}"
                )
            view, I, J = MeteredOperator(matrix), record.row_indices, record.col_indices
            cross = SemidefiniteCross(view, J) if record.semidefinite else Cross(view, I, J)
            change = record.fingerprint.change(cross.C, cross.R, error) if record.fingerprint else 0
            if change == 0:
                U = cross.U if record.U is None else record.U.copy()
                return record, record.with_factors(cross.C, U, cross.R)
            del cross, view
            record, approximation = self.manifest.step_aside(matrix, record, Purpose.READING)
        if change > (tol or error):
            warn_caller(
                f"at t={self.t}, the family's matrix is about {change:.0e} away from the one that "
                'was swept; store="indices" can only approximate the present one, and did so anew'
            )
        warn_of_shortfall([record.verdict], tol, [self.t])
        return record, approximation


class SavedStep:
    """A step in a file, read on each access."""

    def __init__(self, address: Address) -> None:
        self.file, self._address = address.file, address

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_address" not in state:  # pickled by an earlier release
            self._address = Address(self.file, state["_position"], None)

    @cached_property
    def record(self) -> Record:
        return read_step(self._address, factors=False)[0]

    @property
    def marks(self) -> Marks:
        """What the run knew of its input at this step."""
        with opened(located(self.file)) as arrays:
            return marks_from(arrays)

    def read(self) -> tuple[Record, CUR]:
        return read_step(self._address, factors=True)

    def write(self, folder: Folder, record: Record, approximation: CUR, marks: Marks) -> None:
        folder.write(self.file.name, step_content(self._address, record, approximation, marks))


Step: TypeAlias = HeldStep | IndexedStep | SavedStep
