"""Where a sweep keeps its steps, and whether it may go on with those that it finds."""

import os
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from ..approximation import CUR
from ..arrays.basics import dense, epsilon, frobenius, take
from ..blocks.metered import MeteredOperator
from ..operators import AffineFamily, SnapshotFamily, as_operator
from ..operators.families.family import Family
from ..results.folder import Folder
from ..results.manifest import Manifest
from ..results.parameters import snapshot
from ..trouble import naming_parameter
from .listed import LabelledSnapshots

Store: TypeAlias = Literal["factors", "indices"] | Path

_COMPARED_ROWS = 4  # other data differ in any row; a few guard against constant boundary rows
_ROUNDING = 100  # epsilons by which another machine may evaluate the same family differently


def open_store(
    store: Store, manifest: Manifest, *, resume: bool, overwrite: bool
) -> tuple[str | Folder, Manifest]:
    """Check a caller's `store`, prepare its folder if any, and return the manifest to run by."""
    if not isinstance(store, os.PathLike):
        if not isinstance(store, str) or store not in ("factors", "indices"):
            raise ValueError(
                f'store must be "factors", "indices" or a pathlib.Path to a folder, got {store!r}'
            )
        if resume or overwrite:
            raise ValueError("resume and overwrite need store to be a pathlib.Path to a folder")
        return store, manifest
    if resume and overwrite:
        raise ValueError("resume and overwrite exclude each other")
    folder = Folder(store)
    if resume and folder.manifest_file.exists():
        return folder, folder.resume(manifest)
    return folder, folder.create(manifest, overwrite=overwrite)


def require_same_family(family: Family, folder: Folder, manifest: Manifest) -> None:
    """Compare rows of the first and the last finished step with the family, where that is cheap.

    Any other family may solve a problem or advance a state when it is called, so it is not.
    """
    finished = folder.finished(manifest)
    if not finished or type(family) not in (AffineFamily, SnapshotFamily, LabelledSnapshots):
        return
    for position in sorted({min(finished), max(finished)}):
        t, (_, saved) = manifest.ts[position], finished[position].read()
        with naming_parameter(t):
            same = _has_rows_of(saved, family(snapshot(t)), manifest.options.tol or 0.0)
        if not same:
            raise ValueError(
                f"cannot resume {folder.path}: it was started with other data; the matrix at "
                f"t={t} is not the one that was saved"
            )


def _has_rows_of(saved: CUR, matrix: Any, tol: float) -> bool:
    A = MeteredOperator(as_operator(matrix))
    if A.shape != saved.shape:
        return False
    if "rows" not in A.cheap:
        return True
    lines = np.arange(min(_COMPARED_ROWS, len(saved.row_indices)))
    change = dense(A.rows(saved.row_indices[lines])) - dense(take(saved.R, lines, 0))
    return frobenius(change) <= max(tol, _ROUNDING * epsilon(saved.dtype)) * frobenius(saved.R)
