"""How long a classic NetCDF file must be. The library reads zeros beyond the end of a short one."""

import math
from pathlib import Path
from typing import IO, Any

_BYTES_BY_TYPE = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], 1))


def require_whole(file: Path, root: Any) -> None:
    """Refuse a file that ends before its last value; `root` is the file as netCDF4 opened it."""
    with file.open("rb") as stream:
        starts = _starts(stream)
    records = next((len(each) for each in root.dimensions.values() if each.isunlimited()), 0)
    ends, slabs = [0], []
    for start, variable in zip(starts, root.variables.values(), strict=True):
        dimensions = variable.get_dims()
        size = math.prod(len(each) for each in dimensions if not each.isunlimited())
        size *= variable.datatype.itemsize
        if any(each.isunlimited() for each in dimensions):
            slabs.append((start, size))
        else:
            ends.append(start + size)
    # A record has a slab of each such variable, padded unless it is the only one.
    record = slabs[0][1] if len(slabs) == 1 else sum(_padded(size) for _, size in slabs)
    ends += [start + (records - 1) * record + size for start, size in slabs if records]
    if (held := file.stat().st_size) < max(ends):
        raise ValueError(f"it is cut short: it declares {max(ends)} bytes, and holds {held}")


def _padded(size: int) -> int:
    return size + -size % 4


def _starts(stream: IO[bytes]) -> list[int]:
    """Return where each variable begins, which netCDF4 does not tell."""
    version = stream.read(4)[3]

    def number(width: int = 8 if version == 5 else 4) -> int:
        return int.from_bytes(stream.read(width))

    def skip(bytes_per_item: int = 1) -> None:
        stream.seek(_padded(number() * bytes_per_item), 1)

    def items() -> range:
        number(4)  # the tag of the list
        return range(number())

    def skip_attributes() -> None:
        for _ in items():
            skip()  # the name
            skip(_BYTES_BY_TYPE.get(number(4), 0))

    number()  # of records
    for _ in items():  # dimensions: a name and a length
        skip()
        number()
    skip_attributes()
    starts = []
    for _ in items():  # variables: a name, dimensions, attributes, a type, a size and a start
        skip()
        skip(8 if version == 5 else 4)
        skip_attributes()
        number(4)
        number()
        starts.append(number(4 if version == 1 else 8))
    return starts
