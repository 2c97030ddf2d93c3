"""The options of a tracker, checked once."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, Self, TypeAlias, get_args

CoreName: TypeAlias = Literal["intersection", "optimal", "semidefinite"]
Start: TypeAlias = Literal["auto", "sketch", "crosses"]

VARIANTS = {
    "adacur": ("certified", "paper"),
    "fast_adacur": ("guarded", "paper"),
    "integrate": ("guarded",),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """Everything that decides a tracker's results, but for the seed. `tol=None` fixes the rank."""

    algorithm: str
    variant: str
    tol: float | None
    atol: float = 0.0
    max_rank: int | None = None
    oversampling: int | None = None
    probes: int | None = None
    buffer: int = 5
    failure_probability: float = 1e-6
    audit_every: int | None = None
    start: str = "auto"
    core: str = "intersection"
    growing: bool = False

    @classmethod
    def asked(cls, algorithm: str, arguments: Mapping[str, Any]) -> Self:
        """Return the options among the arguments of a public call, which has `tol` or `rank`."""
        given = {each.name: arguments[each.name] for each in fields(cls) if each.name in arguments}
        rank, most = arguments["rank"], given["max_rank"]
        if (given["tol"] is None) == (rank is None):
            raise ValueError("give exactly one of tol and rank")
        if rank is not None:
            rank = count("rank", rank, 0)
            given["max_rank"] = rank if most is None else min(rank, count("max_rank", most, 0))
        return cls(algorithm=algorithm, **given)

    def __post_init__(self) -> None:
        require_choice("variant", self.variant, VARIANTS[self.algorithm])
        require_choice("start", self.start, ("auto", "sketch", "crosses"))
        require_choice("core", self.core, get_args(CoreName))
        if self.growing not in (True, False):
            raise TypeError(f"growing must be True or False, got {self.growing!r}")
        checked: dict[str, Any] = {
            "atol": amount("atol", self.atol),
            "growing": bool(self.growing),
            "failure_probability": fraction("failure_probability", self.failure_probability),
            "buffer": count("buffer", self.buffer, 0),
        }
        if self.tol is not None:
            checked["tol"] = fraction("tol", self.tol)
        elif checked["atol"]:
            raise ValueError("atol goes with tol, and not with rank")
        for name, least in ("max_rank", 0), ("oversampling", 0), ("probes", 1), ("audit_every", 1):
            if getattr(self, name) is not None:
                checked[name] = count(name, getattr(self, name), least)
        vars(self).update(checked)  # plain Python numbers, whatever kind was given
        if self.variant == "paper" and (self.audit_every or self.start == "crosses"):
            raise ValueError('audit_every and start="crosses" are not part of variant="paper"')
        if self.core != "intersection":
            self._require_core()

    def _require_core(self) -> None:
        core = f'core="{self.core}"'
        if self.variant == "paper":
            raise ValueError(f'{core} is not part of variant="paper"')
        if self.core == "optimal" and self.variant != "certified":
            raise ValueError(
                f"{core} needs a product with the whole matrix for each column, which "
                "FastAdaCUR exists to avoid: use adacur or AdaCUR"
            )
        if self.oversampling:
            raise ValueError(
                f"{core} takes as many rows as columns, so oversampling does not apply"
            )
        if self.core == "semidefinite" and (self.audit_every or self.start != "auto"):
            raise ValueError(f"{core} certifies every step, so audit_every and start do not apply")

    def require_shape(self, before: tuple[int, int], now: tuple[int, int]) -> None:
        """Check that a matrix may follow one of the shape `before`."""
        if now == before or (self.growing and holds(now, before)):
            return
        if self.growing:
            raise ValueError(
                f"the matrix shrank from {before} to {now}: growing=True lets rows and columns "
                "be appended, and none be removed"
            )
        grew = holds(now, before) and self.algorithm != "integrate"
        advice = "; if rows or columns were appended, pass growing=True" if grew else ""
        raise ValueError(f"the matrix changed shape: expected {before}, got {now}{advice}")

    def rank_limit(self, shape: tuple[int, int]) -> int:
        """Return the largest rank allowed for a matrix of this shape."""
        return min(shape) if self.max_rank is None else min(*shape, self.max_rank)


def holds(shape: tuple[int, int], other: tuple[int, int]) -> bool:
    """Tell whether a shape has all the rows and columns of another."""
    return shape[0] >= other[0] and shape[1] >= other[1]


def fraction(name: str, value: Any) -> float:
    """Check a number that must lie strictly between 0 and 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number in (0, 1), got {value!r}")
    if not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie in (0, 1), got {value}")
    return float(value)


def amount(name: str, value: Any) -> float:
    """Check a finite number that must not be negative."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not 0 <= float(value) < float("inf"):
        raise ValueError(f"{name} must be finite and not negative, got {value}")
    return float(value)


def count(name: str, value: Any, least: int) -> int:
    """Check an integer that must be at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    return int(value)


def require_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    """Check a string option."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")
