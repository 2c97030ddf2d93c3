"""Virtual HDF5 datasets. Where a source is gone, HDF5 reads the fill value and says nothing."""

import os
from pathlib import Path
from typing import Any


def require_sources(dataset: Any) -> None:
    """Refuse a virtual dataset that lacks a source, unless its gaps show as NaN."""
    if not dataset.is_virtual or dataset.file.mode != "r" or dataset.fillvalue != dataset.fillvalue:
        return  # in a file that is open for writing, the sources may be yet to come
    for file, name in sorted({(s.file_name, s.dset_name) for s in dataset.virtual_sources()}):
        if "%b" in file + name:  # a pattern, which stands for as many sources as there are
            continue
        file, name = file.replace("%%", "%"), name.replace("%%", "%")
        if not _exists(dataset, file, name):
            raise FileNotFoundError(
                f"{dataset.name} is a virtual dataset, and its source {name!r} in {file} is missing"
            )


def _exists(dataset: Any, file: str, name: str) -> bool:
    if file == ".":
        return name in dataset.file
    for place in _places(dataset, Path(file)):
        if place.is_file():
            try:
                with type(dataset.file)(place, "r") as root:
                    return name in root
            except OSError:  # it may be open in another mode; if it is damaged, HDF5 will say so
                return True
    return False


def _places(dataset: Any, file: Path) -> list[Path]:
    """List where HDF5 looks for a source, in its order."""
    home = Path(dataset.file.filename).parent
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").split(os.pathsep)
    prefixes.append(os.fsdecode(dataset.id.get_access_plist().get_virtual_prefix()))
    folders = [Path(each.replace("${ORIGIN}", str(home))) for each in prefixes if each]
    folders += [home, Path(), Path(dataset.file.filename).resolve().parent]
    if file.is_absolute():
        return [file, *(folder / file.name for folder in folders)]
    return [folder / file for folder in folders]
