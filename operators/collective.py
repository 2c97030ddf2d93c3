"""Whether a matrix or a family lives on several MPI ranks, which then share the run."""

from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np

from ..machine import ranks
from .adapters.petsc import may_be_distributed
from .convert import as_operator
from .families.affine import AffineFamily
from .families.solution import Structured


def on_its_ranks(given: Any, t: Any = None) -> AbstractContextManager[None]:
    """Share a run among the ranks behind a matrix, or behind a family that takes this `t`.

    A distributed part may hide in any expression or function, so `given` is tried until it uses
    one. That is done only in a program that runs PETSc or FEniCSx on several ranks.
    """
    if ranks.are_several() or not may_be_distributed():
        return ranks.together(None)
    return ranks.together(ranks.communicator_of(partial(_use, given, t)))


def _use(given: Any, t: Any) -> None:
    if isinstance(given, AffineFamily):
        for term in given.terms:
            _use(term, None)
    elif isinstance(given, Structured):
        system = given.linear_system()
        for term in system.terms:
            _use(term, None)
        if not system.own_solver:
            _use(system.inverse, t)
    elif isinstance(given, list | tuple) and not np.isscalar(given[0]):  # the matrices of a sweep
        _use(given[0], None)
    else:
        matrix = as_operator(given if t is None else given(t))
        matrix.matvec(np.ones(matrix.shape[1]))
