"""The matrix interface that the algorithms see, and the operators and families behind it."""

from .affine import AffineFamily
from .check import check_operator
from .convert import as_operator
from .entry import EntryOperator
from .interface import Operator
from .ode import ODEFamily
from .snapshots import SnapshotFamily
from .solution import SolutionOperator

__all__ = [
    "AffineFamily",
    "EntryOperator",
    "ODEFamily",
    "Operator",
    "SnapshotFamily",
    "SolutionOperator",
    "as_operator",
    "check_operator",
]
