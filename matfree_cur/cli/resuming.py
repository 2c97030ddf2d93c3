"""`compress --resume` goes on only with the data that the finished steps came from."""

import hashlib
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..approximation import CUR
from ..arrays.basics import dense, epsilon, frobenius, spans
from ..operators import Operator, as_operator
from ..readers.inputs import Input
from ..results.folder import Folder

_ROUNDING = 10  # epsilons by which another machine may unpack or multiply differently
_ALWAYS_FORMED = 1 << 24  # entries; a sparse matrix with more is compared by probes
_PROBES = 32  # their estimate exceeds twice the error with probability under 1e-12


def record_of(source: Input, settings: object) -> dict[str, Any]:
    """Return what the manifest keeps of the input; docs/storage.md lists the fields."""
    record: dict[str, Any] = {"input": source.description, "stamp": _stamp(source, settings)}
    for key, names in ("row_names", source.row_names), ("col_names", source.col_names):
        if names:
            record[key] = {str(step): each for step, each in names.items()}
    return record


def _stamp(source: Input, settings: object) -> str | None:
    """Return a digest that any write changes, unless the numbers are in other files."""
    if any(each.linked for each in source.variables.values()):
        return None
    digest = hashlib.sha256(repr(settings).encode())
    for path in map(Path, source.variables):
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            status = file.stat()
            facts = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
            digest.update(repr(facts).encode())
    return digest.hexdigest()


def ts_to_resume(output: Path, source: Input, record: dict[str, Any], growing: bool) -> list[Any]:
    """Refuse other data, and return the steps in the order in which they were begun.

    Untouched files are trusted. Others may have been copied, or mended at a later step, so they
    are compared with every finished step.
    """
    folder = Folder(output)
    if not folder.manifest_file.exists():
        return source.ts
    saved = folder.read_manifest()
    began = f" (it read {saved.source.get('input')})" if saved.source else ""
    refusal = f"cannot resume {output}: it was started with other input{began}"
    added = source.ts[len(saved.ts) :] if growing and saved.options.growing else []
    if sorted(map(repr, saved.ts + added)) != sorted(map(repr, source.ts)):
        raise ValueError(f"{refusal}; its steps are not those of {source.description}")
    if record["stamp"] is None or saved.source != record:
        for position, step in folder.finished(saved).items():
            if not _approximates(step.read()[1], as_operator(source.family(saved.ts[position]))):
                raise ValueError(f"{refusal}; step {position} differs in {source.description}")
        if saved.source is not None:
            folder.write_manifest(saved._replace(source=record))
    return saved.ts + added


def _approximates(saved: CUR, A: Operator) -> bool:
    """Tell whether `A` has the saved rows and columns, and is within the saved bound."""
    if A.shape != saved.shape:
        return False
    rounding = _ROUNDING * epsilon(saved.dtype)
    for kept, now in (saved.R, A.rows(saved.row_indices)), (saved.C, A.cols(saved.col_indices)):
        if not frobenius(kept - now) <= rounding * frobenius(kept):
            return False
    if saved.error_bound is None:
        return True
    m, n = A.shape
    if m * n <= max(A.held_numbers(), _ALWAYS_FORMED):
        blocks = (np.arange(span.start, span.stop) for span in spans(m, n))
        error = math.hypot(*(frobenius(dense(A.rows(I)) - dense(saved.rows(I))) for I in blocks))
    else:
        X = np.random.default_rng(0).standard_normal((n, _PROBES))
        error = frobenius(A.matmat(X) - saved.matmat(X)) / math.sqrt(_PROBES) / 2
    return error <= (saved.error_bound + rounding) * (A.known_norm() or 0.0)
