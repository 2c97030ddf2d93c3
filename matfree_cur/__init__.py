"""Certified, matrix-free CUR approximation of parameter-dependent matrices.

`cur` approximates one matrix, and `adacur` or `fast_adacur` each matrix of a sequence.
`surrogate` models A(t) for every t of a domain, and `integrate` solves a matrix ODE.
`matfree_cur.operators` has the kinds of matrix that they take.
"""

from .approximation import CUR
from .integration import IntegrationError, integrate
from .loading import load
from .moved import keep_old_paths as _keep_old_paths
from .results.path import CURPath
from .surrogates.model import Surrogate
from .surrogates.public import surrogate
from .sweeps.public import adacur, fast_adacur
from .trackers.public import AdaCUR, FastAdaCUR, cur
from .trouble import ToleranceWarning

__version__ = "0.4.0"

_keep_old_paths()

__all__ = [
    "CUR",
    "AdaCUR",
    "CURPath",
    "FastAdaCUR",
    "IntegrationError",
    "Surrogate",
    "ToleranceWarning",
    "adacur",
    "cur",
    "fast_adacur",
    "integrate",
    "load",
    "surrogate",
]
