"""Certified, matrix-free CUR approximation of parameter-dependent matrices."""

from .approximation import CUR
from .integration import IntegrationError, integrate
from .loading import load
from .results.path import CURPath
from .surrogates.model import Surrogate
from .surrogates.public import surrogate
from .sweeps.public import adacur, fast_adacur
from .trackers.public import AdaCUR, FastAdaCUR, cur
from .trouble import ToleranceWarning

__version__ = "0.3.0"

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
