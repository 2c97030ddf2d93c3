"""One step as one `.npz` file; docs/path-format.md specifies it."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..approximation import CUR, stored_factors
from ..arrays.basics import Block
from ..blocks.metered import Cost
from ..runs.atomic import opened
from ..runs.folder import Content, located
from ..runs.layout import SPARSE_PARTS, step_arrays
from ..runs.marks import Marks, marks_arrays
from ..trackers.record import Record


class Address(NamedTuple):
    """Where a step is kept, and what the file there must say of itself."""

    file: Path
    position: int
    result: str | None  # the manifest's `id`


def step_content(address: Address, record: Record, approximation: CUR, marks: Marks) -> Content:
    """Return a step's record and factors as named arrays."""
    facts = {**record._asdict(), "cost": record.cost._asdict()}
    facts.update(position=address.position, result=address.result)
    del facts["fingerprint"], facts["U"]  # they stand in for factors that are not kept
    return step_arrays(stored_factors(approximation), **facts) | marks_arrays(marks)


def read_step(address: Address, *, factors: bool) -> tuple[Record, Any]:
    """Read a step's record and, if asked, its approximation."""
    with opened(located(address.file)) as arrays:
        facts, approximation = json.loads(arrays["record"].item()), None
        if (found := facts.pop("position")) != address.position:
            raise ValueError(f"it holds step {found}")
        result = facts.pop("result", None)  # version 1 had none
        facts.update(shape=tuple(facts["shape"]), cost=Cost(**facts["cost"]))
        indices = {name: arrays[name].astype(np.intp) for name in ("row_indices", "col_indices")}
        record = Record(**facts, **indices)
        if factors:
            (m, n), U = record.shape, arrays["U"]
            C = _factor(arrays, "C", sp.csc_array, (m, U.shape[1]))
            R = None if record.semidefinite else _factor(arrays, "R", sp.csr_array, (len(U), n))
            approximation = record.with_factors(C, U, R)
    if result != address.result:
        raise ValueError(
            f"{address.file} belongs to another result: it was copied there, or the folder was "
            "overwritten after this path was opened"
        )
    return record, approximation


def _factor(arrays: Any, name: str, sparse_type: Any, shape: tuple[int, int]) -> Block:
    if name not in arrays:
        factor = sparse_type(tuple(arrays[f"{name}_{part}"] for part in SPARSE_PARTS), shape=shape)
        factor.check_format(full_check=True)
        return factor
    factor = arrays[name]
    if factor.shape != shape:
        raise ValueError(f"{name} has shape {factor.shape}, not {shape}")
    return factor
