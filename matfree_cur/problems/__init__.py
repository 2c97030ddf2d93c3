"""The test problems of Park and Nakatsukasa. Each function returns ``(family, ts)``."""

from .evolution import cookie, schrodinger
from .synthetic import growing_rank, hidden_block, rotating_spectrum, speed_test

__all__ = [
    "cookie",
    "growing_rank",
    "hidden_block",
    "rotating_spectrum",
    "schrodinger",
    "speed_test",
]
