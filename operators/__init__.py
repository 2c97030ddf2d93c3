"""The matrix interface that the algorithms see, and the operators and families behind it."""

from .algebra.lazy_matrix import lazy
from .check import check_operator
from .convert import as_operator
from .families.affine import AffineFamily
from .families.ode import ODEFamily
from .families.snapshots import SnapshotFamily
from .families.solution import SolutionFamily
from .interface import Operator
from .kinds.entry import EntryOperator
from .kinds.solution import SolutionOperator

__all__ = [
    "AffineFamily",
    "EntryOperator",
    "ODEFamily",
    "Operator",
    "SnapshotFamily",
    "SolutionFamily",
    "SolutionOperator",
    "as_operator",
    "check_operator",
    "lazy",
]
