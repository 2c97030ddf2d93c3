"""What `compress` keeps of its input, so that `--resume` knows untouched files and their order."""

import hashlib
from pathlib import Path
from typing import Any

from ..readers.inputs import Input
from ..results.manifest import Manifest
from ..runs.folder import Folder
from ..runs.layout import PATHS
from ..runs.run import refuse


def record_of(source: Input, settings: object) -> dict[str, Any]:
    """Return what the manifest keeps of the input; docs/path-format.md lists the fields."""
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


def ts_to_resume(output: Path, source: Input, growing: bool) -> list[Any]:
    """Return the steps in the order in which they were begun."""
    folder = Folder.at(output, PATHS)
    if not folder.has(PATHS.manifest):
        return source.ts
    saved = folder.read_manifest(Manifest.from_json)
    began = f" (it read {saved.source.get('input')})" if saved.source else ""
    added = source.ts[len(saved.ts) :] if growing and saved.options.growing else []
    if sorted(map(repr, saved.ts + added)) != sorted(map(repr, source.ts)):
        refuse(folder, [f"other input{began}; its steps are not those of {source.description}"])
    return saved.ts + added
