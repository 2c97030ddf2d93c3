"""The arrays of a projected model and of its steps; docs/surrogate-format.md specifies them."""

from typing import Any

import numpy as np

from ..domain import Domain
from .bases import Border
from .coefficients import read_table
from .contents import Projected
from .journal import Agenda, Sighting, Step
from .reduced import Reduced

TALL = "trial", "test", "scales"  # the arrays of a step that only a run which goes on needs


def read_model(saved: Any, domain: Domain, tol: float, **record: Any) -> Projected:
    """Undo `Projected.arrays`."""
    coarse, coarser = saved["cuts"].tolist()
    model = Projected(
        domain,
        tol,
        Reduced(saved["terms"], saved["loads"], saved["readings"], (coarse, coarser)),
        saved["left"],
        saved["right"],
        read_table(saved, domain),
        recorded=saved["coefficients"],
        factorizations=int(saved["factorizations"]),
        **record,
    )
    # Arrays that do not fit together fail here, where the error names the file.
    weights = model.recorded if model.weights is None else model.weights(model.points)
    model.left[:1] @ model.reduced.value(weights[0], tol).core @ model.right[:, :1]
    return model


def step_arrays(step: Step) -> dict[str, Any]:
    """Return a step as named arrays."""
    arrays = step._asdict()
    for group in "seen", "border", "state":
        arrays |= arrays.pop(group)._asdict()
    return arrays


def read_step(saved: Any, *, tall: bool) -> Step:
    """Undo `step_arrays`. Only a run that goes on needs the `tall` vectors."""
    state = [saved[name] for name in Agenda._fields]
    forward, adjoint = saved["solves"].tolist()
    error = saved["error"]  # format 2 lacks the other numbers
    numbers = error, saved.get("excess", error), saved.get("noise", 0), saved.get("peak", 0)
    return Step(
        Sighting(saved["point"], *map(float, numbers)),
        (forward, adjoint),
        bool(saved["passed"]),
        saved["trial"] if tall else np.zeros(0),
        saved["test"] if tall else np.zeros(0),
        Border(*(saved[name] for name in Border._fields)),
        Agenda(*(each if each.ndim else each.item() for each in state)),
    )
