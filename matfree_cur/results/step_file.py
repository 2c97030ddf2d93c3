"""One step as one `.npz` file; docs/storage.md specifies it."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..approximation import CUR, stored_factors
from ..arrays.basics import Block, is_sparse
from ..blocks.metered import Cost
from ..trackers.record import Record

PARTIAL_SUFFIX = ".partial"
_SPARSE_PARTS = ("data", "indices", "indptr")


@contextmanager
def atomic_write(file: Path) -> Iterator[IO[bytes]]:
    """Write a file that appears whole or not at all, whatever interrupts the process."""
    partial = file.with_name(f".{file.name}.{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(file)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(file)) from error
    finally:
        partial.unlink(missing_ok=True)


class Address(NamedTuple):
    """Where a step is kept, and what the file there must say of itself."""

    file: Path
    position: int
    result: str | None  # the manifest's `id`


def write_step(address: Address, record: Record, approximation: CUR) -> None:
    """Write a step's record and factors."""
    facts = {**record._asdict(), "cost": record.cost._asdict()}
    facts.update(position=address.position, result=address.result)
    del facts["fingerprint"], facts["U"]  # they stand in for factors that are not kept
    arrays = {name: facts.pop(name).astype(np.int64) for name in ("row_indices", "col_indices")}
    arrays["record"] = np.array(json.dumps(facts))
    for name, factor in stored_factors(approximation).items():
        if is_sparse(factor):
            factor = factor.asformat("csc" if name == "C" else "csr")
            arrays.update({f"{name}_{part}": getattr(factor, part) for part in _SPARSE_PARTS})
        else:
            arrays[name] = factor
    with atomic_write(address.file) as stream:
        np.savez(stream, **arrays)


def read_record(address: Address) -> Record:
    """Read a step's record, and none of its factors."""
    with opened(address.file) as arrays:
        record, result = _record(arrays, address.position)
    _require_result(address, result)
    return record


def read_step(address: Address) -> tuple[Record, CUR]:
    """Read a step's record and approximation."""
    with opened(address.file) as arrays:
        record, result = _record(arrays, address.position)
        (m, n), U = record.shape, arrays["U"]
        C = _factor(arrays, "C", sp.csc_array, (m, U.shape[1]))
        R = None if record.semidefinite else _factor(arrays, "R", sp.csr_array, (U.shape[0], n))
        approximation = record.with_factors(C, U, R)
    _require_result(address, result)
    return record, approximation


def _record(arrays: Any, position: int) -> tuple[Record, str | None]:
    facts = json.loads(arrays["record"].item())
    if (found := facts.pop("position")) != position:
        raise ValueError(f"it holds step {found}")
    result = facts.pop("result", None)  # version 1 had none
    facts.update(shape=tuple(facts["shape"]), cost=Cost(**facts["cost"]))
    indices = {name: arrays[name].astype(np.intp) for name in ("row_indices", "col_indices")}
    return Record(**facts, **indices), result


def _require_result(address: Address, result: str | None) -> None:
    if result != address.result:
        raise ValueError(
            f"{address.file} belongs to another result: it was copied there, or the folder was "
            "overwritten after this path was opened"
        )


def _factor(arrays: Any, name: str, sparse_type: Any, shape: tuple[int, int]) -> Block:
    if name not in arrays:
        factor = sparse_type(tuple(arrays[f"{name}_{part}"] for part in _SPARSE_PARTS), shape=shape)
        factor.check_format(full_check=True)
        return factor
    factor = arrays[name]
    if factor.shape != shape:
        raise ValueError(f"{name} has shape {factor.shape}, not {shape}")
    return factor


@contextmanager
def opened(
    file: Path, advice: str = "; delete it and resume the sweep to compute it again"
) -> Iterator[Any]:
    """Open an `.npz` file, and name it in any error that reading it raises."""
    with file.open("rb") as stream:
        try:
            with np.lib.npyio.NpzFile(stream, allow_pickle=False) as arrays:
                yield arrays
        except MemoryError:
            raise
        except Exception as error:  # zipfile and numpy raise a dozen kinds on damaged bytes
            raise ValueError(f"{file} is damaged ({error}){advice}") from error
