"""Whether the finished samples or steps in a folder are those of the same family."""

import numpy as np

from ..arrays.basics import Array, frobenius
from ..operators.families.family import Family
from ..operators.families.solution import LinearSystem
from ..operators.kinds.refinement import term_times
from ..runs.comparing import distance, function_changes
from ..runs.folder import Folder
from ..runs.layout import numbered
from ..runs.marks import (
    COMPUTED,
    Marks,
    differing,
    equation_marks,
    holds_data,
    marks_at,
    marks_from,
    number_mark,
    rounding,
)
from .domain import Domain
from .fields import as_matrix
from .projection.coefficients import Called
from .projection.equilibrated import through
from .sampling.files import sample_from

_POINTS = 256  # at which θ is marked
_UNNOTICED = 1 / 4  # of the tolerance; a fit passes with errors twice as large


def system_marks(system: LinearSystem, domain: Domain) -> Marks:
    """Mark each part of a system, and its coefficients all over the domain."""
    points = domain.from_unit(np.random.RandomState(0).rand(_POINTS, domain.dimension))
    values = Called.of(system, domain)(points)
    weights = abs(values[:, : len(system.terms)]).mean(axis=0)
    parts = equation_marks(system.terms, weights, system, summed=False)
    return {"system": [[0, system.symmetric, *system.shape], *parts, *map(number_mark, values.T)]}


def step_changes(folder: Folder, system: LinearSystem | None, domain: Domain) -> list[str]:
    """Compare θ at each step of a projection, and the probes that format 2 had for marks."""
    if system is None:
        return ["a SolutionFamily"]
    called, probes = Called.of(system, domain), None
    for position in range(folder.count("step")):
        with folder.open(numbered("step", position)) as saved:
            point, recorded, old = saved["point"], saved["coefficients"], saved.get("marks", ())
        same = _close(recorded, called(point[None]))
        if same and len(old) and (same := not system.varying_ports):
            probes = _released_probes(system) if probes is None else probes
            same = _close(old, probes)
        if not same:
            return ["another system"]
    return []


def sample_changes(
    folder: Folder, family: Family, domain: Domain, tol: float, atol: float
) -> list[str]:
    """Compare stored terms with every finished sample, and a function with one."""
    ts, names = [], [numbered("sample", position) for position in folder.positions("sample")]
    for name in names:
        with folder.open(name) as saved:
            t, marks = domain.parameter(saved["t"]), marks_from(saved)
        if marks and holds_data(family) and differing(marks, marks_at(family, t, family(t))):
            return [f"other data: at t={t}, the family is not the one that was saved"]
        ts.append(t)

    def gives(k: int) -> bool:
        with folder.open(names[k]) as saved:
            sample = sample_from(saved)
        A, field = as_matrix(family(ts[k]))
        if (A.shape, field) != (sample.matrix.shape, sample.field):
            return False
        share = max(_UNNOTICED * tol, (sample.error + sample.noise) / _UNNOTICED, rounding(A.dtype))
        error = distance(A, sample.matrix)[0]
        if error <= share * max(frobenius(sample.matrix.core), atol / tol):
            return True
        probe = np.ones((A.shape[1], 1), A.dtype)  # a noisy family is as far from itself
        scatter = A.matmat(probe).copy() - as_matrix(family(ts[k]))[0].matmat(probe)
        return _UNNOTICED**2 * error <= frobenius(scatter)

    return function_changes("the family", ts, gives) if ts else []


def _close(old: Array, now: Array) -> bool:
    return old.shape == now.shape and np.allclose(old, now, COMPUTED, 0)


def _released_probes(system: LinearSystem) -> Array:
    rng, (m, n) = np.random.default_rng(0), system.shape
    X, Y = rng.standard_normal((2, system.size, 1))
    images = [through(system.inputs, rng.standard_normal((n, 1)))]
    images += (term_times(term, X) for term in system.terms)
    reading = rng.standard_normal(m) @ through(system.outputs, X)
    sizes = [system.size, m, n, system.symmetric]
    return np.hstack([sizes, reading, *(Y[:, 0] @ image for image in images)])
